"""A species that is at 0 while its rates would take more of it: the model has no solution."""

import numpy as np

from ..arrays import position
from ..errors import ConvergenceError, ModelError
from ..model.system import describe
from ..parallel import largest, together
from . import tuning
from .flow import State
from .problem import Problem


def check_supply(problem: Problem, new: State) -> None:
    """Refuse a step in which only the fading of a sink has kept a density from turning negative.

    Raises:
        ConvergenceError: if a shorter step would tell more exactly whether and when that happens.
        ModelError: otherwise.
    """
    flow, state, laws = problem.flow, problem.state, problem.flow.laws
    low = tuning.EXHAUSTED * problem.resolution
    if flow.kinetics is None or not (laws.steep.any(axis=0) & (new.lowest <= low)).any():
        return
    # A sink that is 0/0 there is NaN, and counts as none.
    source = flow.kinetics.own_sources(new.density, 0 * new.density, new.places, new.outer)
    demand = tuning.DEMAND * problem.resolution[:, None] / problem.dt
    wrong = (new.density <= low[:, None]) & (source < -demand)
    anywhere, at_once = largest(
        flow.comm, [wrong.any(), (wrong & (state.density <= low[:, None])).any()]
    )
    if not anywhere:
        return
    if not at_once and new.t - state.t > tuning.LOCATED * new.t:
        raise ConvergenceError("a density runs out while its rates would take more")
    with together(flow.comm):
        for i, q in np.argwhere(wrong)[:1]:
            density = new.density[:, q, None].copy()
            density[i] = 0
            parts = laws.changes[:, i] * laws.reactions(density, new.places[:, q, None])[:, 0]
            worst = flow.model.reactions[np.nan_to_num(parts * laws.has_rate).argmin()]
            name, where = flow.names[i], position(new.places[:, q], flow.space.dimension)
            raise ModelError(
                f"{name!r} has run out at {where} and t = {state.t:.4g}, but its net source is "
                f"still {source[i, q]:.4g}, most of all from {describe(worst)}. Densities cannot "
                "be negative: let that rate vanish with the density, as by a factor "
                f"c[{name!r}] / (K + c[{name!r}])."
            )
