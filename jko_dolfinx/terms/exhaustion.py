"""A species that its rates would take below 0, or past its ceiling: the model has no solution."""

import numpy as np

from ..arrays import position
from ..data.mixture import Mixture
from ..data.tuning import BESIDE_FULL
from ..equations.problem import Problem, resolution
from ..equations.state import State
from ..errors import ConvergenceError, ModelError
from ..laws.kinetics import Kinetics
from ..model.system import describe
from ..runtime.parallel import largest, together
from . import tuning


def check_supply(mixture: Mixture, kinetics: Kinetics, problem: Problem, new: State) -> None:
    """Refuse a step in which only the fading of a sink has kept a density from turning negative.

    Raises:
        ConvergenceError: if a shorter step would tell more exactly whether and when that happens.
        ModelError: otherwise.
    """
    state, reactions, space = problem.state, mixture.laws.reactions, mixture.space
    is_long = problem.dt > tuning.LOCATED * new.t
    if _overfilled(mixture, kinetics, new, tuning.FULL).any():
        if is_long and not _overfilled(mixture, kinetics, state, tuning.FULL).any():
            raise ConvergenceError("a density reaches its ceiling while its rates would add more")
        refuse_overfilling(mixture, kinetics, new, tuning.FULL)
    low = tuning.EXHAUSTED * resolution(problem)
    if not (reactions.steep.any(axis=0) & (new.lowest <= low)).any():
        return
    # A sink that is 0/0 there is NaN, and counts as none.
    source = kinetics.own_sources(new.density, 0 * new.density, new.places, new.outer)
    demand = tuning.DEMAND * resolution(problem)[:, None] / problem.dt
    wrong = (new.density <= low[:, None]) & (source < -demand)
    already = wrong & (state.density <= low[:, None])
    anywhere, at_once = largest(space.comm, [wrong.any(), already.any()])
    if not anywhere:
        return
    if is_long and not at_once:
        raise ConvergenceError("a density runs out while its rates would take more")
    with together(space.comm):
        for i, q in np.argwhere(wrong)[:1]:
            density = new.density[:, q, None].copy()
            density[i] = 0
            parts = reactions.changes[:, i] * reactions(density, new.places[:, q, None])[:, 0]
            worst = mixture.model.reactions[np.nan_to_num(parts * reactions.has_rate).argmin()]
            name, where = mixture.laws.names[i], position(new.places[:, q], space.dimension)
            raise ModelError(
                f"{name!r} has run out at {where} and t = {state.t:.4g}, but its net source is "
                f"still {source[i, q]:.4g}, most of all from {describe(worst)}. Densities cannot "
                "be negative: let that rate vanish with the density, as by a factor "
                f"c[{name!r}] / (K + c[{name!r}])."
            )


def refuse_overfilling(mixture: Mixture, kinetics: Kinetics, state: State, near: float) -> None:
    """Raise ModelError for a species that is `near` its ceiling, where it would still gain."""
    for i in np.flatnonzero(_overfilled(mixture, kinetics, state, near)):
        raise ModelError(
            f"{mixture.laws.names[i]!r} has reached {mixture.unknowns.ceiling[i]:.6g}, where its "
            f"laws end, at t = {state.t:.4g}, but its rates still add to it. Let them vanish at "
            "that density."
        )


def _overfilled(mixture: Mixture, kinetics: Kinetics, state: State, near: float) -> np.ndarray:
    reactions, inside = mixture.laws.reactions, mixture.unknowns.inside
    top = (1 - near) * mixture.unknowns.ceiling
    full = (state.highest >= top) & reactions.changes[reactions.has_rate].any(axis=0)
    if not (full := full & ~mixture.laws.traits.capped).any():
        return full
    density = inside(state.density)
    at, below = (
        kinetics.own_sources(density, inside(factor * density), state.places, state.outer)
        for factor in (2, 1 - BESIDE_FULL)
    )
    # A source that ends at the ceiling, as a logistic one may, is far smaller there than below it.
    gains = (state.density >= top[:, None]) & (at > np.abs(below) / 2)
    return full & (largest(mixture.space.comm, gains.any(axis=1)) > 0)
