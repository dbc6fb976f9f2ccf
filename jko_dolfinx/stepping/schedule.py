"""What one call of `run` asks for, checked."""

import math
from collections.abc import Callable, Iterable

from ..errors import ModelError, finite_number, positive_number, rounding_of, whole_number
from . import tuning


class Schedule:
    """The steps of a run from `start` to `end`, and the times at which it saves."""

    def __init__(
        self,
        start: float,
        end: float,
        *,
        dt: float | Callable[[float], float] | None,
        order: int | None,
        rtol: float,
        save_at: Iterable[float] | None,
    ) -> None:
        self.start, self.end = start, finite_number(end, "t_end")
        self._rounding = rounding_of(end)
        if _same(self.end, start, self._rounding):
            self.end = start
        if self.end < start:
            raise ModelError(
                f"t_end is {self.end:g}, but the simulation is at t = {start:g}. Give the time to "
                "run to, not a duration."
            )
        self.dt = dt if dt is None or callable(dt) else positive_number(dt, "the step dt")
        default = tuning.HIGHEST_ORDER if dt is None else 1
        self.order = (
            default if order is None else whole_number(order, "the order", 1, tuning.HIGHEST_ORDER)
        )
        self.rtol = positive_number(rtol, "rtol")
        if not tuning.LEAST_RTOL <= self.rtol < 1:
            raise ModelError(f"rtol is {rtol:g}. Give a relative error from 1e-12 to below 1.")
        if (
            isinstance(self.dt, float)
            and (count := (self.end - start) / self.dt) > tuning.MAX_STEPS
        ):
            raise ModelError(
                f"dt = {self.dt:g} would take {count:.3g} steps, and the limit is "
                f"{tuning.MAX_STEPS:,}. Give a larger dt, or leave it out for adaptive steps."
            )
        self._saves = None if save_at is None else self._checked(save_at)

    def limit_rtol(self, tolerance: float) -> str | None:
        """Raise `rtol` to the least that adaptive steps can meet, with a complaint if it rises.

        Args:
            tolerance: The tightest that the solver will take.
        """
        if self.dt is not None:
            return None
        by_solver = tuning.RTOL_ABOVE_SOLVER * tolerance
        by_order = tuning.LEAST_MET[min(self.order, len(tuning.LEAST_MET)) - 1]
        if (used := max(by_solver, by_order)) <= self.rtol * (1 + tuning.SAME_TIME):
            return None
        if by_solver > by_order:
            reason = "That is as near as the solver's tolerance allows: tighten it, or leave it out"
        elif self.order < len(tuning.LEAST_MET):
            reason = f"At order {self.order} it would take too many steps: leave `order` out"
        else:
            reason = "Below that, rounding rules"
        asked, self.rtol = self.rtol, used
        return f"rtol = {asked:g} cannot be met, so the run used rtol = {used:g}. {reason}."

    def stops(self, t: float) -> list[float]:
        """The times to land on after `t`, in order. One that is `t` but for rounding is past."""
        return sorted(s for s in {*(self._saves or ()), self.end} if s > t and not _same(s, t))

    def lands_on(self, t: float) -> bool:
        """Whether `t` is a time that was asked for."""
        return t == self.end or t in (self._saves or ())

    def saves(self, before: float, t: float) -> bool:
        """Whether to save the step from `before` to `t`."""
        if self._saves is not None:
            return t in self._saves
        return t == self.end or self._slot(t) > self._slot(before)

    def saves_first(self, t: float) -> bool:
        """Whether to save the state that the run begins with, which is later if it was resumed."""
        wanted = (self.start, self.end) if self._saves is None else self._saves
        return any(_same(t, time) for time in wanted)

    def _slot(self, t: float) -> int:
        done = (t - self.start) / (self.end - self.start)
        return math.floor(tuning.DEFAULT_FRAMES * done + tuning.REACHES_STOP)

    def _checked(self, save_at: Iterable[float]) -> set[float]:
        if not isinstance(save_at, Iterable) or isinstance(save_at, str):
            raise ModelError(f"save_at is {save_at!r}. Give a list of times.")
        times: list[float] = []
        for given in save_at:
            if len(times) == tuning.MAX_FRAMES:
                raise ModelError(
                    f"save_at has more than the limit of {tuning.MAX_FRAMES:,}. Give fewer."
                )
            t = finite_number(given, "a time in save_at")
            rounding = max(self._rounding, rounding_of(given))
            t = next((e for e in (self.end, self.start) if _same(t, e, rounding)), t)
            if not 0 <= t <= self.end:
                raise ModelError(
                    f"save_at holds {t!r}, which the run never reaches. Give times from "
                    f"{self.start:g} to t_end = {self.end!r}."
                )
            times.append(t)
        times.sort()
        pairs = zip([-math.inf, *times], times, strict=False)
        return {t for before, t in pairs if not _same(before, t)}


def _same(a: float, b: float, rounding: float = 0) -> bool:
    return math.isclose(a, b, rel_tol=max(tuning.SAME_TIME, rounding))
