"""Linear conservation laws, found in exact arithmetic."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from ..arrays import Array


def null_space(matrix: Array, priority: Sequence[int]) -> Array:
    """Return, as rows, a basis of the vectors that `matrix` sends to zero.

    Each row holds a 1 in a column of its own, and otherwise only columns later in `priority`.
    An orthogonal basis would mix all columns, and lose a trace species' law in the rounding of
    an abundant one's.
    """
    pivots = _reduced(matrix, priority[::-1])
    free = [column for column in priority if column not in pivots]
    basis = np.zeros((len(free), matrix.shape[1]))
    for vector, column in zip(basis, free, strict=True):
        vector[column] = 1
        for other, row in pivots.items():
            vector[other] = -row[column]
    return basis


def reordered(basis: Array, priority: Sequence[int]) -> Array:
    """Return what `null_space` gives for another `priority`, from any basis that it gave."""
    rows = list(_reduced(basis, priority).values())
    return np.array(rows, dtype=float).reshape(basis.shape)


def _reduced(matrix: Array, columns: Sequence[int]) -> dict[int, list[Fraction]]:
    """Return the rows of the reduced echelon form, by their pivots, taken in that order."""
    rows = [[Fraction(entry).limit_denominator(10**9) for entry in row] for row in matrix.tolist()]
    pivots: dict[int, list[Fraction]] = {}
    for column in columns:
        pivot = next((row for row in rows if row[column]), None)
        if pivot is None:
            continue
        rows.remove(pivot)
        pivot = [entry / pivot[column] for entry in pivot]
        for row in (*rows, *pivots.values()):
            if factor := row[column]:
                row[:] = [entry - factor * p for entry, p in zip(row, pivot, strict=True)]
        pivots[column] = pivot
    return pivots
