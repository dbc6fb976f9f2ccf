"""Step control: fixed steps that split when they fail, and steps that meet a tolerance."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError, positive_number
from ..flow.flow import State
from ..parallel import together
from ..solvers.interface import Report
from . import tuning
from .estimate import Estimator
from .schemes import Carry, Schemes, Step

_SOLVER = "solver_"  # the prefix of a solver's own fields in a checkpoint

type Say = Callable[[str], None]


class Clock:
    """Advances a flow in time. Each step is either taken whole or leaves no trace.

    Attributes:
        past: The last three states, oldest first.
        carry: What the last step left for the next.
        proposal: The next adaptive step, or 0 if there is none yet.
        peaks: The largest mass that each species has had.
        pending: The times, latest first, that a split step has still to reach.
    """

    def __init__(self, schemes: Schemes, state: State) -> None:
        self.schemes, self._flow = schemes, schemes.flow
        self.past = [state]
        self.carry = Carry(schemes.solver.recalled({}))
        self._estimator = Estimator(schemes)
        self.proposal = 0.0
        self.peaks = state.masses
        self.pending: list[float] = []

    @property
    def state(self) -> State:
        """The present."""
        return self.past[-1]

    def step(self, end: float, order: int) -> Report:
        """Take one step, to `end`."""
        step = self.schemes.step(self.past, self.carry, end, order=order, adaptive=False)
        return self._accept(step)

    def fixed(
        self, stop: float, dt: float | Callable[[float], float], order: int, say: Say
    ) -> Iterator[Report]:
        """Go to `stop` in steps of `dt`, and halve any that fails."""
        self.pending = [t for t in self.pending if self.state.t < t <= stop]
        while (t := self.state.t) < stop:
            if not self.pending:
                self.pending = [self._next_time(stop, dt)]
            end = self.pending[-1]
            try:
                report = self.step(end, order)
            except ConvergenceError as error:
                if len(self.pending) > tuning.MOST_SPLITS or not t < (t + end) / 2 < end:
                    self.pending = []
                    raise self._collapse(end - t, str(error)) from None
                if len(self.pending) == 1:
                    say(f"splitting the step of {end - t:.3g} at t = {t:.6g}: {error}")
                self.pending.append((t + end) / 2)
                self._check_size(end - t, str(error))
            else:
                self.pending.pop()
                yield report

    def adaptive(self, stop: float, rtol: float, order: int) -> Iterator[Report]:
        """Go to `stop` in steps whose estimated error meets `rtol`."""
        proportional = min(1, math.sqrt(rtol / tuning.PROPORTIONAL_BELOW)) if order == 2 else 1
        noise = tuning.ABOVE_SOLVER * (self.schemes.solver.tolerance or 0)
        aim = max(rtol * proportional, min(rtol, noise))
        failures, taken, mark = 0, 0, self.state.t
        while (t := self.state.t) < stop:
            end = self._next_adaptive_time(stop)
            try:
                tried = self._estimator.step(
                    self.past, self.carry, end, order=order, peaks=self.peaks
                )
            except ConvergenceError as failure:
                cause, factor, error = str(failure), tuning.AFTER_FAILURE, np.inf
                failures += 1
            else:
                cause, error = "the estimated error stays above rtol", tried.error
                factor = tuning.SAFETY * (aim / error) ** (1 / tried.power) if error else np.inf
                factor = float(np.clip(factor, tuning.LARGEST_SHRINK, tuning.LARGEST_GROWTH))
            self.proposal = _rung((end - t) * factor)
            if error <= aim:
                failures = 0
                report = self._accept(tried.step)
                if tried.resets:
                    del self.past[:-1]
                yield report
                taken += 1
                if taken % tuning.CRAWL_STEPS == 0:
                    self._check_pace(self.state.t - mark, stop, cause)
                    mark = self.state.t
            elif failures > tuning.MOST_FAILURES or self.proposal < tuning.SHORTEST_STEP:
                self.proposal = 0.0
                raise self._collapse(end - t, cause)
            else:
                self._check_size(self.proposal, cause)

    def snapshot(self) -> tuple[dict[str, Array], dict[str, float]]:
        """Return all that the next steps depend on: arrays of shape (rows, n), and numbers."""
        stored = self.schemes.solver.stored(self.carry.memory)
        fields = {_SOLVER + name: rows for name, rows in stored.items()}
        scalars = {"proposal": self.proposal, "implicit": float(self.carry.implicit)}
        for age, state in enumerate(reversed(self.past)):
            fields[f"density{age or ''}"], scalars[f"t{age}"] = state.density, state.t
        for name, values in (("peak", self.peaks.tolist()), ("pending", self.pending)):
            scalars |= {f"{name}{i}": value for i, value in enumerate(values)}
        return fields, scalars

    def restore(self, fields: dict[str, Array], scalars: dict[str, float]) -> None:
        """Go back to a `snapshot`."""

        def listed(name: str) -> list[float]:
            keys = (f"{name}{i}" for i in range(len(scalars)))
            return [scalars[key] for key in keys if key in scalars]

        self.past = [
            self._flow.state(t, np.array(fields[f"density{age or ''}"], order="C"))
            for age, t in enumerate(listed("t"))
        ][::-1]
        self.proposal = scalars["proposal"]
        self.peaks, self.pending = np.array(listed("peak")), listed("pending")
        stored = {k.removeprefix(_SOLVER): v for k, v in fields.items() if k.startswith(_SOLVER)}
        self.carry = Carry(self.schemes.solver.recalled(stored), implicit=bool(scalars["implicit"]))

    def _accept(self, step: Step) -> Report:
        self._flow.check(step.state)
        self.past, self.carry = [*self.past[-2:], step.state], step.carry
        self.peaks = np.maximum(self.peaks, step.state.masses)
        return step.report

    def _next_adaptive_time(self, stop: float) -> float:
        t = self.state.t
        dt = self.proposal or _rung(tuning.FIRST_STEP * (stop - t))
        if len(self.past) > 1:
            dt = min(dt, tuning.LARGEST_GROWTH * (t - self.past[-2].t))
        return stop if t + dt * (1 + tuning.REACHES_STOP) >= stop else min(t + dt, (t + stop) / 2)

    def _next_time(self, stop: float, dt: float | Callable[[float], float]) -> float:
        t = self.state.t
        if callable(dt):
            with together(self._flow.comm):
                dt = positive_number(dt(t), f"the step dt({t:g})")
            dt = float(self._flow.comm.bcast(dt))
        self._check_size(dt, "it is the dt that was asked for")
        return stop if t + dt >= stop - tuning.SLIVER * dt else t + dt

    def _check_pace(self, gained: float, stop: float, cause: str) -> None:
        """Stop a run whose steps are a tiny share both of its past and of its future."""
        dt, t = gained / tuning.CRAWL_STEPS, self.state.t
        if dt < tuning.CRAWL * t and stop - t > tuning.MAX_STEPS * dt:
            raise self._collapse(dt, cause)

    def _check_size(self, dt: float, cause: str) -> None:
        if dt < tuning.LOST_IN_TIME * self.state.t:
            self.proposal, self.pending = 0.0, []
            raise self._collapse(dt, cause)

    def _collapse(self, dt: float, cause: str) -> ConvergenceError:
        state = self.state
        i = int(np.argmax(state.highest))
        return ConvergenceError(
            f"the step size collapsed to {dt:.2g} at t = {state.t:.9g}: {cause}. The largest "
            f"density is {state.highest[i]:.4g}, of {self._flow.names[i]!r}. If that has been "
            "soaring, the likely cause is blow-up: stop earlier, or refine the mesh. Otherwise "
            "refine the mesh where the density is steep, check that the laws are smooth there, or "
            "loosen the solver with Newton(tolerance=1e-7). The state and the output up to "
            "this time are intact."
        )


def _rung(dt: float) -> float:
    return float(2 ** (math.floor(tuning.RUNGS * math.log2(dt) + tuning.ON_RUNG) / tuning.RUNGS))
