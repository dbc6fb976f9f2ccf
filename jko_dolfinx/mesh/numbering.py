"""Global numbers for the unknowns of Q^k that cells share: the skeleton."""

from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from ..arrays import Array
from .periodicity import identify
from .space import Space


class Exchange:
    """Moves values between a distributed vector and a copy of them in each cell.

    Args:
        comm: The ranks.
        numbers: For each cell, the global numbers of its entries.
        owned: How many entries of the vector this rank owns.
    """

    def __init__(self, comm: MPI.Comm, numbers: np.ndarray, owned: int, block: int = 1) -> None:
        self.vector = PETSc.Vec().createMPI((owned, PETSc.DECIDE), bsize=block, comm=comm)
        self.cellwise: Array = np.zeros(numbers.shape)
        self._local = PETSc.Vec().createWithArray(self.cellwise.ravel(), comm=MPI.COMM_SELF)
        indices = PETSc.IS().createGeneral(numbers.astype(PETSc.IntType).ravel(), MPI.COMM_SELF)
        self._scatter = PETSc.Scatter().create(self.vector, indices, self._local, None)

    def add_up(self, vector: PETSc.Vec) -> None:
        """Set `vector` to the sum of the cells' entries."""
        vector.set(0)
        self._scatter.scatter(self._local, vector, addv=True, mode=True)

    def assemble(self, values: Array | float) -> Array:
        """Set `vector` to the sum of these entries of the cells, and return its own part."""
        self.cellwise[:] = values
        self.add_up(self.vector)
        own: Array = self.vector.array
        return own

    def sums(self, values: Array) -> Array:
        """Return in each entry the sum of the `values` that share its number."""
        self.assemble(values)
        return self.hand_out(self.vector).copy()

    def take_largest(self) -> None:
        """Set `vector` to the maximum of the cells' entries."""
        self.vector.set(-np.inf)
        self._scatter.scatter(self._local, self.vector, PETSc.InsertMode.MAX_VALUES, mode=True)

    def hand_out(self, vector: PETSc.Vec) -> Array:
        """Fill `cellwise` from `vector`, and return it."""
        self._scatter.scatter(vector, self._local)
        return self.cellwise


def without_gaps(comm: MPI.Intracomm, numbers: np.ndarray, owned: int) -> tuple[np.ndarray, int]:
    """Renumber those of a vector's entries that any rank names, and count this rank's own."""
    exchange = Exchange(comm, numbers, owned)
    used = exchange.assemble(1) > 0
    owned = int(used.sum())
    exchange.vector.array[:] = (comm.exscan(owned) or 0) + np.cumsum(used) - 1
    return exchange.hand_out(exchange.vector).astype(np.int64), owned


def shared_numbers(space: Space, element: Any) -> tuple[np.ndarray, int]:
    """Number the unknowns of a Lagrange `element` on each own cell's boundary.

    Returns:
        Their global numbers, joined across periodic faces, and how many numbers this rank owns.
    """
    size = element.dim - len(element.entity_dofs[-1][0])
    mesh, cells = space.mesh.get()
    dofmap = fem.functionspace(mesh, element).dofmap
    local = dofmap.list[cells, :size]
    numbers = dofmap.index_map.local_to_global(local.ravel()).reshape(local.shape)
    return identify(
        space, element.basix_element.points[:size], numbers
    ), dofmap.index_map.size_local


class Skeleton:
    """The unknowns of DOLFINx's Q^k space on the cells' boundaries, joined across periodic faces.

    Attributes:
        size: How many of a cell's basis functions belong to it. They come first in Basix.
    """

    def __init__(self, space: Space) -> None:
        self._comm = space.comm
        entities = space.element.entity_dofs
        self.size = space.element.dim - len(entities[-1][0])
        self._numbers, self._owned = shared_numbers(space, space.element)
        self._vertices = Exchange(self._comm, self._numbers[:, : len(entities[0])], self._owned)

    def exchange(self, rows: int) -> Exchange:
        """Return an exchange for arrays of shape (rows, `size`, cells)."""
        numbers = self._numbers.T * rows + np.arange(rows)[:, None, None]
        return Exchange(self._comm, numbers, self._owned * rows)

    def renumber(self, cells: np.ndarray) -> tuple[np.ndarray, int]:
        """Number the unknowns of `cells` without gaps; also count those that this rank owns."""
        return without_gaps(self._comm, self._numbers[cells], self._owned)

    def nearby_max(self, per_cell: Array) -> Array:
        """Return for each cell, along the last axis, the largest value among those it touches."""
        if per_cell.ndim > 1:
            return np.array([self.nearby_max(row) for row in per_cell])
        return self.vertex_max(per_cell[:, None]).T.copy().max(axis=0)

    def vertex_max(self, per_corner: Array) -> Array:
        """Return at each corner of each cell the largest of the values at that vertex.

        A single column serves for all of a cell's corners.
        """
        self._vertices.cellwise[:] = per_corner
        self._vertices.take_largest()
        return self._vertices.hand_out(self._vertices.vector).copy()

    def vertex_sums(self, per_corner: Array) -> Array:
        """Return at each corner of each cell the sum of the values at that vertex."""
        return self._vertices.sums(per_corner)
