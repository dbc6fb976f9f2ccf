"""The energies that tie a point's unknowns to each other, or to those of the points round it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..data.convexity import check_convex
from ..data.mixture import Mixture
from ..data.tuning import ENERGY_STRIDE, LOWEST_TRIED
from ..equations.point import Point
from ..equations.problem import Problem
from ..equations.state import State
from ..equations.term import Term
from ..errors import ConvergenceError
from ..model.coefficients import holds_time
from ..symbolic.expressions import ZERO
from ..symbolic.sparse import Graphs, derivatives
from . import tuning
from .projections import Projections
from .spinodal import spinodal_rate


class Measured(NamedTuple):
    """Those energies at a state.

    Attributes:
        sums: This rank's share of them, and of the size of their terms.
        mu: Their derivative in each evolving row.
        instability: As in `State`.
    """

    sums: Array
    mu: Array
    instability: float


class SharedEnergies(Term):
    """∂F/∂ρ, for the joint energy and the variables' own. It measures the gradient energies too."""

    minimises = True

    def __init__(self, mixture: Mixture, projections: Projections | None) -> None:
        self._mixture, self._law = mixture, mixture.laws.shared
        self._count = len(mixture.laws.names)
        self._gradients = projections if projections and projections.rows else None
        given = self._law.graphs
        self._slopes = derivatives(given.shared, given.leaves) * given.driven.astype(int)
        driven = frozenset().union(*(leaf.variables for leaf in given.leaves[given.driven]))
        self.conservative = given.shared.variables <= driven and not holds_time([given.shared])
        self.foreign = None if given.shared is ZERO else "a joint energy"

    def mu(self, at: Point) -> Graphs:
        return self._slopes[: self._count]

    def force(self, at: Point) -> Graphs:
        return self._slopes[self._count :]

    def measured(self, density: Array, fields: Array, places: Array) -> Measured:
        """Return them for these values. Collective."""
        mixture, values = self._mixture, np.vstack([density, fields])[: len(self._slopes)]
        energy, *rows = self._law(*mixture.in_range(density, places))
        mu = np.array(rows)
        size = np.abs(energy) + np.abs(mu * values).sum(axis=0)
        sums = np.array([energy, size]) @ mixture.space.weights
        if (gradients := self._gradients) is None:
            return Measured(sums, mu, 0.0)
        own, pulls, jets = gradients.measured(values)
        mu[gradients.rows] += pulls
        laplacian = -pulls / gradients.kappa[:, None]
        instability = spinodal_rate(mixture, values, places, jets[:, 1:], laplacian)
        return Measured(sums + own, mu, instability)

    def sampled(self, t: float, density: Array, fields: Array) -> Iterable[Array]:
        places = self._mixture.data.places(t, density, fields)
        return self._law(*self._mixture.in_range(density, places))[1:]

    def check(self, state: State) -> None:
        density = self._mixture.floored(state, LOWEST_TRIED)
        points = slice(None, None, ENERGY_STRIDE)
        check_convex(self._mixture, density[:, points], state.places[:, points], state.t)

    def check_before(self, problem: Problem) -> None:
        """A longer step has several solutions, and may damp a mode that should grow."""
        limit = tuning.GROWTH_OF_MINIMISATION if problem.variational else tuning.GROWTH_OF_EULER
        if problem.dt * problem.state.separation > limit:
            raise ConvergenceError(
                f"the energy is concave, and a perturbation grows at a rate above {limit:.2g}/dt"
            )
