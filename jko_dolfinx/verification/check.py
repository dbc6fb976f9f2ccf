"""The check of an answer: which second runs are made and when, and the verdict."""

import math
from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np

from ..arrays import Array, share
from ..equations.state import State
from ..errors import ConvergenceError, ModelError
from ..flow.evolution import Evolution
from ..flow.flow import Flow
from ..nonlinear.newton.solver import Newton
from ..runtime.parallel import collect_garbage
from ..stepping.control import Clock
from ..stepping.dynamics import Method
from ..stepping.tuning import HIGHEST_ORDER
from . import complaints, tuning
from .borrowed import noise_in_time
from .jumps import lost_mass
from .route import Route
from .sizes import Answer, Extremes
from .stored import Errors, Stored
from .totals import lost_inflows
from .trial import Findings, Kind, Trial

Setting: TypeAlias = bool | Literal["auto"]
Watch: TypeAlias = Callable[[float], None]
Examiner: TypeAlias = Callable[[Answer, Route, Extremes, str, Watch], float]


def checked_setting(check: object) -> Setting:
    """Return the argument `check`, or raise ModelError."""
    if isinstance(check, bool | np.bool_):
        return bool(check)
    if isinstance(check, str) and check == "auto":
        return "auto"
    raise ModelError(f"check is {check!r}. Give 'auto', True or False.")


class Check:
    """Follows the run of `clock`, and judges it when asked. Everything is collective.

    Args:
        newton: The solver for second runs.
        changed: Says which datum of the times after a given one is no longer what the run read.

    Attributes:
        examiner: If set, it makes the second runs instead, and returns the mesh's error.
    """

    def __init__(
        self,
        clock: Clock[Evolution],
        changed: Callable[[float], str | None],
        setting: Setting,
        newton: Newton,
    ) -> None:
        flow, state = clock.dynamics.flow, clock.state
        self._clock, self._flow = clock, flow
        self._changed, self._setting = changed, setting
        self._route, self._extremes = Route(flow, newton), Extremes(state, state.masses)
        self._trial: Trial | None = None
        self.examiner: Examiner | None = None
        self._kinds = _kinds(flow, setting)
        # Noise is drawn once more for this whatever the setting, so that later draws are the same.
        noise = noise_in_time(flow.mixture.data.reader)
        self._obstacle = noise and f"{noise} is random, so that no second run can repeat it"
        if not self._kinds:
            self._obstacle = "only check=True halves so large a mesh, and no degree is below 1"
        self._errors = Errors(_mended(flow, state) if setting else math.nan)
        self._carried = Errors()
        self._steps_judged, self._fixed_order = 0, 0

    @property
    def error(self) -> float:
        """The mesh's error in the species, as it was last judged. NaN if it is unknown."""
        return self._errors.mesh

    def note(self, method: Method | None, span: float = math.inf) -> None:
        """Note a step in a run of `span`, or with no `method`, the way to the steady state."""
        if method is None:  # which keeps no error of the way there
            self._carried = Errors()
        elif method.rtol is None:
            self._fixed_order = min(method.highest, self._fixed_order or method.highest)
        if self._setting:
            self._route.add(self._clock.state.t, method, span)
            self._extremes.note(self._clock.state)

    @property
    def is_pending(self) -> bool:
        """Whether any steps have not been judged."""
        return self._route.steps > self._steps_judged

    @property
    def is_due(self) -> bool:
        """Whether a loop of `step` has gone on for long enough since it was last judged."""
        return self._route.steps >= max(tuning.FIRST_CHECK, tuning.CHECKS_GROW * self._steps_judged)

    def judge(self, when: str, watch: Watch = lambda t: None) -> list[str]:
        """Renew `error`, and return the complaints about the present state.

        `watch` gets the time of each step of a second run, and may end the check by raising.
        """
        if not self._setting:
            return []
        clock, flow, route = self._clock, self._flow, self._route
        first, method = Answer(flow, clock.state, self._extremes.start), route.stop()
        said: list[str] = []
        if self.examiner:
            self._errors = Errors(self.examiner(first, route, self._extremes, when, watch))
        else:
            said += self._compared(first, when, watch)
        said += lost_mass(flow, clock.state, first.jumps, when)
        if method is None:
            said += lost_inflows(first)
        elif method.rtol and not self.examiner:
            said += complaints.amplified(clock, method.rtol, when)
        self._steps_judged = route.steps
        return said

    def recall(self) -> list[str]:
        """Return the complaints about a checkpoint from which no step has been taken."""
        origin = self._route.origin
        errors = Errors(*(error * (error > tuning.WARNED) for error in self._carried))
        fresh = self._setting and not self._route.steps
        return [*complaints.carried_over(errors, origin.t)] if origin and fresh else []

    def release(self) -> None:
        """Drop what the second runs hold of communicators, and most of their memory."""
        if self._trial:
            self._trial.release()

    def stored(self) -> Stored:
        """Return what a checkpoint holds of this."""
        return Stored(self._errors, self._fixed_order, self.is_pending)

    def resume(self, stored: Stored, times: Array) -> None:
        """Go on from a checkpoint, which the clock has reached by way of the `times`.

        Second runs start there. If it was not judged they start at t = 0, since the error of the
        way there is unknown.
        """
        clock, newton, order = self._clock, self._route.newton, stored.fixed_order
        self._trial, self._steps_judged, self._fixed_order = None, 0, order
        self._errors = stored.errors if self._setting else Errors(math.nan)
        if stored.unchecked and self._setting:
            self._route, self._carried = Route(self._flow, newton), Errors()
            method = Method(order) if order else Method(HIGHEST_ORDER, tuning.RTOL)
            self._route.retrace(times.tolist(), method)
            self._extremes.masses = clock.swings.peaks
            self._extremes.note(clock.state)
        else:
            self._route, self._carried = Route(self._flow, newton, clock.state), stored.errors
            self._extremes = Extremes(clock.state, clock.swings.peaks)

    def _compared(self, first: Answer, when: str, watch: Watch) -> list[str]:
        """Renew the errors by second runs, and return the complaints about them."""
        said: list[str] = []
        if found := self._findings(first, watch):
            mesh, steps = self._carried
            self._errors = Errors(mesh + found.space_error, steps + found.of_steps)
            said += complaints.verdict(first, found, when, route=self._route, carried=self._carried)
            if said and (changed := self._changed(found.since)):
                self._obstacle = (
                    f"{changed} since the run read it, and no second run can repeat that"
                )
        if self._obstacle:
            self._errors, self._trial = Errors(math.nan), None
            said = [complaints.unchecked(first, self._obstacle, when)]
        return said

    def _findings(self, first: Answer, watch: Watch) -> Findings | None:
        """Try each kind of second run in turn, until one settles the matter."""
        fixed = bool(self._route.fixed_order) or not self._clock.dynamics.solver.converges
        while not self._obstacle:
            # An interrupt leaves no trial behind, and the next check starts a new one.
            trial, self._trial, last = self._trial, None, len(self._kinds) == 1
            try:
                collect_garbage(self._flow.space.comm)
                trial = trial or Trial(self._route, self._kinds[0])
                found = trial.findings(first, self._extremes, watch, fixed=fixed)
                if last or found.of_mesh <= found.limit:
                    self._trial = trial
                    return found
            except (ConvergenceError, ModelError) as error:
                if last:
                    self._obstacle = f"a second run failed: {str(error).partition('. ')[0]}"
            self._kinds = self._kinds[1:]
        return None


def _kinds(flow: Flow, setting: Setting) -> list[Kind]:
    """Return the kinds of second run, in the order of trying them."""
    space = flow.space
    points = space.mesh.count * len(space.rule.weights) * 2**space.rule.dimension
    if setting is True or points <= tuning.FEW_POINTS:
        return [Kind.FINER]
    return [Kind.COARSER] * (space.degree > 1) + [Kind.FINER] * (points < tuning.MANY_POINTS)


def _mended(flow: Flow, state: State) -> float:
    """Return the largest share of a mass that was moved to fit the initial data onto the points."""
    given = flow.given
    moved = flow.space.integrate(
        np.abs(np.vstack([given.initial, given.variables]) - given.sampled)
    )
    return float(share(moved, state.sizes).max())
