"""The charge on the walls at which fields have conditions."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..convolution.legendre import gauss
from ..data.electrodes import ElectrodeData, Electrodes
from ..data.mixture import Mixture
from ..equations.facets import FacetFluxes, Follower
from ..equations.point import Point
from ..equations.problem import Problem
from ..equations.tuning import LEAST_DENSITY
from ..laws.traits import named_in
from ..symbolic.expressions import ZERO, Node
from ..symbolic.sparse import Graphs
from . import tuning
from .conditions import Conditions, nitsche
from .kirchhoff import Kirchhoff
from .open_species import OpenSpecies


class _Step(NamedTuple):
    given: ElectrodeData
    places: Array
    normals: Array
    opening: Array


class ElectrodeCharge(Conditions):
    """Its inflow is permittivity·∂φ/∂n.

    Args:
        closure: That of the open species, if there are any.
    """

    def __init__(self, mixture: Mixture, walls: Electrodes, closure: Kirchhoff | None) -> None:
        laws, unknowns = mixture.laws, mixture.unknowns
        self.walls, self._closure, self.conservative = walls, closure, walls.conservative
        responds = np.zeros((len(laws.names), unknowns.components), dtype=bool)
        responds[unknowns.continuous, range(len(unknowns.continuous))] = True
        responds[:, unknowns.kept] = (laws.forces * unknowns.barrier != 0).T
        named = named_in((opening.law for opening in walls.openings), laws.names)
        super().__init__(
            mixture, walls, len(laws.names), responds & (named & unknowns.moves)[:, None]
        )

    def on_facets(self, problem: Problem) -> FacetFluxes:
        return problem.once(self._in_step)

    def at(self, t: float, follow: Follower | None = None) -> FacetFluxes:
        """Return the term at a time. By default the densities are given, and do not follow φ."""
        walls, given = self.walls, self.walls.at(t)
        data = _Step(given, given.places, walls.facets.normals, walls.opening)
        return FacetFluxes(self.equations, walls.facets, data, follow or self._traced)

    def of_state(self, t: float, density: Array, fields: Array) -> FacetFluxes:
        """Return the term, evaluated for values at the cells' points."""
        fluxes = self.at(t)
        jets = np.zeros_like(fluxes.residual)
        jets[:, self._mixture.unknowns.kept] = np.moveaxis(self.walls.facets.jets(fields), 2, 0)
        fluxes.evaluate(jets, density)
        return fluxes

    def work(self, t: float, density: Array, fields: Array) -> Array:
        """Return the walls' parts of the functional that each field makes stationary.

        They are integrals over this rank's walls, of shape (parts, fields).
        """
        walls, facets, given = self.walls, self.walls.facets, self.walls.at(t)
        jets, (nodes, weights) = facets.jets(fields), gauss(tuning.WORK_POINTS)
        phi, slope = jets[:, 0], (jets[:, 1:] * facets.normals).sum(axis=1)
        gap, stored = phi - given.values, np.zeros_like(phi)
        if any(opening.law is not ZERO for opening in walls.openings):
            density = facets.trace(density)
            for node, weight in zip(nodes, weights, strict=True):
                for f, own in enumerate(np.eye(len(phi))):
                    partly = phi * (1 + (node - 1) * own[:, None])
                    stored[f] += weight * phi[f] * walls.charges(density, partly, t)[f]
        parts = [stored, given.permittivity * slope * gap, -given.penalty * gap**2 / 2]
        return np.nan_to_num(np.array(parts), posinf=0, neginf=0) @ facets.weights

    def _fixed(self, at: Point, i: int, normal: Graphs) -> list[Node]:
        rows = at.array(_given, rows=3 * len(self._own))
        value, permittivity, penalty = rows[i :: len(self._own)]
        jet = np.array([at.phi[i], *at.gradient_of_phi[i]])
        return nitsche(value, jet, normal * permittivity, penalty, bounded=False)

    def _in_step(self, problem: Problem) -> FacetFluxes:
        if not self._responds.any():
            return self.at(problem.end)
        return self.at(
            problem.end, partial(self._follow, self._closure.of(problem) if self._closure else None)
        )

    def _traced(self, _: Array, cells: Array, own: Array, slopes: Array) -> None:
        np.maximum(self.walls.facets.trace(cells), LEAST_DENSITY, out=own)

    def _follow(
        self, known: OpenSpecies | None, jets: Array, cells: Array, own: Array, slopes: Array
    ) -> None:
        """Also estimate how the densities on the walls follow ψ and φ."""
        self._traced(jets, cells, own, slopes)
        laws, unknowns = self._mixture.laws, self._mixture.unknowns
        nearest = self.walls.facets.nearest
        there = unknowns.inside(np.maximum(own, cells[:, nearest] / 2))
        ease = np.nan_to_num(1 / laws.energies(there)[2], posinf=0)
        slopes[:, :, unknowns.kept] = -ease.T[..., None] * laws.forces.T
        if known:
            by_theta = known.weight[:, nearest] / known.theta_slope(there)
            ease = np.where(unknowns.barrier[:, None], ease, by_theta)
        rows = unknowns.continuous
        slopes[:, rows, range(len(rows))] = ease[rows].T


def _given(data: _Step) -> Array:
    return np.vstack([data.given.values, data.given.permittivity, data.given.penalty])
