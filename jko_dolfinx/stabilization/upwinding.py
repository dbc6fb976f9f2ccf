"""Where a density is rough, each point takes its mobility from upstream.

The scheme takes V1 at a point, so mass cannot enter an empty one, and a spike on one point has
∇ψ = 0 there and stays. Only the mobility changes here, and it stays non-negative. So the energy
still falls, and equilibria stay exact.
"""

import numpy as np

from ..arrays import Array, ramp, share
from ..data.mixture import Mixture
from ..equations.state import State
from ..equations.tuning import LEAST_DENSITY
from . import tuning
from .floors import Floors


def upwind_mobility(mixture: Mixture, state: State, last: Array | None) -> tuple[Array, Array]:
    """Return `factor` and `floor`, of shape (species, axes, n), for the mobility factor·V1 + floor.

    A loss is a factor, so that an empty point still gives nothing away. A gain is a floor.

    Args:
        last: The floor of the last step. A drift can keep a cell rough, and the floor would then
            flicker. So there it fades slowly, unless V1 replaces it.
    """
    space = mixture.space
    shape = len(mixture.laws.names), space.dimension, len(space.weights)
    is_rough = state.roughest > tuning.ROUGH[0]
    steep = (
        mixture.unknowns.can_vanish
        & mixture.unknowns.moves
        & (state.lowest < tuning.STEEP * state.highest)
    )
    steep &= ~mixture.laws.traits.open
    if not (is_rough or (mixture.stabilize and steep.any())):
        return np.broadcast_to(1.0, shape), np.broadcast_to(0.0, shape)
    factor, floor, floors = np.ones(shape), np.zeros(shape), Floors(mixture, state)
    if is_rough:
        strength = ramp(state.roughness, tuning.ROUGH)
        cells = np.flatnonzero(strength.any(axis=0))
        gaps, strength = _Gaps(mixture, state, cells), strength[:, None, cells, None]
        own = gaps.mobility(gaps.own)[..., 0]
        change = strength * (gaps.at_points(gaps.upwind()) - own)
        space.by_cell(factor)[:, :, cells] = 1 - share(-change, own) * gaps.may_lose()[:, None]
        whole = np.maximum(change, floors.in_rough_cells(cells, own, change, strength))
        if last is not None:
            lost = (space.by_cell(last)[:, :, cells] - own - whole).clip(0) * (strength > 0)
            whole += (1 - tuning.FADE) * lost * mixture.laws.traits.forced[:, None, None, None]
        space.by_cell(floor)[:, :, cells] = whole
    if steep.any():
        cells, ahead = floors.ahead()
        space.by_cell(floor)[:, :, cells] = np.maximum(space.by_cell(floor)[:, :, cells], ahead)
    return factor, floor


class _Gaps:
    """The gaps between the points of some cells and their neighbours. Everything is collective.

    Arrays have the shape (species, cells, points, gaps). Mobilities have the axes second.

    Attributes:
        own: The densities at the points, with one entry for all gaps.
    """

    def __init__(self, mixture: Mixture, state: State, cells: np.ndarray) -> None:
        self._mixture, self._state, self._cells = mixture, state, cells
        self._offsets = mixture.grid.neighbours.offsets(cells)
        lengths = np.sqrt((self._offsets**2).sum(axis=0))
        self._reciprocal = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
        self._places = self._here(state.places)
        self.own, self._other = self._ends(mixture.unknowns.inside(state.density))

    def mobility(self, density: Array) -> Array:
        """Return V1 of `density`, by the law at each point."""
        return self._mixture.mobility(density, self._places)

    def upwind(self) -> Array:
        """Return Godunov's mobility, of limited linear profiles, for mass that flows down μ."""
        mixture, state = self._mixture, self._state
        # Apart, since a large constant potential would swamp a small pressure.
        drift = self._rise(state.outer)
        diffusion = self._rise(mixture.local_potential(state))
        push = drift + diffusion
        # Mass that climbs into a cell arrives thinned, as in hydrostatic reconstruction. Inside a
        # cell the larger mobility is needed, to keep ψ from swinging beyond a jump.
        climb = np.where((push > 0) & mixture.grid.neighbours.outside, -drift, 0).clip(0)
        drift, diffusion = drift + climb, diffusion - climb
        pressure = self._other * mixture.bend(self._other)
        thinning = np.divide(climb, pressure, out=np.zeros_like(climb), where=pressure > 0)
        rise = self._other * np.exp(-thinning) - self.own
        linear_here, linear_there = self._ends(self._linearity())
        steepness = np.maximum(
            1 - tuning.LIMITER * np.where(push > 0, linear_there, linear_here), 0
        )
        # The profiles end at middle ± excess, on the upstream and the downstream side.
        middle, excess = self.own + rise / 2, np.where(push > 0, rise, -rise) / 2 * steepness
        values = [self.mobility(middle + side * excess) for side in (-1, 0, 1)]
        godunov = np.where(excess[:, None] > 0, np.max(values, axis=0), np.min(values, axis=0))

        # Beside vacuum log ρ falls without bound, but diffusion carries no more than V1·U″·Δρ. The
        # ratio counts twice, since a point's mean of its gaps also overrates an exponential tail.
        bend = mixture.bend(middle)
        real, apparent = abs(drift) + bend * abs(rise), abs(drift) + abs(diffusion)
        level = tuning.LEVEL_GAP * bend * middle
        ratio = 1 - share(apparent - real, apparent + level)
        return godunov * ratio[:, None] ** 2

    def at_points(self, mobility: Array) -> Array:
        """Interpolate between the gaps, each of which speaks for the axes that it runs along."""
        weights = ((self._offsets * self._reciprocal) ** 2 + tuning.ACROSS) * self._reciprocal
        return (mobility * weights).sum(axis=-1) / weights.sum(axis=-1)

    def may_lose(self) -> Array:
        """Return how far each point's mobility may be lowered, of shape (species, cells, points).

        A trace may be the solver's error, and may grow a millionfold in the step. And an edge that
        diffuses retreats at the right speed as it is.
        """
        mixture, state = self._mixture, self._state
        peaks = mixture.bulk(state.highest, state.masses)[:, None, None] + LEAST_DENSITY
        carried = np.maximum(
            mixture.drift_share(state)[:, self._cells], ~mixture.unknowns.can_vanish[:, None]
        )
        return ramp(self.own[..., 0] / peaks, tuning.TRACE) * carried[..., None]

    def _linearity(self) -> Array:
        """Return 1 where a point's slopes to both sides agree, and 0 at a peak or a jump."""
        slopes = (self._other - self.own) * self._reciprocal
        bend = np.abs(slopes[..., ::2] + slopes[..., 1::2]).sum(axis=-1)
        result = np.ones_like(self._state.density)
        self._mixture.space.by_cell(result)[:, self._cells] -= share(bend, abs(slopes).sum(axis=-1))
        return result

    def _here(self, rows: Array) -> Array:
        return self._mixture.space.by_cell(rows)[:, self._cells, :, None]

    def _ends(self, rows: Array) -> tuple[Array, Array]:
        return self._here(rows), self._mixture.grid.neighbours.values(rows, self._cells)

    def _rise(self, rows: Array) -> Array:
        here, there = self._ends(rows)
        return there - here
