"""The potential of a species with open walls, split into a continuous part and the rest.

The continuous part V̄ drives a drift. Under an entropy of temperature T the rest, T·J, enters as the
weight w = exp(−J) in ρ = wψ (Slotboom's variable). That is exact across a jump and at equilibrium,
but would make ψ as steep as exp(V/T). So the drift takes as much as keeps that mild.

A field is split by what the density does: a layer at rest in it goes to the weight, and a slope
that drives a current to the drift. The drift also takes the field's change within the step.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..data.mixture import Mixture
from ..equations.state import State
from ..linear.projection import Projector
from ..runtime.parallel import largest
from . import tuning


@dataclass(frozen=True)
class Split:
    """J ≥ 0, of shape (species, n), and ∇V̄, of shape (species, axes, n), less the step's ±z∇φ."""

    exponent: Array
    slope: Array


class Splitter:
    """Splits potentials, and keeps the last. Collective."""

    def __init__(self, mixture: Mixture) -> None:
        self._mixture, self._project = mixture, Projector(mixture.grid)
        self._last: tuple[Array, Split] | None = None
        self._level = tuning.LEVEL_WEIGHT / mixture.space.extent**2
        self._rows = (
            mixture.laws.traits.open & mixture.laws.traits.moves & mixture.laws.traits.forced
        )

    def of(self, potential: Array, state: State) -> Split:
        """Split the known part of μ beyond U′, and the fields of `state`."""
        laws, split = self._mixture.laws, self._of_known(potential)
        if not (charged := self._rows & laws.ideal & laws.forces.any(axis=0)).any():
            return split
        exponent, slope = split.exponent.copy(), split.slope.copy()
        for i in np.flatnonzero(charged).tolist():
            rest, gradient = self._at_rest(state, i)
            exponent[i] = self._above_lowest(exponent[i] + rest / laws.temperature[i])
            slope[i] -= gradient
        return Split(exponent, slope)

    def release(self) -> None:
        """Drop the factorisations, which hold communicators."""
        self._project.release()

    def _at_rest(self, state: State, i: int) -> tuple[Array, Array]:
        """Return the part of ±zφ that a species follows by Boltzmann's law, and its gradient."""
        mixture, space = self._mixture, self._mixture.space
        coupling, density = np.asarray(state.coupling)[i], mixture.unknowns.inside(state.density)[i]
        own = mixture.laws.temperature[i] * np.log(density)
        slope = mixture.grid.fits.gradient(coupling[None])[:, 0]
        # Each cell's regression of the one on the other. What the limiter has cut says little.
        cells = space.by_cell(np.array([coupling, own + state.potential[i]]))
        shares = space.by_cell(np.sqrt(density))
        shares /= shares.sum(axis=1, keepdims=True)
        cells = cells - (cells * shares).sum(axis=2, keepdims=True)
        spread, followed = (cells * cells[0] * shares).sum(axis=2)
        least = (tuning.LEVEL_FIELD * mixture.laws.temperature[i]) ** 2
        resting = np.clip(-followed / (spread + least), 0, 1).repeat(len(space.rule.weights))
        jets = self._project(np.vstack([0 * coupling, resting * slope]), self._level)
        return jets[0], jets[1:]

    def _above_lowest(self, exponent: Array) -> Array:
        exponent = exponent + largest(self._mixture.space.comm, -exponent.min(initial=np.inf))
        return np.minimum(exponent, tuning.LARGEST_EXPONENT)

    def _of_known(self, potential: Array) -> Split:
        space, laws = self._mixture.space, self._mixture.laws
        if self._last is None or (
            self._rows.any() and largest(space.comm, not np.array_equal(potential, self._last[0]))
        ):
            exponent = np.zeros_like(potential)
            slope = np.zeros((len(potential), space.dimension, len(space.weights)))
            for i in np.flatnonzero(self._rows):
                if laws.ideal[i]:
                    exponent[i], slope[i] = self._split(potential[i], laws.temperature[i])
                else:
                    slope[i] = self._project(np.vstack([potential[i], slope[i]]), np.inf)[1:]
            self._last = potential, Split(exponent, slope)
        return self._last[1]

    def _split(self, potential: Array, temperature: float) -> tuple[Array, Array]:
        grid, space = self._mixture.grid, self._mixture.space
        slope = grid.fits.gradient(potential[None])[:, 0]
        steepest = space.cell_max(np.linalg.norm(slope, axis=0))
        # A slope that the cells round it lack is a jump or a thin barrier.
        lasting = np.minimum(steepest, -tuning.LASTING_SLOPE * grid.skeleton.nearby_max(-steepest))
        ends = [lasting * space.widths, potential, -potential]
        peclet, high, low = largest(space.comm, [values.max(initial=-np.inf) for values in ends])
        excess = max(peclet / tuning.MILD_STEP, (high + low) / tuning.MILD_RANGE) / temperature
        smooth = np.zeros((1 + space.dimension, len(potential)))
        if excess > 1:
            kept = (lasting / np.where(steepest > 0, steepest, 1)).repeat(len(space.rule.weights))
            smooth[1:] = slope * kept
            smooth = (1 - 1 / excess) * self._project(smooth, self._level)
        return self._above_lowest((potential - smooth[0]) / temperature), smooth[1:]
