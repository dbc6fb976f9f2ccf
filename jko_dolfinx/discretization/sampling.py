"""A density at arbitrary points, on any number of ranks."""

import numpy as np

from ..arrays import Array, position
from ..errors import ModelError
from ..parallel import together
from . import tuning
from .space import Space


def sample(space: Space, values: Array, x: Array) -> Array:
    """Return the polynomials that fit `values` in each cell, cut off at 0, at this rank's `x`."""
    comm = space.comm
    with together(comm):
        x = _checked(space, x)
    # Each point goes to the ranks whose cells' bounding box holds it.
    nodes = space.mesh.geometry.x
    extent = (space.high - space.low).max()
    own = nodes.min(axis=0, initial=np.inf), nodes.max(axis=0, initial=-np.inf)
    margin = tuning.BULGE * np.maximum(own[1] - own[0], 0).max() + tuning.SLACK * extent
    boxes = comm.allgather((own[0] - margin, own[1] + margin))
    sent = [np.flatnonzero(((x >= low) & (x <= high)).all(axis=1)) for low, high in boxes]
    asked = comm.alltoall([x[indices] for indices in sent])
    answers = comm.alltoall([_own_values(space, values, points) for points in asked])
    sums, counts = np.zeros(len(x)), np.zeros(len(x))
    for indices, (total, count) in zip(sent, answers, strict=True):
        sums[indices] += total
        counts[indices] += count
    with together(comm):
        if not counts.all():
            raise ModelError(
                f"the point {position(x[np.argmin(counts)], 3)} lies outside the mesh. Sample "
                "only points inside it."
            )
    return np.maximum(sums / counts, 0)


def _checked(space: Space, x: Array) -> Array:
    """Return the points as rows of three coordinates, wrapped along the periodic axes."""
    try:
        given = np.array(x, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        given = np.empty((0, 0))
    if given.ndim != 2 or not space.dimension <= len(given) <= 3 or not np.isfinite(given).all():
        raise ModelError(
            f"the points to sample have the shape {given.shape}, or are not finite. Give one row "
            f"per axis: the shape ({space.dimension}, n) or (3, n)."
        )
    points = np.tile(space.low, (given.shape[1], 1))
    points[:, : space.dimension] = given[: space.dimension].T
    for axis in space.periodic:
        low, length = space.low[axis], space.high[axis] - space.low[axis]
        points[:, axis] = low + (points[:, axis] - low) % length
    return points


def _own_values(space: Space, values: Array, x: Array) -> tuple[Array, Array]:
    """Sum the fits of the own cells that hold each point, and count those cells.

    A point between cells thus gets their mean, whichever ranks own them.
    """
    if not len(x) or not space.cells:
        return np.zeros(len(x)), np.zeros(len(x))
    point, cell = _candidates(space, x)
    reference, inside = space.pull_back(x[point], cell, tuning.SLACK)
    point, cell = point[inside], cell[inside]
    rows = space.interpolation(np.ascontiguousarray(reference[inside]))
    fitted = np.einsum("pq,pq->p", rows, space.by_cell(values)[cell])
    return np.bincount(point, fitted, len(x)), np.bincount(point, minlength=len(x)).astype(float)


def _candidates(space: Space, x: Array) -> tuple[np.ndarray, np.ndarray]:
    """Return pairs of a point and an own cell whose bounding sphere holds it."""
    from scipy.spatial import KDTree  # slow to import, and most runs never get here

    nodes = space.nodes()
    centres = nodes.mean(axis=1)
    radii = tuning.CELL_BULGE * np.linalg.norm(nodes - centres[:, None], axis=2).max(axis=1)
    found = KDTree(x).query_ball_point(centres, radii)
    cell = np.repeat(np.arange(space.cells), np.vectorize(len)(found))
    return np.concatenate(found).astype(np.int64), cell
