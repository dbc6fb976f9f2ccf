"""The term ε(ρ − centre) in μ, for densities that are carried along with next to no diffusion.

The balance sees only the part of ρ that continuous functions can test. With no diffusion nothing
holds the rest, and nothing damps the ripples behind a jump.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, ramp, share
from ..data.mixture import Mixture
from ..equations.state import State
from ..mesh.operators import Operators
from ..runtime.parallel import largest, total
from . import tuning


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

    Args:
        response: The kernels' at the scale of a cell, for each species, if there are any.
    """

    def __init__(self, mixture: Mixture, response: Array | None) -> None:
        self._mixture, self._fits, traits = mixture, mixture.grid.fits, mixture.laws.traits
        self._response = 0.0 if response is None else np.abs(response)[:, None]
        self._species = (
            traits.moves & traits.forced & ~((traits.advected & ~traits.shared) | traits.open)
        )
        self._species &= mixture.stabilize & (
            mixture.laws.shared.graphs.kappa[: len(traits.moves)] == 0
        )

    def acts_on(self, state: State) -> bool:
        """Whether there may be any viscosity."""
        vanishing = (self._species & self._mixture.unknowns.can_vanish).any()
        return bool(vanishing) and state.roughest > tuning.RIPPLED[0]

    def of(self, state: State) -> Damping | None:
        """Return the term for a step from `state`, or None if no species has one."""
        mixture, space, fits = self._mixture, self._mixture.space, self._fits
        if not (present := (self._species & (state.masses > 0))[:, None]).any():
            return None
        top, fullest = np.where(present, state.highest[:, None], 1), space.cell_max(state.density)
        level = np.maximum(fits.envelope(fullest), tuning.LEAST_LEVEL * top)
        bend, at_top = (mixture.bend(density) for density in (level, top))
        masses, outer = space.by_cell(state.density * space.weights), state.outer
        known = space.by_cell(outer) + space.cell_max(-outer)[..., None]
        drift = _variation(known, masses)
        mean = total(space.comm, (drift * masses.sum(axis=2)).sum(axis=1))[:, None]
        mean /= np.where(present, state.masses[:, None], 1)
        # The tiny cells of a graded mesh resolve their layer, and the others' hold would shake it.
        hold = tuning.DRIFT_HOLD * np.minimum(mean, fits.envelope(mixture.drop(state))) / top
        hold = np.maximum(hold, tuning.KERNEL_HOLD * self._response * (at_top == 0))
        hold = np.where(present, hold - bend, 0).clip(0)
        if not self.acts_on(state):
            return Damping(hold, state.density) if largest(space.comm, hold.any()) else None

        # Where diffusion balances the drift, μ is level and nothing is carried.
        mu = known + space.by_cell(mixture.local_potential(state))
        speed = np.minimum(drift, _variation(mu, masses))
        speed = fits.envelope(np.where(fullest > tuning.OCCUPIED * top, speed, 0))
        vanishes = present & mixture.unknowns.can_vanish[:, None]
        viscosity = np.where(vanishes, tuning.VISCOSITY * speed / level - bend, 0).clip(0)
        viscosity *= self._rippled(state)
        smoothing = fits.linear(state.density, sweeps=1) - state.density
        stiffness = hold + viscosity
        return Damping(stiffness, state.density + share(viscosity, stiffness) * smoothing)

    def smoothed(self, state: State, change: Array) -> Array:
        """Return the part of an extrapolated change that the centre follows at a higher order.

        It is continuous, so that the hold on the rest stays. Where there are ripples it is also
        piecewise linear, which elsewhere would imprint the mesh on the density.
        """
        operators = self._operators
        fit = operators.evaluate(operators.fit(change))[:, :, 0].T
        return fit + self._rippled(state) * (self._fits.linear(change, sweeps=3) - fit)

    def _rippled(self, state: State) -> Array:
        return self._fits.envelope(ramp(state.roughness, tuning.RIPPLED))

    @cached_property
    def _operators(self) -> Operators:
        grid = self._mixture.grid
        return Operators(grid.space, grid.skeleton, len(self._species))


def _variation(values: Array, masses: Array) -> Array:
    """Return the change of `values` across each cell, as the mass in that cell sees it."""
    shares = share(masses, masses.sum(axis=2, keepdims=True))
    deviation = values - np.vecdot(shares, values)[..., None]
    return 2 * np.sqrt(3 * np.vecdot(shares, deviation**2))  # exact for a linear function
