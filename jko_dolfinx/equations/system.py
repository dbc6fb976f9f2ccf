"""A discretised model, as the solvers and the stepper see it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ..arrays import Array
from ..mesh.grid import Grid
from ..mesh.operators import Operators
from .curves import identities
from .problem import Problem, Scales
from .state import State
from .symbols import Symbols
from .term import Closure, Sizes, Term
from .totals import Totals
from .unknowns import Unknowns


class Gauge(Protocol):
    """Judges the residuals of the elliptic rows in one step. Collective.

    Attributes:
        residual: The last that was measured, over the size of its terms.
        loses_totals: Whether the rounding of a conserved total could then show in a φ.
    """

    residual: float
    loses_totals: bool

    def linearize(self, jets: Array, steepness: Array) -> None:
        """Take the sizes of the terms at an iterate, where ∇ has that `steepness`."""

    def measure(self, norms: Array, evolving: Array) -> None:
        """Take this rank's `norms`, and the other rows' residuals, masses and rounding."""

    def is_met(self, tolerance: float) -> bool:
        """Whether the rows are solved."""
        ...


class EllipticRows(Protocol):
    """What Newton's method needs of the rows without a time derivative."""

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
        elliptic: The rows without a time derivative, if there are any.
        nonlocal_mu: The part of μ that couples distant points, as a linear function of densities.
        compact: Whether nothing happens in vacuum, so that cells far from any mass can be left out.
    """

    grid: Grid
    symbols: Symbols
    unknowns: Unknowns
    totals: Totals
    terms: Sequence[Term]
    closures: Sequence[Closure]
    elliptic: EllipticRows | None
    nonlocal_mu: Callable[[Array], Array | float]
    compact: bool

    @cached_property
    def tests(self) -> Operators:
        """D for the continuous evolving rows alone. Collective at first."""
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

    def by_closure(self, find: Callable[[Closure], Array]) -> Array:
        """Return each row of what `find` gives for that row's closure."""
        first, *others = self.closures
        values = find(first)
        for closure in others:
            values = np.where(closure.rows[:, None], find(closure), values)
        return values
