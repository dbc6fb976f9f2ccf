"""Roughness and limiting for values of either sign, which no shift of those values may change."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..equations.tuning import ROUNDING
from ..mesh.grid import Grid
from ..runtime.parallel import largest
from . import tuning
from .limiter import non_negative


def roughness_of(grid: Grid, value: Array, ranges: Array) -> Array:
    """Return how much each row's fit jumps at each cell, over its range. Collective."""
    result, rows = np.zeros((len(value), grid.space.cells)), ranges > 0
    if rows.any():
        result[rows] = grid.fits.jumps(value[rows]).size.max(axis=2) / ranges[rows, None]
    return result


def within(
    grid: Grid, amounts: Array, value: Array, bounds: Array, law: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """Return one row's amounts and values within its two `bounds`, with the same total. Collective.

    Args:
        law: From values to S and ∂S/∂v.
    """
    kept = amounts
    for side, bound in zip((1, -1), bounds, strict=True):
        if np.isfinite(bound):
            end = law(np.full_like(value, bound))[0]
            kept = end + side * non_negative(grid, side * (kept - end))
    value, slack = value.clip(*bounds), ROUNDING * np.abs(kept).max(initial=0)
    # Limiting makes no new extreme.
    ends = largest(grid.space.comm, [(-value).max(initial=-np.inf), value.max(initial=-np.inf)])
    low, high = np.full_like(value, -ends[0]), np.full_like(value, ends[1])
    close = ROUNDING * np.abs(ends).max()
    for _ in range(tuning.INVERSIONS):
        stored, capacity = law(value)
        if not (wrong := (np.abs(stored - kept) > slack) & (high - low > close)).any():
            break
        low, high = np.where(stored < kept, value, low), np.where(stored > kept, value, high)
        with np.errstate(all="ignore"):
            guess = value + (kept - stored) / capacity
            guess = np.where((low < guess) & (guess < high), guess, (low + high) / 2)
        value = np.where(wrong, guess, value)
    return kept, value
