"""What a solver gives back, and what the time loop may ask of it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from ..arrays import Array
from ..equations.problem import Problem


@dataclass(frozen=True)
class Report:
    """How a step was solved.

    Attributes:
        iterations: The number of iterations, each with its elliptic solve.
        residual: How far the step's equations are from holding: the mass that is out of place,
            as a share of its species' own mass.
    """

    iterations: int
    residual: float


@dataclass(frozen=True)
class Solution:
    """A solved step.

    Attributes:
        memory: What the solver wants for the step after this one, should this one be accepted.
        limited: The mass of each row that was moved to keep it in range.
        fields: The values of a state's other rows, if the solver has found any.
        response: From a change of all the old values, it returns that of the new ones, to first
            order. It serves until the solver's next step, and is None if the solver cannot tell.
    """

    density: Array
    report: Report
    memory: Any
    limited: Array | float = 0.0
    fields: Array | None = None
    response: Callable[[Array], Array] | None = None


@dataclass(frozen=True)
class Need:
    """How well the next steps must be solved. By default it is to the solver's own tolerance.

    Attributes:
        tolerance: The largest that serves.
        suffices: One that may take the place of the default, if it is looser.
        enough: For each species, a larger residual at which the iteration may stop. It is far
            below the error of the step, and leaves vacuum and tails as well resolved as ever.
    """

    tolerance: float = math.inf
    suffices: float = 0.0
    enough: Array | float = 0.0


class Solver(Protocol):
    """A method for steps, bound to one system. It never changes a memory that it is given."""

    @property
    def converges(self) -> bool:
        """Whether it promises to solve each step, and does not just iterate so many times."""
        ...

    @property
    def tolerance(self) -> float:
        """What it solves the next step to, or 0."""
        ...

    def require(self, need: Need) -> None:
        """Ask for this from now on, in place of any earlier request."""
        ...

    def release(self) -> None:
        """Drop the factorisations, which hold communicators. All ranks must, before a next step."""
        ...

    def solve(self, problem: Problem, memory: Any) -> Solution:
        """Solve a step, or raise ConvergenceError."""
        ...

    def stored(self, memory: Any) -> Mapping[str, Array]:
        """Return the part of `memory` on which answers depend, as arrays of shape (rows, n)."""
        ...

    def recalled(self, stored: Mapping[str, Array]) -> Any:
        """Undo `stored`. What is missing, as in another solver's checkpoint, starts afresh."""
        ...
