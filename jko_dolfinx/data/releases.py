"""Masses at points, as densities with the same mass and centre.

Each is a narrow Gaussian on the Gauss points, tilted by exp(λ·x) until its centre is right: a local
maximum-entropy approximant. That is unique, and needs no structure in the mesh.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..equations.tuning import ROUNDING
from ..errors import ModelError
from ..mesh.locating import Locator, nearest
from ..mesh.neighbours import Neighbours
from ..mesh.sampling import locator, wrapped
from ..mesh.space import Space
from ..mesh.tuning import SAME_PLACE
from ..model.initial_data import PointMasses
from ..runtime.parallel import total
from . import tuning


def released(
    space: Space,
    neighbours: Callable[[], Neighbours],
    given: PointMasses,
    what: str,
    *,
    spread: Callable[[Array], Array] | None,
) -> Array:
    """Return the density at the points. Collective.

    Args:
        spread: Changes it a little, keeping its mass. The masses move to make up for that.
    """
    try:
        x = wrapped(space, given.points)
        _check_in_plane(space, given.points)
        search = locator(space, neighbours)
        batches = np.array_split(np.arange(len(x)), len(x) // tuning.RELEASED_AT_ONCE + 1)
        frames = np.concatenate([_frames(space, search, x[some]) for some in batches])
    except ModelError as error:
        raise ModelError(f"in the point_masses of {what}: {error}") from None
    from scipy.spatial import KDTree  # slow to import, and most runs never get here

    tree, shift = KDTree(space.points.T), np.zeros(3)
    for _ in range(tuning.RECENTRINGS if spread else 1):
        values = plain = np.zeros_like(space.weights)
        for some in batches:
            mass, point, arms = _pairs(space, tree, x[some], frames[some])
            offsets = np.einsum("prx,px->pr", frames[some][mass], arms - shift)
            parts = _tilted(space, mass, offsets, len(some)) * given.masses[some][mass]
            np.add.at(plain, point, parts / space.weights[point])
        if spread and given.masses.any():
            values = spread(plain)
            shift = space.integrate(space.points * (plain - values)) / given.masses.sum()
            shift[list(space.periodic)] = 0
    return values


def _check_in_plane(space: Space, points: Array) -> None:
    """Refuse a further row that differs from the mesh's: it is likely to be meant as a point."""
    off = np.abs(points - space.low[: len(points), None])[space.dimension :]
    if (off > SAME_PLACE * (space.high - space.low).max()).any():
        raise ModelError(
            f"the points have {len(points)} coordinates, and lie off this mesh in "
            f"{space.dimension}D. Give one row per axis and one column per point."
        )


def _frames(space: Space, search: Locator, x: Array) -> Array:
    """Return for each row of `x` the matrix that turns offsets into spacings of the points."""
    comm, found = space.comm, search.find(x)
    pairs = comm.allgather((found.point, found.distance, found.tie))
    first = sum(len(point) for point, _, _ in pairs[: comm.rank])
    shares = nearest(x, *map(np.concatenate, zip(*pairs, strict=True)))[first:][: len(found.point)]
    inverse = space.inverse_by_cell[found.cell].mean(axis=1)
    metric = np.zeros((len(x), 3, 3))
    parts = np.einsum("p,pra,prb->pab", shares, inverse, inverse) * (space.degree + 1) ** 2
    np.add.at(metric[:, : space.dimension, : space.dimension], found.point, parts)
    sizes, directions = np.linalg.eigh(total(comm, metric))
    frames = (directions * np.sqrt(sizes.clip(0))[:, None]).swapaxes(1, 2)
    return frames[:, -space.rule.dimension :]


def _pairs(
    space: Space, tree: Any, x: Array, frames: Array
) -> tuple[np.ndarray, np.ndarray, Array]:
    """Return the numbers of a mass and of an own point near it, and the offset between them."""
    sides = [(-1, 0, 1) if axis in space.periodic else (0,) for axis in range(3)]
    images = x[:, None] + np.array(list(itertools.product(*sides))) * (space.high - space.low)
    radii = tuning.RELEASE_REACH / np.linalg.norm(frames[:, 0], axis=1)
    flat, copies = images.reshape(-1, 3), images.shape[1]
    near = tree.query_ball_point(flat, radii.repeat(copies))
    image = np.arange(len(flat)).repeat([len(points) for points in near])
    point = np.concatenate([[], *near]).astype(np.int64)
    return image // copies, point, space.points.T[point] - flat[image]


def _tilted(space: Space, mass: np.ndarray, offsets: Array, count: int) -> Array:
    """Return each pair's share, by Newton's method. Beside a wall, λ only grows."""
    axes = offsets.shape[1]
    jets = np.hstack([np.ones((len(mass), 1)), offsets])
    products = (jets[:, :, None] * jets[:, None]).reshape(len(mass), (1 + axes) ** 2).T
    shares = np.exp(-tuning.RELEASE_SHARPNESS * (offsets**2).sum(axis=1))
    for iteration in range(tuning.TILTS + 1):
        sums = total(space.comm, [np.bincount(mass, shares * row, count) for row in products])
        shares = shares / sums[0, mass]
        moments = (sums / sums[0]).T.reshape(count, 1 + axes, 1 + axes)
        centre = moments[:, 0, 1:]
        if iteration == tuning.TILTS or np.abs(centre).max(initial=0) < ROUNDING:
            break
        bends, directions = np.linalg.eigh(moments[:, 1:, 1:] - centre[:, None] * centre[..., None])
        steps = np.einsum("mr,mrk->mk", centre, directions) / bends.clip(ROUNDING)
        tilt = np.einsum("mrk,mk->mr", directions, steps.clip(-1, 1))
        shares = shares * np.exp(-(tilt[mass] * offsets).sum(axis=1))
    return shares
