"""A discretised model, as the solvers and the stepper see it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Array
from ..mesh.grid import Grid
from ..mesh.operators import Operators
from ..symbolic.expressions import Node
from .curves import identities
from .point import Point
from .problem import Problem, Scales
from .state import State
from .symbols import Symbols
from .term import Closure, Sizes, Term
from .totals import Totals
from .unknowns import Unknowns


class Local(NamedTuple):
    """The free rows at the points, in one iterate.

    Attributes:
        defect: The Newton step of the `value` if no function of Q^k were to change.
        correction: The size of its last Newton step, or None before the first.
    """

    value: Array
    defect: Array
    correction: Array | None


class Gauge(Protocol):
    """Judges the residuals of some rows without bounds, in one step. Collective.

    Attributes:
        residual: The last that was measured, over the size of its terms.
        defects: For each free row that it judges, the norm of that residual as it is.
        loses_totals: Whether the rounding of a conserved total could then show in those rows.
    """

    residual: float
    defects: Array
    loses_totals: bool

    def linearize(self, jets: Array, steepness: Array) -> None:
        """Take the sizes of the terms at an iterate, where ∇ has that `steepness`."""

    def measure(self, norms: Array, bounded: Array, local: Local) -> None:
        """Take this rank's `norms` by component, and the densities' residuals, masses, rounding."""

    def is_met(self, tolerance: float) -> bool:
        """Whether the rows are solved."""
        ...


class FreeRows(Protocol):
    """What Newton's method needs of the rows of that kind."""

    def tables(self, problem: Problem) -> Array:
        """Return their curves, as tables.py describes."""
        ...

    def multipliers(self, problem: Problem, value: Array) -> Array:
        """Return θ at the points, for those that have one."""
        ...

    def gains(self, problem: Problem, change: Array) -> Array:
        """Return what a `change` of their old values adds to their gains."""
        ...

    def shorten(self, problem: Problem, density: Array, value: Array, step: Array) -> None:
        """Cut a Newton `step` in place, wherever it does far more than its linear part says."""

    def gauge(self, problem: Problem, scales: Scales) -> Gauge:
        """Return the judge of their residuals."""
        ...


class EllipticRows(Protocol):
    """The same for the rows without a time derivative."""

    def first_guess(self, state: State) -> Array:
        """Return each one's values at the points."""
        ...

    def sources(self, density: Array) -> Array:
        """Return what densities add to each one's source."""
        ...

    def gauge(self, problem: Problem, scales: Scales) -> Gauge:
        """Return the judge of their residuals."""
        ...


@dataclass(frozen=True, kw_only=True, eq=False)
class System:
    """The unknowns, and the terms of their equations.

    Attributes:
        free: The rows of that kind, if there are any.
        elliptic: Those of the other, in groups.
        gradients: Says what the gradients in the laws are, in terms of the unknowns at a point.
        nonlocal_mu: The part of μ that couples distant points, as a linear function of densities.
        compact: Whether nothing happens in vacuum, so that cells far from any mass can be left out.
    """

    grid: Grid
    symbols: Symbols
    unknowns: Unknowns
    totals: Totals
    terms: Sequence[Term]
    closures: Sequence[Closure]
    free: FreeRows | None
    elliptic: Sequence[EllipticRows]
    gradients: Callable[[Point], dict[Node, Node]]
    nonlocal_mu: Callable[[Array], Array | float]
    compact: bool

    @cached_property
    def tests(self) -> Operators:
        """D for the continuous bounded rows alone. Collective at first."""
        return Operators(self.grid.space, self.grid.skeleton, len(self.unknowns.continuous))

    def terms_of(self, problem: Problem) -> tuple[Term, ...]:
        """Return those that stand in a step."""
        return tuple(term for term in self.terms if term.applies(variational=problem.variational))

    def sizes(self, problem: Problem, scales: Scales) -> Sizes:
        """Return what the closures expect of a step."""
        count = len(self.unknowns.names)
        sizes = Sizes(np.empty(count), identities(count), np.zeros(count), np.zeros(count))
        for closure in self.closures:
            closure.size(problem, scales, sizes)
        return sizes

    def guesses(self, problem: Problem, value: Array) -> list[Array]:
        """Return each θ, for that `value` of the free rows, and each φ, at the points."""
        thetas = [self.free.multipliers(problem, value)] if self.free else []
        return thetas + [rows.first_guess(problem.state) for rows in self.elliptic]

    def tables(self, problem: Problem) -> Array:
        """Return the curves of the free rows in a step."""
        return self.free.tables(problem) if self.free else np.zeros(0)

    def by_closure(self, find: Callable[[Closure], Array], like: Array) -> Array:
        """Return each row of what `find` gives for that row's closure, in an array `like` that."""
        values = find(self.closures[0]) if self.closures else like
        for closure in self.closures[1:]:
            values = np.where(closure.rows[:, None], find(closure), values)
        return values
