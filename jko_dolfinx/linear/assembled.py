"""A sum of dense blocks, as a matrix for PETSc's solvers."""

from collections.abc import Iterable, Mapping

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..mesh.numbering import Exchange
from ..runtime.parallel import largest
from .options import Ksp


def unit_scale(comm: MPI.Comm, diagonal: Array, components: int) -> Array:
    """Return the factor on rows and columns that brings each component to size one. Collective.

    PETSc's iterative methods hold absolute limits.
    """
    sizes = largest(comm, np.abs(diagonal).reshape(-1, components).max(axis=0, initial=0))
    return np.tile(sizes**-0.5, len(diagonal) // components)


class Assembled:
    """The matrix. Collective.

    Args:
        numbers: The global numbers of each block's unknowns.
        owned: How many of those this rank owns.
        components: With so many, whose unknowns alternate, each is scaled to size one.

    Attributes:
        scale: What the own rows, and their columns, were multiplied by.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        numbers: np.ndarray,
        owned: int,
        *,
        symmetric: bool,
        components: int = 0,
    ) -> None:
        self._comm, self._symmetric, self._components = comm, symmetric, components
        self.exchange, self.scale = Exchange(comm, numbers, owned, components or 1), np.ones(owned)
        self.matrix = matrix = PETSc.Mat().create(comm)
        matrix.setSizes(((owned, None), (owned, None)), components or 1)
        matrix.setType("aij")
        self._numbers = numbers.astype(PETSc.IntType)
        matrix.setPreallocationNNZ(self._row_lengths(numbers, owned))
        # A rank without rows would not get this by default, and would then wait for the others.
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, flag=True)

    def update(self, blocks: Array) -> None:
        """Take new entries."""
        # PETSc's COO interface is faster, but keeps two more indices for every entry.
        self.matrix.zeroEntries()
        numbers = self._numbers
        if numbers.size:
            self.matrix.setValuesRCV(numbers, numbers, blocks.reshape(len(numbers), -1), addv=True)
        self.matrix.assemble()
        if self._components:
            vector = self.matrix.getDiagonal(self.exchange.vector)
            vector.array[:] = self.scale = unit_scale(self._comm, vector.array_r, self._components)
            self.matrix.diagonalScale(vector, vector)
        if self._symmetric:
            self.matrix.setOption(PETSc.Mat.Option.SPD, flag=True)

    def _row_lengths(self, numbers: np.ndarray, owned: int) -> list[np.ndarray]:
        """Bound the entries of each own row, among this rank's columns and among the others."""
        exchange, size = self.exchange, numbers.shape[1]
        first, last = exchange.vector.getOwnershipRange()
        own = (numbers >= first) & (numbers < last)
        count, lengths = own.sum(axis=1, keepdims=True), []
        for entries, most in ((count, owned), (size - count, exchange.vector.getSize() - owned)):
            found = exchange.assemble(np.where(own, entries, size))
            lengths.append(np.minimum(found, most).astype(PETSc.IntType))
        return lengths


class ByPetsc:
    """Solves with an assembled `system`, by PETSc's `options`. The rest is as for `Ksp`."""

    def __init__(
        self,
        system: Assembled,
        options: Mapping[str, object],
        *,
        guess: bool = False,
        given: Iterable[str] = (),
    ) -> None:
        self._system, self._solution = system, system.exchange.vector.duplicate()
        self._ksp = Ksp(system.matrix, options, guess=guess, given=given)

    def update(self, matrices: Array) -> None:
        """Take new entries."""
        self._system.update(matrices)

    def solve(self, loads: Array) -> int:
        """Replace the blocks' shares of the load by the solution, and count the iterations."""
        exchange, scale = self._system.exchange, self._system.scale
        exchange.assemble(loads)[:] *= scale
        iterations = self._ksp.solve(exchange.vector, self._solution)
        exchange.vector.array[:] = self._solution.array_r * scale
        loads[:] = exchange.hand_out(exchange.vector)
        return iterations
