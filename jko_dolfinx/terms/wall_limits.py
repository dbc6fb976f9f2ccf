"""Conditions that would take a density on a wall out of its range: the model has no solution."""

import numpy as np

from ..arrays import Array
from ..data.admissibility import check_rooms
from ..data.mixture import Mixture
from ..data.walls import Walls
from ..equations.problem import Problem, resolution
from ..equations.state import State
from ..equations.tuning import ROUNDING
from ..errors import ConvergenceError, ModelError
from ..runtime.parallel import largest, together
from . import tuning


def check_conditions(mixture: Mixture, walls: Walls, problem: Problem) -> None:
    """Raise ModelError if the data at a step's end are inadmissible, for the state at its start."""
    state, t, domain = problem.state, problem.end, mixture.unknowns.domain
    values = walls.at(t).values
    rates = walls.rates(
        mixture.unknowns.inside(state.density[:, walls.facets.nearest]), state.fields, t
    )
    with together(mixture.space.comm):
        for k, q in np.argwhere(~np.isfinite(rates)):
            raise ModelError(
                f"{walls.openings[k].label} is {rates[k, q]} at {walls.where(q, t)}. It cannot be "
                "NaN or infinite: clip its law."
            )
        above = values > (1 + ROUNDING) * domain.ceiling[:, None]
        for i, q in np.argwhere(
            above | (walls.fixed * domain.low[:, None] > (1 + ROUNDING) * values)
        ):
            name, end = mixture.laws.names[i], (domain.ceiling if above[i, q] else domain.low)[i]
            raise ModelError(
                f"the fixed value of {name!r} is {values[i, q]:.6g} at {walls.where(q, t)}, but "
                f"its laws end at {end:.6g}. Stay within that range."
            )
    if len(domain.shares):
        names, x = mixture.laws.names, walls.at(t).places
        check_rooms(mixture.space, names, domain.shares, values, what="the fixed values", x=x)
    if walls.has_influx and state.inflow is None:
        _refuse(mixture, walls, state, _beyond(mixture, walls, problem, state, sure=True))


def check_walls(mixture: Mixture, walls: Walls, problem: Problem, new: State) -> None:
    """Refuse a step in which an influx has emptied or filled its wall, and would go on.

    Raises:
        ConvergenceError: if a shorter step would tell more exactly whether and when that happens.
        ModelError: otherwise.
    """
    if not walls.has_influx:
        return
    wrong = _beyond(mixture, walls, problem, new)
    if not largest(mixture.space.comm, wrong.any()):
        return
    at_once = largest(
        mixture.space.comm, (wrong * _beyond(mixture, walls, problem, problem.state)).any()
    )
    if not at_once and problem.dt > tuning.LOCATED * new.t:
        raise ConvergenceError("a wall runs empty or full while its influx would go on")
    _refuse(mixture, walls, problem.state, wrong)


def _beyond(
    mixture: Mixture, walls: Walls, problem: Problem, state: State, *, sure: bool = False
) -> Array:
    """Return each opening's influx where it pushes the density past an end of its range, else 0.

    To be `sure`, the whole cell must be at that end.
    """
    facets, ceiling = walls.facets, mixture.unknowns.ceiling[:, None]
    density = np.minimum(walls.densities(state.density), ceiling)
    low = high = state.density[:, facets.nearest]
    if sure:
        cells = mixture.space.by_cell(state.density)[:, facets.cells.repeat(facets.per_facet)]
        low, high = cells.max(axis=2), cells.min(axis=2)
    else:
        low, high = np.minimum(low, density), np.maximum(high, density)
    empty = low <= tuning.EXHAUSTED * resolution(problem)[:, None]
    full = (high >= (1 - tuning.FULL) * ceiling) & ~mixture.laws.traits.capped[:, None]
    result = np.zeros(walls.masks.shape)
    for i in np.flatnonzero(largest(mixture.space.comm, (empty | full).any(axis=1))):
        ends = density.copy()
        ends[i] = np.where(empty[i], 0, np.where(full[i], ceiling[i], density[i]))
        rates = walls.rates(ends, state.fields, problem.end) * walls.owners[i, :, None]
        demand = tuning.DEMAND * resolution(problem)[i] * facets.depths / problem.dt
        result += np.where((empty[i] & (rates < -demand)) | (full[i] & (rates > demand)), rates, 0)
    return result


def _refuse(mixture: Mixture, walls: Walls, state: State, rates: Array) -> None:
    with together(mixture.space.comm):
        for k, q in np.argwhere(rates):
            i = walls.openings[k].owner
            name, where = mixture.laws.names[i], walls.where(q, state.t)
            if rates[k, q] > 0:
                raise ModelError(
                    f"{name!r} has reached {mixture.unknowns.ceiling[i]:.6g}, where its laws end, "
                    f"at {where}, but {walls.openings[k].label} is still {rates[k, q]:.4g}. Let "
                    "it vanish at that density, or stop earlier."
                )
            raise ModelError(
                f"{name!r} has run out at {where}, but {walls.openings[k].label} is still "
                f"{rates[k, q]:.4g}. Densities cannot be negative: let it vanish with the density, "
                f"as by a factor c[{name!r}] / (K + c[{name!r}]), or stop earlier."
            )
