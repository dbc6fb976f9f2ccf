"""One implicit step, as a solver is given it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..arrays import Array
from . import tuning
from .state import State

_Found = TypeVar("_Found")


@dataclass(frozen=True)
class Scales:
    """For each bounded row, what to expect of it in one step. Thresholds are shares of these.

    Attributes:
        present: False if it is 0 everywhere and nothing makes it.
        mean: Its mean density, but at least `least`.
        least: The mean density below which it is made of other rows' faint tails.
        top: Its largest density.
        pressure: The size of the differences in its μ.
        drive: The same, or the typical change of its potential across a cell if that is more.
        mobility: Its largest V1.
    """

    present: np.ndarray
    mean: Array
    least: Array
    top: Array
    pressure: Array
    drive: Array
    mobility: Array


@dataclass(frozen=True, kw_only=True)
class Problem:
    """The equations ρ − old = dt × (the rate of change at `end`). Arrays are (rows, n).

    Attributes:
        state: Where the step starts.
        dt: In a multistep scheme it is shorter than the step.
        stored: What takes the place of `old` for the amounts of the free rows.
        places: The coordinates and the laws' data, at the end of the step.
        peaks: The largest mean density that each row has had.
        potential: The part of μ that is known beforehand.
        stiffness: An ε, which adds ερ to μ.
        factor, floor: The mobility is factor·V1 + floor. Their shape is (rows, axes, n).
        variational: Whether the step is the paper's minimisation, and not a backward Euler step.
        implicit: Whether the solver must add the nonlocal part of μ, at the new densities.
        measure: Finds the scales: with True, those of what the sources will make of every row.
        expected: The extrapolation of the last states' densities to `end`, if there are any.
        expected_fields: The same for their other rows, or those of the only state.
        foreseen: Densities that the step is known to come near. They may make an absent row.
        foreseen_fields: The same for the other rows of a state.
    """

    state: State
    end: float
    dt: float
    old: Array
    stored: Array
    places: Array
    peaks: Array
    potential: Array
    stiffness: Array
    factor: Array
    floor: Array
    variational: bool
    implicit: bool = False
    measure: "Callable[[Problem, bool], Scales]"
    expected_fields: Callable[[], Array]
    expected: Callable[[], Array] | None = None
    foreseen: Array | None = None
    foreseen_fields: Array | None = None
    _known: dict[Any, Any] = field(default_factory=dict, init=False)

    def once(self, find: "Callable[[Problem], _Found]") -> _Found:
        """Return `find(self)`, and keep it. The result must not refer back to this."""
        if find not in self._known:
            self._known[find] = find(self)
        found: _Found = self._known[find]
        return found

    @property
    def fields(self) -> Array:
        """The rows of either sign, as far as they are known beforehand."""
        return self.state.fields if self.foreseen_fields is None else self.foreseen_fields

    @cached_property
    def scales(self) -> Scales:
        """The sizes of the old densities, and of what will be made of an absent row."""
        return self.measure(self, not (self.state.masses > 0).all())

    @cached_property
    def anticipated_scales(self) -> Scales:
        """The same, with what the sources will make of every row."""
        unanticipated = bool((self.state.masses > 0).all())
        return self.measure(self, unanticipated) if unanticipated else self.scales

    @cached_property
    def known_potential(self) -> Array:
        """The part of μ beyond U′, at the old densities."""
        rest = self.state.coupling + (self.state.attraction if self.implicit else 0)
        return self.potential + rest + self.stiffness * self.state.density


def old(problem: Problem) -> Array:
    """Return the densities in the balance."""
    return problem.old


def resolution(problem: Problem) -> Array:
    """Return the density of each row below which a step does not resolve it."""
    return tuning.RESOLUTION * np.maximum(problem.scales.mean, problem.peaks)
