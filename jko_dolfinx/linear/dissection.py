"""The direct solver on the skeleton. Each rank eliminates what it alone holds, and PETSc the rest.

Cells give dense blocks, and halving the mesh keeps them dense. That spares the analysis and the
bookkeeping of a general sparse solver, which on meshes of this kind cost more than its arithmetic.
"""

import numpy as np

from ..arrays import Array, aligned
from ..mesh.numbering import without_gaps
from ..mesh.operators import Operators
from ..runtime.parallel import largest
from ..symbolic.codegen import VECTORS
from ..symbolic.library import Library, source_file
from . import tuning
from .assembled import Assembled, ByPetsc
from .options import factorisation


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
        # Each patch joins at least two cells or patches, unless there is only one.
        patches = np.empty((cells, tuning.PATCH_COLUMNS), dtype=np.int64)
        plan = library["plan"].bind(numbers=numbers, holders=holders, level=level, patches=patches)
        sizes = np.array([tuning.INDICES * numbers.size, 0, 0, 0])
        indices = sizes[:0]
        while not indices.size or indices.size < sizes[0]:
            indices = np.empty(sizes[0] + 1, dtype=np.int64)
            plan(order=order.copy(), indices=indices, sizes=sizes)
        patches = patches[: sizes[3]].copy()
        by_turn, indices = _in_turn(patches, indices[: sizes[0]])
        between = len(names) - patches[:, 1].sum()
        self._x, self._left = np.empty(len(names)), np.empty((between, between))
        planned = {"numbers": np.argsort(by_turn)[numbers], "patches": patches, "indices": indices}
        planned |= {"factors": aligned(sizes[1]), "work": aligned(sizes[2])}
        self._factorise = library["factorise"].bind(
            unknowns=len(names),
            scratch=np.empty((4, len(names)), dtype=np.int64),
            left=self._left,
            **planned,
        )
        self._forward, self._backward = (
            library[name].bind(x=self._x, **planned) for name in ("forward", "backward")
        )

        self._last = slice(len(names) - between, None)
        self._between: ByPetsc | None = None
        if largest(comm, between):
            numbers, owned = without_gaps(comm, names[None, by_turn[self._last]], operators.owned)
            system = Assembled(comm, numbers, owned, symmetric=symmetric)
            self._between = ByPetsc(system, factorisation(symmetric=symmetric))

    def update(self, matrices: Array) -> None:
        """Factorise."""
        self._factorise(matrices=matrices)
        if self._between:
            self._between.update(self._left)

    def solve(self, loads: Array) -> int:
        """Replace the cells' shares of the load by the solution, and count one iteration."""
        self._forward(loads=loads)
        if self._between:
            self._between.solve(self._x[None, self._last])
        self._backward(loads=loads)
        return 1


def _in_turn(patches: np.ndarray, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the unknowns in the order of their elimination.

    Returns:
        Their old numbers in that order, and each patch's new ones, sorted.
    """
    size, pivots, first = patches.T[:3]
    patch = np.arange(len(patches)).repeat(size)
    is_due = np.arange(len(indices)) < (first + pivots)[patch]
    by_turn = indices[is_due | (patch == len(patches) - 1)]
    offsets = patch * len(by_turn)
    return by_turn, np.sort(offsets + np.argsort(by_turn)[indices]) - offsets


def _levels(operators: Operators) -> tuple[np.ndarray, np.ndarray]:
    """Number the cells' distinct positions along each axis, and sort the cells by them."""
    space = operators.space
    centres = space.nodes()[operators.cells].mean(axis=1).T[: space.dimension]
    level = np.empty(centres.shape, dtype=np.int64)
    for row, x, extent in zip(level, centres, space.high - space.low, strict=False):
        order = np.argsort(x)
        row[order] = np.cumsum(np.diff(x[order], prepend=x[order[:1]]) > tuning.SAME_LEVEL * extent)
    return level, np.array([np.lexsort([*level, row]) for row in level])
