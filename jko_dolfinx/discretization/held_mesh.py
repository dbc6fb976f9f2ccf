"""A DOLFINx mesh that can be let go, and made again.

Each mesh holds four of the 2,048 communicators that MPICH has, so thousands cannot be kept.
"""

import weakref
from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
from dolfinx import graph
from dolfinx.mesh import Mesh, create_mesh

from ..arrays import Array
from ..parallel import largest


class HeldMesh:
    """A mesh, with a copy of all that defines this rank's part of it.

    Attributes:
        x: The geometric nodes, of shape (n, 3).
        dofmap: Those of each own cell.
        element: The scalar Basix element that maps the reference cell through them.
        cell_name: The kind of the cells.
        count: How many cells all ranks have.
        ids: The own cells' numbers in the mesh as it was made, the same on any number of ranks.
    """

    def __init__(self, mesh: Mesh, comm: MPI.Comm) -> None:
        topology, geometry, self._comm = mesh.topology, mesh.geometry, comm
        cells, nodes = topology.index_map(topology.dim), geometry.index_map()
        self.cell_name, self.count, own = topology.cell_name(), cells.size_global, cells.size_local
        self.x: Array = geometry.x.copy()
        self.dofmap: np.ndarray = geometry.dofmaps[0][:own].copy()
        variant = basix.LagrangeVariant(geometry.cmaps[0].variant)
        self.element = basix.create_element(
            basix.ElementFamily.P, mesh.basix_cell(), geometry.cmaps[0].degree, variant
        )
        try:
            self.ids = np.array(topology.original_cell_index[:own], dtype=np.int64)
        except RuntimeError:  # a submesh has none
            self.ids = np.arange(*cells.local_range, dtype=np.int64)
        self._own_x = self.x[: nodes.size_local, : geometry.dim]
        self._numbers = nodes.local_to_global(np.arange(len(self.x), dtype=np.int32))
        self._ghosts = np.array([cells.owners, cells.ghosts]).T
        self._first = cells.local_range[0]
        self._mesh: Mesh | None = mesh
        self._weak, self._cells = weakref.ref(mesh), np.arange(own)

    def get(self) -> tuple[Mesh, np.ndarray]:
        """Return the mesh, made again if it is gone, and the own cells' places. Collective."""
        self._mesh = self._weak()
        if largest(self._comm, self._mesh is None):
            self._make()
        assert self._mesh is not None
        return self._mesh, self._cells

    def is_same(self, mesh: Mesh) -> bool:
        """Whether `mesh` is this one."""
        return mesh is self._weak()

    def release(self) -> None:
        """Keep the mesh only for as long as somebody else does."""
        self._mesh = None

    def _make(self) -> None:
        """Make a mesh with the same cells, owners and ghosts. DOLFINx reorders them."""
        comm, own, element = self._comm, len(self.ids), self.element
        owners, ghosts = self._ghosts.T
        asked = comm.alltoall([ghosts[owners == rank] for rank in range(comm.size)])
        cells = np.concatenate([np.arange(own) + self._first, *asked]) - self._first
        ranks = np.repeat([comm.rank, *range(comm.size)], [own, *map(len, asked)])
        targets = ranks[np.argsort(cells, kind="stable")].astype(np.int32)
        offsets = np.append(0, np.bincount(cells, minlength=own).cumsum()).astype(np.int32)

        def as_before(*_: Any) -> Any:
            return graph.adjacencylist(targets, offsets)._cpp_object

        mesh = create_mesh(comm, self._numbers[self.dofmap], element, self._own_x, as_before)
        topology = mesh.topology
        given = topology.original_cell_index
        self._mesh, self._weak, self._cells = mesh, weakref.ref(mesh), np.argsort(given[:own])
        # Checkpoints of a new simulation on this mesh must fit the first one too.
        answers = comm.alltoall([self.ids[cells - self._first] for cells in asked])
        numbers = np.concatenate(
            [np.arange(own) + self._first, ghosts[owners.argsort(kind="stable")]]
        )
        order = np.argsort(numbers)
        ids = np.concatenate([self.ids, *answers])[order]
        topology._cpp_object.original_cell_index = ids[np.searchsorted(numbers[order], given)]
