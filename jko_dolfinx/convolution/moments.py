"""Legendre moments of a kernel over unit cubes, by Gauss rules graded towards its singularity."""

import numpy as np

from ..arrays import Array
from . import tuning
from .kernels import Kernel
from .legendre import contract, gauss, grid, legendre

# A set of boxes is an array (boxes, 3, d): the low corner, the high corner, and the low corner of
# the unit cube that the box is part of. All are measured from the nearest image of z = 0, where
# floating point is fine enough for the grading.
_LOW, _HIGH, _CUBE = range(3)


def moments(kernel: Kernel, cubes: np.ndarray, degree: int) -> Array:
    """Return ∫W(c + t) L(t) dt over t in [0, 1]^d, for products L of Legendre polynomials.

    Args:
        kernel: W, taken at the nearest image along periodic axes.
        cubes: The low corners c, whole numbers of shape (cubes, d).
        degree: The highest degree along each axis.

    Returns:
        The shape (cubes, (degree + 1)^d).
    """
    dimension = cubes.shape[1]
    boxes, owners, factors = _graded(kernel, *_nearest_images(kernel, cubes))
    nodes, weights = gauss(degree // 2 + tuning.EXTRA_POINTS)
    result = np.zeros((len(cubes), (degree + 1) ** dimension))
    step = max(1, tuning.KERNEL_BATCH // len(nodes) ** dimension)
    for start in range(0, len(boxes), step):
        batch = slice(start, start + step)
        low, high, cube = boxes[batch].swapaxes(0, 1)[..., None]
        lines = low + (high - low) * nodes
        tests = legendre(lines - cube, degree) * ((high - low) * weights)[..., None]
        integrals = contract(kernel(grid(lines)), list(tests.swapaxes(0, 1)))
        np.add.at(result, owners[batch], integrals * factors[batch, None])
    return result


def _nearest_images(kernel: Kernel, cubes: np.ndarray) -> tuple[Array, np.ndarray]:
    """Return the cubes as boxes, cut where the nearest image changes, and each box's cube."""
    boxes = np.stack([cubes, cubes + 1, cubes], axis=1).astype(np.float64)
    owners = np.arange(len(cubes))
    for axis in kernel.lattice.periodic:
        period = kernel.lattice.shape[axis]
        on_seam = (boxes[:, _LOW, axis] + 0.5) % period == period / 2
        boxes, parents = _halve(boxes, axis, on_seam)
        owners = owners[parents]
        centres = boxes[:, :_CUBE, axis].mean(axis=1)
        boxes[:, :, axis] -= period * np.round(centres / period)[:, None]
    return boxes, owners


def _graded(kernel: Kernel, boxes: Array, owners: np.ndarray) -> tuple[Array, np.ndarray, Array]:
    """Halve the boxes until none is wider than its distance from z = 0.

    The box that is left at z = 0 holds a geometric series of ever smaller shells, which is most of
    the integral when the kernel is barely integrable. The last shell stands in for them.

    Returns:
        The boxes, their cubes' numbers, and the factors for their integrals.
    """
    spacing = kernel.lattice.spacing
    finished = []
    while len(boxes):
        sides = (boxes[:, _HIGH] - boxes[:, _LOW]) * spacing
        distance = np.linalg.norm(_gaps(boxes) * spacing, axis=1)
        longest = sides.max(axis=1)
        done = longest <= distance * (1 + tuning.SAME_LENGTH)
        finished.append((boxes[done], owners[done], np.ones(done.sum())))

        # Cutting only the long sides makes flat boxes cubic, and from then on self-similar.
        cuts = (sides > tuning.LONG_SIDE * longest[:, None])[~done]
        last = ((distance == 0) & (longest <= 4 * kernel.innermost))[~done]
        boxes, owners = boxes[~done], owners[~done]
        for axis in range(len(spacing)):
            boxes, parents = _halve(boxes, axis, cuts[:, axis] | last)
            owners, cuts, last = owners[parents], cuts[parents], last[parents]

        shell = last & _gaps(boxes).any(axis=1)
        finished.append((boxes[shell], owners[shell], np.full(shell.sum(), 1 / (1 - kernel.decay))))
        boxes, owners = boxes[~last], owners[~last]
    boxes, owners, factors = (np.concatenate(parts) for parts in zip(*finished, strict=True))
    return boxes, owners, factors


def _gaps(boxes: Array) -> Array:
    """Return each box's distance from z = 0 along each axis."""
    return np.maximum(boxes[:, _LOW], -boxes[:, _HIGH])


def _halve(boxes: Array, axis: int, chosen: np.ndarray) -> tuple[Array, np.ndarray]:
    """Cut the chosen boxes in two along `axis`. Return all boxes, and which each came from."""
    cut = np.flatnonzero(chosen)
    parents = np.concatenate([np.arange(len(boxes)), cut])
    middle = boxes[cut, :_CUBE, axis].mean(axis=1)
    result = boxes[parents]
    result[cut, _HIGH, axis] = result[len(boxes) :, _LOW, axis] = middle
    return result, parents
