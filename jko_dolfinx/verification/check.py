"""The check of an answer: which second runs are made and when, and the verdict."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Literal, TypeAlias

import numpy as np

from ..arrays import Array, evaluate
from ..errors import ConvergenceError, ModelError
from ..flow.course import Course
from ..flow.floors import share
from ..flow.flow import Flow
from ..flow.tuning import ROUNDING
from ..model.energies import Interaction
from ..parallel import collect_garbage, largest, together
from ..solvers.newton.solver import Newton
from ..stepping.control import Clock
from ..stepping.schemes import Method
from ..stepping.tuning import BELOW_PULSE, HIGHEST_ORDER
from . import complaints, tuning
from .borrowed import noise_in_time
from .comparison import Answer, Extremes
from .jumps import lost_mass, steep_taxis
from .rerun import Leg, Route
from .trial import Findings, Trial

Setting: TypeAlias = bool | Literal["auto"]
Watch: TypeAlias = Callable[[float], None]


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
        course: Tells whether the data of earlier times are still what they were.

    Attributes:
        error: The mesh's error in the species, as it was last judged. NaN if it is unknown.
    """

    def __init__(self, clock: Clock, course: Course, setting: Setting, newton: Newton) -> None:
        flow, state = clock.schemes.flow, clock.state
        self._clock, self._flow, self._course, self._setting = clock, flow, course, setting
        self._route, self._extremes = Route(flow, newton), Extremes(state, state.masses)
        self._trial: Trial | None = None
        self._kinds = _kinds(flow, setting)
        self._kernels = _kernel_values(flow)
        # Noise is drawn once more for this whatever the setting, so that later draws are the same.
        noise = noise_in_time(flow.data.reader)
        self._obstacle = noise and f"{noise} is random, so that no second run can repeat it"
        if not self._kinds:
            self._obstacle = "only check=True halves so large a mesh, and no degree is below 1"
        mended = share(flow.space.integrate(np.abs(flow.initial - flow.sampled)), state.masses)
        self.error = float(mended.max()) if setting else math.nan
        self._order: int | None = None  # the lowest that fixed steps have had
        self._errors = self._carried = np.zeros(2)  # of the mesh and of fixed steps
        self._steps = self._steps_judged = 0
        self._t, self._judged, self._open = 0.0, 0.0, False

    def note(self, method: Method | None, span: float = math.inf) -> None:
        """Note a step in a run of `span`, or with no `method`, the way to the steady state."""
        if not self._setting:
            return
        legs, state = self._route.legs, self._clock.state
        dt, self._t = state.t - self._t, state.t
        if not (self._open and method and method == legs[-1].method):
            legs.append(Leg(method))
        self._open, self._steps = True, self._steps + 1
        self._extremes.note(state)
        if method:
            legs[-1].times.append(state.t)
            if method.rtol is None:  # a second run has to see every pulse that these steps see
                span = min(span, dt / BELOW_PULSE)
                self._order = min(method.highest, self._order or HIGHEST_ORDER)
            legs[-1].span = max(legs[-1].span, span)

    @property
    def is_due(self) -> bool:
        """Whether a loop of `step` has gone on for long enough since it was last judged."""
        return self._steps >= max(tuning.FIRST_CHECK, tuning.CHECKS_GROW * self._steps_judged)

    def judge(self, when: str, watch: Watch = lambda t: None) -> list[str]:
        """Renew `error`, and return the complaints about the present state.

        `watch` gets the time of each step of a second run, and may end the check by raising.
        """
        if not self._setting:
            return []
        clock, flow, (*_, leg) = self._clock, self._flow, self._route.legs
        first = Answer(flow, clock.state, self._extremes.start)
        self._open, self._steps_judged = False, self._steps
        said = [*lost_mass(flow, clock.state, when), *steep_taxis(flow, clock.state, when)]
        if leg.method and leg.method.rtol:
            said += complaints.amplified(clock, leg.method.rtol, when)
        found = self._findings(first, watch)
        verdict = [*self._verdict(first, found, when)] if found else []
        if verdict and (changed := self._changed()):
            self._obstacle = f"{changed} since the run read it, so no second run can repeat that"
        if self._obstacle:
            self.error, self._trial = math.nan, None
            return [complaints.unchecked(first, self._obstacle, when), *said]
        self._judged = clock.state.t
        return [*verdict, *said]

    def release(self) -> None:
        """Drop what the second runs hold of communicators, and most of their memory."""
        if self._trial:
            self._trial.release()

    def snapshot(self) -> dict[str, float]:
        """Return what a checkpoint holds of this."""
        mesh, steps = self._errors.tolist()
        unjudged = not self._setting or self._obstacle or self._steps > self._steps_judged
        scalars = {"mesh_error": self.error, "fixed_error0": steps, "fixed_order": self._order or 0}
        return scalars | {"unchecked": float(bool(unjudged))}

    def restore(self, scalars: Mapping[str, float], times: Array) -> None:
        """Go on from a `snapshot`, which the clock has reached by way of the `times`.

        Second runs start here. If the checkpoint was not judged they start at t = 0, since the
        error of the way here is unknown, unless that way led through a steady state.
        """
        clock, route = self._clock, self._route
        self._trial, self._open, self._t = None, False, clock.state.t
        steps = max((x for key, x in scalars.items() if key.startswith("fixed_error")), default=0)
        self._errors = self._carried = np.nan_to_num([scalars.get("mesh_error", 0.0), steps])
        self.error = float(self._errors[0]) if self._setting else math.nan
        route.origin, route.legs, self._order, self._steps_judged = clock.state, [], None, 0
        if scalars.get("unchecked") and np.diff(times).all():
            order = self._order = int(scalars["fixed_order"]) or None
            method = Method(order) if order else Method(HIGHEST_ORDER, tuning.RTOL)
            route.origin, self._carried, self._judged = None, np.zeros(2), 0.0
            route.legs = [Leg(method, self._t, times[1:].tolist())] * (len(times) > 1)
            self._extremes.masses, self._steps = clock.swings.peaks, len(times) - 1
        else:
            self._extremes = Extremes(clock.state, clock.swings.peaks)
            self._judged, self._steps = self._t, 0

    def _findings(self, first: Answer, watch: Watch) -> Findings | None:
        """Try each kind of second run in turn, until one settles the matter."""
        fixed = self._order is not None or self._clock.schemes.solver.tolerance is None
        while not self._obstacle:
            # An interrupt leaves no trial behind, and the next check starts a new one.
            trial, self._trial, last = self._trial, None, len(self._kinds) == 1
            try:
                collect_garbage(self._flow.comm)
                trial = trial or Trial(self._route, finer=self._kinds[0])
                found = trial.findings(first, self._extremes, watch, fixed=fixed)
                if last or found.of_mesh <= tuning.CLEARED:
                    self._trial = trial
                    return found
            except (ConvergenceError, ModelError, MemoryError) as error:
                if last:
                    cause = str(error).partition(". ")[0] or "it ran out of memory"
                    self._obstacle = f"a second run did not get there: {cause}"
            self._kinds = self._kinds[1:]
        return None

    def _verdict(self, first: Answer, found: Findings, when: str) -> Iterator[str]:
        assert self._trial is not None
        narrow = found.widened and found.widened.error > tuning.WARNED
        densities = (found.widened if narrow and found.widened else found.mesh).worst[0].error
        own = np.array([found.of_mesh if narrow else found.mesh.error, 0])
        own[1] = found.steps.error if found.steps else 0
        self._errors = self._carried + [densities * (densities > ROUNDING), own[1]]
        self.error, whole = float(self._errors[0]), self._carried + own
        # Two errors that are harmless apart may not be so together.
        blamed = (whole.sum() > tuning.WARNED) & (whole >= min(whole.max(), tuning.WARNED))
        new = blamed & (own >= self._carried)
        if new[0]:
            degree = None if self._trial.finer else self._trial.space.degree
            yield complaints.of_mesh(first, found, when, degree=degree)
        if new[1] and found.steps:
            yield complaints.of_steps(first, found.steps, when, order=self._order)
        if origin := self._route.origin:
            yield from complaints.carried(whole * (blamed & ~new), origin.t)

    def _changed(self) -> str | None:
        """Say which datum the script has changed behind the run's back, if any."""
        kernels = zip(self._kernels, _kernel_values(self._flow), strict=True)
        if largest(self._flow.comm, not all(np.array_equal(a, b) for a, b in kernels)):
            return "an interaction kernel has changed"
        return self._course.changed_since(self._judged)


def _kinds(flow: Flow, setting: Setting) -> list[bool]:
    """Return for each kind of second run, in the order of trying them, whether it is the finer."""
    space = flow.space
    points = space.mesh.count * len(space.rule.weights) * 2**space.rule.dimension
    if setting is True or points <= tuning.FEW_POINTS:
        return [True]
    return [False] * (space.degree > 1) + [True] * (points < tuning.MANY_POINTS)


def _kernel_values(flow: Flow) -> list[Array]:
    """Return each interaction kernel at a few distances."""
    space = flow.space
    x = np.outer(space.high - space.low, space.rule.weights) / 2
    terms = [term for species in flow.model.species for term in species.energy.terms]
    with together(flow.comm):
        values = [
            evaluate(term.W, x, "a kernel") for term in terms if isinstance(term, Interaction)
        ]
    return values
