"""The children of a reference cell: 2^d cells of the same kind and half its width."""

from functools import cache

import basix
import numpy as np

from ..arrays import Array
from . import tuning

# Each vertex of a simplex's child is the midpoint of two of its parent's vertices.
_MIDPOINTS = {
    basix.CellType.triangle: ["00 01 02", "01 11 12", "02 12 22", "12 02 01"],
    basix.CellType.tetrahedron: [
        *("00 01 02 03", "01 11 12 13", "02 12 22 23", "03 13 23 33"),
        *("01 02 03 13", "01 02 12 13", "02 03 13 23", "02 12 13 23"),
    ],
}


@cache
def _maps(cell: basix.CellType) -> tuple[Array, Array]:
    """Return each child's origin and edges: its point X is origin + X @ edges in the parent."""
    vertices = np.asarray(basix.geometry(cell))
    if cell not in _MIDPOINTS:
        axes = vertices.shape[1]
        return vertices / 2, np.tile(np.eye(axes) / 2, (len(vertices), 1, 1))
    pairs = [[list(map(int, pair)) for pair in child.split()] for child in _MIDPOINTS[cell]]
    corners = vertices[pairs].mean(axis=2)
    return corners[:, 0], corners[:, 1:] - corners[:, :1]


def in_parent(cell: basix.CellType, points: Array) -> Array:
    """Return where each child's reference `points` lie, as (children, points, axes)."""
    origins, edges = _maps(cell)
    return origins[:, None] + points @ edges


def in_children(cell: basix.CellType, points: Array) -> tuple[Array, np.ndarray]:
    """Undo `in_parent` for every child, and say which children hold each of the `points`."""
    origins, edges = _maps(cell)
    own = (points - origins[:, None]) @ np.linalg.inv(edges)
    return own, (_beyond_facets(cell, own) < tuning.SAME_PLACE).all(axis=-1)


def outer_sides(cell: basix.CellType) -> np.ndarray:
    """Return whether each facet of each child lies in each facet of the parent."""
    return sides_in_parent(cell, in_parent(cell, np.asarray(basix.geometry(cell))))


def sides_in_parent(cell: basix.CellType, vertices: Array) -> np.ndarray:
    """Return the same for any pieces of the cell, whose `vertices` are (pieces, vertices, axes)."""
    corners = vertices[:, basix.topology(cell)[-2]]
    return np.asarray((_beyond_facets(cell, corners) > -tuning.SAME_PLACE).all(axis=2))


def hats(cell: basix.CellType, points: Array) -> Array:
    """Return the weights of the cell's vertices at reference `points`, exactly 0 or 1 at those."""
    if cell in _MIDPOINTS:
        return np.column_stack([1 - points.sum(axis=1), points])
    corners = np.asarray(basix.geometry(cell))
    return np.where(corners, points[:, None], 1 - points[:, None]).prod(axis=2)


def _beyond_facets(cell: basix.CellType, points: Array) -> Array:
    """Return how far `points` lie outside each facet of the cell, along a new last axis."""
    on_facets = np.asarray(basix.geometry(cell))[[f[0] for f in basix.topology(cell)[-2]]]
    away = on_facets - np.asarray(basix.geometry(cell)).mean(axis=0)
    normals = np.asarray(basix.cell.facet_normals(cell)) if points.shape[-1] > 1 else away
    normals = normals * np.sign((normals * away).sum(axis=1, keepdims=True))
    return ((points[..., None, :] - on_facets) * normals).sum(axis=-1)
