"""The cells of a stored run, recovered from its sub-cells, so that it can be sampled anywhere."""

from typing import Any

import basix
import basix.ufl
import numpy as np

from ..arrays import Array
from ..mesh.locating import Locator, as_rows, doubt_about, nearest
from ..mesh.quadrature import Rule
from ..mesh.tuning import FLAT, OTHER_MESH, SAME_PLACE, SAMPLED_AT_ONCE, STRAIGHT

_CELLS = [["interval"] * 2, ["quadrilateral", "triangle"], ["hexahedron", "tetrahedron"]]


def rule_of(vertices: Array, axes: int) -> Rule:
    """Return the rule that has those sub-cells."""
    degree = round(vertices.shape[1] ** (1 / axes)) - 2
    # On a simplex, the last layer of vertices is collapsed to a point.
    apart = np.abs(vertices[0, degree + 1] - vertices[0, -1]).max()
    kind = _CELLS[axes - 1][bool(apart <= SAME_PLACE * np.ptp(vertices[0], axis=0).max())]
    return Rule(basix.CellType[kind], degree)


class StoredMesh:
    """Samples without communicating.

    Args:
        vertices: Those of each cell's sub-cells, of shape (cells, (k + 2)^axes, 3).
        axes: The number of a cell's own axes.
    """

    def __init__(self, vertices: Array, axes: int) -> None:
        self._rule = rule = rule_of(vertices, axes)
        degree, size = rule.element.degree, np.ptp(vertices, axis=1).max(axis=1)
        for order in range(1, degree + 2):
            element = basix.ufl.element("Lagrange", rule.cell, order).basix_element
            table = np.asarray(element.tabulate(0, rule.subcells()[0]))[0, :, :, 0]
            arms = vertices - vertices[:, :1]
            nodes = np.linalg.pinv(table) @ arms
            if (np.abs(table @ nodes - arms).max(axis=(1, 2)) <= STRAIGHT * size).all():
                break
        edges = np.asarray(element.tabulate(1, rule.points))[1:, :, :, 0].swapaxes(0, 1)
        edges = edges @ nodes[:, None, :, :axes]
        volume = (np.abs(np.linalg.det(edges)) @ rule.weights).sum()
        extent = np.ptp(vertices, axis=(0, 1))
        spanned = np.flatnonzero(extent > FLAT * extent.max())
        self._dimension = max(axes, int(spanned.max()) + 1)
        self._origin, self._extent = vertices[0, 0], float(extent.max())
        # Any other shape may stand for a curved one, which another mesh cuts differently.
        is_box = len(spanned) == axes and np.isclose(
            volume, extent[spanned].prod(), rtol=SAME_PLACE, atol=0
        )
        reach = None if is_box and self._dimension == axes else OTHER_MESH
        self._locator = Locator(rule, element, nodes + vertices[:, :1], reach)

    def doubt_about(self, x: Any) -> str | None:
        """Say if points that have been sampled may have been misread."""
        return doubt_about(x, self._dimension, self._origin, self._extent)

    def sample(self, values: Array, x: Any) -> Array:
        """Return the polynomials that fit `values` in each cell, at `x`."""
        rows = as_rows(x, self._dimension, self._origin)
        cells = values.reshape(-1, len(self._rule.weights))
        result = np.empty(len(rows))
        for start in range(0, len(rows), SAMPLED_AT_ONCE):
            some = rows[start : start + SAMPLED_AT_ONCE]
            found = self._locator.find(some)
            weights = nearest(some, found.point, found.distance, found.tie)
            used = weights > 0
            parts = weights[used] * self._rule.fitted(
                cells[found.cell[used]], found.reference[used]
            )
            result[start : start + len(some)] = np.bincount(found.point[used], parts, len(some))
        return result
