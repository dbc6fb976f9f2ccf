"""The open walls in one step: their data, and the flux that a ψ gives."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from . import tuning

if TYPE_CHECKING:
    from .problem import Problem


class WallFluxes:
    """Holds what `WallTerms` names, at the walls' points. Collective.

    Attributes:
        residual, tangent: Δt × the walls' part of the balance, to be tested with (v, ∇v), and its
            derivative in the jets, as `evaluate` last found them.
        inflow: Each species' inflow per area then, and the size of its parts.
    """

    def __init__(self, problem: "Problem") -> None:
        flow, walls = problem.flow, problem.flow.walls
        assert walls is not None
        self._flow, self._walls, self._facets = flow, walls, walls.facets
        self._potential, self.dt = problem.potential, problem.dt
        self.open, given = problem.open, walls.at(problem.end)
        self.normals, self.inside, self.value = walls.facets.normals, given.inside, given.values
        self.opening = (
            walls.owners @ (walls.masks * (1.0 + np.arange(len(walls.masks)))[:, None]) - 1
        )
        self._of_cells, self.places, self.velocity = problem.places, given.places, given.velocity
        count, components, jet = (
            len(walls.facets.weights),
            flow.components,
            1 + len(self.normals),
        )
        self.residual = np.zeros((count, components, jet))
        self.tangent = np.zeros((count, components * jet, components * jet))
        self.inflow = np.empty((2, *self.value.shape))
        terms = flow.wall_terms
        self._fluxes = terms.fluxes.bind(
            table=self.open.table,
            least=self.open.least,
            places=self.places,
            weight=self.weight,
            residual=self.residual,
            tangent=self.tangent,
            inflow=self.inflow,
            last=np.zeros_like(self.value),
            **terms.point.packed(self, np.asarray),
        )

    def evaluate(self, jets: Array, density: Array) -> None:
        """Take the jets of ψ on the walls, and the densities at the cells' points."""
        known = self._walls.densities(density) if self._flow.laws.trapped else self.value
        self._fluxes(jets=jets, known=known)

    def of_densities(self, density: Array, fields: Array) -> Array:
        """Return each species' inflow per area, for a state that no step has given."""
        psi = (self.open.theta(density) / self.open.weight)[self._flow.continuous]
        if self._flow.fields:
            psi = np.vstack([psi, self._flow.fields.with_projections(fields, density)])
        jets = np.ascontiguousarray(np.moveaxis(self._facets.jets(psi), 2, 0))
        self.evaluate(jets, density)
        return self.inflow[0]

    @cached_property
    def weight(self) -> Array:
        """w. A fit of J that swings past its cell's range has met a jump."""
        if not self._flow.laws.tilted.any():
            return np.ones_like(self.value)
        own = self._in_cells(self.open.height)
        low, high = own.min(axis=-1), own.max(axis=-1)
        middle, span = self._to_points((low + high) / 2), self._to_points(high - low)
        return np.exp(-np.clip(self._facets.trace(self.open.height), middle - span, middle + span))

    @property
    def tilt(self) -> Array:
        """∇V̄."""
        return self._facets.trace(self.open.tilt)

    @property
    def slope(self) -> Array:
        """∇(V + W∗ρ)."""
        return self._facets.jets(self._potential)[:, 1:]

    @property
    def penalty(self) -> Array:
        """Nitsche's, over the conductance. It outweighs the wall's other terms in its own cell."""
        flow, laws = self._flow, self._flow.laws
        penalty = tuning.NITSCHE * (flow.space.degree + 1) ** 2 / self._facets.depths
        if not (laws.open & (laws.uneven | laws.tilted)).any():
            return penalty * np.ones_like(self.value)
        level = self.open.top[:, None, None] / 2
        ease = flow.mobilities(level, self._in_cells(self._of_cells)).sum(axis=1)
        ease *= self._in_cells(self.open.weight)
        least = np.maximum(ease.min(axis=-1), ease.max(axis=-1) / tuning.WIDEST_CONTRAST)
        return penalty * self._to_points(np.fmax(ease.max(axis=-1) / np.where(least, least, 1), 1))

    def _in_cells(self, rows: Array) -> Array:
        return self._flow.space.by_cell(rows)[:, self._facets.cells]

    def _to_points(self, per_facet: Array) -> Array:
        return per_facet.repeat(self._facets.per_facet, axis=-1)
