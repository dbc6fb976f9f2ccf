"""The closure μ(ρ) = ψ of the paper, for the species between closed walls."""

import numpy as np

from ..arrays import Array
from ..data.mixture import Mixture
from ..equations.point import Point
from ..equations.problem import Problem, Scales
from ..equations.term import Closure, Sizes
from ..symbolic.expressions import Node
from .interactions import Interactions
from .transport import Transport


class ChemicalPotential(Closure):
    """Equilibria are exact and the energy falls, and the solver's barrier keeps ρ in range."""

    def __init__(self, mixture: Mixture, transport: Transport, interactions: Interactions) -> None:
        self._mixture, self._transport, self._interactions = mixture, transport, interactions
        self.rows = mixture.unknowns.barrier

    def relation(self, at: Point, i: int, mu: list[Node]) -> list[Node]:
        return [-at.psi[i], *mu]

    def multipliers(self, problem: Problem, density: Array) -> Array:
        mu = self._mixture.laws.energies(density)[1] + problem.potential
        mu += problem.stiffness * density + problem.state.coupling
        return mu + self._interactions(density) if problem.implicit else mu

    def first_guess(self, problem: Problem, density: Array) -> Array:
        """It is 0, since μ is far from any polynomial beside vacuum."""
        return np.zeros_like(density)

    def size(self, problem: Problem, scales: Scales, sizes: Sizes) -> None:
        sizes.multiplier[self.rows] = scales.pressure[self.rows]
        if self._mixture.unknowns.can_vanish.any():
            sizes.freedom = problem.once(self._transport.freedom)
