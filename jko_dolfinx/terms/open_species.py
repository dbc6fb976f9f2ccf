"""What a step knows beforehand of the open species."""

from functools import cached_property

import numpy as np

from ..arrays import Array
from ..data.mixture import Mixture
from ..equations.curves import secant, theta_slope
from ..equations.problem import Problem
from ..equations.tuning import FAINT, RESOLUTION
from ..runtime.parallel import largest
from ..stabilization.diffusion import artificial_diffusivity
from ..stabilization.tuning import LEAST_LEVEL
from .kirchhoff_fit import KirchhoffFit
from .slotboom import Splitter


class OpenSpecies:
    """Their ψ stands for Θ(ρ)/w, and not for μ. Arrays have a row for every species. Collective.

    Attributes:
        top: The largest density to expect.
        least: One that is next to 0, at which laws that are 0/0 there are taken.
        table: Each species' Θ, as `curves` describes.
        numbers: That table, and beside it `top`, a trace over which the rates' slopes are taken,
            `least`, and the largest density in range.
        split: That of their potentials.
        weight: w.
    """

    def __init__(
        self, mixture: Mixture, problem: Problem, fit: KirchhoffFit, splitter: Splitter
    ) -> None:
        self._mixture, self._state, self._places = mixture, problem.state, problem.places
        advected, unknowns = mixture.laws.traits.advected.any(), mixture.unknowns
        self._velocity = mixture.velocity(problem.state, problem.end) if advected else np.zeros(())
        self.top = top = np.minimum(problem.scales.top, unknowns.ceiling)
        self.table, self.least = fit.table(top), RESOLUTION * top
        self.numbers = np.column_stack([self.table, top, FAINT * top, self.least, unknowns.fullest])
        self.split = splitter.of(problem.potential, problem.state)
        self.weight = np.exp(-self.split.exponent)

    def theta(self, density: Array) -> Array:
        """Return Θ of densities whose first axis is the species."""
        if not self._mixture.unknowns.curved.any():
            return density
        return np.transpose(density.T * secant(self.table.T, np.abs(density.T) + self.least))

    def theta_slope(self, density: Array) -> Array:
        """Return Θ′ of positive densities, of shape (species, n)."""
        slope: Array = theta_slope(self.table.T[..., None], density)
        return slope

    @property
    def upwinding(self) -> Array:
        """The size of the conductance that would upwind each one's velocity."""
        space, traits = self._mixture.space, self._mixture.laws.traits
        if not traits.advected.any():
            return np.zeros_like(self.top)
        speeds = space.by_cell(np.abs(self._velocity).max(axis=1)).max(axis=2)
        swept = largest(space.comm, (speeds * space.widths).max(axis=1, initial=0))
        return traits.open * swept * self.top / self.theta(self.top)

    @cached_property
    def artificial(self) -> Array:
        """The conductance that upwinds velocity and drift."""
        mixture, state, fits = self._mixture, self._state, self._mixture.grid.fits
        level = mixture.level(self.top)
        if mixture.unknowns.curved.any():
            fullest = fits.envelope(mixture.space.cell_max(state.density))
            level = np.clip(fullest, LEAST_LEVEL * self.top[:, None], level)
        mobility, trace = mixture.mobility(level, self._places), LEAST_LEVEL * level
        # Where V1 falls towards a ceiling, a jam travels as fast as a trace does.
        ease = mixture.mobility(trace, self._places) / trace[:, None]
        ease = np.maximum(mobility / level[:, None], ease)
        velocity = self._velocity - ease * self.split.slope
        if mixture.laws.fields:
            velocity -= ease * fits.gradient(np.asarray(state.coupling)).swapaxes(0, 1)
        own = mobility * mixture.laws.energies(level)[2][:, None]
        diffusivity = artificial_diffusivity(mixture, state, velocity, own)
        return diffusivity * (self.weight / self.theta_slope(level))[:, None, None]
