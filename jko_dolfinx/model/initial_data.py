"""Data as users have them: images, and masses at points."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import ModelError
from .coefficients import Coefficient

_EDGE = 1e-9  # in pixels: a point this far outside an array still counts as on its edge


class Gridded:
    """What `gridded` returns.

    Attributes:
        values: The pixels.
        low, high: The array's corners.
    """

    def __init__(self, values: ArrayLike, bounds: Sequence[tuple[float, float]]) -> None:
        self.values = _numbers(values, "the values of gridded")
        corners = np.atleast_2d(_numbers(bounds, "the bounds of gridded"))
        if corners.shape != (self.values.ndim, 2) or len(corners) > 3 or not self.values.size:
            raise ModelError(
                f"gridded got an array of shape {self.values.shape} and the bounds {bounds!r}. "
                "Give one (low, high) for each of its 1 to 3 axes. Axis 0 is x."
            )
        self.low, self.high = corners.T
        if not (self.low < self.high).all():
            raise ModelError(f"the bounds of gridded are {bounds!r}. Give each as (low, high).")

    def __repr__(self) -> str:
        return f"<gridded array of shape {self.values.shape}>"

    def __call__(self, x: Any) -> Any:
        """Return the values at `x`, of shape (3, n)."""
        if np.asarray(x).dtype == object:  # in a law
            return Coefficient(self)(x)
        at, shape = self.in_pixels(np.moveaxis(np.asarray(x), 0, -1)), np.array(self.values.shape)
        inside = ((at >= -_EDGE) & (at <= shape + _EDGE)).all(axis=-1)
        index = np.moveaxis(at.clip(0, shape - 1).astype(np.intp), -1, 0)
        return np.where(inside, self.values[tuple(index)], 0)

    def in_pixels(self, x: Array) -> Array:
        """Convert positions, with the axes last."""
        return (x[..., : self.values.ndim] - self.low) / (self.high - self.low) * self.values.shape

    def in_boxes(self, low: Array, high: Array, power: int = 0) -> Array:
        """Return the integral of this times x[0]^power over each box, whose corners are rows."""
        from scipy.ndimage import map_coordinates

        shape = self.values.shape
        edges = np.linspace(self.low[0], self.high[0], shape[0] + 1).clip(0 if power else -np.inf)
        edges = edges ** (power + 1) / (power + 1)
        table = np.pad((self.values.T * np.diff(edges)).T, (1, 0))
        for axis in range(table.ndim):
            table = table.cumsum(axis)
        ends = [self.in_pixels(corner).clip(0, shape) for corner in (low, high)]
        for end, corner in zip(ends, (low, high), strict=True):
            end[:, 0] = np.interp(
                corner[:, 0] ** (power + 1) / (power + 1), edges, range(len(edges))
            )
        result = np.zeros(len(low))
        for upper in itertools.product((False, True), repeat=table.ndim):
            at = np.where(upper, ends[1], ends[0]).T
            result += (-1) ** upper.count(False) * map_coordinates(
                table, at, order=1, mode="nearest"
            )
        return result * np.prod(((self.high - self.low) / shape)[1:])

    def in_polygons(self, corners: Array) -> Array:
        """Return the integrals of a 2D array over (polygons, corners, 3), by Green's theorem."""
        start = self.in_pixels(corners)
        start, run = (a.reshape(-1, 2) for a in (start, np.roll(start, -1, axis=1) - start))
        edges = np.arange(len(start))
        owners, cuts = [edges, edges], [np.zeros(len(edges)), np.ones(len(edges))]
        for axis, size in enumerate(self.values.shape):
            ends = np.sort([start[:, axis], start[:, axis] + run[:, axis]], axis=0).clip(
                -1, size + 1
            )
            counts = (np.ceil(ends[1]) - np.floor(ends[0]) - 1).clip(0).astype(int)
            edge = edges.repeat(counts)
            lines = (
                np.floor(ends[0, edge])
                + 1
                + np.arange(len(edge))
                - (counts.cumsum() - counts)[edge]
            )
            owners.append(edge)
            cuts.append((lines - start[edge, axis]) / run[edge, axis])
        edge, cut = np.concatenate(owners), np.concatenate(cuts)
        order = np.lexsort((cut, edge))
        edge, cut = edge[order], cut[order]
        length, edge = np.diff(cut).clip(0), edge[1:]  # which is 0 from one edge to the next
        x, y = (start[edge] + run[edge] * (cut[1:] - length / 2)[:, None]).T
        nx, ny = self.values.shape
        i, j = x.clip(0, nx - 1).astype(int), y.clip(0, ny - 1).astype(int)
        along_x = self.values.cumsum(axis=0)[i, j] - self.values[i, j] * (i + 1 - x.clip(0, nx))
        parts = along_x * ((y >= 0) & (y < ny)) * length * run[edge, 1]
        sums = np.bincount(edge // corners.shape[1], parts, len(corners))
        return np.abs(sums) * np.prod((self.high - self.low) / (nx, ny))


def gridded(values: ArrayLike, bounds: Sequence[tuple[float, float]]) -> Gridded:
    """Return the function of position that is constant on each pixel of an array, and 0 outside.

    Args:
        values: An array whose axis 0 is x. For an image, that is `image[::-1].T`.
        bounds: `(low, high)` of the array's outer edges, for each axis.
    """
    return Gridded(values, bounds)


class PointMasses:
    """What `point_masses` returns.

    Attributes:
        points: Shape (axes, n).
        masses: Shape (n,).
    """

    def __init__(self, points: ArrayLike, masses: ArrayLike) -> None:
        self.points = np.atleast_2d(_numbers(points, "the points of point_masses"))
        given = _numbers(masses, "the masses of point_masses")
        shape = self.points.shape
        if len(shape) != 2 or shape[0] > 3 or given.shape not in ((), (1,), shape[1:]):
            raise ModelError(
                f"point_masses got points of shape {shape} and masses of shape {given.shape}. Give "
                "one row per axis and one column per point, and one mass for all or for each."
            )
        if (given < 0).any():
            raise ModelError(f"point_masses got the mass {given.min():g}. None can be negative.")
        self.masses = np.broadcast_to(given, shape[1:])

    def __repr__(self) -> str:
        return f"<{len(self.masses)} point masses>"


def point_masses(points: ArrayLike, masses: ArrayLike = 1) -> PointMasses:
    """Return initial data with the given `masses` at `points`, of shape (axes, n)."""
    return PointMasses(points, masses)


def _numbers(given: Any, what: str) -> Array:
    try:
        values = np.ma.filled(
            np.ma.array(given, copy=True).astype(float, casting="same_kind"), np.nan
        )
    except (TypeError, ValueError):
        raise ModelError(f"{what} are no array of real numbers. Give one.") from None
    if not np.isfinite(values).all():
        index = tuple(np.argwhere(~np.isfinite(values))[0].tolist())
        raise ModelError(
            f"{what} hold {values[index]} at the index {index}. Replace what is NaN, masked or "
            "infinite, as with np.nan_to_num."
        )
    return np.asarray(values)
