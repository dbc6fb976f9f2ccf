"""The projections u of some unknowns ρ onto Q^k, and the gradient energy that acts through them.

That energy is the stationary value, in u and its multiplier w, of

    ∫ (κ/2) |∇u|² + (K/2) (ρ − u)² + w (ρ − u).

So μ gains K(ρ − u) + w, where w is −κΔu. The values at the points hold more than u does, and K
holds that rest against a concave local energy. It is about κ times the largest eigenvalue of −Δ in
a cell. Since ρ − u is only the error of a projection, the order stays as it is.
"""

import numpy as np

from ..arrays import Array
from ..data.convexity import concavity
from ..data.mixture import Mixture
from ..equations.point import Part, Point
from ..equations.problem import Problem, Scales
from ..equations.state import State
from ..equations.system import Local
from ..equations.tables import seen
from ..equations.term import Term
from ..linear.projection import Projector
from ..nonlinear.newton.tuning import ROUNDING_OF_BALANCE, ROUNDING_OF_MU
from ..runtime.parallel import total
from ..symbolic.sparse import Graphs, graphs


class Projections(Term):
    """They are `EllipticRows`: each u, and then each w. Everything is collective.

    Attributes:
        rows: The evolving rows that have a gradient energy.
        kappa: Their κ.
    """

    foreign = "a gradient energy, taxis or a flux"

    def __init__(self, mixture: Mixture, initial: Array) -> None:
        self._mixture, laws, space = mixture, mixture.laws, mixture.space
        self._projected, self._count = laws.projected, len(laws.names)
        self.rows = np.flatnonzero(laws.shared.graphs.kappa).tolist()
        self.kappa = laws.shared.graphs.kappa[self.rows]
        self._u = {i: len(laws.fields) + k for k, i in enumerate(self._projected)}
        self._w = {i: len(laws.fields) + len(self._u) + k for k, i in enumerate(self.rows)}
        self._stiffness = self.kappa[:, None] * space.steepness**2
        if self.rows:  # a mesh that is far too coarse must still give an answer for the check
            least = 2 * concavity(mixture, initial)[self.rows, None]
            self._stiffness = np.maximum(self._stiffness, least)
        self._project = Projector(mixture.grid)

    def mu(self, at: Point) -> Graphs:
        return self._pulls(at)[: self._count]

    def force(self, at: Point) -> Graphs:
        return self._pulls(at)[self._count :]

    def part(self, at: Point) -> Part:
        source, displacement = graphs(len(at.phi)), graphs(at.gradient_of_phi.shape)
        values = self._values(at)
        for i, u in self._u.items():
            source[self._w.get(i, u)] = values[i] - at.phi[u]
        for k, i in enumerate(self.rows):
            source[self._u[i]] = self._pulls(at)[i]
            displacement[self._u[i]] = -(at.gradient_of_phi[self._u[i]] * float(self.kappa[k]))
        return Part(source=source, displacement=displacement)

    def measured(self, values: Array) -> tuple[Array, Array, Array]:
        """Measure the evolving rows' `values`.

        Returns:
            This rank's share of the energy and of its size; and for each of `rows` its part of μ,
            and the jets of its u.
        """
        space, sums = self._mixture.space, np.zeros(2)
        mu = np.empty_like(self._stiffness)
        jets = np.zeros((len(mu), 1 + space.dimension, mu.shape[1]))
        for k, (value, kappa) in enumerate(zip(values[self.rows], self.kappa, strict=True)):
            jets[k, 0] = value
            u = jets[k] = self._project(jets[k], np.inf)
            gap = value - u[0]
            pull = self._stiffness[k] * gap
            w = self._project.with_moments(np.vstack([-pull, kappa * u[1:]]))[0]
            stored = kappa / 2 * (u[1:] ** 2).sum(axis=0) + (pull / 2 + w) * gap
            sums += np.array([stored, stored + np.abs(w * value)]) @ space.weights
            mu[k] = pull + w
        return sums, mu, jets

    def first_guess(self, state: State) -> Array:
        """Return the values that are projected, and under them 0 for each w."""
        return np.vstack([state.values[self._projected], 0 * self._stiffness])

    def sources(self, density: Array) -> Array:
        """Return zeros: the solver's background is projected too."""
        return np.zeros((len(self._u) + len(self._w), density.shape[1]))

    def gauge(self, problem: Problem, scales: Scales) -> "_Gauge":
        """Return the judge of whether they are solved."""
        first, order = len(self._mixture.laws.fields), [*self._u, *self._w]
        units = np.ones(len(order))
        least = np.append(scales.mean, np.zeros(len(self._mixture.unknowns.free)))[order]
        own = [self._u[i] - first for i in self.rows]
        units[own] = self._mixture.stiffness[self.rows]
        rounding = np.full((len(order), len(self._mixture.space.weights)), ROUNDING_OF_BALANCE)
        rounding[own] = 2 * ROUNDING_OF_MU * self._stiffness
        return _Gauge(self._mixture, [self._u[i] - first for i in order], units, rounding, least)

    def release(self) -> None:
        """Drop the factorisation, which holds a communicator."""
        self._project.release()

    def _values(self, at: Point) -> Graphs:
        return np.array([*at.signed, *(seen(i, own) for i, own in enumerate(at.value))])

    def _pulls(self, at: Point) -> Graphs:
        """Return K(ρ − u) + w, for each evolving row."""
        values, stiffness = self._values(at), at.array(self._stiffnesses, rows=len(self.rows))
        result = graphs(len(values))
        for k, i in enumerate(self.rows):
            result[i] = stiffness[k] * (values[i] - at.phi[self._u[i]]) + at.phi[self._w[i]]
        return result

    def _stiffnesses(self, problem: Problem) -> Array:
        return self._stiffness


class _Gauge:
    """A `Gauge`. Each row's residual is a share of ∫|u|, in the `units` of its equation.

    Args:
        values: For each row, the one that holds its u.
        rounding: That of each one's equation at the points, over |u|.
        least: The mean of |u| that counts as the least.
    """

    loses_totals = False

    def __init__(
        self, mixture: Mixture, values: list[int], units: Array, rounding: Array, least: Array
    ) -> None:
        self._space, self._own = mixture.space, slice(mixture.unknowns.kept.stop, None)
        self._values, self._units, self._rounding, self._least = values, units, rounding, least
        self.residual, self.defects, self._sums = np.inf, np.zeros(0), np.empty(0)

    def linearize(self, jets: Array, steepness: Array) -> None:
        """Take the sizes of the terms."""
        size = np.abs(jets[:, self._own, 0].T[self._values])
        self._sums = np.array([size, size * self._rounding]) @ self._space.weights

    def measure(self, norms: Array, bounded: Array, local: Local) -> None:
        """Take this rank's `norms`."""
        norms, sizes, rounding = total(self._space.comm, [norms[self._own], *self._sums])
        sizes = self._units * np.maximum(sizes, self._least * self._space.volume)
        beyond = np.maximum(norms - rounding, 0)
        self.residual = float((beyond / np.maximum(sizes + beyond, np.finfo(float).tiny)).max())

    def is_met(self, tolerance: float) -> bool:
        """Whether the rows are solved."""
        return self.residual <= tolerance
