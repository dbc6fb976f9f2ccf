"""Gauss rules and orthonormal Legendre polynomials on [0, 1], and their tensor products."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array


def gauss(count: int) -> tuple[Array, Array]:
    """Return the nodes, in rising order, and the weights of the Gauss rule."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def legendre(x: Array, degree: int) -> Array:
    """Return the polynomials of degree 0 to `degree` at `x`, along a new last axis."""
    norms = np.sqrt(2 * np.arange(degree + 1) + 1)
    return np.asarray(np.polynomial.legendre.legvander(2 * x - 1, degree) * norms, np.float64)


def grid(lines: Array) -> Array:
    """Turn coordinates of shape (boxes, d, q) into the points (d, boxes, q, ..., q)."""
    boxes, dimension, count = lines.shape
    points = np.empty((dimension, boxes, *[count] * dimension))
    for axis in range(dimension):
        shape = [count if other == axis else 1 for other in range(dimension)]
        points[axis] = lines[:, axis].reshape(boxes, *shape)
    return points


def contract(values: Array, matrices: Sequence[Array]) -> Array:
    """Multiply `values`, of shape (boxes, q, ..., q), by one matrix along each axis of length q.

    A matrix has the shape (q, p), or (boxes, q, p). The result has the shape (boxes, p^d).
    """
    boxes = len(values)
    for matrix in matrices:
        # Each product moves its axis to the end, so that all of them restore the order.
        values = values.reshape(boxes, matrix.shape[-2], -1).swapaxes(1, 2) @ matrix
    return values.reshape(boxes, -1)
