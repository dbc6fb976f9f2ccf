"""What a term of the equations may bring, and how a row's value follows from its multiplier."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..symbolic.expressions import ZERO, Node
from ..symbolic.sparse import Graphs
from .facets import FacetFluxes
from .point import Part, Point
from .problem import Problem, Scales
from .state import State


class Term:
    """One piece of physics. It overrides what it needs, and everything is collective.

    A term's derivatives are generated, so no solver needs to know of it.

    Attributes:
        minimises: Whether it is part of the optimality conditions of the paper's minimisation.
        foreign: Names it, if ALG2 cannot solve a model that has it.
        conservative: Whether it leaves a gradient flow one.
    """

    minimises, conservative = False, True
    foreign: str | None = None

    def applies(self, *, variational: bool) -> bool:
        """Whether it stands in the paper's step, or else in a backward Euler step."""
        return True

    def mu(self, at: Point) -> Graphs:
        """Return its part of δE/δρ."""
        return ZERO

    def force(self, at: Point) -> Graphs:
        """Return its part of δE/δv, for the free rows."""
        return ZERO

    def part(self, at: Point) -> Part:
        """Return what else it adds to the equations in the cells."""
        return Part()

    def on_facets(self, problem: Problem) -> FacetFluxes | None:
        """Return what it adds on facets."""
        return None

    def energy(self, t: float, density: Array, fields: Array) -> Array | float:
        """Return this rank's share of its energy beyond ∫U + Vρ + ½ρW∗ρ, and of that one's size."""
        return 0.0

    def sampled(self, t: float, density: Array, fields: Array) -> Iterable[Array]:
        """Yield rows at the points that change when its data do."""
        return ()

    def pace(self, state: State, top: Array) -> Array | float:
        """Return the rate at which it changes each whole row, at densities up to `top`."""
        return 0.0

    def made(self, problem: Problem, density: Array) -> Array | float:
        """Return the mass that it makes of each row per unit time, at exactly these densities."""
        return 0.0

    def check(self, state: State) -> None:
        """Raise ModelError if its laws are inadmissible at a state that the run has come to."""

    def check_before(self, problem: Problem) -> None:
        """Refuse a step: by ConvergenceError if a shorter one may serve, and else by ModelError."""

    def check_after(self, problem: Problem, new: State) -> None:
        """Refuse its solution, likewise."""

    def beyond(self, state: State) -> State | None:
        """Return a state just ahead, at which to check the laws if a step from here has failed."""
        return None


@dataclass
class Sizes:
    """What Newton's method needs of each bounded row in a step. Each closure fills in its own.

    Attributes:
        multiplier: The size of the differences in ψ.
        curves: Θ, as in `curves`.
        least: The density below which Θ is linear.
        pivots: A conductance that keeps the Jacobian's pivots where nothing diffuses.
        freedom: The mobility at each point, as a share of its largest, if any row can vanish.
    """

    multiplier: Array
    curves: Array
    least: Array
    pivots: Array
    freedom: Array | None = None


class Closure(ABC):
    """The relation at each point between the density and the multiplier, for some `rows`."""

    rows: np.ndarray

    @abstractmethod
    def relation(self, at: Point, i: int, mu: list[Node]) -> list[Node]:
        """Return the addends of the residual of row `i`, given those of its μ."""

    @abstractmethod
    def multipliers(self, problem: Problem, density: Array) -> Array:
        """Return the ψ that goes with densities that are far from their bounds."""

    @abstractmethod
    def size(self, problem: Problem, scales: Scales, sizes: Sizes) -> None:
        """Fill in its rows of `sizes`."""

    def first_guess(self, problem: Problem, density: Array) -> Array:
        """Return a ψ to start from, for any densities."""
        return self.multipliers(problem, density)

    def extended(self, at: Point, part: Part) -> Part:
        """Return a term's part for all densities that an iterate may have."""
        return part

    def limit(self, density: Array) -> Array | float:
        """Bring a solution into range in place, and return the mass of each row that moved."""
        return 0.0
