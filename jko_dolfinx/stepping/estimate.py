"""The error of an adaptive step."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..discretization.operators import Operators
from ..flow.flow import State
from ..parallel import total
from . import tuning
from .schemes import Carry, Schemes, Step


@dataclass(frozen=True)
class Estimate:
    """A step, its relative error, and the power of Δt that the error scales with."""

    step: Step
    error: float
    power: int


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
            fine = take([state, first.state], first.carry, end).state
            error = self._size(fine.density - whole.state.density, [state, fine], peaks)
            # Steps far longer than a transient all land on one state, which may be the wrong one.
            change = self._size(fine.density - state.density, [state, fine], peaks)
            return Estimate(first, max(error, change**2), power=2)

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
        norms = np.abs(error) @ flow.space.weights
        jets = np.zeros(operators.jet_shape)
        jets[:, :, 0] = error[flow.continuous].T
        norms[flow.continuous] = operators.own_norms(operators.test(jets))
        masses = np.array([state.masses for state in states])
        sizes = np.maximum(masses.max(axis=0), tuning.DIED_OUT * peaks)
        counted = masses[0] > 0
        return float((total(flow.comm, norms)[counted] / sizes[counted]).max(initial=0))

    @cached_property
    def _operators(self) -> Operators:
        return Operators(self._flow.space, self._flow.skeleton, len(self._flow.continuous))
