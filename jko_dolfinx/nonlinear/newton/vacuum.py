"""Keep vacuum empty: growth would turn any trace of mass there into a plausible wrong answer."""

import numpy as np

from ...arrays import Array
from ...runtime.parallel import largest
from . import tuning
from .iterate import Iterate


def clear_vacuum(iterate: Iterate, density: Array, tolerance: float) -> None:
    """Give the iterate's densities exact zeros where there is only the solver's error."""
    region, scales, grid = iterate.region, iterate.scales, iterate.region.system.grid
    unknowns, space = region.system.unknowns, grid.space
    density[:] = unknowns.domain.clipped(density)
    density[~scales.present] = 0
    negligible = tuning.NEGLIGIBLE * np.maximum(tolerance * scales.mean, iterate.delta)
    noise = np.where(unknowns.can_vanish, negligible, tuning.NEGLIGIBLE * iterate.delta)
    lowest = -largest(space.comm, -density.min(axis=1, initial=np.inf))
    # Without sources a trace is harmless, and a tail is more accurate left whole.
    cleared = scales.present & (unknowns.can_vanish | unknowns.reacts.any())
    for i in np.flatnonzero((lowest < negligible) & cleared):
        values = space.by_cell(density[i])
        # A negligible value that is no larger than its last correction may as well be 0.
        correction = space.by_cell(region.put(iterate.correction[i], np.zeros_like(density[i])))
        doubt = np.minimum(noise[i] + 2 * correction.max(axis=1), negligible[i])[:, None]
        empty = values < doubt
        if unknowns.moves[i] and not unknowns.can_vanish[i]:
            # Next to real mass, a tail must be free to grow from the background up.
            real = (values > np.minimum(tuning.REAL * doubt, negligible[i])).any(axis=1)
            empty &= (grid.skeleton.nearby_max(real.astype(float)) == 0)[:, None]
        values[empty] = 0
