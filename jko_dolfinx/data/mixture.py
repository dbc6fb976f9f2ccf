"""A model's species on a mesh, and the sizes of what drives them."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, ramp
from ..equations.state import State
from ..equations.tuning import NOISE, ROUNDING
from ..equations.unknowns import Unknowns
from ..laws.kinetics import Kinetics
from ..laws.laws import Laws
from ..mesh.grid import Grid
from ..mesh.space import Space
from ..model.system import Model
from . import tuning
from .data import Data


@dataclass(frozen=True, kw_only=True, eq=False)
class Mixture:
    """What all terms share.

    Attributes:
        kinetics: The reactions' source, or None if there are no reactions.
        typical: A size for each species: its initial maximum, or a small one if that is 0.
        stiffness: For each evolving row, the size of what shared energies add to its U″.
    """

    space: Space
    grid: Grid
    model: Model
    laws: Laws
    data: Data
    unknowns: Unknowns
    kinetics: Kinetics | None
    typical: Array
    stiffness: Array
    stabilize: bool

    def peaks(self, state: State) -> Array:
        """Return each species' largest density, or a typical one if it is absent."""
        return np.where(state.highest > 0, state.highest, self.typical)

    def bulk(self, highest: Array, masses: Array) -> Array:
        """Return the density beside which a trace is faint: the peak, unless it is very narrow."""
        return np.minimum(highest, tuning.BULK * masses / self.space.volume)

    def floored(self, state: State, share: float) -> Array:
        """Return the densities, raised to that share of their peaks and inside their range."""
        return self.unknowns.inside(np.maximum(state.density, share * self.peaks(state)[:, None]))

    def level(self, top: Array) -> Array:
        """Return a column of densities at which to take the size of a law, for these peaks."""
        return self.unknowns.inside(
            np.minimum(top, self.unknowns.ends[:, : len(top)].mean(axis=0))[:, None]
        )

    def mobility(self, density: Array, places: Array) -> Array:
        """Return V1 ≥ 0, (species, axes, ...), for arrays that broadcast after their first axis."""
        shape = np.broadcast_shapes(density.shape[1:], places.shape[1:])
        density, places = (
            np.broadcast_to(rows, (len(rows), *shape)).reshape(len(rows), math.prod(shape))
            for rows in (density, places)
        )
        values = self.laws.mobilities(self.unknowns.inside(density), places)
        return np.fmax(values, 0).reshape(*values.shape[:2], *shape)

    def in_range(self, density: Array, places: Array) -> tuple[Array, Array]:
        """Return both with all unknowns just inside the range of the shared energy."""
        if variables := self.laws.variables:
            places, ends = places.copy(), self.unknowns.ends[:, len(density) :, None]
            places[variables.rows] = places[variables.rows].clip(*ends)
        return self.unknowns.domain.fitted(self.unknowns.inside(density)), places

    def curvature(self, density: Array) -> Array:
        """Return the size of ∂μ/∂ρ, for densities in range: |U″|, and the `stiffness`."""
        return np.abs(self.laws.energies(density)[2]) + self.stiffness[: len(density), None]

    def bend(self, density: Array) -> Array:
        """Return U″, or 0 where that is less, for an array whose first axis is the species."""
        rows = self.unknowns.inside(density.reshape(len(density), math.prod(density.shape[1:])))
        return self.laws.energies(rows)[2].clip(0).reshape(density.shape)

    def pressure(self, state: State) -> Array:
        """Return ρU″ at each species' peak, the size of diffusion's part of μ: (species, 1)."""
        top = self.level(state.highest)
        return top * self.curvature(top)

    def local_potential(self, state: State) -> Array:
        """Return U′. Below the solver's noise, all densities count as equal."""
        density = np.maximum(state.density, NOISE * state.highest[:, None])
        return self.laws.energies(self.unknowns.inside(density))[1]

    def velocity(self, state: State, t: float) -> Array:
        """Return u at the time `t`, with what further fluxes amount to: (species, axes, n)."""
        return self.data.velocity(t) + state.carried

    def drop(self, state: State) -> Array:
        """Return the change of μ − U′ across each cell, of shape (species, cells)."""
        if not self.laws.traits.forced.any():
            return np.zeros_like(state.roughness)
        outer = state.outer
        return self.space.cell_max(outer) + self.space.cell_max(-outer)

    def drift_share(self, state: State) -> Array:
        """Return for each cell how far drift outweighs diffusion, on a scale from 0 to 1."""
        if not self.laws.traits.forced.any():
            return np.zeros_like(state.roughness)
        drop = self.drop(state)
        least = ROUNDING * drop + np.finfo(float).tiny
        return ramp(drop / np.maximum(self.pressure(state), least), tuning.PECLET)

    def cell_means(self, state: State) -> list[Array]:
        """Return the places and μ − U′, with an entry for each cell."""
        return [self.space.by_cell(rows).mean(axis=2) for rows in (state.places, state.outer)]
