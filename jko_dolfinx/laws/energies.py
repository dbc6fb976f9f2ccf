"""The local energies: each species' own, and what is left of the joint one and the variables'."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..equations.symbols import Symbols, evaluated
from ..model.energies import bounds_of, gradient_coefficient
from ..model.joint import shares, split
from ..model.system import JOINT, Model, densities_of, evolving_of, variables_of
from ..symbolic.expressions import ZERO, Node
from ..symbolic.library import Library
from ..symbolic.sparse import Graphs, derivatives


class EnergyGraphs:
    """Arrays have an entry for each evolving row: the densities, and then the variables.

    Attributes:
        own: U, for the densities alone. It includes the joint energy's summands in one density.
        of_variables: The same for the variables, with their potentials.
        shared: The rest of the local energy, F.
        leaves: The rows' unknowns.
        driven: Which rows have a μ. Those are all densities, and the variables with an energy.
        members: Which of those stand in F.
        kappa: The coefficient of the gradient energy.
        bounds: The lower obstacles, and under them the upper ones.
        shares: Rows a, over the densities, such that F ends at a·ρ = 1.
    """

    def __init__(self, model: Model) -> None:
        species, variables = densities_of(model), variables_of(model)
        rho = [Node("density", value=own.name) for own in species]
        self.leaves = np.array([*rho, *(Node("field", value=v.name) for v in variables)], object)
        parts, rest = split(model._owned.get(JOINT, ZERO), rho)
        self.own = np.array(
            [s._local_energy + u for s, u in zip(species, parts, strict=True)], object
        )
        self.of_variables = [model._owned.get((v.name, "energy"), ZERO) for v in variables]
        self.shared = sum(self.of_variables, rest)
        self.driven = np.array([True] * len(rho) + [v.energy is not None for v in variables])
        self.members = self.driven & [v.variables <= self.shared.variables for v in self.leaves]
        self.kappa = np.array([gradient_coefficient(own.energy) for own in evolving_of(model)])
        self.bounds = np.array([bounds_of(own.energy) for own in evolving_of(model)]).T
        self.shares = shares(rest, rho)


class Energies:
    """The densities' own energies U.

    Attributes:
        measures: That routine of laws.c.
    """

    def __init__(self, given: Graphs, library: Library, constants: Array) -> None:
        self.graphs, self._routine = given, library["energies"].bind(p=constants)
        self.measures = library["measures"].bind(p=constants)

    def __call__(self, density: Array) -> Array:
        """Return U, U′ and U″, of shape (3, species, n)."""
        return evaluated(self._routine, (3, len(self.graphs)), density)


class SharedEnergy:
    """F, for densities and places. Each method is collective at first.

    Attributes:
        rows: Those that F or a gradient energy drives.
    """

    def __init__(self, given: EnergyGraphs, symbols: Symbols) -> None:
        self.graphs, self._symbols = given, symbols
        self.rows = np.flatnonzero(given.members | (given.kappa > 0))

    def __call__(self, density: Array, places: Array) -> Array:
        """Return F, and under it its derivative in each evolving row."""
        if self.graphs.shared is ZERO:
            return np.zeros((1 + len(self.graphs.leaves), places.shape[1]))
        return self._values(density, places)

    def hessian(self, density: Array, places: Array) -> Array:
        """Return that of F + ΣU among `rows`, of shape (n, rows, rows)."""
        return np.moveaxis(self._hessian(density, places), 2, 0)

    def own_energies(self, places: Array) -> Array:
        """Return those of the variables."""
        return self._own(np.ones((len(self.graphs.own), places.shape[1])), places)

    @cached_property
    def _own(self) -> Callable[[Array, Array], Array]:
        return self._symbols.evaluator(np.array(self.graphs.of_variables))

    @cached_property
    def _values(self) -> Callable[[Array, Array], Array]:
        given = self.graphs
        slopes = derivatives(given.shared, given.leaves) * given.driven.astype(int)
        return self._symbols.evaluator(np.array([given.shared, *slopes]))

    @cached_property
    def _hessian(self) -> Callable[[Array, Array], Array]:
        leaves = self.graphs.leaves[self.rows]
        slopes = derivatives(sum(self.graphs.own, self.graphs.shared), leaves)
        return self._symbols.evaluator(derivatives(slopes[:, None], leaves))
