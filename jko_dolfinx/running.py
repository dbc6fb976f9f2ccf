"""The loop of a run: its steps, with their history, warnings and checkpoints."""

import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

import numpy as np

from .arrays import Array
from .data.staleness import Staleness
from .errors import AccuracyWarning, ConvergenceError, ModelError
from .flow.data_history import DataHistory
from .flow.evolution import Evolution
from .flow.snapshots import restore, snapshot
from .nonlinear.interface import Need, Report
from .nonlinear.newton.solver import Newton
from .output.history import History, further_columns
from .output.names import Names
from .output.saving import Saver
from .runtime.interrupts import Interrupts
from .runtime.parallel import largest, side_channel, together, warn
from .runtime.progress import Progress
from .stepping.control import Clock
from .stepping.dynamics import Method
from .stepping.schedule import Schedule
from .stepping.tuning import LONG_RUN, LOOKS_GROW
from .verification.check import Check, Setting
from .verification.stored import read_stored


class _Interrupted(Exception):
    """Ends a check, so that the run can save its results and act on a signal."""


class Runner:
    """Drives `clock`, and keeps the record. Everything is collective.

    Attributes:
        asked: How far the script has got, which a resumed run may already be past.
        check: Judges the answer.
        clock: Takes the steps.
    """

    def __init__(
        self, clock: Clock[Evolution], names: Names, *, check: Setting, newton: Newton
    ) -> None:
        flow = clock.dynamics.flow
        self.clock, self._comm = clock, flow.space.comm
        # No cycle of references may lead back here, so that a dropped simulation is freed at once.
        self._data_history = data_history = DataHistory(flow)
        self._staleness = staleness = Staleness(flow.mixture.model, flow.mixture.data.reader)
        self.check = Check(
            clock,
            lambda since: staleness.changed_kernel() or data_history.changed_since(since),
            check,
            newton,
        )
        self._saver = Saver(
            flow.space,
            names,
            data_history.fingerprint,
            partial(_snapshot, clock, self.check, data_history),
            further=further_columns(flow.mixture.model, flow.observer.observables),
            objection=data_history.difference,
        )
        self.asked, self._step_warned = 0.0, False
        self._steady_calls = self._steps_taken = self._steps_looked = 0
        self._record(Report(0, 0.0), 0.0)

    @property
    def t(self) -> float:
        """The time."""
        return self.clock.state.t

    @property
    def history(self) -> History:
        """The rows so far. Later steps add to it."""
        return self._saver.history

    @property
    def has_folder(self) -> bool:
        """Whether a run has opened an output folder."""
        return self._saver.has_folder

    def step(self, dt: float) -> Report:
        """Take one first-order step."""
        self._steps_taken += 1
        if self._steps_taken >= LOOKS_GROW * self._steps_looked:
            self._steps_looked = self._steps_taken
            self._warn([self._staleness.complaint()])
        began = time.perf_counter()
        try:
            report = self.clock.step(self.t + dt, order=1)
        except ConvergenceError as error:
            raise ConvergenceError(
                f"the step of {dt:g} at t = {self.t:g} was not solved: {error}. Take a smaller "
                "one, or call `run`, which splits steps by itself."
            ) from None
        self.check.note(Method(1))
        with self._recording(report, began):
            complaints = self.check.judge(f"at t = {self.t:g}") if self.check.is_due else []
        self._staleness.note(self.t)
        if complaints and not self._step_warned:
            self._step_warned = True
            self._warn(complaints)
        return report

    def steady(self) -> Report:
        """Replace the state by the steady one."""
        if self._is_behind():
            self._steady_calls += 1
            return Report(0, 0.0)
        if not self.clock.dynamics.solver.converges:
            raise ModelError(
                "ALG2 cannot solve steps as long as `steady` takes. Use the default solver."
            )
        self._warn([self._staleness.complaint(standing_at=self.t)])
        began = time.perf_counter()
        report, doubt = self.clock.settle()
        self.check.note(None)
        with self._recording(report, began):
            complaints = self.check.judge("in the steady state")
        self.check.release()
        self._warn([doubt, *complaints])
        return report

    def run(
        self,
        schedule: Schedule,
        output: str | os.PathLike[str] | None,
        if_exists: str,
        *,
        callback: Callable[[], object] | None,
        shows_progress: bool,
    ) -> None:
        """Follow `schedule`, from the folder's checkpoint if it is to be resumed."""
        solver = self.clock.dynamics.solver
        solver.require(Need(0))
        unmet = schedule.limit_rtol(solver.tolerance)
        self._warn([self._staleness.complaint()])
        with ExitStack() as stack:
            interrupts = stack.enter_context(Interrupts(self._comm))
            checkpoint = stack.enter_context(self._saver.writing_to(output, if_exists))
            if checkpoint:
                restore(self.clock, checkpoint.fields, checkpoint.scalars)
                self.check.resume(read_stored(checkpoint.scalars), self.history["t"])
                self._data_history.restore(checkpoint.scalars)
            progress = Progress(self._comm, self.t, schedule.end, wanted=shows_progress)
            stack.enter_context(progress)
            stack.callback(self.check.release)
            if checkpoint:
                past = f", which is past t_end = {schedule.end:g}" if self.t > schedule.end else ""
                progress.say(f"resuming from the checkpoint at t = {self.t:.6g}{past}")
            self._reach(min(self.t, schedule.end))
            wanted = schedule.saves_first(self.t) and not self._is_behind()
            self._saver.write(frame=wanted, checkpoint=True)
            try:
                with together(self._comm):
                    complaints = self._march(schedule, progress, interrupts, callback)
            except Exception:
                self._saver.rescue()
                raise
        self._staleness.note(self.t)
        stale = self._staleness.complaint()  # which a callback may have brought about
        self._warn([stale, unmet, *complaints, *self.check.recall()])

    def _reach(self, t: float) -> None:
        """Note how far the script has got. Its calls of `steady` are counted anew at each time."""
        if t != self.asked:
            self.asked, self._steady_calls = t, 0

    def _is_behind(self) -> bool:
        """Whether a resumed run has a later row than the script has yet asked for."""
        times = self.history["t"]
        rows = len(times) - int(times.searchsorted(self.t))
        return self.asked < self.t or rows > 1 + self._steady_calls

    def _march(
        self,
        schedule: Schedule,
        progress: Progress,
        interrupts: Interrupts,
        callback: Callable[[], object] | None,
    ) -> list[str]:
        """Take the steps, and return the last complaints about a time that was asked for."""
        began, before = time.perf_counter(), self.t
        complaints: list[str] = []
        method = Method(schedule.order, schedule.rtol if schedule.dt is None else None)
        for count, report in enumerate(self._steps(schedule, progress), 1):
            self.check.note(method, schedule.end - schedule.start)
            final = self.t == schedule.end
            progress.update(self.t, self.t - before, self.clock.state.energy)
            when = "at the end" if final else f"at t = {self.t:g}"
            with self._recording(report, began):
                if schedule.lands_on(self.t):
                    complaints = self._judge(when, progress, interrupts) or complaints
                elif count == LONG_RUN and schedule.dt is None:
                    for complaint in self._judge(when, progress, interrupts):
                        progress.say(f"this may be why the steps are short: {complaint}")
            signal = int(largest(self._comm, interrupts.signal))
            last = bool(signal) or final
            self._saver.write(frame=schedule.saves(before, self.t), checkpoint=last)
            try:
                # Also without a callback, since a script may give one on rank 0 alone.
                with together(side_channel(self._comm)):
                    if callback is not None:
                        callback()
            except (KeyboardInterrupt, SystemExit):  # between steps, even these can be saved from
                self._saver.rescue()
                raise
            if signal:
                interrupts.stop(signal)
            began, before = time.perf_counter(), self.t
        # A run of no length judges the steps before it, if nothing has.
        if self.check.is_pending and self.t == schedule.end:
            complaints = self._judge("at the end", progress, interrupts)
        return complaints

    def _judge(self, when: str, progress: Progress, interrupts: Interrupts) -> list[str]:
        def watch(t: float) -> None:
            progress.checking(t, self.t)
            if largest(self._comm, interrupts.signal):
                progress.say("the check was interrupted, so the results are kept unchecked")
                raise _Interrupted

        with suppress(_Interrupted):
            return self.check.judge(when, watch)
        return []

    def _steps(self, schedule: Schedule, progress: Progress) -> Iterator[Report]:
        clock, span = self.clock, schedule.end - schedule.start
        try:
            for stop in schedule.stops(self.t):
                if schedule.dt is None:
                    yield from clock.adaptive(stop, schedule.rtol, schedule.order, span=span)
                else:
                    yield from clock.fixed(stop, schedule.dt, schedule.order, progress.say)
        except ConvergenceError:
            clock.dynamics.blame(clock.state)
            raise

    @contextmanager
    def _recording(self, report: Report, began: float) -> Iterator[None]:
        """Add a row for the step that has just ended, after its check, however that ends."""
        seconds = float(largest(self._comm, time.perf_counter() - began))  # alike on every rank
        self._data_history.note(self.t)
        try:
            yield
        finally:
            self._record(report, seconds)

    def _record(self, report: Report, seconds: float) -> None:
        state = self.clock.state
        rows = np.array([state.masses, state.lowest, state.highest])
        if own := state.stores:
            rows = np.hstack([rows, [own.totals, own.lowest, own.highest]])
        species = dict(zip(("mass", "min", "max"), rows, strict=True))
        columns = {"energy": state.energy, "seconds": seconds, "space_error": self.check.error}
        observer = self.clock.dynamics.flow.observer
        inflow = self.clock.dynamics.inflow(state) if observer.fluxes else None
        further = np.append(state.integrals, observer(state.t, state.values, inflow)[0])
        self._saver.add(state.t, species, further, **columns, **vars(report))
        self._steady_calls += state.t == self.asked and len(self.history["t"]) > 1
        self._reach(state.t)

    def _warn(self, complaints: Iterable[str | None]) -> None:
        if text := " Also, ".join(filter(None, complaints)):
            warn(self._comm, AccuracyWarning(text), stacklevel=4)


def _snapshot(
    clock: Clock[Evolution], check: Check, data_history: DataHistory
) -> tuple[dict[str, Array], dict[str, float]]:
    arrays, scalars = snapshot(clock)
    return arrays, scalars | check.stored().scalars() | data_history.snapshot()
