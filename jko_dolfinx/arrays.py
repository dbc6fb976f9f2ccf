"""Array types, and the checked call of a user's function of position."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .errors import ModelError

Array: TypeAlias = NDArray[np.float64]
PositionFunction: TypeAlias = Callable[..., Any]  # of x, or of x and t
_CACHE_LINE = 8  # doubles


def evaluate(function: PositionFunction, x: Array, what: str) -> Array:
    """Return the n values of `function` at the points `x`, of shape (3, n).

    The values may be infinite or NaN: what that means is for the caller to say.

    Raises:
        ModelError: on this rank alone, if the function fails or returns another shape.
    """
    count = x.shape[1]
    if count == 0:
        return np.zeros(0)
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(unmasked(function(x.copy())))
    except ModelError as error:
        raise ModelError(f"in {what.rstrip(',')}: {error}") from None
    except Exception as error:
        raise ModelError(
            f"{what} raised {type(error).__name__}: {error}. It gets x of shape (3, n) and must "
            "return n values, so write it with NumPy's functions, and np.where in place of `if`. "
            "For a function of the distance r, pass radial(f)."
        ) from error
    if values.dtype.kind not in "biuf":
        raise ModelError(f"{what} returned values of type {values.dtype}. Return real numbers.")
    if values.shape not in ((), (count,)):
        raise ModelError(
            f"{what} returned the shape {values.shape} for x of shape {x.shape}. Return one value "
            "per point: use x[0], x[1] for the coordinates, or radial(f) for a function of |x|. "
            "The time comes second, as in lambda x, t: np.sin(t)."
        )
    return np.array(np.broadcast_to(values, (count,)), dtype=np.float64)


def unmasked(values: Any) -> Any:
    """Return what a function gave, or raise ModelError if NumPy would use its hidden values."""
    if any(map(np.ma.is_masked, values if isinstance(values, list | tuple) else [values])):
        raise ModelError(
            "the function returns a masked array, whose hidden values mean nothing. Say what holds "
            "there, as with np.ma.filled(values, 0)."
        )
    return values


def position(x: Array, dimension: int) -> str:
    """Write one point as it appears in error messages."""
    return "x = (" + ", ".join(f"{value:.4g}" for value in x[:dimension]) + ")"


def aligned(*shape: int) -> Array:
    """Return an empty array that starts a cache line, so that no vector in it straddles two."""
    size = math.prod(shape)
    room = np.empty(size + _CACHE_LINE)
    first = -(room.__array_interface__["data"][0] // room.itemsize) % _CACHE_LINE
    return room[first : first + size].reshape(shape)


def place_and_time(x: Array, dimension: int, t: float) -> str:
    """Name a point and a time, as error messages do."""
    return f"{position(x, dimension)} and t = {t:.6g}"


def share(part: Array, whole: Array) -> Array:
    """Return part/whole, kept between 0 and 1."""
    return np.minimum(np.maximum(part, 0), whole) / np.where(whole > 0, whole, 1)


def ramp(values: Array, ends: tuple[float, float]) -> Array:
    """Go linearly from 0 at the first of `ends` to 1 at the second."""
    return ((values - ends[0]) / (ends[1] - ends[0])).clip(0, 1)
