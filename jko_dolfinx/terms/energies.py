"""The parts of μ that depend on one point alone: U′(ρ), a known potential, and ερ."""

from collections.abc import Iterable

import numpy as np

from ..arrays import Array
from ..data.admissibility import check_energies
from ..data.mixture import Mixture
from ..data.tuning import ENERGY_STRIDE, LOWEST_TRIED
from ..equations.point import Point
from ..equations.state import State
from ..equations.term import Term
from ..model.energies import LocalEnergy, terms_of
from ..model.system import densities_of
from ..runtime.parallel import together
from ..symbolic.sparse import Graphs


class InternalEnergy(Term):
    """U′(ρ)."""

    minimises = True

    def __init__(self, mixture: Mixture) -> None:
        self._mixture = mixture
        terms = [
            term for species in densities_of(mixture.model) for term in terms_of(species.energy)
        ]
        self._may_be_concave = any(isinstance(term, LocalEnergy) for term in terms)
        self.foreign = "an obstacle above 0" if mixture.unknowns.domain.low.any() else None
        self._may_be_concave |= mixture.model.energy is not None

    def mu(self, at: Point) -> Graphs:
        return at.slopes(self._mixture.laws.energies.graphs.sum())

    def check(self, state: State) -> None:
        if self._may_be_concave:
            mixture = self._mixture
            density = mixture.floored(state, LOWEST_TRIED)[:, ::ENERGY_STRIDE]
            with together(mixture.space.comm):
                check_energies(mixture.laws, np.sort(density, axis=1))


class KnownPotential(Term):
    """V, and W∗ρ where that is known beforehand."""

    minimises = True

    def __init__(self, mixture: Mixture) -> None:
        self._data, self.conservative = mixture.data, not mixture.data.driven

    def mu(self, at: Point) -> Graphs:
        return at.array(lambda problem: problem.potential)

    def sampled(self, t: float, density: Array, fields: Array) -> Iterable[Array]:
        return self._data.potential(t)


class Stiffness(Term):
    """ερ. The rest of the viscosity ε(ρ − centre) is known beforehand, and is in the potential."""

    minimises = True

    def __init__(self, mixture: Mixture) -> None:
        self._rows = mixture.unknowns.barrier.astype(int)

    def mu(self, at: Point) -> Graphs:
        return at.array(lambda problem: problem.stiffness) * at.density * self._rows
