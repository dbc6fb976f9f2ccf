"""Gaussian elimination on matrices of expression graphs, so that zeros cost nothing at run time.

A matrix is a square array of nodes, in which `ZERO` marks an entry that is known to vanish. There
is no pivoting, which makes the result blind to the scale of the unknowns.
"""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

from .expressions import ZERO, Node, derivative, given, maximum

Graphs: TypeAlias = Any  # an array of nodes, whose arithmetic NumPy's stubs cannot follow

derivatives: Any = np.frompyfunc(derivative, 2, 1)  # of each graph in its variable
absolute: Any = np.frompyfunc(lambda node: node if node is ZERO else Node("fabs", node), 1, 1)


def graphs(shape: int | tuple[int, ...], name: str | None = None) -> Graphs:
    """Return an array of zeros, or of the entries of the C array `name`."""
    result = np.full(shape, ZERO, dtype=object)
    if name is not None:
        for index in np.ndindex(result.shape):
            result[index] = given(_entry(name, index))
    return result


def with_derivatives(laws: Graphs, variables: Graphs) -> Graphs:
    """Return each law and its first two derivatives in its variable, along a new last axis."""
    slopes = derivatives(laws, variables)
    return np.stack(np.broadcast_arrays(laws, slopes, derivatives(slopes, variables)), axis=-1)


def positive(values: Graphs) -> Graphs:
    """Cut laws off at 0, which an iterate may pass although no solution does."""
    return np.frompyfunc(maximum, 2, 1)(values, 0)


def same(values: Graphs, node: Node) -> np.ndarray:
    """Return which entries are `node`."""
    return np.asarray(np.equal(values, np.array(node, dtype=object)), dtype=bool)


def is_zero(values: Graphs) -> bool:
    """Whether all entries are known to vanish."""
    return all(node is ZERO for node in values.flat)


def assignments(name: str, values: Graphs) -> dict[str, Node]:
    """Return the outputs that fill the C array `name` with `values`."""
    return {_entry(name, index): node for index, node in np.ndenumerate(values)}


def elimination_order(matrix: Graphs, *groups: range) -> list[int]:
    """Order the unknowns to keep the factors sparse, by Markowitz's rule within each group.

    The groups keep their places, and so do the unknowns after them.
    """
    order = [k for k, _ in markowitz(~same(matrix, ZERO), *groups)]
    return [*order, *range(len(order), len(matrix))]


def markowitz(pattern: np.ndarray, *groups: range) -> Iterator[tuple[int, int]]:
    """Yield each pivot for a matrix of these non-zero entries, and the products that it takes."""
    pattern = pattern & ~np.eye(len(pattern), dtype=bool)
    in_row, in_column = pattern.sum(axis=1), pattern.sum(axis=0)
    for group in groups:
        left = list(group)
        while left:
            k = left.pop(int(np.argmin((in_row * in_column)[left])))
            rows, columns = np.flatnonzero(pattern[:, k]), np.flatnonzero(pattern[k])
            yield k, len(rows) * len(columns)
            pattern[np.ix_(rows, columns)] |= rows[:, None] != columns
            pattern[k] = pattern[:, k] = False
            in_row[rows] = pattern[rows].sum(axis=1)
            in_column[columns] = pattern[:, columns].sum(axis=0)


def pivots_of(matrix: Graphs) -> list[Node]:
    """Return the pivots of a square matrix, in an order that keeps the work small."""
    order = elimination_order(matrix, range(len(matrix)))
    lu = factorised(matrix[np.ix_(order, order)], len(matrix))
    return [node.args[1] if node.op == "divide" else 1 / node for node in lu.diagonal()]


def factorised(matrix: Graphs, pivots: int) -> Graphs:
    """Eliminate the first `pivots` unknowns.

    Returns:
        The LU factors in one matrix: the multipliers below the diagonal, the pivots' reciprocals on
        it, and U above. The block of the other unknowns holds their Schur complement.
    """
    lu = matrix.copy()
    for k in range(pivots):
        lu[k, k] = 1 / lu[k, k]
        columns = _nonzero(lu[k], k + 1)
        for i in _nonzero(lu[:, k], k + 1):
            lu[i, k] = lu[i, k] * lu[k, k]
            for j in columns:
                lu[i, j] = lu[i, j] - lu[i, k] * lu[k, j]
    return lu


def forward(lu: Graphs, pivots: int, load: Graphs) -> Graphs:
    """Apply L⁻¹. The entries past `pivots` are then the load of the Schur complement."""
    result = load.copy()
    for k in range(pivots):
        for i in _nonzero(lu[:, k], k + 1):
            result[i] = result[i] - lu[i, k] * result[k]
    return result


def backward(lu: Graphs, load: Graphs, rest: Graphs) -> Graphs:
    """Return the eliminated unknowns, given their `load` from `forward` and the other unknowns."""
    result = np.concatenate([load, rest])
    for k in reversed(range(len(load))):
        known = sum((lu[k, j] * result[j] for j in _nonzero(lu[k], k + 1)), ZERO)
        result[k] = (result[k] - known) * lu[k, k]
    return result[: len(load)]


def _nonzero(line: Graphs, start: int) -> list[int]:
    return (start + np.flatnonzero(~same(line[start:], ZERO))).tolist()


def _entry(name: str, index: tuple[int, ...]) -> str:
    return name + "".join(f"[{i}]" for i in index)
