"""The steady state, by backward Euler steps that grow: pseudo-transient continuation."""

import math

import numpy as np

from ..arrays import share
from ..equations.state import State
from ..errors import ConvergenceError, ModelError
from ..nonlinear.interface import Report
from . import tuning
from .dynamics import Dynamics

_DOUBT = (
    "the densities are at rest, but steps of over {:.1g} fail, so a far slower process would not "
    "have shown. `run` for as long as matters, to be sure."
)


def steady_state(dynamics: Dynamics, state: State) -> tuple[State, Report, str | None]:
    """Return it and any complaint, with the data held, or raise ConvergenceError. Collective.

    A state that no longer changes may still hide a slow process. So the steps go on growing, until
    one many decades slower than the first would have shown.
    """
    space, names = dynamics.system.grid.space, dynamics.system.unknowns.evolving
    dt = first = dynamics.time_scale(state)
    peaks, growth, report, resting = state.masses, tuning.STEADY_GROWTH, Report(0, 0.0), False
    cause, lost, last, restless = "", 0, math.inf, False
    for _ in range(tuning.STEADY_STEPS):
        dt = min(dt, tuning.STEADY_FOLDS / state.separation if state.separation else dt)
        try:
            step = dynamics.relax(state, peaks, dt, hold=min(first / dt, 1), restless=restless)
        except ModelError as error:
            raise ConvergenceError(f"there is no steady state: {error}") from None
        except ConvergenceError as error:
            very_long = dt > tuning.VERY_LONG * first  # so that rounding is the likely cause
            lost += resting or very_long
            if resting and (very_long or lost > tuning.MOST_FAILURES):
                return state, report, None if very_long else _DOUBT.format(dt)
            if lost > tuning.MOST_FAILURES or dt < first / tuning.SLOWEST:
                break
            dt, growth, cause = dt * tuning.AFTER_FAILURE, 2, f"the last failure was that {error}"
            continue
        peaks = np.maximum(peaks, step.state.masses)
        moved = space.integrate(np.abs(step.state.evolving - state.evolving))
        floor = tuning.STEADY_FLOOR * np.pad(peaks, (0, len(moved) - len(peaks)))
        changes = share(moved, step.state.sizes + floor)
        i = changes.argmax()
        settling = changes[i] < last / 2
        restless |= dt > tuning.STEADY_LEAP * first and not settling
        state, last = step.state, changes[i]
        report = Report(report.iterations + step.report.iterations, step.report.residual)
        resting = changes[i] <= tuning.AT_REST * step.tolerance
        if resting and dt > tuning.SLOWEST * first:
            return state, report, None
        cause = f"{names[i]!r} goes on changing"
        cause += f", and has the mass {state.masses[i]:.3g}" if i < len(peaks) else ""
        if settling and dt > tuning.SLOWEST * first:
            continue
        if dt > tuning.SLOWEST**3 * first:
            break
        dt *= growth
        easy = step.report.iterations <= tuning.STEADY_EASY
        growth = min(growth**2, tuning.STEADY_LEAP if easy else tuning.STEADY_GROWTH)
    raise ConvergenceError(
        f"no steady state was found, in steps of up to {dt:.2g}: {cause}. Check that every source "
        "has a sink, and that the mesh resolves any thin layer, or `run` for a while first. The "
        "densities are as they were."
    )
