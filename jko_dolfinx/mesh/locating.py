"""The cells that hold given points. Nothing here communicates."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, position
from ..errors import ModelError
from . import tuning
from .quadrature import Rule


@dataclass(frozen=True)
class Found:
    """Pairs of a point and a cell that holds it, or is within reach.

    Attributes:
        reference: The nearest place in that cell, of shape (pairs, reference axes).
        distance: How far that is from the point.
        tie: A difference in distance that is rounding.
    """

    point: np.ndarray
    cell: np.ndarray
    reference: Array
    distance: Array
    tie: Array


class Locator:
    """Searches the cells that the Basix `element` maps through `nodes`, of shape (cells, nodes, 3).

    Args:
        reach: How far from each cell a point may lie, in its radii. With None it must lie inside.
    """

    def __init__(self, rule: Rule, element: Any, nodes: Array, reach: Array | float | None) -> None:
        self._rule, self._element, self._nodes = rule, element, nodes
        self._centres = nodes.mean(axis=1)
        self._radii = np.linalg.norm(nodes - self._centres[:, None], axis=2).max(axis=1)
        self._reach = None if reach is None else reach * self._radii
        self._spheres = tuning.CELL_BULGE * self._radii + (
            0 if self._reach is None else self._reach
        )

    def bounds(self) -> tuple[Array, Array]:
        """Return the corners of a box outside of which nothing is found."""
        low, high = (self._centres + side * self._spheres[:, None] for side in (-1, 1))
        return low.min(axis=0, initial=np.inf), high.max(axis=0, initial=-np.inf)

    def find(self, x: Array) -> Found:
        """Search for the rows of `x`."""
        from scipy.spatial import KDTree  # slow to import, and most runs never get here

        searched = len(x) and len(self._nodes)
        near = KDTree(x).query_ball_point(self._centres, self._spheres) if searched else []
        cell = np.repeat(np.arange(len(near)), [len(points) for points in near])
        point = np.concatenate([[], *near]).astype(np.int64)
        if not len(point):
            none = np.zeros(0)
            return Found(point, cell, np.zeros((0, self._rule.dimension)), none, none)
        nodes = self._nodes[cell] - x[point, None]
        reference, outside = self._pull_back(nodes)
        distance, held = 0 * outside, outside <= tuning.SLACK
        if self._reach is not None:
            reference = reference.clip(0, 1)
            if self._rule.simplex:
                reference /= reference.sum(axis=1, keepdims=True).clip(1)
            distance = np.linalg.norm(self._mapped(reference, nodes)[0], axis=1)
            held = distance <= self._reach[cell]
        tie = tuning.SLACK * self._radii[cell]
        return Found(point[held], cell[held], reference[held], distance[held], tie[held])

    def _mapped(self, reference: Array, nodes: Array) -> Array:
        return np.einsum("rpn,pnx->rpx", self._element.tabulate(1, reference)[..., 0], nodes)

    def _pull_back(self, nodes: Array) -> tuple[Array, Array]:
        """Return where each cell is nearest to the origin, and how far that is outside the cell."""
        reference = np.tile(self._rule.points.mean(axis=0), (len(nodes), 1))
        for _ in range(tuning.PULL_BACK_ITERATIONS):
            table = self._mapped(reference, nodes)
            edges = table[1:].swapaxes(0, 1)
            metric = edges @ edges.swapaxes(1, 2)
            metric *= 1 + tuning.DIAGONAL_SHIFT * np.eye(self._rule.dimension)
            step = np.linalg.solve(metric, edges @ table[0, :, :, None])[..., 0]
            reference = np.clip(reference - step, -0.5, 1 + 0.5)
            far = (np.abs(reference - 0.5) == 1).any(axis=1)
            if (far | (np.abs(step).max(axis=1) < tuning.PULLED_BACK * tuning.SLACK)).all():
                break
        beyond = reference.sum(axis=1) if self._rule.simplex else reference.max(axis=1)
        outside = np.maximum(-reference.min(axis=1), beyond - 1)
        return reference, np.maximum(outside, np.abs(step).max(axis=1))


def as_rows(x: Any, dimension: int, origin: Array) -> Array:
    """Return a user's points, of shape (axes, n), as rows of three coordinates.

    Those after the mesh's `dimension` say nothing, and are taken from `origin`, a point of it.
    """
    try:
        given = np.atleast_2d(np.ma.array(x, dtype=np.float64).filled(np.nan))
    except (TypeError, ValueError):
        given = np.zeros((0, 0))
    if given.ndim != 2 or not dimension <= len(given) <= 3 or not np.isfinite(given).all():
        raise ModelError(
            f"the points have the shape {given.shape}, or are not finite. Give an array with one "
            f"row per axis and one column per point, of shape ({dimension}, n)."
        )
    rows = np.tile(origin, (given.shape[1], 1))
    rows[:, :dimension] = given[:dimension].T
    return rows


def doubt_about(x: Any, dimension: int, origin: Array, extent: float) -> str | None:
    """Say if points that `as_rows` has taken have further coordinates that look unmeant."""
    given = np.atleast_2d(np.asarray(x, dtype=float))
    ignored = given[dimension:]
    may_be_rows = dimension <= given.shape[1] <= 3
    usual = origin[dimension : len(given), None] if may_be_rows else ignored[:, :1]
    if not (np.abs(ignored - usual) > tuning.SAME_PLACE * extent).any():
        return None
    return (
        f"the points have the shape {given.shape}, which is {given.shape[1]} of them with "
        f"{len(given)} coordinates. This mesh is in {dimension}D, so the further coordinates are "
        f"ignored, though they differ. Give one row per axis, of shape ({dimension}, n): for a "
        "list of points, that is np.transpose(points)."
    )


def nearest(x: Array, point: np.ndarray, distance: Array, tie: Array) -> Array:
    """Return the weight of each pair, so that a point's nearest cells share it equally.

    Raises:
        ModelError: if a row of `x` is in no pair.
    """
    least = np.full(len(x), np.inf)
    np.minimum.at(least, point, distance)
    if np.isinf(least).any():
        raise ModelError(
            f"the point {position(x[np.argmax(least)], 3)} lies outside the mesh. Give only points "
            "in it, or refine it where it is meant to be curved."
        )
    chosen = distance <= least[point] + tie
    return chosen / np.bincount(point, chosen, len(x))[point]
