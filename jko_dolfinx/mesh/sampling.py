"""A density or a field at arbitrary points, on any number of ranks."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..runtime.parallel import together
from . import tuning
from .locating import Locator, as_rows, nearest
from .neighbours import Neighbours
from .space import Space


def sample(space: Space, neighbours: Callable[[], Neighbours], values: Array, x: Array) -> Array:
    """Return the polynomials that fit `values` in each cell, at this rank's `x`.

    A point gets the mean of the cells that are nearest to it, whichever ranks own them.
    """
    comm = space.comm
    with together(comm):
        x = wrapped(space, x)
    search = locator(space, neighbours)
    # Each point goes to the ranks whose cells' bounding box holds it.
    boxes = comm.allgather(search.bounds())
    sent = [np.flatnonzero(((x >= low) & (x <= high)).all(axis=1)) for low, high in boxes]

    def answer(points: Array) -> Array:
        found = search.find(points)
        fitted = space.rule.fitted(space.by_cell(values)[found.cell], found.reference)
        return np.array([found.point, found.distance, found.tie, fitted])

    answers = comm.alltoall([answer(points) for points in comm.alltoall([x[i] for i in sent])])
    point = np.concatenate([i[rows[0].astype(int)] for i, rows in zip(sent, answers, strict=True)])
    _, distance, tie, fitted = np.hstack(answers)
    with together(comm):
        weights = nearest(x, point, distance, tie)
    return np.bincount(point, weights * fitted, len(x)).astype(float)


def probing(
    space: Space, neighbours: Callable[[], Neighbours], x: Array
) -> tuple[np.ndarray, Array]:
    """Return own points and weights whose sum over all ranks samples at the one point `x`."""
    comm, rows = space.comm, wrapped(space, x)
    found = locator(space, neighbours).find(rows)
    ranks = comm.allgather(np.array([found.point, found.distance, found.tie]))
    point, distance, tie = np.hstack(ranks)
    first = sum(own.shape[1] for own in ranks[: comm.rank])
    shares = nearest(rows, point.astype(int), distance, tie)[first : first + len(found.cell)]
    if not len(shares):
        return found.cell, shares
    weights = shares[:, None] * space.rule.interpolation(np.ascontiguousarray(found.reference))
    return np.arange(len(space.weights)).reshape(space.cells, -1)[
        found.cell
    ].ravel(), weights.ravel()


def locator(space: Space, neighbours: Callable[[], Neighbours]) -> Locator:
    """Return the search among this rank's own cells. Collective."""
    reach = _sag(space, neighbours()) if space.dimension > space.rule.dimension else None
    return Locator(space.rule, space.mesh.element, space.nodes(), reach)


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


def wrapped(space: Space, x: Array) -> Array:
    """Return a user's points as rows of three coordinates, wrapped along the periodic axes."""
    rows = as_rows(x, space.dimension, space.low)
    for axis in space.periodic:
        low, period = space.low[axis], space.high[axis] - space.low[axis]
        rows[:, axis] = low + (rows[:, axis] - low) % period
    return rows
