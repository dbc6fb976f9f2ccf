"""A density at arbitrary points, on any number of ranks."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array, position
from ..errors import ModelError
from ..parallel import together
from . import tuning
from .neighbours import Neighbours
from .space import Space


def sample(space: Space, neighbours: Callable[[], Neighbours], values: Array, x: Array) -> Array:
    """Return the polynomials that fit `values` in each cell, cut off at 0, at this rank's `x`.

    A point gets the mean of the cells that are nearest to it, whichever ranks own them.
    """
    comm, surface = space.comm, space.dimension > space.rule.dimension
    with together(comm):
        x = _checked(space, x)
    nodes = space.nodes()
    centres = nodes.mean(axis=1)
    radii = np.linalg.norm(nodes - centres[:, None], axis=2).max(axis=1)
    reach = radii * (_sag(space, neighbours()) if surface else 0)
    # Each point goes to the ranks whose cells' bounding box holds it.
    spheres = [centres + side * (tuning.CELL_BULGE * radii + reach)[:, None] for side in (-1, 1)]
    own = spheres[0].min(axis=0, initial=np.inf), spheres[1].max(axis=0, initial=-np.inf)
    sent = [np.flatnonzero(((x >= a) & (x <= b)).all(axis=1)) for a, b in comm.allgather(own)]

    def answer(points: Array) -> Array:
        """Return rows of a point's index, its distance from a cell, that of a tie, and the fit."""
        point, cell = _candidates(points, centres, tuning.CELL_BULGE * radii + reach)
        if not len(point):
            return np.zeros((4, 0))
        reference, outside = space.pull_back(points[point], cell)
        distance, held = 0 * outside, outside <= tuning.SLACK
        if surface:
            reference = reference.clip(0, 1)
            if space.rule.simplex:
                reference /= reference.sum(axis=1, keepdims=True).clip(1)
            distance = np.linalg.norm(space.map_each(cell, reference)[0] - points[point], axis=1)
            held = distance <= reach[cell]
        point, cell = point[held], cell[held]
        rows = space.interpolation(np.ascontiguousarray(reference[held]))
        fitted = np.einsum("pq,pq->p", rows, space.by_cell(values)[cell])
        return np.array([point, distance[held], tuning.SLACK * radii[cell], fitted])

    answers = comm.alltoall([answer(points) for points in comm.alltoall([x[i] for i in sent])])
    point = np.concatenate([i[rows[0].astype(int)] for i, rows in zip(sent, answers, strict=True)])
    _, distance, tie, fitted = np.hstack(answers)
    least = np.full(len(x), np.inf)
    np.minimum.at(least, point, distance)
    with together(comm):
        if np.isinf(least).any():
            raise ModelError(
                f"the point {position(x[np.argmax(least)], 3)} lies outside the mesh. Sample "
                f"only points {'on it, or refine it where it bends' if surface else 'inside it'}."
            )
    nearest = distance <= least[point] + tie
    sums, counts = (np.bincount(point, nearest * part, len(x)) for part in (fitted, 1.0))
    return np.maximum(sums / counts, 0)


def _sag(space: Space, neighbours: Neighbours) -> Array:
    """Return how far the true surface may lie from each cell, as a share of its radius.

    That grows with the angle to its neighbours. Across a sharp edge, the surface is not smooth.
    """
    tangents = np.linalg.qr(space.inverse_jacobian.swapaxes(1, 2)).Q
    rows = np.einsum("nar,nbr->abn", tangents, tangents).reshape(space.dimension**2, -1)
    turn = neighbours.values(rows, np.arange(space.cells)) - space.by_cell(rows)[..., None]
    sines = np.sqrt((turn**2).sum(axis=0) / 2)
    bend = np.where(sines < tuning.SHARP_EDGE, sines, 0).max(axis=(1, 2), initial=0)
    return np.clip(bend, tuning.LEAST_SAG, tuning.MOST_SAG)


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


def _candidates(x: Array, centres: Array, radii: Array) -> tuple[np.ndarray, np.ndarray]:
    """Return pairs of a point and a sphere that holds it."""
    from scipy.spatial import KDTree  # slow to import, and most runs never get here

    found = KDTree(x).query_ball_point(centres, radii) if len(x) and len(radii) else []
    cell = np.repeat(np.arange(len(found)), [len(points) for points in found])
    return np.concatenate([[], *found]).astype(np.int64), cell
