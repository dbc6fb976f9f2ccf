"""The error of an adaptive step."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..flow.state import State
from ..flow.tuning import NOISE, ROUGH
from ..parallel import largest
from . import tuning
from .allowance import Allowance, Swings, Tolerances
from .bdf import local_errors
from .schemes import Carry, Method, Schemes, Step


@dataclass(frozen=True)
class Estimate:
    """A step, and its error over what is allowed.

    Attributes:
        errors: By order: the step's own, and those that the orders beside it would have made.
        resets: Whether later steps must not look back past this one, if it is the first of all.
        waves: Whether mass is carried, and no limiter has added its noise to the errors.
    """

    step: Step
    errors: dict[int, float]
    resets: bool = False
    waves: bool = False

    def is_unstable(self, order: int) -> bool:
        """Above order 2, BDF amplifies waves that a step carries far. No order then gains much."""
        if not (self.waves and order > 2 and order - 1 in self.errors):
            return False
        return self.errors[order] > tuning.GAIN_OF_ORDER * self.errors[order - 1]


class Estimator:
    """Takes steps, and estimates their errors."""

    def __init__(self, schemes: Schemes, start: State) -> None:
        self._schemes = schemes
        self._allowance = Allowance(schemes.flow, start)

    def step(
        self,
        past: Sequence[State],
        carry: Carry,
        end: float,
        method: Method,
        *,
        order: int,
        swings: Swings,
    ) -> Estimate:
        """Step towards `end`."""
        state, schemes, used, rtol = past[-1], self._schemes, self._allowance.used, method.rtol
        assert rtol is not None
        schemes.solver.require(self._allowance.for_solver(past, end, rtol))
        whole = schemes.step(past, carry, end, method, order=min(order, len(past) - 1))
        solved = schemes.solver.tolerance or 0
        noise = tuning.ABOVE_SOLVER * solved
        if schemes.solver.tolerance is None:  # its error does not fall with the step
            noise = rtol + tuning.ABOVE_SOLVER * whole.report.residual
        tolerances = Tolerances(rtol, solved, noise, whole.faint, whole.limited, swings)
        if len(past) == 1:  # nothing to extrapolate: compare with half steps
            first = schemes.step(past, carry, (state.t + end) / 2, method, order=1)
            # The first step resets the part of the data that no continuous function tests,
            # however short it is. That change must not be extrapolated.
            seen, change = self._allowance.changes(state, first.state, first.limited)
            rough = max(state.roughest, first.state.roughest) > ROUGH[0]
            # So does a jump in a field's data.
            resets = rough or seen > 2 * change or schemes.flow.data.switched
            fine = schemes.step([first.state], first.carry, end, method, order=1).state
            error = fine.density - whole.state.density
            (size,) = used([error], [state, first.state, fine], tolerances)
            if len(state.fields):
                states, error = [state, first.state, fine], fine.fields - whole.state.fields
                size = max(size, *self._allowance.for_fields([error], states, tolerances))
            # Steps far longer than a transient all land on one state, which may be the wrong one.
            return Estimate(first, {1: max(size, change**2 / rtol)}, resets)

        own, new = whole.order, whole.state
        orders = range(max(own - 1, 1), min(own + 1, method.highest, len(past) - 1) + 1)
        errors = [*local_errors(past, new, orders, lag=whole.lag)]
        # Upwinding looks at the old state, so a reaction that empties a point can switch it on and
        # off in turn. That cancels over two steps, and shorter ones would not end it.
        rough = max(state.roughest, new.roughest) > ROUGH[0] and schemes.flow.reacts.any()
        if flickers := rough and own == 1 and len(past) > 3:
            (double,) = local_errors(past[-4::2], new, [1], lag=whole.lag)
            errors.append(double * ((end - state.t) / (end - past[-2].t)) ** 2)
        sizes = used(errors, [*past[-2:], new], tolerances)
        if flickers:
            sizes[0] = min(sizes[0], sizes.pop())
        folds = self._growth_of_tails(new, end - state.t) * (end - state.t)
        for i, k in enumerate(max(order, tuning.ORDER_IN_TAILS) for order in orders):
            sizes[i] = max(sizes[i], folds**k / (k + 1) / (tuning.LASTING * rtol))
        if schemes.flow.walls and schemes.flow.data.unsteady:
            passed = [self._allowance.for_inflows(past, new, k, tolerances) for k in orders]
            sizes = np.maximum(sizes, passed).tolist()
        if len(state.fields):
            errors = [*local_errors(past, new, orders, name="fields")]
            in_fields = self._allowance.for_fields(errors, [*past[-2:], new], tolerances)
            sizes = np.maximum(sizes, in_fields).tolist()
        if self._is_born(state, whole, swings):
            sizes = np.maximum(sizes, (end - state.t) / (tuning.BIRTH * rtol * end)).tolist()
        waves = schemes.flow.laws.upwinded & (whole.limited <= solved * new.masses)
        return Estimate(whole, dict(zip(orders, sizes, strict=True)), waves=bool(waves.any()))

    def _is_born(self, state: State, step: Step, swings: Swings) -> bool:
        """Whether a rate or a wall has begun to make a species. Only its moment can be judged."""
        least = np.maximum(step.faint * (step.state.t - state.t), tuning.REBORN * swings.peaks)
        born = (state.masses == 0) & (step.state.masses > least)
        flow = self._schemes.flow
        return bool((flow.laws.has_rate.any() or flow.walls) and born.any())

    def _growth_of_tails(self, state: State, dt: float) -> float:
        """Return the largest rate at which a faint tail would multiply itself.

        What grows there has come by diffusion, in a tail that rises at that same rate. It has too
        little mass to show in any norm, so the step must follow that exponential as such.
        """
        flow, faint = self._schemes.flow, tuning.TAIL * state.highest
        tailed = flow.moves & flow.reacts & ~flow.can_vanish & (state.lowest < faint)
        if not tailed.any():
            return 0.0
        mean = flow.space.by_cell(state.density).mean(axis=2)
        rates = flow.growth(state, mean, faint[:, None] + 0 * mean)
        fastest = (rates * (mean < faint[:, None]))[tailed].max(initial=0)
        if flow.kinetics and flow.laws.has_rate.any():
            # As in an epidemic, where the exposed and the infectious make each other.
            where = (flow.space.by_cell(rows).mean(axis=2) for rows in (state.places, state.outer))
            among = np.where(mean < faint[:, None], 1.0, 0.0)
            among *= among[tailed].any(axis=0)
            density = flow.inside(np.maximum(mean, NOISE * state.highest[:, None]))
            joint = flow.kinetics.joint_growth(
                density, *where, faint=among, time=dt / tuning.SLOW_GROWTH
            )
            fastest = max(fastest, joint)
        return float(largest(flow.comm, fastest))
