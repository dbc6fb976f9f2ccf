"""The charge on the walls at which fields have conditions."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..convolution.legendre import gauss
from ..data.electrodes import ElectrodeData, Electrodes
from ..data.mixture import Mixture
from ..equations.facets import FacetFluxes
from ..equations.point import Point, Source
from ..equations.problem import Problem
from ..equations.tables import straight, tables_of
from ..symbolic.expressions import ZERO, Node
from ..symbolic.sparse import Graphs
from . import tuning
from .conditions import Conditions, nitsche
from .kirchhoff import Kirchhoff
from .wall_densities import WallDensities


class _Step(NamedTuple):
    given: ElectrodeData
    places: Array
    normals: Array
    opening: Array


class ElectrodeCharge(Conditions):
    """Its inflow is permittivity·∂φ/∂n.

    Args:
        closure: That of the open species, if there are any.
        tables: Returns those of a step.
    """

    def __init__(
        self, mixture: Mixture, walls: Electrodes, closure: Kirchhoff | None, tables: Source
    ) -> None:
        self.walls, self._tables, self.conservative = walls, tables, walls.conservative
        laws = [opening.law for opening in walls.openings]
        self._densities = WallDensities(mixture, walls.facets, closure, laws)
        super().__init__(mixture, walls, len(mixture.unknowns.evolving), self._densities.responds)

    def on_facets(self, problem: Problem) -> FacetFluxes:
        return problem.once(self._in_step)

    def at(self, t: float, problem: Problem | None = None) -> FacetFluxes:
        """Return the term at a time. Outside a step, the densities are given and each θ is v."""
        walls, given = self.walls, self.walls.at(t)
        data = _Step(given, given.places, walls.facets.normals, walls.opening)
        plain = [straight(1)] * len(self._mixture.unknowns.free)
        tables = self._tables(problem) if problem else tables_of(plain)
        return FacetFluxes(self.equations, walls.facets, data, self._densities.of(problem), tables)

    def jets(self, fields: Array) -> Array:
        """Return those of the components on the walls, for some or all rows of `State.fields`."""
        table, facets = self._mixture.unknowns, self.walls.facets
        jets = np.zeros((len(facets.weights), table.count, 1 + self._mixture.space.dimension))
        jets[:, len(table.names) :][:, : len(fields)] = np.moveaxis(facets.jets(fields), 2, 0)
        for i, row in enumerate(table.free, len(table.names)):
            if row.projection is not None:
                jets[:, len(table.evolving) + row.projection] = jets[:, i]
        return np.ascontiguousarray(jets[:, table.smooth])

    def of_state(self, t: float, density: Array, fields: Array) -> FacetFluxes:
        """Return the term, evaluated for values at the cells' points."""
        fluxes = self.at(t)
        fluxes.evaluate(self.jets(fields), density)
        return fluxes

    def work(self, t: float, density: Array, fields: Array) -> Array:
        """Return the walls' parts of the functional that each field makes stationary.

        They are integrals over this rank's walls, of shape (parts, fields).
        """
        walls, facets, given = self.walls, self.walls.facets, self.walls.at(t)
        jets, (nodes, weights) = facets.jets(fields), gauss(tuning.WORK_POINTS)
        rows = self._mixture.laws.of_fields
        phi, slope = jets[rows, 0], (jets[rows, 1:] * facets.normals).sum(axis=1)
        gap, stored = phi - given.values, np.zeros_like(phi)
        if any(opening.law is not ZERO for opening in walls.openings):
            density = facets.trace(density)
            for node, weight in zip(nodes, weights, strict=True):
                for f, own in enumerate(np.eye(len(jets))[rows]):
                    partly = jets[:, 0] * (1 + (node - 1) * own[:, None])
                    stored[f] += weight * phi[f] * walls.charges(density, partly, t)[f]
        parts = [stored, given.permittivity * slope * gap, -given.penalty * gap**2 / 2]
        return np.nan_to_num(np.array(parts), posinf=0, neginf=0) @ facets.weights

    def _fixed(self, at: Point, i: int, normal: Graphs) -> list[Node]:
        rows = at.array(_given, rows=3 * len(self._own))
        value, permittivity, penalty = rows[i :: len(self._own)]
        jet = np.array([at.phi[i], *at.gradient_of_phi[i]])
        return nitsche(value, jet, normal * permittivity, penalty, bounded=False)

    def _in_step(self, problem: Problem) -> FacetFluxes:
        return self.at(problem.end, problem)


def _given(data: _Step) -> Array:
    return np.vstack([data.given.values, data.given.permittivity, data.given.penalty])
