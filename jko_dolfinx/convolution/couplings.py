"""How a kernel couples the Legendre modes of two cells of a lattice.

For cells that lie m apart, in cell widths, the coupling of modes a and b is

    K_ab(m) = ∬ L_a(x) W(m + x − y) L_b(y) dx dy.

Exchanging a and b along any one axis only multiplies it by (−1)^(a+b). So each axis needs just its
pairs a ≤ b, in the order of `np.triu_indices`.
"""

import itertools

import numpy as np

from ..arrays import Array
from . import tuning
from .kernels import Kernel
from .legendre import contract, gauss, grid, legendre
from .moments import moments


def tabulate(kernel: Kernel, lags: np.ndarray, rows: np.ndarray, table: Array) -> None:
    """Write K(m), for the `lags` m of shape (n, d), into the given `rows` of `table`."""
    rule = _by_gauss_points if kernel.smooth else _by_galerkin
    size = max(table.shape[1], (4 * kernel.lattice.degree + 4) ** lags.shape[1])
    step = max(1, tuning.SET_UP_BATCH // size)
    for start in range(0, len(lags), step):
        table[rows[start : start + step]] = rule(kernel, lags[start : start + step])


def _by_gauss_points(kernel: Kernel, lags: np.ndarray) -> Array:
    """Integrate with the cells' own points, so that the convolution is the direct sum."""
    degree = kernel.lattice.degree
    nodes, weights = gauss(degree + 1)
    modes = legendre(nodes, degree) * weights[:, None]
    a, b = np.triu_indices(degree + 1)
    # The nodes are symmetric, so nearly half of their differences are repeats.
    differences = (nodes[:, None] - nodes).ravel()
    _, distinct, which = np.unique(
        differences.round(tuning.SAME_DIGITS), return_index=True, return_inverse=True
    )
    matrix = np.zeros((len(distinct), len(a)))
    np.add.at(matrix, which, (modes[:, None, a] * modes[:, b]).reshape(-1, len(a)))
    values = kernel.at_nearest_image(grid(lags[..., None] + differences[distinct]))
    return contract(values, [matrix] * lags.shape[1])


def _by_galerkin(kernel: Kernel, lags: np.ndarray) -> Array:
    """Integrate W(m + s) against the modes' correlations, over the 2^d unit cubes around s = 0.

    Distant cells get this rule too. Changing to point values at some distance would leave an error
    of order h^(d+a) for the kernel |x|^a, which hardly falls when a is close to −d.
    """
    degree, (count, dimension) = kernel.lattice.degree, lags.shape
    corners = lags[:, None] + np.array(list(itertools.product((-1, 0), repeat=dimension)))
    cubes, which = np.unique(corners.reshape(-1, dimension), axis=0, return_inverse=True)
    values = moments(kernel, cubes, 2 * degree + 1)[which.ravel()]
    values = values.reshape(count, *[2] * dimension, *[2 * degree + 2] * dimension)
    side_then_moment = [1 + axis + shift for axis in range(dimension) for shift in (0, dimension)]
    return contract(values.transpose(0, *side_then_moment), [_correlations(degree)] * dimension)


def _correlations(degree: int) -> Array:
    """Expand ∫L_a(x) L_b(x − s) dx in Legendre polynomials, on −1 < s < 0 and then on 0 < s < 1.

    On each side it is a polynomial of degree 2k+1, so the shape is (2(2k+2), pairs).
    """
    nodes, weights = gauss(2 * degree + 2)
    projection = (legendre(nodes, 2 * degree + 1) * weights[:, None]).T
    a, b = np.triu_indices(degree + 1)
    sides = []
    for s in (nodes[:, None] - 1, nodes[:, None]):
        overlap = 1 - np.abs(s)
        x = np.maximum(s, 0) + overlap * nodes
        products = legendre(x, degree)[..., a] * legendre(x - s, degree)[..., b]
        sides.append(projection @ (overlap * (weights @ products)))
    return np.vstack(sides)
