"""The term ε(ρ − centre) in μ, for densities that are carried along with next to no diffusion.

The balance sees only the part of ρ that continuous functions can test. With no diffusion nothing
holds the rest, and nothing damps the ripples behind a jump.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..parallel import largest, total
from . import tuning
from .flow import Flow
from .roughness import ramp
from .state import State


@dataclass(frozen=True)
class Damping:
    """ε and the centre, both of shape (species, n)."""

    stiffness: Array
    centre: Array


class Viscosity:
    """Finds that term. Each of its two parts is reduced by the species' own U″.

    A *hold*, centred on the old density, makes the step's solution unique, and cannot raise the
    energy. Where it is rough, a species that can vanish also gets a *viscosity*, centred on a local
    mean. That diffuses ripples in proportion to speed × cell width, so it ends when the flow rests.
    """

    def __init__(self, flow: Flow) -> None:
        self._flow = flow
        driven = flow.kernels or flow.data.driven or flow.laws.forces.any()
        driven = driven or largest(flow.comm, flow.data.potential(0).any())
        self._species = flow.moves & ~(flow.laws.borne | flow.laws.open)
        self._species &= bool(flow.stabilize and driven)

    def acts_on(self, state: State) -> bool:
        """Whether there may be any viscosity."""
        vanishing = (self._species & self._flow.can_vanish).any()
        return bool(vanishing) and state.roughest > tuning.RIPPLED[0]

    def of(self, state: State) -> Damping | None:
        """Return the term for a step from `state`, or None if no species has one."""
        flow, space = self._flow, self._flow.space
        if not (present := self._species & (state.masses > 0)).any():
            return None
        top = np.where(present, state.highest, 1)[:, None]
        fullest = space.cell_max(state.density)
        level = np.maximum(flow.fits.envelope(fullest), tuning.LEAST_LEVEL * top)
        bend = flow.laws.energies(flow.inside(level))[2]
        masses = space.by_cell(state.density * space.weights)
        outer = state.outer
        known = space.by_cell(outer) + space.cell_max(-outer)[..., None]
        drift = _variation(known, masses)
        mean = total(flow.comm, (drift * masses.sum(axis=2)).sum(axis=1))
        mean /= np.where(present, state.masses, 1)
        hold = np.maximum(
            tuning.DRIFT_HOLD * mean[:, None] / top,
            tuning.KERNEL_HOLD * np.abs(self._kernel_response * (self._bend(state) == 0))[:, None],
        )
        hold = np.where(present[:, None], np.maximum(hold - bend, 0), 0)
        if not self.acts_on(state):
            return Damping(hold, state.density) if largest(flow.comm, hold.any()) else None

        # Where diffusion balances the drift, μ is level and nothing is carried.
        speed = np.minimum(
            drift, _variation(known + space.by_cell(flow.local_potential(state)), masses)
        )
        speed = flow.fits.envelope(np.where(fullest > tuning.OCCUPIED * top, speed, 0))
        viscosity = np.where(
            (present & flow.can_vanish)[:, None], tuning.VISCOSITY * speed / level - bend, 0
        ).clip(0)
        viscosity *= flow.fits.envelope(ramp(state.roughness, tuning.RIPPLED))
        stiffness = hold + viscosity
        share = viscosity / np.where(stiffness > 0, stiffness, 1)
        return Damping(
            stiffness,
            state.density + share * (flow.fits.linear(state.density, sweeps=1) - state.density),
        )

    def kernel_dominates(self, state: State) -> bool:
        """Whether a repulsion outweighs a species' diffusion at the scale of a cell.

        Treated explicitly it would then speckle that species. An ε is no cure there: it would
        also freeze the modes in which the forces cancel, such as the salt of an electrolyte.
        """
        if not (self._flow.stabilize and self._flow.kernels):
            return False
        bend = self._bend(state)
        speckles = self._flow.moves & ~self._flow.laws.open
        return bool((speckles & (bend > 0) & (self._kernel_response > bend)).any())

    def _bend(self, state: State) -> Array:
        """U″ at each species' largest density."""
        return self._flow.laws.energies(self._flow.inside(state.highest[:, None]))[2, :, 0]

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


def _variation(values: Array, masses: Array) -> Array:
    """Return the change of `values` across each cell, as the mass in that cell sees it."""
    shares = masses / np.maximum(masses.sum(axis=2, keepdims=True), np.finfo(float).tiny)
    deviation = values - np.vecdot(shares, values)[..., None]
    return 2 * np.sqrt(3 * np.vecdot(shares, deviation**2))  # exact for a linear function
