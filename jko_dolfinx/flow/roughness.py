"""Where the mesh does not resolve a density."""

import numpy as np

from ..arrays import Array
from ..discretization.fits import Fits
from ..discretization.numbering import Skeleton
from ..discretization.space import Space
from . import tuning


def roughness(
    space: Space,
    skeleton: Skeleton,
    fits: Fits,
    density: Array,
    *,
    top: Array,
    can_vanish: np.ndarray,
    consumed: np.ndarray,
) -> Array:
    """Return for each row and cell how much the density's fit jumps, as a share of its size there.

    A steep tail is smooth in log ρ, and the scheme follows it well, so the smaller of the two
    measures counts. That excuses no peak that is narrower than the spacing of the points.

    Args:
        top: The largest value in each row.
        can_vanish: Which rows can have true vacuum.
        consumed: For each row and cell, whether the reactions may take the last of it.
    """
    noise = np.where(can_vanish, tuning.CLEARED, tuning.NOISE) * top
    noise = noise[:, None] + tuning.LEAST_DENSITY
    count, jumps = len(top), fits.jumps(np.concatenate([density, np.log(density + noise)]))
    own = space.cell_max(density)
    level = skeleton.nearby_max(own) + tuning.FAINT * top[:, None] + noise
    plain = jumps.size[:count].max(axis=2) / level
    # What log ρ does far below that level moves no mass, unless a reaction takes the mass there.
    there = np.exp(np.minimum(jumps.value[count:] - np.log(level)[..., None], 0))
    there[consumed] = 1
    logarithmic = tuning.LOG_WEIGHT * (jumps.size[count:] * there).max(axis=2)
    narrow = (jumps.bend[count:] / tuning.NARROW_PEAK - 1) * (2 * own / level - 1).clip(0)
    return np.minimum(plain, np.maximum(logarithmic, narrow))


def ramp(values: Array, ends: tuple[float, float]) -> Array:
    """Go linearly from 0 at the first of `ends` to 1 at the second."""
    return ((values - ends[0]) / (ends[1] - ends[0])).clip(0, 1)
