"""The error of an adaptive step."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..discretization.operators import Operators
from ..flow.flow import State
from ..flow.roughness import ramp
from ..flow.tuning import RIPPLED, ROUGH
from ..parallel import total
from . import tuning
from .schemes import Carry, Schemes, Step


@dataclass(frozen=True)
class Estimate:
    """A step, its relative error, and the power of Δt that the error scales with.

    Attributes:
        resets: Whether later steps must not look back past this one.
    """

    step: Step
    error: float
    power: int
    resets: bool = False


class Estimator:
    """Takes steps, and estimates their errors."""

    def __init__(self, schemes: Schemes) -> None:
        self._schemes, self._flow = schemes, schemes.flow

    def step(
        self, past: Sequence[State], carry: Carry, end: float, *, order: int, peaks: Array
    ) -> Estimate:
        """Step towards `end`. `peaks` holds the largest mass that each species has had."""

        def take(past: Sequence[State], carry: Carry, end: float) -> Step:
            return self._schemes.step(past, carry, end, order=order, adaptive=True)

        state, whole = past[-1], take(past, carry, end)
        if len(past) <= whole.order:  # too little history to extrapolate: compare with half steps
            first = take(past, carry, (state.t + end) / 2)
            # The first step resets the part of rough data that no continuous function tests,
            # however short it is. That change must not be extrapolated.
            resets = state.t == 0 and max(state.roughest, first.state.roughest) > ROUGH[0]
            fine = take([state, first.state][resets:], first.carry, end).state
            error = self._size(fine.density - whole.state.density, [state, fine], peaks)
            # Steps far longer than a transient all land on one state, which may be the wrong one.
            change = self._size(fine.density - state.density, [state, fine], peaks)
            return Estimate(first, max(error, change**2), power=2, resets=resets)

        # Milne's device: the error is a known share of the distance from the extrapolation.
        used = past[-whole.order - 1 :]
        gaps = [end - s.t for s in used]
        predicted = sum(
            s.density * math.prod((end - o.t) / (s.t - o.t) for o in used if o is not s)
            for s in used
        )
        effective = 1 / sum(1 / gap for gap in gaps[1:])
        distance = self._size(whole.state.density - predicted, [*used, whole.state], peaks)
        return Estimate(whole, effective / (effective + gaps[0]) * distance, whole.order + 1)

    def _size(self, error: Array, states: list[State], peaks: Array) -> float:
        """Return the largest norm of `error` relative to its own species' mass.

        Only the part that continuous functions can test counts, since the first step resets the
        rest at once. A species that was 0 a moment ago has no size to compare with yet.
        """
        flow, operators = self._flow, self._operators
        per_cell = flow.space.by_cell(np.abs(error) * flow.space.weights).sum(axis=2)
        norms = per_cell.sum(axis=1)
        plain, weighted = norms.copy(), (per_cell * self._weights(states[-1])).sum(axis=1)
        jets = np.zeros(operators.jet_shape)
        jets[:, :, 0] = error[flow.continuous].T
        norms[flow.continuous] = operators.own_norms(operators.test(jets))
        norms, plain, weighted = total(flow.comm, [norms, plain, weighted])
        norms *= weighted / np.where(plain, plain, 1)
        masses = np.array([state.masses for state in states])
        sizes = np.maximum(masses.max(axis=0), tuning.DIED_OUT * peaks)
        counted = masses[0] > 0
        return float((norms[counted] / sizes[counted]).max(initial=0))

    def _weights(self, state: State) -> Array | float:
        """An error at a front that drifts or reacts moves that front, and no diffusion heals it."""
        flow = self._flow
        if not state.roughest > RIPPLED[0]:
            return 1.0
        weight = np.maximum(
            tuning.CARRIED_WEIGHT * flow.carried(state),
            tuning.REACTING_WEIGHT * flow.reacts[:, None],
        )
        return np.maximum(weight * ramp(state.roughness, RIPPLED), 1)

    @cached_property
    def _operators(self) -> Operators:
        return Operators(self._flow.space, self._flow.skeleton, len(self._flow.continuous))
