"""What one step knows beforehand on the open walls."""

from functools import cached_property

import numpy as np

from ..arrays import Array
from ..data.mixture import Mixture
from ..data.walls import Walls
from ..equations.problem import Problem
from . import tuning
from .open_species import OpenSpecies


class WallStep:
    """Arrays at the walls' points. Collective."""

    def __init__(
        self, mixture: Mixture, walls: Walls, known: OpenSpecies, problem: Problem
    ) -> None:
        self._mixture, self._walls, self._problem, self.known = mixture, walls, problem, known
        self.given, self.dt = walls.at(problem.end), problem.dt
        self.places, self.normals = self.given.places, walls.facets.normals
        self.opening = walls.opening

    @cached_property
    def weight(self) -> Array:
        """w. A fit of its exponent that swings past its cell's range has met a jump."""
        walls, exponent = self._walls, self.known.split.exponent
        if not self._mixture.laws.traits.forced.any():
            return np.ones_like(self.given.values)
        own = walls.in_cells(exponent)
        low, high = own.min(axis=-1), own.max(axis=-1)
        middle, span = walls.to_points((low + high) / 2), walls.to_points(high - low)
        return np.exp(-np.clip(walls.facets.trace(exponent), middle - span, middle + span))

    def smooth_slope(self) -> Array:
        """Return ∇V̄."""
        return self._walls.facets.trace(self.known.split.slope)

    def slope(self) -> Array:
        """Return ∇(V + W∗ρ)."""
        return self._walls.facets.jets(self._problem.potential)[:, 1:]

    def penalty(self) -> Array:
        """Return Nitsche's, over the conductance."""
        mixture, walls, laws = self._mixture, self._walls, self._mixture.laws
        if not (laws.traits.open & (laws.mobilities.graphs.uneven | laws.traits.forced)).any():
            return walls.least_penalty * np.ones_like(self.given.values)
        level = self.known.top[:, None, None] / 2
        ease = mixture.mobility(level, walls.in_cells(self._problem.places)).sum(axis=1)
        return walls.penalty(ease * walls.in_cells(self.known.weight))

    def tether(self) -> Array:
        """Return the inflow of a species whose ψ is μ, for each unit that it lacks of its value."""
        mixture, scales = self._mixture, self._problem.scales
        diffusivity = scales.mobility[:, None] * mixture.curvature(mixture.level(scales.top))
        return tuning.TETHER * diffusivity * self._walls.least_penalty
