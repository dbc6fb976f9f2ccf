"""Where the mesh does not resolve a density."""

import numpy as np

from ..arrays import Array
from ..data.mixture import Mixture
from ..equations.tuning import FAINT, LEAST_DENSITY, NOISE
from . import tuning


class Roughness:
    """Measures it. Collective."""

    def __init__(self, mixture: Mixture, places: Array, potential: Array) -> None:
        self._grid, space = mixture.grid, mixture.space
        self._domain, self._held = mixture.unknowns.domain, mixture.laws.traits.held
        self._rows = rows = mixture.unknowns.moves & mixture.stabilize
        self._noise = np.where(mixture.unknowns.can_vanish, tuning.CLEARED, NOISE)[rows]
        # Where the reactions may take the last of a species.
        self._consumed = np.zeros((np.count_nonzero(rows), space.cells), dtype=bool)
        if mixture.kinetics:
            usual = mixture.level(mixture.typical) * np.ones(space.cells)
            where = (space.by_cell(values).mean(axis=2) for values in (places, potential))
            self._consumed = mixture.kinetics.own_sources(usual, FAINT * usual, *where)[rows] < 0

    def __call__(self, density: Array, top: Array) -> Array:
        """Return for each species and cell how much the density's fit jumps, over its size there.

        A steep tail is smooth in log ρ, and the scheme follows it well, so the smaller of the two
        measures counts. That excuses no peak that is narrower than the spacing of the points.

        A species that is `held` is rough beside its ceiling in the same way.
        """
        domain = self._domain
        result = self._beside_vacuum(density - domain.low[:, None], top - domain.low)
        if (capped := self._held & (top > domain.ceiling / 2)).any():
            room = np.where(capped[:, None], domain.ceiling[:, None] - density, 1).clip(0)
            result = np.maximum(result, self._beside_vacuum(room, np.where(capped, domain.span, 1)))
        return result

    def _beside_vacuum(self, density: Array, top: Array) -> Array:
        grid, result = self._grid, np.zeros((len(density), self._grid.space.cells))
        if not self._rows.any():
            return result
        density, top = density[self._rows], top[self._rows]
        noise = (self._noise * top)[:, None] + LEAST_DENSITY
        count, jumps = len(top), grid.fits.jumps(np.vstack([density, np.log(density + noise)]))
        own = grid.space.cell_max(density)
        level = grid.skeleton.nearby_max(own) + FAINT * top[:, None] + noise
        plain = jumps.size[:count].max(axis=2) / level
        # What log ρ does far below that level moves no mass, unless a reaction takes it there.
        there = np.exp(np.minimum(jumps.value[count:] - np.log(level)[..., None], 0))
        there[self._consumed] = 1
        logarithmic = tuning.LOG_WEIGHT * (jumps.size[count:] * there).max(axis=2)
        narrow = (jumps.bend[count:] / tuning.NARROW_PEAK - 1) * (2 * own / level - 1).clip(0)
        result[self._rows] = np.minimum(plain, np.maximum(logarithmic, narrow))
        return result
