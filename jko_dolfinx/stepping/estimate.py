"""The error of an adaptive step."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array, share
from ..equations.state import State
from ..errors import ConvergenceError
from . import tuning
from .bdf import local_errors
from .dynamics import Dynamics, Method, Step
from .growth import faint_growth
from .norm import Norm, Span
from .schemes import take_step


@dataclass(frozen=True)
class Estimate:
    """A step, and its error over what is allowed.

    Attributes:
        by_order: The errors of its own order and those beside it, as far as they are stable.
    """

    step: Step
    error: float
    by_order: dict[int, float]


class Estimator:
    """Takes the adaptive steps of one `method`. Collective."""

    def __init__(self, dynamics: Dynamics, method: Method) -> None:
        assert method.rtol is not None
        self._dynamics, self._method, self._rtol = dynamics, method, method.rtol
        self._system = dynamics.system

    def __call__(
        self, past: Sequence[State], memory: Any, end: float, order: int, span: Span
    ) -> Estimate:
        """Step from the last of `past` towards `end`, at up to `order`."""
        if len(past) == 1:
            return self._first(past[0], memory, end, span)
        method, rtol, dt = self._method, self._rtol, end - past[-1].t
        order, peaks = min(order, len(past) - 1), span.swings.peaks
        step = take_step(self._dynamics, past, memory, end, method, order=order, peaks=peaks)
        new, weights = step.state, step.weigh(rtol)
        orders = range(
            max(step.order - 1, 1), min(step.order + 1, method.highest, len(past) - 1) + 1
        )
        norm = Norm(self._system, [*past[-2:], new], weights, rtol, span)
        errors, own = local_errors(past, new, orders, lag=step.lag), orders.index(step.order)
        sizes = norm(errors)
        # Where each order does far better than the last, no stiff part rules the error.
        if len(sizes) == 1 or (sizes[1:] >= tuning.SMOOTH * sizes[:-1]).any():
            sizes *= _left(step, norm, errors[own], sizes[own])
        # Above order 2, BDF amplifies waves that a step carries far. No order then gains much.
        gains = zip(orders[1:], sizes[1:] < tuning.SAFETY * sizes[:-1], strict=True)
        unstable = [order for order, gain in gains if weights.waves and order > 2 and not gain]
        if len(new.integrals):
            errors = local_errors(past, new, orders, name="integrals")
            sizes = np.maximum(sizes, norm.of_integrals(errors))

        sizes = np.maximum(sizes, self._unseen(weights.growth * dt, orders, tuning.ORDER_IN_TAILS))
        if len(past) > 2 and weights.unstable.any():
            smooth = True if weights.rough is None else weights.rough[: len(new.sizes)] == 0
            watched = weights.unstable[:, None] & smooth
            noise = np.where(watched, step.tolerance * new.sizes[:, None], np.inf)
            growth = faint_growth(self._system.grid, [*past[-3:], new], noise)
            sizes = np.maximum(sizes, self._unseen(growth * dt, orders, 2))
        if weights.born:
            sizes = np.maximum(sizes, self._birth(past[-1].t, end, span))
        stable = {
            k: float(size) for k, size in zip(orders, sizes, strict=True) if k not in unstable
        }
        return Estimate(step, float(sizes[own]), stable)

    def _birth(self, t: float, end: float, span: Span) -> float:
        """Return the error of a step that begins to make a row, which is that of the moment."""
        longest = tuning.BIRTH * self._rtol * min(end, span.stop - t)
        return (end - t) / max(longest, tuning.REACHES_STOP * end)

    def _unseen(self, folds: float, orders: range, least: int) -> Array:
        """Return each order's error in so many factors of e, as at the `least` one or above."""
        k = np.array(orders)
        return folds ** np.maximum(k, least) / (k + 1) / (tuning.LASTING * self._rtol)

    def _first(self, state: State, memory: Any, end: float, span: Span) -> Estimate:
        """With nothing to extrapolate, compare a whole step with two halves, and keep the first."""
        take = partial(
            take_step, self._dynamics, method=self._method, order=1, peaks=span.swings.peaks
        )
        whole, first = take([state], memory, end), take([state], memory, (state.t + end) / 2)
        second = take([first.state], first.memory, end)
        weights = second.weigh(self._rtol)
        norm = Norm(self._system, [state, first.state, second.state], weights, self._rtol, span)
        error = second.state.values - whole.state.values
        (size,) = norm(error[None])
        size *= _left(second, norm, error, size)

        # Steps far longer than a transient all land on one state, which may be the wrong one.
        change = (first.state.values - state.values)[None]
        moved = np.minimum(norm.tested(change), self._system.grid.space.integrate(np.abs(change)))
        # A row that was 0 has changed wholly. If integrals record how, it must still be filling.
        filled = weights.owners[: len(state.masses)].any(axis=1) & (
            first.state.masses > tuning.FILLED * second.state.masses
        )
        masses = np.maximum(state.masses, first.state.masses)
        masses[~((state.masses > 0) | filled)] = np.inf
        moved = moved[0] - weights.noise
        changed = (moved[: len(masses)] / masses).max(initial=0)
        if state.stores:  # a free row may have had no size, so its own pace bounds its change too
            free, dt = slice(len(masses), len(state.sizes)), first.state.t - state.t
            own = share(norm.whole(change)[0, free] - weights.noise[free], weights.size[free]).max()
            paced = dt * self._dynamics.free_pace(state) * (dt > tuning.REACHES_STOP * state.t)
            changed = max(changed, min(own, paced))
        size = float(max(size, changed**2 / self._rtol))
        if state.t and first.weigh(self._rtol).born:  # at t = 0 the first step is short as it is
            size = max(size, self._birth(state.t, first.state.t, span))
        return Estimate(first, size, {1: size})


def _left(step: Step, norm: Norm, error: Array, size: float) -> float:
    """Return the share of an error of that `size` that outlasts a step, if that matters.

    The estimate holds the jitter of stiff modes, such as those of tiny cells. The next step damps
    them, however long it is, so they are filtered out by the step's own Jacobian.
    """
    if step.response and size > tuning.SAFETY / 2:
        with suppress(ConvergenceError):
            left = float(norm(step.response(error)[None])[0]) / size
            return left if left < 0.5 else 1.0  # a mode is stiff if it decays within a step
    return 1.0
