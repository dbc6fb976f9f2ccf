"""Static condensation: the cells' matrices DᵀCD, with their interior unknowns eliminated."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from ..arrays import Array, aligned
from .operators import Operators

CellMatrices: TypeAlias = tuple[np.ndarray, Array]  # some cells, in order, and a matrix for each


def joined(parts: Sequence[CellMatrices]) -> CellMatrices | None:
    """Add up some of those."""
    if len(parts) <= 1:
        return parts[0] if parts else None
    cells = np.unique(np.concatenate([own for own, _ in parts]))
    sums = np.zeros((len(cells), *parts[0][1].shape[1:]))
    for own, matrices in parts:
        sums[np.searchsorted(cells, own)] += matrices
    return cells, sums


class Condensed:
    """The routines of condensation.c, and their arrays.

    Attributes:
        schur: What is left of each matrix, on the cell's other unknowns.
        loads: Likewise, of the load. `backward` reads the solution from there.
        forward, backward: The sweeps of a `load`, in place.
    """

    def __init__(self, operators: Operators) -> None:
        batches, basis, components = operators.batches, operators.space.basis, operators.components
        (cells, shared), inner = operators.numbers.shape, operators.interior * components
        self.schur, self.loads = aligned(cells, shared, shared), np.empty((cells, shared))
        self._no_walls = np.zeros(0, dtype=int), np.zeros((0, inner + shared, inner + shared))
        factors = aligned(batches.count, inner * (inner + 2 * shared), batches.width)
        given = {"components": components, "ni": inner, "factors": factors}
        self._condense = batches["condense"].bind(
            places=basis.places(components),
            table=basis.transposed,
            pairs=basis.pairs,
            inverse=batches.inverse,
            weights=operators.weights,
            schur=self.schur,
            **given,
        )
        self.forward = batches["forward"].bind(skeleton=self.loads, **given)
        self.backward = batches["backward"].bind(skeleton=self.loads, **given)

    def update(
        self, tangent: Array, walls: CellMatrices | None, pattern: np.ndarray | None
    ) -> None:
        """Take C, and any `walls` to add.

        Args:
            tangent: Of shape (groups, K, K, a power of two of points), for jets of the size K.
            pattern: With it `tangent` has one axis in place of those two. It gives the place of
                each entry there, or −1 for a zero.
        """
        cells, matrices = walls or self._no_walls
        if pattern is None:
            groups, size, _, group = tangent.shape
            pattern = np.arange(size**2).reshape(size, size)
            tangent = tangent.reshape(groups, size**2, group)
        walled = np.asarray(cells, dtype=int)
        self._condense(tangent=tangent, pattern=pattern, walled=walled, walls=matrices)
