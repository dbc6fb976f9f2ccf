"""Step control: fixed steps that split when they fail, and steps that meet a tolerance."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Generic, TypeAlias, TypeVar

from ..equations.state import State
from ..errors import ConvergenceError, positive_number
from ..nonlinear.interface import Report
from ..runtime.parallel import together
from . import tuning
from .bdf import longest_step
from .dynamics import Dynamics, Method, Step
from .estimate import Estimate, Estimator
from .giving_up import Patience, collapse
from .jumps import Upcoming, find_jump
from .norm import Span, Swings
from .schemes import take_step
from .steady import steady_state

Say: TypeAlias = Callable[[str], None]
_Dynamics = TypeVar("_Dynamics", bound=Dynamics)


class Clock(Generic[_Dynamics]):
    """Advances a system in time. Each step is either taken whole or leaves no trace.

    Attributes:
        past: The last states, as many as the order needs, oldest first.
        memory: What the last step left for the next.
        proposal: The next adaptive step, or 0 if there is none yet.
        order: Its order.
        risen: Whether that has just risen from 1. It is then kept for one more step, since the past
            states hold the errors of order 1, which the estimates would blame on order 2.
        swings: What the masses have done.
        pending: The times, latest first, that a split step has still to reach.
        began: The time of the start, or of the last jump in the data. No step looks back past it.
        jump: The time of the next one, if that is known, and else 0.
    """

    def __init__(self, dynamics: _Dynamics, state: State) -> None:
        self.dynamics, self.past, self.memory = dynamics, [state], dynamics.fresh_memory()
        self._names, self._comm = dynamics.system.unknowns.evolving, dynamics.system.grid.space.comm
        self.proposal, self.order, self.risen = 0.0, 1, False
        self.swings = Swings(state.masses)
        self.pending: list[float] = []
        self.began = self.jump = 0.0

    @property
    def state(self) -> State:
        """The present."""
        return self.past[-1]

    def step(self, end: float, order: int) -> Report:
        """Take one step, to `end`.

        From order 3 on, it is made of shorter ones until the past is long enough to keep the order.
        """
        method, past, memory, iterations = Method(order), self.past, self.memory, 0
        while (t := past[-1].t) < end:
            longest = longest_step(past, order) if order > 2 else math.inf
            if order > 2 and len(past) == 1:
                longest = (end - t) * tuning.FIRST_PART[order]
            # While the steps keep doubling, BDF5 would amplify its errors. They are short and few.
            own = min(order, tuning.GROWING_ORDER) if 4 * longest < end - self.state.t else order
            until, peaks = _towards(t, end, longest), self.swings.peaks
            step = take_step(self.dynamics, past, memory, until, method, order=own, peaks=peaks)
            past, memory = _extended(past, step.state, order), step.memory
            iterations += step.report.iterations
        self._accept(step, past)
        return Report(iterations, step.report.residual)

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
                self.dynamics.explain(self.state)
                if len(self.pending) > tuning.MOST_SPLITS or not t < (t + end) / 2 < end:
                    self.pending = []
                    raise collapse(self._names, self.past, end - t, str(error)) from None
                if len(self.pending) == 1:
                    say(f"splitting the step of {end - t:.3g} at t = {t:.6g}: {error}")
                self.pending.append((t + end) / 2)
                self._check_size(end - t, str(error))
            else:
                self.pending.pop()
                yield report

    def adaptive(self, stop: float, rtol: float, highest: int, *, span: float) -> Iterator[Report]:
        """Go to `stop` in steps whose estimated error meets `rtol`, at orders up to `highest`.

        They land on each break in the data, and are short enough to see other pulses in a run of
        `span`.
        """
        estimate = Estimator(self.dynamics, Method(highest, rtol))
        patience = Patience(self.dynamics.system, self.state, stop, rtol)
        watchful = tuning.BELOW_PULSE * span if self.dynamics.may_pulse else math.inf
        breaks = Upcoming(self.dynamics, self.state.t, stop)
        while (t := self.state.t) < stop:
            end, goal = self._plan(breaks, rtol, highest, longest=watchful)
            order = min(self.order, highest)
            self.proposal = 0.0  # for a later run, if this one gives up
            try:
                so_far = Span(self.began, goal, self.swings)
                tried = estimate(self.past, self.memory, end, order, so_far)
            except ConvergenceError as failure:
                self.dynamics.explain(self.state)
                dt = (end - t) * patience.failed(self.past, end - t, str(failure))
                self.order, accepted = min(order, 2), False
            else:
                if accepted := tried.error <= 1:
                    # The first step also changes the part of the data that no continuous function
                    # can test. That change must not be extrapolated.
                    past = _extended(self.past, tried.step.state, highest)
                    self._accept(tried.step, past[-1:] if t == self.began else past)
                dt, self.order = self._choice(tried, end - t, accepted=accepted)
                if accepted:
                    self.risen = self.order > tried.step.order == 1
            if not accepted and self._meets_jump(end, goal, least=0):
                dt, self.order = end - t, order
            if not accepted:
                patience.check_size(self.past, dt)
            self.proposal = _rung(dt)
            if accepted:
                yield tried.step.report
                patience.accepted(self.past)

    def settle(self) -> tuple[Report, str | None]:
        """Replace the state by the steady one, forget the way there, and return any complaint."""
        state, report, complaint = steady_state(self.dynamics, self.state)
        self.dynamics.check(state)
        state = replace(state, integrals=self.state.integrals)
        self.past, self.memory = [state], self.dynamics.fresh_memory()
        self.proposal, self.order, self.began, self.pending = 0.0, 1, state.t, []
        self.swings = Swings(state.masses)
        return report, complaint

    def _plan(
        self, breaks: Upcoming, rtol: float, highest: int, *, longest: float
    ) -> tuple[float, float]:
        """Return the end of the next step, and the stop or break that it leads towards.

        Where the data jump or turn sharply, BDF first starts anew.
        """
        t = self.state.t
        at_break, ahead = breaks.seen_from(t)
        while True:
            if t == self.jump > self.began:
                self._restart()
            dt = self.proposal or _rung(self._first_step(ahead - t, rtol))
            goal = self.jump if t < self.jump < ahead else ahead
            stable = longest_step(self.past, min(self.order, highest))
            end = _towards(t, goal, min(dt, stable, longest))
            # The estimate of a step that is much shorter than the last would overlook a kink.
            if at_break and t > self.began and 2 * (end - t) < t - self.past[-2:][0].t:
                self.jump = t
            elif (at_break or t == self.began) and (calm := breaks.calm(self.state, end)):
                self.proposal = calm
                self._restart()
            elif end != self.jump and self._meets_jump(end, goal, least=tuning.PLAIN_JUMP):
                self.proposal = dt
            else:
                return end, goal

    def _first_step(self, span: float, rtol: float) -> float:
        """Return the length to try in a run of `span`. Its error is checked like any other's.

        A rough density changes at once, however short the step. Steps in which it cannot diffuse to
        the next point resolve nothing, and are the hardest to solve, since nothing smooths their ψ.
        """
        longest = tuning.FIRST_ROUGH_STEP * math.sqrt(rtol) * span
        return max(tuning.FIRST_STEP * span, min(self.dynamics.mesh_time(self.state), longest))

    def _meets_jump(self, end: float, stop: float, *, least: float) -> bool:
        """Look for a jump in the data before `end`, and make it the next goal."""
        t = self.state.t
        near = tuning.REACHES_STOP * (t or end)
        start = t if len(self.past) > 1 else t + near
        if not (self.dynamics.unsteady and start < end):
            return False
        jump = find_jump(self.dynamics, self.state, start, end, least=least)
        if jump is None or jump > min(end, stop - near) or (jump <= t + near and t == self.began):
            return False
        known, self.jump = self.jump, jump if jump > t + near else t
        return self.jump != known

    def _restart(self) -> None:
        self.past, self.began, self.order = self.past[-1:], self.state.t, 1
        self.proposal = max(tuning.AFTER_JUMP * self.proposal, tuning.REACHES_STOP * self.began)

    def _accept(self, step: Step, past: list[State]) -> None:
        self.dynamics.check(step.state)
        self.swings = self.swings.after(self.state, step.state)
        self.past, self.memory = past, step.memory

    def _choice(self, tried: Estimate, dt: float, *, accepted: bool) -> tuple[float, int]:
        """Return the longest step that any order promises after one of `dt`, and that order."""
        own, choices = tried.step.order, []
        lowest = own if accepted and self.risen and own in tried.by_order else 1
        for order, error in tried.by_order.items():
            if lowest <= order <= own + accepted:
                error *= 1 if order == own else tuning.CHANGE_OF_ORDER
                # Growth is the more cautious, since a long step upsets the next estimates too.
                power = 1 / (order + (2 if error < tuning.SAFETY else 0))
                wanted = (tuning.SAFETY / error) ** power if error else math.inf
                most = tuning.LARGEST_GROWTH if accepted else tuning.AFTER_REJECTION
                factor = min(max(wanted, tuning.LARGEST_SHRINK), most)
                choices.append((min(dt * factor, longest_step(self.past, order)), order))
        dt, order = max(choices)
        return float(dt), order

    def _next_time(self, stop: float, dt: float | Callable[[float], float]) -> float:
        t = self.state.t
        if callable(dt):
            with together(self._comm):
                dt = positive_number(dt(t), f"the step dt({t:g})")
            dt = float(self._comm.bcast(dt))
        self._check_size(dt, "it is the dt that was asked for")
        return stop if t + dt >= stop - tuning.SLIVER * dt else t + dt

    def _check_size(self, dt: float, cause: str) -> None:
        if dt < tuning.LOST_IN_TIME * self.state.t:
            self.pending = []
            raise collapse(self._names, self.past, dt, cause)


def _towards(t: float, stop: float, dt: float) -> float:
    """Return the end of a step of at most `dt`. The last few steps before `stop` are equal."""
    count = (stop - t) / dt * (1 - tuning.REACHES_STOP)
    if count <= 1:
        return stop
    return t + (dt if count > tuning.EQUAL_STEPS else (stop - t) / math.ceil(count))


def _extended(past: list[State], state: State, order: int) -> list[State]:
    """Add `state`, and keep what an estimate at `order` needs."""
    if (
        order > 2
        and len(past) > 1
        and state.t - past[-1].t < tuning.NEAR_TWIN * (past[-1].t - past[-2].t)
    ):
        past = past[:-1]
    return [*past[-max(order, 2) :], state]


def _rung(dt: float) -> float:
    return float(2 ** (math.floor(tuning.RUNGS * math.log2(dt) + tuning.SLIVER) / tuning.RUNGS))
