"""The nonlocal part W∗ρ of μ, and whether a step may take it as known."""

from functools import cached_property

import numpy as np

from ..arrays import Array
from ..convolution.convolution import Convolution
from ..data.mixture import Mixture
from ..equations.state import State
from ..equations.tuning import NOISE
from ..errors import ModelError
from ..mesh.space import Space
from ..model.energies import Interaction, terms_of
from ..model.system import Model, densities_of, names_of
from ..runtime.parallel import largest
from . import tuning


class Interactions:
    """A model's kernels. Everything is collective.

    Attributes:
        kernels: Each with the species that has it, and the one that it acts between with that.
    """

    def __init__(self, space: Space, model: Model) -> None:
        self._space, names = space, names_of(model)
        self._count = len(names)
        self.kernels: list[tuple[int, int, Convolution]] = []
        for i, species in enumerate(densities_of(model)):
            for term in terms_of(species.energy):
                if isinstance(term, Interaction):
                    what = f"the interaction kernel of {species.name!r}"
                    if space.symmetry.name:
                        raise ModelError(
                            f"{what} cannot be used with a symmetry. Mesh the whole body instead."
                        )
                    other = names.index(term.other or species.name)
                    self.kernels.append((i, other, Convolution(space, term.W, what)))

    def __call__(self, density: Array) -> Array | float:
        """Return their part of μ."""
        if not self.kernels:
            return 0.0
        result = np.zeros_like(density)
        for i, j, convolve in self.kernels:
            result[i] += convolve(density[j])
            if i != j:
                result[j] += convolve(density[i])
        return result

    @cached_property
    def response(self) -> Array:
        """Each species' Rayleigh quotient for a wave that changes sign from cell to cell."""
        space, response = self._space, np.zeros(self._count)
        if not self.kernels:
            return response
        corners = space.map(np.eye(space.dimension + 1)[:, 1:])
        widths = largest(space.comm, np.ptp(corners, axis=1).max(axis=0, initial=0))
        axis = np.argmax(widths)
        wave = np.sin(np.pi * (space.points[axis] - space.low[axis]) / widths[axis])
        for i, j, convolve in self.kernels:
            product, norm = space.integrate(wave * np.array([convolve(wave), wave]))
            response[[i, j]] += (product if i == j else abs(product)) / norm
        return response

    def dominate(self, mixture: Mixture, state: State) -> bool:
        """Whether a repulsion outweighs a species' diffusion at the scale of a cell.

        Treated explicitly it would then speckle that species. An ε is no cure there: it would
        also freeze the modes in which the forces cancel, such as the salt of an electrolyte.
        """
        unknowns = mixture.unknowns
        bend = mixture.bend(state.highest) + mixture.stiffness[: len(state.highest)]
        speckles = unknowns.moves & unknowns.barrier & (bend > 0) & (self.response > bend)
        return mixture.stabilize and bool(speckles.any())

    def feedback(
        self, mixture: Mixture, state: State, new: State, *, descends: bool
    ) -> tuple[bool, float]:
        """Return whether they were too stiff to be explicit in the step to `new`, and its lag.

        The lag is what the step makes of an error in the densities that they saw, as a share.
        """
        local = mixture.local_potential(new) - mixture.local_potential(state)
        rises = np.array([new.attraction - state.attraction, local])
        kernel, own = self._space.integrate((new.density - state.density) * rises).sum(axis=1)
        gain = state.energy - new.energy
        if not descends:
            cost = self._least_cost(mixture, new, rises[0], kernel)
            gain = max(abs(own), cost / (new.t - state.t) if new.t > state.t else 0)
        # The step is one pass of a fixed-point iteration. If W attracts, more would add to it.
        rest = max(max(gain, 0) + abs(own) + min(kernel, 0), abs(kernel) / tuning.LARGEST_LAG)
        bearable = max(tuning.STIFF_KERNEL * gain, tuning.KERNEL_ROUNDING * state.energy_scale)
        return bool(kernel / 2 > bearable), float(abs(kernel) / rest) if kernel else 0.0

    def unstable(self, mixture: Mixture, new: State, missed: Array, felt: Array, dt: float) -> bool:
        """Return whether they are too stiff for what their extrapolation has `missed` of `new`.

        A mode that they amplify rules that error, and so the steps, long before it shows in the
        whole change. Even a straight line amplifies one of which they make a third. `felt` is their
        part of μ for what was missed.
        """
        bend = mixture.bend(mixture.floored(new, NOISE))
        rows = np.array([missed * felt, missed**2 * bend, np.abs(missed)])
        kernel, own, moved = self._space.integrate(rows)
        # If the mass can change, a constant added to W would turn the sign.
        stiffness = np.where(mixture.laws.traits.walled, np.abs(kernel), kernel).sum()
        if stiffness <= tuning.STIFF_KERNEL * own.sum():
            return False
        cost = self._least_cost(mixture, new, felt, stiffness) / dt
        return bool(stiffness > tuning.STIFF_KERNEL * cost and (moved > NOISE * new.masses).any())

    def _least_cost(self, mixture: Mixture, new: State, felt: Array, kernel: float) -> float:
        """Return Δt × what it has cost at least to move a mass, by Cauchy and Schwarz."""
        squares = mixture.grid.fits.gradient(felt).swapaxes(0, 1) ** 2
        flux = (mixture.mobility(new.density, new.places) * squares).sum(axis=(0, 1))
        work = float(self._space.integrate(flux))
        return kernel**2 / work if work else 0
