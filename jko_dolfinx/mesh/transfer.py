"""Values at the points, carried to the same cells halved, or at a lower degree."""

from functools import cache

import basix
import numpy as np

from ..arrays import Array
from . import tuning
from .halving import in_children, in_parent
from .quadrature import Rule
from .space import Space


class Transfer:
    """Between `source` and `target`, which is `source`, or its `halved` or `at_degree`.

    A cell and its children belong to one rank, so nothing here communicates.

    Attributes:
        coarser: The one of the two that has fewer points.
    """

    def __init__(self, source: Space, target: Space) -> None:
        self._source, self._target = source, target
        self._halves = target.mesh.count > source.mesh.count
        self.coarser = source if self._halves else target
        lower = None if self._halves else target.degree
        self._forward, self._down = _matrices(source.rule.cell, source.degree, lower)

    def __call__(self, rows: Array, ceiling: Array | float = np.inf) -> Array:
        """Return `rows` at the target's points, with the same integral over each cell.

        A cell whose values lie between 0 and the `ceiling` of their row stays in that range.
        """
        source, shape = self._source, (self._source.cells, len(self._forward))
        given, weights = source.by_cell(rows), self._target.weights.reshape(shape)
        values, own = given @ self._forward.T, source.by_cell(source.weights)
        mean = (given * own).sum(axis=-1, keepdims=True) / own.sum(axis=-1, keepdims=True)
        low, high = given.min(axis=-1, keepdims=True), given.max(axis=-1, keepdims=True)
        top = np.reshape(ceiling, (*np.shape(ceiling), 1, 1))
        least = np.where(low >= 0, tuning.ROOM_LEFT * low, -np.inf)
        most = (1 - tuning.ROOM_LEFT) * top + tuning.ROOM_LEFT * high
        values = values.clip(least, most)
        # Each value moves towards one end of the range, in proportion to its distance from it.
        found = (values * weights).sum(axis=-1, keepdims=True) / weights.sum(axis=-1, keepdims=True)
        end = np.where(found > mean, least, most)
        with np.errstate(all="ignore"):
            kept = np.nan_to_num((end - values) / (end - found), nan=1, posinf=1, neginf=1)
        values = (values + (mean - found) * kept).clip(least, most)
        return values.reshape(*rows.shape[:-1], len(self._target.weights))

    def side_by_side(self, own: Array, other: Array) -> tuple[Array, Array]:
        """Return the source's rows and the target's, both at the points of the `coarser`."""
        return (own, self._lowered(other)) if self._halves else (self._lowered(own), other)

    def _lowered(self, rows: Array) -> Array:
        values = rows.reshape(len(rows), self._source.cells, self._down.shape[1]) @ self._down.T
        return values.reshape(len(rows), len(self.coarser.weights))


@cache
def _matrices(cell: basix.CellType, degree: int, lower: int | None) -> tuple[Array, Array]:
    """Return those to the target's points and to the coarser ones, for halved cells or `lower`."""
    own, other = Rule(cell, degree), Rule(cell, lower or degree)
    if lower is None:
        forward = np.vstack([*map(own.interpolation, in_parent(cell, own.points))])
        return forward, _from_children(own, degree)
    if lower == degree:
        return np.eye(len(own.weights)), np.eye(len(own.weights))
    # The L² projection, which keeps the moments.
    return other.modes(lower).T @ own.modes(lower) * own.weights, own.interpolation(other.points)


def _from_children(rule: Rule, degree: int) -> Array:
    """Return the matrix from the values of a cell's children to those at its own points."""
    if degree == 1:
        # A child's line is as far off as the parent's values are, and would hide their error.
        cubic = Rule(rule.cell, 3)
        known = cubic.interpolation(np.vstack([*in_parent(rule.cell, rule.points)]))
        return cubic.interpolation(rule.points) @ np.linalg.pinv(known, tuning.SAME_PLACE)
    points, inside = in_children(rule.cell, rule.points)
    shares = (inside / inside.sum(axis=0)).T.repeat(len(rule.weights), axis=1)
    return np.hstack([*map(rule.interpolation, points)]) * shares
