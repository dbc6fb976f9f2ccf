"""Periodic axes: the unknowns on a mesh's high face take the numbers of those on its low face."""

import basix
import numpy as np

from ..arrays import Array
from ..errors import ModelError
from . import tuning
from .space import Space


def identify(space: Space, nodes: Array, numbers: np.ndarray) -> np.ndarray:
    """Return `numbers`, those of each cell's reference `nodes`, with periodic images joined."""
    if not space.periodic:
        return numbers
    cell = space.rule.cell
    nodes = space.map(nodes)
    corners = basix.geometry(cell)
    middles = space.map(np.array([corners[f].mean(axis=0) for f in basix.topology(cell)[-2]]))
    joined = numbers.copy()
    for axis in space.periodic:
        # Two triangulations of a face can share their nodes, so match the facets too.
        _match(space, axis, middles, None)
        high, low = _match(space, axis, nodes, numbers)
        at = np.searchsorted(high, joined).clip(max=len(high) - 1)
        joined = np.where(high[at] == joined, low[at], joined)
    return joined


def _match(
    space: Space, axis: int, points: Array, labels: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the labels of the points on the high face, sorted, and those of their images."""
    from scipy.spatial import KDTree  # slow to import, and most runs never get here

    axes = slice(space.dimension)
    extent = space.high - space.low
    extent[extent <= tuning.FLAT * extent.max()] = np.inf  # as y is for a mesh in the xz plane
    unit = (points[..., axes] - space.low[axes]) / extent[axes]
    faces = []
    for side in (1, 0):
        on = np.abs(unit[..., axis] - side) < tuning.SAME_PLACE
        where = np.concatenate(space.comm.allgather(unit[on]))
        where[:, axis] = 0
        names = np.arange(len(where))
        if labels is not None:
            names = np.concatenate(space.comm.allgather(labels[on]))
        names, first = np.unique(names, return_index=True)
        faces.append((names, where[first]))
    (high, high_points), (low, low_points) = faces
    if len(high) == len(low) > 0:
        distance, image = KDTree(low_points).query(high_points)
        if distance.max() < tuning.SAME_PLACE:
            return high, low[image]
    raise ModelError(
        f"the mesh cannot be periodic along axis {axis}: its faces at {space.low[axis]:g} and "
        f"{space.high[axis]:g} do not match. Use box(...), or mesh both faces alike (in gmsh, "
        "with setPeriodic)."
    )
