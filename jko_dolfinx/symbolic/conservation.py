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
            vector[other] = 0 - row[column]
    return basis


def reordered(basis: Array, priority: Sequence[int]) -> Array:
    """Return what `null_space` gives for another `priority`, from any basis that it gave."""
    rows = list(_reduced(basis, priority).values())
    return np.array(rows, dtype=float).reshape(basis.shape)


def _reduced(matrix: Array, columns: Sequence[int]) -> dict[int, Array]:
    """Return the rows of the reduced echelon form, by their pivots, taken in that order."""
    rows = [
        {k: Fraction(entry).limit_denominator(10**9) for k, entry in enumerate(row) if entry}
        for row in matrix.tolist()
    ]
    pivots: dict[int, dict[int, Fraction]] = {}
    for column in columns:
        pivot = next((row for row in rows if row.get(column)), None)
        if pivot is None:
            continue
        rows.remove(pivot)
        pivot = {k: entry / pivot[column] for k, entry in pivot.items() if entry}
        for row in (*rows, *pivots.values()):
            if factor := row.get(column):
                for k, entry in pivot.items():
                    row[k] = row.get(k, 0) - factor * entry
                del row[column]
        pivots[column] = pivot
    dense = np.zeros((len(pivots), matrix.shape[1]))
    for out, row in zip(dense, pivots.values(), strict=True):
        out[list(row)] = list(row.values())
    return dict(zip(pivots, dense, strict=True))
