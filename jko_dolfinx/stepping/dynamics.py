"""What the stepper asks of a model and its solver, and what it gets back."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..arrays import Array
from ..equations.state import State
from ..equations.system import System
from ..nonlinear.interface import Report


@dataclass(frozen=True)
class Method:
    """How a run steps.

    Attributes:
        highest: Its order, or the highest that it may choose. 1 is the paper's scheme.
        rtol: Its tolerance, or None if the steps are fixed.
    """

    highest: int
    rtol: float | None = None


@dataclass(frozen=True, kw_only=True)
class Formula:
    """A step to the time `end`, as ρ − old = dt × (the rate of change at its end).

    Attributes:
        known: The states from which explicit terms are extrapolated. The step starts at the last.
        stored, integrals: What takes the place of `old` for those of a state.
        peaks: The largest mass that each row has had.
    """

    known: Sequence[State]
    end: float
    dt: float
    old: Array
    stored: Array
    integrals: Array
    order: int
    method: Method
    peaks: Array

    @property
    def state(self) -> State:
        """Where the step starts."""
        return self.known[-1]


@dataclass(frozen=True, kw_only=True)
class Weights:
    """What each row of a state supplies to the norm of a step's error, which is in L¹.

    Attributes:
        size: The norm of the row that `rtol` is a share of.
        noise: The norm of the error that a shorter step would not reduce.
        rough: How far each cell's error is of the mesh's own first order, from 0 to 1. Its shape is
            (rows, cells), and it is None if no cell is rough.
        points: How far each point counts, of shape (rows, n), or 1 if all count in full.
        fading: The error that a change may have where it decays, in `rtol` × that change.
        owners: 1 where one of the state's integrals belongs to an evolving row.
        lost: The rounding of what the step has added to each of those.
        growth: The rate at which something multiplies that is too faint to show in any norm.
        unstable: Which evolving rows could amplify a disturbance. Drift and diffusion cannot.
        born: Whether the step has begun to make a row. Only the moment of that can be judged.
        waves: Whether mass is carried, and no limiter has added its noise to the errors.
    """

    size: Array
    noise: Array
    rough: Array | None
    points: Array | float = 1.0
    fading: Array
    owners: Array
    lost: Array
    growth: float
    born: bool
    waves: bool
    unstable: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Step:
    """A step that has been solved, and may yet be rejected.

    Attributes:
        memory: What the next step wants of it.
        tolerance: The share of each mass that its solver may have left out of place.
        admissible: False if one of a lower order must replace it.
        lag: What it makes of an error in the densities that explicit terms saw, as a share.
        weigh: Returns the weights for its error, given `rtol`.
        response: From a change of the old values, it returns that of the new ones, until the
            next step is solved. It is None if the solver cannot tell.
    """

    state: State
    report: Report
    memory: Any
    order: int
    tolerance: float
    admissible: bool
    lag: float
    weigh: Callable[[float], Weights]
    response: Callable[[Array], Array] | None


class Dynamics(Protocol):
    """A system with a solver for its implicit steps. Everything is collective."""

    @property
    def system(self) -> System:
        """Its unknowns and its mesh."""
        ...

    @property
    def unsteady(self) -> bool:
        """Whether any data depend on the time."""
        ...

    @property
    def may_pulse(self) -> bool:
        """Whether they can come and go between two breaks, where a long step would miss them."""
        ...

    def breaks(self, start: float, end: float) -> Iterator[float]:
        """Yield in order the times at which the data are known to jump, or to have a kink."""
        ...

    def fresh_memory(self) -> Any:
        """Return that of no steps."""
        ...

    def advance(self, formula: Formula, memory: Any) -> Step:
        """Solve a step, or raise ConvergenceError. At order 1 the result is admissible."""
        ...

    def relax(self, state: State, peaks: Array, dt: float, *, hold: float, restless: bool) -> Step:
        """Take a first-order step in which the time stands still.

        Args:
            hold: A factor on any term that would slow the approach to rest, however long the step.
            restless: Whether long steps have failed to settle, so that nothing may flicker.
        """
        ...

    def check(self, state: State) -> None:
        """Raise ModelError if the model is inadmissible at a state that the run has come to."""

    def explain(self, state: State) -> None:
        """Raise ModelError if a step from `state` has failed by a fault of the model."""

    def sampler(self, state: State) -> Callable[[float], Array]:
        """Return a function of the time whose rows at the points change when the data do."""
        ...

    def time_scale(self, state: State) -> float:
        """Return the time of the fastest change of a whole row."""
        ...

    def free_pace(self, state: State) -> float:
        """Return the rate of the fastest change of a whole free row, or 0."""
        ...

    def mesh_time(self, state: State) -> float:
        """Return the time in which rough densities diffuse to the next point, or 0 if none are."""
        ...
