"""The smoother of the skeleton: on each rank, an incomplete LU of all that its cells hold.

In a steep tail drift rules, and there this smooths where Gauss–Seidel stalls. PETSc's own needs an
assembled matrix beside its factors, or else sweeps several times as slowly.
"""

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..runtime.parallel import largest
from ..symbolic.codegen import VECTORS
from ..symbolic.library import Library, source_file
from . import tuning
from .blocks import Held


class Incomplete:
    """An approximate inverse of a sum of the cells' matrices. Collective.

    Where ranks meet, each solves with the whole entries, and their answers are averaged.
    """

    def __init__(self, comm: MPI.Comm, held: Held) -> None:
        self._held, numbers, unknowns = held, held.numbers, len(held.names)
        source = VECTORS + source_file(__file__, "incomplete.c")
        sizes = {"FIELDS": tuning.PANEL_FIELDS, "PADDING": tuning.PANEL_PADDING}
        library = Library(comm, source, sizes)
        holders = np.bincount(numbers.ravel(), minlength=unknowns)
        self._share = holders / held.exchange.sums(holders.astype(float))
        self._borders = _Borders(comm, held, self._share < 1)

        group = np.empty(unknowns, dtype=np.intc)
        plan = {"first": np.append(0, holders).cumsum(dtype=np.intc), "group": group}
        plan["entries"] = np.argsort(numbers.ravel(), kind="stable").astype(np.intc)
        library["find_groups"](shared=numbers.shape[1], **plan)
        counts = np.bincount(group)
        rows = np.column_stack([counts.cumsum() - counts, counts])
        panels = np.zeros((2 * len(rows) + 1, tuning.PANEL_FIELDS), dtype=np.int64)
        panels[:-1, :2] = np.concatenate([rows, rows[::-1]])
        layout = {"groups": len(rows), "panels": panels, "columns": np.empty(0, dtype=np.intc)}
        library["lay_out"](numbers=numbers, **plan, **layout)
        layout["columns"] = np.empty(panels[-1, 2], dtype=np.intc)
        library["lay_out"](numbers=numbers, **plan, **layout)
        layout["factors"] = np.zeros(panels[-1, 3] + tuning.PANEL_PADDING)
        self._factorise = library["factorise"].bind(numbers=numbers, **plan, **layout)
        self._sweep = library["sweep"].bind(x=held.exchange.cellwise, **layout)

    def update(self, matrices: Array) -> None:
        """Factorise."""
        self._factorise(matrices=matrices, **self._borders.sums(matrices))

    def solve(self, vector: PETSc.Vec) -> None:
        """Replace the load in `vector` by the solution."""
        exchange = self._held.exchange
        x = exchange.hand_out(vector)
        self._sweep()
        x *= self._share
        exchange.add_up(vector)


class _Borders:
    """The entries between unknowns that are `shared` with other ranks. Collective."""

    def __init__(self, comm: MPI.Comm, held: Held, shared: np.ndarray) -> None:
        self._shared, self._unknowns = np.flatnonzero(shared).astype(np.intc), len(shared)
        self._matrix: PETSc.Mat | None = None
        if largest(comm, len(self._shared)):
            on_border = shared[held.numbers]
            cells = np.flatnonzero(on_border.any(axis=1))
            cell, row, column = np.nonzero(on_border[cells, :, None] & on_border[cells, None])
            self._entries, names = (cells[cell], row, column), held.names.astype(PETSc.IntType)
            self._matrix = PETSc.Mat().create(comm)
            self._matrix.setSizes((held.exchange.vector.getSizes(),) * 2)
            self._matrix.setType("aij")
            places = (names[held.numbers[cells[cell], k]] for k in (row, column))
            self._matrix.setPreallocationCOO(*places)
            self._own = PETSc.IS().createGeneral(names[self._shared], MPI.COMM_SELF)

    def sums(self, matrices: Array) -> dict[str, np.ndarray]:
        """Add them up over all ranks, as the compressed rows that `factorise` takes."""
        lengths = np.zeros(self._unknowns + 1, dtype=np.intc)
        columns, sums = np.empty(0, dtype=int), np.empty(0)
        if self._matrix is not None:
            self._matrix.setValuesCOO(matrices[self._entries])
            (own,) = self._matrix.createSubMatrices(self._own)
            first, columns, sums = own.getValuesCSR()
            own.destroy()
            lengths[self._shared + 1] = np.diff(first)
        first = lengths.cumsum(dtype=np.intc)
        return {"sum_first": first, "sum_columns": self._shared[columns], "sums": sums}
