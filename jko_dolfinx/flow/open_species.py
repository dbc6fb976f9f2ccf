"""What a step knows beforehand of the open species."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from ..parallel import largest
from . import tuning
from .advection import eddy_diffusivity
from .kirchhoff import secant, theta_slope

if TYPE_CHECKING:
    from .problem import Problem


class OpenSpecies:
    """Their ψ stands for Θ(ρ)/w, and not for μ. Arrays have a row for every species. Collective.

    Attributes:
        table: Each species' Θ, as `kirchhoff` describes.
        height, tilt: The `Relief` of their potentials.
        top: The largest density to expect.
        trace: A small one, over which the rates' slopes are taken.
        least: A density that is next to 0, at which laws that are 0/0 there are taken.
    """

    def __init__(self, problem: "Problem") -> None:
        self._flow, self._state = problem.flow, problem.state
        self._wind = problem.wind if problem.flow.laws.borne.any() else np.zeros(())
        self._places, flow = problem.places, problem.flow
        self.top = np.minimum(problem.scales.top, flow.ceiling)
        self.table = flow.kirchhoff.table(self.top)
        relief = problem.split(problem.potential, problem.state)
        self.height, self.tilt = relief.height, relief.tilt
        self.least = tuning.RESOLUTION * self.top
        self.trace = tuning.FAINT * self.top
        self.fullest = flow.ceiling * (1 - tuning.BELOW_CEILING)
        self.inverse_ceiling = 1 / flow.ceiling

    def theta(self, density: Array) -> Array:
        """Return Θ of densities whose first axis is the species."""
        if not self._flow.laws.curved.any():
            return density
        return np.transpose(density.T * secant(self.table.T, np.abs(density.T) + self.least))

    def theta_slope(self, density: Array) -> Array:
        """Return Θ′ of positive densities, of shape (species, n)."""
        slope: Array = theta_slope(self.table.T[..., None], density)
        return slope

    @property
    def upwinding(self) -> Array:
        """The size of the conductance that would upwind each one's velocity."""
        flow = self._flow
        if not flow.laws.borne.any():
            return np.zeros_like(self.top)
        speeds = flow.space.by_cell(np.abs(self._wind).max(axis=1)).max(axis=2)
        swept = largest(flow.comm, (speeds * flow.space.widths).max(axis=1, initial=0))
        return flow.laws.open * swept * self.top / self.theta(self.top)

    @cached_property
    def weight(self) -> Array:
        """w."""
        return np.exp(-self.height)

    @cached_property
    def eddies(self) -> Array:
        """The conductance that upwinds velocity and drift."""
        flow, space, state = self._flow, self._flow.space, self._state
        top = self.top[:, None]
        level = np.minimum(top, flow.ceiling[:, None] / 2)
        if flow.laws.curved.any():
            fullest = flow.fits.envelope(space.by_cell(state.density).max(axis=2))
            level = np.clip(fullest, tuning.LEAST_LEVEL * top, level)
        mobility = flow.mobilities(level, self._places)
        # Where V1 falls towards a ceiling, a jam travels as fast as a trace does.
        trace = tuning.LEAST_LEVEL * level
        ease = np.maximum(
            mobility / level[:, None], flow.mobilities(trace, self._places) / trace[:, None]
        )
        velocity = self._wind - ease * self.tilt
        if flow.laws.fields:
            velocity -= ease * flow.fits.gradient(np.asarray(state.coupling)).swapaxes(0, 1)
        own = mobility * flow.laws.energies(level)[2][:, None]
        slope = self.theta_slope(level)
        return eddy_diffusivity(flow, state, velocity, own) * (self.weight / slope)[:, None, None]
