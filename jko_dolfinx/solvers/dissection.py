"""The direct solver on the skeleton. Each rank eliminates what it alone holds, and PETSc the rest.

Cells give dense blocks, and halving the mesh keeps them dense. That spares the analysis and the
bookkeeping of a general sparse solver, which on meshes of this kind cost more than its arithmetic.
"""

import numpy as np

from ..arrays import Array
from ..compiled.codegen import VECTORS
from ..compiled.library import Library, source_file
from ..discretization.numbering import without_gaps
from ..discretization.operators import Operators
from ..parallel import largest
from . import tuning
from .assembled import Assembled, ByPetsc
from .linear import factorisation


class Dissection:
    """Solves a system that is a sum of the cells' matrices. Collective."""

    def __init__(self, operators: Operators, *, symmetric: bool) -> None:
        comm, (cells, shared) = operators.space.comm, operators.numbers.shape
        names, numbers = np.unique(operators.numbers.ravel(), return_inverse=True)
        numbers = numbers.reshape(cells, shared)
        holders = np.zeros(len(names), dtype=np.int64)
        holders[numbers] = operators.holders
        parts = [source_file(__file__, name) for name in ("dissection.c", "patches.c")]
        library = Library(comm, "\n".join([VECTORS, *parts]), {"COLUMNS": tuning.PATCH_COLUMNS})

        level, order = _levels(operators)
        patches = np.empty((cells - (cells > 1), tuning.PATCH_COLUMNS), dtype=np.int64)
        plan = library["plan"].bind(numbers=numbers, holders=holders, level=level, patches=patches)
        sizes = np.array([tuning.INDICES * numbers.size, 0, 0])
        indices = sizes[:0]
        while not indices.size or indices.size < sizes[0]:
            indices = np.empty(sizes[0] + 1, dtype=np.int64)
            plan(order=order.copy(), indices=indices, sizes=sizes)
        self._work, self._x = np.empty(sizes[2]), np.empty(len(names))
        planned = {"patches": patches, "indices": indices[: sizes[0]].copy(), "work": self._work}
        planned["factors"] = np.empty(sizes[1])
        self._factorise = library["factorise"].bind(cells=cells, shared=shared, **planned)
        self._forward, self._backward = (
            library[name].bind(numbers=numbers, x=self._x, **planned)
            for name in ("forward", "backward")
        )

        size, pivots, first = patches[-1, :3] if cells else (0, 0, 0)
        self._left = indices[first + pivots : first + size].copy()
        self._between: ByPetsc | None = None
        if largest(comm, len(self._left)):
            numbers, owned = without_gaps(comm, names[None, self._left], operators.owned)
            system = Assembled(comm, numbers, owned, symmetric=symmetric)
            self._between = ByPetsc(system, factorisation(symmetric=symmetric))

    def update(self, matrices: Array) -> None:
        """Factorise."""
        self._factorise(matrices=matrices)
        if self._between:
            self._between.update(self._work[: len(self._left) ** 2])

    def solve(self, loads: Array) -> int:
        """Replace the cells' shares of the load by the solution, and count one iteration."""
        self._forward(loads=loads)
        if self._between:
            left = self._x[None, self._left]
            self._between.solve(left)
            self._x[self._left] = left[0]
        self._backward(loads=loads)
        return 1


def _levels(operators: Operators) -> tuple[np.ndarray, np.ndarray]:
    """Number the cells' distinct positions along each axis, and sort the cells by them."""
    space = operators.space
    centres = space.nodes()[operators.cells].mean(axis=1).T[: space.dimension]
    level = np.empty(centres.shape, dtype=np.int64)
    for row, x, extent in zip(level, centres, space.high - space.low, strict=False):
        order = np.argsort(x)
        row[order] = np.cumsum(np.diff(x[order], prepend=x[order[:1]]) > tuning.SAME_LEVEL * extent)
    return level, np.array([np.lexsort([*level, row]) for row in level])
