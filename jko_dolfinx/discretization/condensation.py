"""Static condensation: the cells' matrices DᵀCD, with their interior unknowns eliminated."""

from typing import TypeAlias

import numpy as np

from ..arrays import Array
from .operators import Operators

CellMatrices: TypeAlias = tuple[np.ndarray, Array]  # some cells, in order, and a matrix for each


class Condensed:
    """The routines of condensation.c, and their arrays.

    Attributes:
        schur: What is left of each matrix, on the cell's other unknowns.
        loads: Likewise, of the load. `backward` reads the solution from there.
        forward, backward: The sweeps of a `load`, in place.
    """

    def __init__(self, operators: Operators) -> None:
        batches, basis, fields = operators.batches, operators.space.basis, operators.fields
        (cells, shared), inner = operators.numbers.shape, operators.interior * fields
        self.schur, self.loads = np.empty((cells, shared, shared)), np.empty((cells, shared))
        self._no_walls = np.zeros(0, dtype=int), np.zeros((0, inner + shared, inner + shared))
        factors = np.empty((batches.count, inner * (inner + 2 * shared), batches.width))
        given = {"fields": fields, "ni": inner, "factors": factors}
        self._condense = batches["condense"].bind(
            places=basis.places(fields),
            table=basis.transposed,
            pairs=basis.pairs,
            inverse=batches.inverse,
            weights=operators.weights,
            schur=self.schur,
            **given,
        )
        self.forward = batches["forward"].bind(skeleton=self.loads, **given)
        self.backward = batches["backward"].bind(skeleton=self.loads, **given)

    def update(self, tangent: Array, walls: CellMatrices | None) -> None:
        """Take C, of shape (groups, K, K, a power of two of points), and any `walls` to add."""
        cells, matrices = walls or self._no_walls
        self._condense(tangent=tangent, walled=np.asarray(cells, dtype=int), walls=matrices)
