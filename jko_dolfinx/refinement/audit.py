"""The whole error of one pass, from a second run on halved cells and in shorter steps."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..arrays import Array
from ..equations.state import State
from ..errors import ConvergenceError, ModelError
from ..flow.evolution import Evolution
from ..mesh.coarse_mesh import gathered
from ..runtime.progress import Progress
from ..stepping.control import Clock
from ..stepping.tuning import SOARING
from ..verification.comparison import Gap
from ..verification.route import Route
from ..verification.sizes import Answer, Extremes
from ..verification.trial import Findings, Kind, Trial
from . import tuning
from .detail import Detail


@dataclass
class Verdict:
    """What is known of a pass. Errors are the largest at any time that was asked for.

    Attributes:
        error: The whole error, as estimated. It is infinite if a run has failed.
        worst, when: What has that error, and at which time.
        of_mesh, of_steps: Its two parts.
        decay: The second run's detail over the first's.
        narrow: Names data that are narrower than a cell, if they matter.
        failure: Why the run, or the second run, has failed.
        blows_up: A species or a variable that may be blowing up.
    """

    error: float = 0.0
    worst: Gap = field(default_factory=lambda: Gap(0.0, "", 0))
    when: str = ""
    of_mesh: float = 0.0
    of_steps: float = 0.0
    decay: float = 1.0
    narrow: str = ""
    failure: ConvergenceError | ModelError | None = None
    blows_up: str = ""

    def blame_parts(self, misfit: float) -> None:
        """Take the error in the area of a named part for the largest."""
        self.error, self.worst, self.when = misfit, Gap(misfit, "the area of a named part", 0), ""


class Audit:
    """Follows the run of `clock`, and examines it at the times that are `asked`. Collective.

    Args:
        patience: How many steps a run may take while the mesh does not resolve it.
        widens: Whether data that are narrower than a cell are tried by a further run.
    """

    def __init__(
        self,
        clock: Clock[Evolution],
        tolerance: float,
        progress: Progress,
        *,
        asked: Callable[[float], bool],
        patience: int,
        widens: bool,
    ) -> None:
        self._clock, self._tolerance, self._asked = clock, tolerance, asked
        self._space, self._patience, self._steps = clock.dynamics.flow.space, patience, 0
        self._own, self.verdict, self._space_error = Detail(clock), Verdict(), 0.0
        self._progress, self._widens = progress, widens
        self._trial: Trial | None = None
        self._finer: Detail | None = None

    def note_step(self) -> None:
        """Add a step of the run, and raise ConvergenceError if they have become too many."""
        self._own.note_step()
        self._progress.now_and_then(f"  the run is at t = {self._clock.state.t:.6g}")
        self._steps += 1
        most = max(tuning.UNRESOLVED, self._tolerance)
        if self._steps % self._patience == 0 and self._own.total() > most:
            raise ConvergenceError(
                f"{self._steps} steps reached only t = {self._clock.state.t:.4g}, on a mesh that "
                "does not resolve the solution"
            )

    def examine(
        self,
        first: Answer,
        route: Route,
        extremes: Extremes,
        when: str,
        watch: Callable[[float], None],
    ) -> float:
        """Add the present state to the verdict, and return the error in the densities."""
        if self.verdict.failure or not self._asked(first.state.t):
            return self._space_error
        self._own.note_step()
        self._own.note_stop()

        def follow(t: float) -> None:
            assert self._finer is not None
            self._finer.note_step()
            self._progress.now_and_then(f"  the second run is at t = {t:.6g}")
            watch(t)

        try:
            trial, finer = self._started(route)
            self._compare(partial(trial.findings, first, extremes, follow), finer, when)
            self._look_for_collapse(finer, trial.second.state)
        except (ConvergenceError, ModelError) as error:
            cause = str(error).partition(". ")[0]
            self.fail(ConvergenceError(f"a second run on halved cells failed: {cause}"))
        return self._space_error

    def fail(self, failure: ConvergenceError | ModelError) -> None:
        """Note that a run has not reached its end."""
        for detail in filter(None, [self._own, self._finer]):
            detail.note_stop()
        self.verdict = Verdict(math.inf, of_mesh=math.inf, failure=failure.with_traceback(None))
        self._space_error = math.nan
        self._look_for_blow_up(self._own.peak_growth * self._own.has_just_doubled())

    def details(self) -> tuple[Array, Array | None]:
        """Return the run's detail, (all cells, axes), and the second's, (cells, children, axes)."""
        own, space = self._own.cells, self._space
        if self._finer is None or self.verdict.failure:
            return gathered(space, own), None
        children = self._finer.cells.reshape(space.cells, 2**space.rule.dimension, own.shape[1])
        return gathered(space, own), gathered(space, children)

    def release(self) -> None:
        """Drop the second runs."""
        if self._trial:
            self._trial.release()
        self._trial = self._finer = None

    def _started(self, route: Route) -> tuple[Trial, Detail]:
        if not (self._trial and self._finer):
            limit, sharper = self._tolerance * (1 - tuning.UNSEEN[0]), tuning.SHARPER
            self._trial = Trial(
                route, Kind.FINER, sharper=sharper, limit=limit, searches=self._widens
            )
            self._finer = Detail(self._trial.second)
        return self._trial, self._finer

    def _compare(self, findings: Callable[..., Findings], finer: Detail, when: str) -> None:
        """Add the difference between the two runs to the verdict."""
        verdict, found = self.verdict, findings(fixed=False)
        finer.note_stop()
        detail = self._own.total()
        verdict.decay = min(finer.total() / detail, 1) if detail else 0
        error = _error(found, detail, verdict.decay)
        if error >= verdict.error:
            verdict.error, verdict.when = error, when
            verdict.worst = max(found.decisive.worst, key=lambda each: each.error)

        of_mesh, of_steps = error, 0.0
        if found.decisive is found.widened:
            verdict.narrow = found.narrow
        elif error > self._tolerance and detail < min(_difference(found), self._tolerance):
            # The detail does not explain the difference, so a third run tells its causes apart.
            apart = findings(fixed=True)
            of_mesh, of_steps = np.array([apart.mesh.error, apart.of_steps]) * error / found.of_mesh
        verdict.of_mesh = max(verdict.of_mesh, of_mesh)
        verdict.of_steps = max(verdict.of_steps, of_steps)
        self._space_error = found.space_error

    def _look_for_collapse(self, finer: Detail, second: State) -> None:
        """A peak that collapses to a point grows higher, and faster, on halved cells."""
        higher = second.peaks > tuning.HIGHER * self._clock.state.peaks
        faster = finer.peak_growth > self._own.peak_growth
        self._look_for_blow_up(finer.peak_growth * higher * faster)

    def _look_for_blow_up(self, peak_growth: Array) -> None:
        if peak_growth.max(initial=0) > SOARING:
            self.verdict.blows_up = self._clock.dynamics.system.unknowns.evolving[
                peak_growth.argmax()
            ]


def _difference(found: Findings) -> float:
    """Return the largest between the two runs."""
    single = max((each.error for each in found.decisive.totals), default=0)
    return max(found.of_mesh, tuning.ERRATIC * single)


def _error(found: Findings, detail: float, decay: float) -> float:
    """Return the first run's: d/(1 − q), if the second run has the share q of it too.

    Where the first run's `detail` explains their difference d, q is the `decay` of that detail.
    """
    difference = _difference(found)
    return difference / (1 - float(np.clip(decay * (detail > difference), *tuning.UNSEEN)))
