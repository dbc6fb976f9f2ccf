"""Two cures for the published step: for fronts that stick, and for speckle without diffusion."""

from functools import cached_property

import basix
import numpy as np

from ..arrays import Array
from ..parallel import largest
from . import tuning
from .flow import Flow, State


class Stabilization:
    """What `stabilize=True` adds to a step. Neither term acts on smooth, positive diffusion."""

    def __init__(self, flow: Flow) -> None:
        self._flow = flow
        self._front = np.where(flow.can_vanish, tuning.SHARP_FRONT, tuning.FRONT)

    def floor(self, state: State) -> Array:
        """Return the mobility that lets mass enter the empty cells at a front.

        A degenerate mobility is 0 on a whole empty cell, and the short steps of the published
        scheme then never enter it.
        """
        flow, space = self._flow, self._flow.space
        floor = np.zeros((len(flow.names), space.dimension, len(space.weights)))
        if not flow.stabilize:
            return floor
        degenerate = self._degenerate(state).any()
        if not (degenerate or (flow.moves & (state.lowest < tuning.JUMP * state.highest)).any()):
            return floor
        by_cell = space.by_cell(state.density)
        least, most = by_cell.min(axis=2), by_cell.max(axis=2)
        behind, plateau = self._nearby(most), self._nearby(least)
        behind = np.minimum(behind, flow.ceiling[:, None] / 2)
        with np.errstate(all="ignore"):
            # Behind a jump even linear diffusion is slow to start. A tail has no such jump.
            strength = np.where(
                plateau > tuning.JUMP**2 * state.highest[:, None],
                1 - most / (tuning.JUMP * plateau),
                0,
            )
            if degenerate:
                low, high = (self._diffusivity(rho, self._centres) for rho in (least, behind))
                strength = np.fmax(
                    strength, (1 - low / (self._front[:, None] * high)) * (least < behind)
                )
        strength = strength.clip(0, 1)
        # A trace of mass runs ahead of the front, and is hard to solve for with no mobility at all.
        further, faint = self._nearby(behind * (strength > 0)), self._nearby(strength)

        cells = np.flatnonzero(faint.any(axis=0))
        count = by_cell.shape[2]
        q = (cells[:, None] * count + np.arange(count)).ravel()

        def at_points(per_cell: Array) -> Array:
            return np.repeat(per_cell[:, cells], count, axis=1)

        present, near, far = (
            flow.laws.mobilities(flow.inside(density), space.points[:, q])
            for density in (state.density[:, q], at_points(behind), at_points(further))
        )
        share = self._floor_share(state)[:, None, None]
        floor[:, :, q] = np.maximum(
            at_points(strength)[:, None] * np.maximum(share * near - present, 0),
            at_points(faint)[:, None] * (tuning.AHEAD * share * far - present),
        )
        return floor

    def stiffness(self, state: State) -> Array:
        """Return for each species the ε of the term (ε/2)∫(ρ − ρ_old)².

        The constraint sees only the part of ρ that continuous functions can test. With no
        diffusion nothing holds the rest, and the minimiser is speckled.
        """
        flow, space = self._flow, self._flow.space
        result = np.zeros(len(flow.names))
        if not (flow.stabilize and self._driven):
            return result
        if not (there := flow.moves & (state.masses > 0) & (self._bend(state) == 0)).any():
            return result
        known = space.by_cell(flow.potential + state.attraction)
        variation = np.repeat(np.ptp(known, axis=2), known.shape[2], axis=1)
        drift = space.integrate(variation * state.density)[there] / state.masses[there]
        result[there] = np.maximum(
            tuning.KERNEL_DAMPING * abs(self._kernel_response[there]),
            tuning.DRIFT_DAMPING * drift / state.highest[there],
        )
        return result

    def kernel_dominates(self, state: State) -> bool:
        """Whether a repulsion outweighs a species' diffusion at the scale of a cell.

        Treated explicitly it would then speckle that species. An ε is no cure there: it would
        also freeze the modes in which the forces cancel, such as the salt of an electrolyte.
        """
        if not (self._flow.stabilize and self._flow.kernels):
            return False
        bend = self._bend(state)
        return bool((self._flow.moves & (bend > 0) & (self._kernel_response > bend)).any())

    def smooth(self, change: Array) -> Array:
        """Return a continuous, piecewise linear function close to each row of `change`.

        At second order the term in ε is centred on an extrapolation. Only a continuous one leaves
        its hold on the speckle intact.
        """
        space, skeleton = self._flow.space, self._flow.skeleton
        hats = basix.create_element(basix.ElementFamily.P, space.rule.cell, 1)
        table = np.asarray(hats.tabulate(0, space.rule.points))[0, :, :, 0]
        weights = space.by_cell(space.weights)
        lumped = skeleton.vertex_sums(weights @ table)
        result = np.zeros_like(change)
        for wanted, found in zip(space.by_cell(change), space.by_cell(result), strict=True):
            for _ in range(tuning.SMOOTHING_SWEEPS):
                found += (
                    skeleton.vertex_sums((weights * (wanted - found)) @ table) / lumped @ table.T
                )
        return result

    def _nearby(self, per_cell: Array) -> Array:
        return np.array([self._flow.skeleton.nearby_max(row) for row in per_cell])

    def _bend(self, state: State) -> Array:
        """U″ at each species' largest density."""
        return self._flow.laws.energies(self._flow.inside(state.highest[:, None]))[2, :, 0]

    def _diffusivity(self, density: Array, points: Array) -> Array:
        """V1·U″, or V1 alone for a species that can vanish, since it may have no diffusion."""
        flow = self._flow
        density = flow.inside(np.maximum(density, tuning.LEAST_FOR_DIFFUSIVITY))
        bend = np.where(flow.can_vanish[:, None], 1, flow.laws.energies(density)[2])
        return flow.laws.mobilities(density, points).max(axis=1) * bend

    def _degenerate(self, state: State) -> np.ndarray:
        """Which species have a diffusivity that falls steeply within their range of densities."""
        flow = self._flow
        top = np.minimum(state.highest, flow.ceiling / 2)
        ends = np.stack([state.lowest, top], axis=1)
        low, high = self._diffusivity(ends, self._anywhere).T
        return flow.moves & (state.lowest < top) & ~(low > self._front * high)

    def _floor_share(self, state: State) -> Array:
        """The floor over the mobility behind the front: from 0.003 to 0.8, and 0.05 for Δρ².

        Where the energy makes the diffusion degenerate, it also holds back the mass that a floor
        lets in. Where the mobility does, that mass runs ahead, so the floor must be lower.
        So it must with no diffusion at all. The figures are fitted to Barenblatt's solutions.
        """
        flow = self._flow
        pair = flow.inside(state.highest[:, None] * tuning.FRONT_DENSITY * [0.5, 1])
        pressure = pair * flow.laws.energies(pair)[2]
        mobility = flow.laws.mobilities(pair, self._anywhere).max(axis=1)
        with np.errstate(all="ignore"):
            by_energy, by_mobility = (
                np.nan_to_num(np.log2(law[:, 1] / law[:, 0]), nan=1).clip(*tuning.EXPONENTS)
                for law in (pressure, mobility)
            )
        low, high = tuning.FLOOR_BY_MOBILITY, tuning.FLOOR_BY_ENERGY
        share = low * (high / low) ** (by_energy / (by_energy + by_mobility))
        return np.where(pressure[:, 1] > 0, share, tuning.FLOOR_WITHOUT_DIFFUSION)

    @cached_property
    def _anywhere(self) -> Array:
        space = self._flow.space
        return np.repeat((space.low + space.high)[:, None] / 2, 2, axis=1)

    @cached_property
    def _centres(self) -> Array:
        return self._flow.space.by_cell(self._flow.space.points).mean(axis=2)

    @cached_property
    def _driven(self) -> bool:
        return bool(self._flow.kernels or largest(self._flow.comm, self._flow.potential.any()))

    @cached_property
    def _kernel_response(self) -> Array:
        """The kernels' Rayleigh quotient for a wave that changes sign from cell to cell."""
        flow, space = self._flow, self._flow.space
        response = np.zeros(len(flow.names))
        if not flow.kernels:
            return response
        corners = space.map(np.eye(space.dimension + 1)[:, 1:])
        widths = largest(flow.comm, np.ptp(corners, axis=1).max(axis=0, initial=0))
        axis = np.argmax(widths)
        wave = np.sin(np.pi * (space.points[axis] - space.low[axis]) / widths[axis])
        for i, j, convolve in flow.kernels:
            product, norm = space.integrate(wave * np.array([convolve(wave), wave]))
            response[[i, j]] += (product if i == j else abs(product)) / norm
        return response
