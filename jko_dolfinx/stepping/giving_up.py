"""When a run cannot go on, and why."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..arrays import Array, share
from ..equations.state import State
from ..equations.system import System
from ..errors import ConvergenceError
from . import tuning

TOO_INEXACT = "the estimated error stays above rtol"
_INTACT = "The state and the output up to this time are intact."


class Patience:
    """Watches the steps towards `stop`, and raises ConvergenceError if they get nowhere."""

    def __init__(self, system: System, state: State, stop: float, rtol: float) -> None:
        self._space, self._names = system.grid.space, system.unknowns.evolving
        self._stop, self._rtol = stop, rtol
        self._in_a_row = self._taken = self._idle = 0
        self._mark, self._pace = state, 0.0
        self._causes: list[str] = []

    def failed(self, past: Sequence[State], dt: float, cause: str) -> float:
        """Note a step that could not be solved, and return the share of it to try next."""
        self._causes.append(cause)
        self._in_a_row += 1
        if self._in_a_row > tuning.MOST_FAILURES:
            raise collapse(self._names, past, dt, self._cause())
        return float(tuning.AFTER_FAILURE**self._in_a_row)

    def check_size(self, past: Sequence[State], dt: float) -> None:
        """Refuse a step that is lost in rounding."""
        if dt < max(tuning.LOST_IN_TIME * past[-1].t, tuning.SHORTEST_STEP):
            raise collapse(self._names, past, dt, self._cause())

    def accepted(self, past: Sequence[State]) -> None:
        """Note a step. Steps crawl if they do not grow, and very many of them are still to go.

        That is no fault while they follow the solution. It is one if failures hold them back, or if
        they move no row by more than its error.
        """
        state, self._in_a_row, self._taken = past[-1], 0, self._taken + 1
        if self._taken % tuning.CRAWL_STEPS:
            return
        space, dt = self._space, (state.t - self._mark.t) / tuning.CRAWL_STEPS
        rough = _unresolved(state).repeat(len(space.rule.weights), axis=1)
        moved, unresolved = space.integrate(
            np.array([np.abs(state.evolving - self._mark.evolving), rough * _heights(state)])
        )
        shares = share(unresolved, state.sizes)
        idle = (moved <= (self._rtol + shares.max()) * state.sizes).all()
        stuck = dt < 2 * self._pace and self._stop - state.t > tuning.TOO_MANY * dt
        self._idle = self._idle + 1 if idle and stuck else 0
        if stuck and len(self._causes) > tuning.OFTEN * tuning.CRAWL_STEPS:
            raise collapse(self._names, past, dt, self._cause())
        if self._idle == tuning.IDLE_LOOKS:
            raise self._idling(state, dt, shares)
        self._mark, self._pace, self._causes = state, self._pace if self._idle else dt, []

    def _idling(self, state: State, dt: float, unresolved: Array) -> ConvergenceError:
        cause = (
            "the solution changes by less than rtol, yet not smoothly. Check that the laws and the "
            "data are smooth, or raise rtol"
        )
        if unresolved.max() > self._rtol:
            i, space = int(unresolved.argmax()), self._space
            place = space.worst_cell(_unresolved(state)[i] * space.cell_max(_heights(state)[i]))
            cause = (
                f"the mesh does not resolve {self._names[i]!r} in {place}, and the steps follow "
                "its jitter there. Refine the mesh"
            )
        return ConvergenceError(
            f"the steps crawl: at t = {state.t:.6g} they stay near {dt:.2g}, and "
            f"{(self._stop - state.t) / dt:.1g} more would be needed, since {cause}. {_INTACT}"
        )

    def _cause(self) -> str:
        """Return the latest failure of the commonest kind, if failures hold the steps back."""
        steps = self._taken % tuning.CRAWL_STEPS or tuning.CRAWL_STEPS
        if not (self._in_a_row or len(self._causes) > tuning.OFTEN * steps):
            return TOO_INEXACT
        kinds = [tuple(cause.split()[:3]) for cause in self._causes]
        return dict(zip(kinds, self._causes, strict=True))[Counter(kinds).most_common(1)[0][0]]


def _unresolved(state: State) -> Array:
    """Return the roughness of each evolving row."""
    return np.vstack([state.roughness, *([state.stores.roughness] if state.stores else [])])


def _heights(state: State) -> Array:
    """Return what that roughness is a share of, at the points."""
    ranges = state.stores.highest - state.stores.lowest if state.stores else np.zeros(0)
    return np.vstack([state.density, ranges[:, None].repeat(state.density.shape[1], axis=1)])


def collapse(
    names: Sequence[str], past: Sequence[State], dt: float, cause: str
) -> ConvergenceError:
    """Return the error for steps that have shrunk to `dt`, with the advice that fits."""
    state, before = past[-1], past[-2:][0]
    growth = share(state.peaks - before.peaks, before.peaks)
    i = int(np.argmax(growth))
    if growth[i] > tuning.NO_RISE and growth[i] * state.t > tuning.SOARING * (state.t - before.t):
        advice = (
            f"The {'density' if i < len(state.masses) else 'change'} of {names[i]!r} has soared "
            f"to {state.peaks[i]:.4g}, so the likely cause is blow-up: stop earlier, or refine "
            "the mesh"
        )
    elif cause == TOO_INEXACT:
        advice = "Check that the laws are smooth, refine the mesh where it is steep, or raise rtol"
    else:
        advice = (
            "Refine the mesh where the density is steep, and check that the laws are smooth there. "
            "If a residual stops just above the tolerance, give Newton(tolerance=1e-7)"
        )
    return ConvergenceError(
        f"the step size collapsed to {dt:.2g} at t = {state.t:.9g}: {cause}. {advice}. {_INTACT}"
    )
