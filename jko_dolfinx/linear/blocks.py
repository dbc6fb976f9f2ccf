"""Products with a sum of dense blocks, one for each cell, that is never assembled."""

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..mesh.numbering import Exchange
from ..symbolic.codegen import VECTORS
from ..symbolic.library import Library, source_file


class Held:
    """The unknowns that this rank's cells hold, once each. The arguments are those of `Exchange`.

    Attributes:
        names: Their global numbers, in order.
        numbers: For each cell, the places of its own among them.
        exchange: Between them and a distributed vector.
    """

    def __init__(self, comm: MPI.Comm, numbers: np.ndarray, owned: int, block: int) -> None:
        self.names, places = np.unique(numbers.ravel(), return_inverse=True)
        self.numbers: np.ndarray = places.reshape(numbers.shape).astype(np.intc)
        self.exchange = Exchange(comm, self.names, owned, block)


class Product:
    """For blocks with these `rows` and `columns`. Collective."""

    def __init__(self, comm: MPI.Comm, rows: Held, columns: Held) -> None:
        self._rows, self._columns = rows.exchange, columns.exchange
        sizes = {"ROWS": rows.numbers.shape[-1], "COLUMNS": columns.numbers.shape[-1]}
        library = Library(comm, VECTORS + source_file(__file__, "blocks.c"), sizes)
        self._x = np.empty(len(columns.names))
        self._multiply = library["multiply"].bind(
            rows=rows.numbers, columns=columns.numbers, x=self._x, y=self._rows.cellwise
        )

    def __call__(self, matrices: Array, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Set `y` to the sum of the `matrices` times `x`, which may be the same vector."""
        self._x[:] = self._columns.hand_out(x)
        self._multiply(matrices=matrices)
        self._rows.add_up(y)
