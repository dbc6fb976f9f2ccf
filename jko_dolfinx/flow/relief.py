"""The potential of a species with open walls, split into a continuous part and the rest.

The continuous part V̄ drives a drift. Under an entropy of temperature T the rest, T·J, enters as the
weight w = exp(−J) in ρ = wψ (Slotboom's variable). That is exact across a jump and at equilibrium,
but would make ψ as steep as exp(V/T). So the drift takes as much as keeps that mild.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..arrays import Array
from ..parallel import largest
from . import tuning
from .flow import Flow

# Returns the jets, of shape (1 + axes, n), of the continuous function that is nearest to the given
# ones. The number weighs the values against the gradient.
Projection: TypeAlias = Callable[[Array, float], Array]


@dataclass(frozen=True)
class Relief:
    """J ≥ 0, of shape (species, n), and ∇V̄, of shape (species, axes, n)."""

    height: Array
    tilt: Array


class Reliefs:
    """Splits potentials, and keeps the last. Collective."""

    def __init__(self, flow: Flow, project: Projection) -> None:
        self._flow, self._project = flow, project
        self._last: Relief | None = None

    def of(self, potential: Array) -> Relief:
        """Split the part of μ beyond U′."""
        flow, space, laws = self._flow, self._flow.space, self._flow.laws
        if self._last is None or flow.kernels or flow.data.driven:
            height = np.zeros_like(potential)
            tilt = np.zeros((len(potential), space.dimension, len(space.weights)))
            for i in np.flatnonzero(laws.open & laws.moves & laws.tilted):
                if laws.ideal[i]:
                    height[i], tilt[i] = self._split(potential[i], laws.temperature[i])
                else:
                    jets = np.vstack([potential[i], tilt[i]])
                    tilt[i] = self._project(jets, np.inf)[1:]
            self._last = Relief(height, tilt)
        return self._last

    def _split(self, potential: Array, temperature: float) -> tuple[Array, Array]:
        flow, space = self._flow, self._flow.space
        slope, _, share = drift_of(flow, potential, temperature)
        smooth = np.zeros((1 + space.dimension, len(potential)))
        if share:
            smooth[1:] = slope
            level = tuning.LEVEL_WEIGHT / (space.high - space.low).max() ** 2
            smooth = share * self._project(smooth, level)
        rest = (potential - smooth[0]) / temperature
        rest += largest(flow.comm, -rest.min(initial=np.inf))
        return np.minimum(rest, tuning.HIGHEST_RELIEF), smooth[1:]


def drift_of(flow: Flow, potential: Array, temperature: float) -> tuple[Array, Array, float]:
    """Return a potential's smooth gradient, its size in each cell, and the drift's share of it."""
    space, slope = flow.space, flow.fits.gradient(potential[None])[:, 0]
    steepest = space.by_cell(np.linalg.norm(slope, axis=0)).max(axis=1)
    # A slope that the cells round it lack is a jump or a thin barrier.
    lasting = np.minimum(steepest, -tuning.LASTING_SLOPE * flow.skeleton.nearby_max(-steepest))
    ends = [lasting * space.widths, potential, -potential]
    peclet, high, low = largest(flow.comm, [values.max(initial=-np.inf) for values in ends])
    excess = max(peclet / tuning.MILD_STEP, (high + low) / tuning.MILD_RANGE) / temperature
    kept = (lasting / np.where(steepest > 0, steepest, 1)).repeat(len(space.rule.weights))
    return slope * kept, lasting, 1 - 1 / max(excess, 1)
