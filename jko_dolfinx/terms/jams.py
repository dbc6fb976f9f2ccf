"""A source or an influx that goes on where an obstacle or a joint energy leaves no room.

That alone is no fault, since the pressure of the bound may push the mass away. So it is looked
for only once a run has failed.
"""

import numpy as np

from ..arrays import Array, position
from ..data.admissibility import weighted_sum
from ..data.mixture import Mixture
from ..data.walls import Boundary
from ..equations.state import State
from ..equations.tuning import FAINT
from ..errors import ModelError
from ..runtime.parallel import together


def refuse_jam(mixture: Mixture, walls: Boundary | None, state: State) -> None:
    """Raise ModelError if there is one. Collective."""
    space, values, (rows, ends) = mixture.space, state.evolving, _bounds(mixture)
    density, sources = mixture.unknowns.inside(state.density), np.zeros_like(values)
    if mixture.kinetics:
        sources[: len(density)] = mixture.kinetics.sources(density, state.places, state.outer)
    if variables := mixture.laws.variables:
        sources[len(density) :] = variables(density, state.places).source
    pushes = [("the rates", sources, np.arange(len(space.weights)))]
    if walls and state.inflow is not None:
        pushes.append(("the conditions on the wall", state.inflow, walls.facets.nearest))
    near = FAINT * np.abs(rows) @ state.peaks
    with together(space.comm):
        for what, gains, points in pushes:
            full = rows @ values[:, points] > (ends - near)[:, None]
            for g, q in np.argwhere(full & (rows @ gains > 0)):
                bounded = weighted_sum(np.abs(rows[g]), mixture.unknowns.evolving)
                where = position(space.points[:, points[q]], space.dimension)
                raise ModelError(
                    f"{bounded} has reached {ends[g] * np.sign(rows[g].sum()):.6g}, where its laws "
                    f"end, at {where} and t = {state.t:.4g}, but {what} push it further, "
                    "and nothing makes room. Let them vanish there, or stop earlier."
                )


def _bounds(mixture: Mixture) -> tuple[Array, Array]:
    """Return rows a and ends b of the bounds a·values ≤ b, other than those of plain densities."""
    (low, high), shares = mixture.unknowns.ends, mixture.unknowns.domain.shares
    own, variables = np.eye(len(low)), np.arange(len(low)) >= shares.shape[1]
    held = np.append(mixture.laws.traits.held, variables[variables])
    above, below = held & (high < np.inf), np.isfinite(low) & (variables | (low > 0))
    rows = np.vstack([shares @ own[~variables], own[above], -own[below]])
    return rows, np.concatenate([np.ones(len(shares)), high[above], -low[below]])
