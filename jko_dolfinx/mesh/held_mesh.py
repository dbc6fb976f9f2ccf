"""A DOLFINx mesh that can be let go, and made again.

Each mesh holds four of the 2,048 communicators that MPICH has, so thousands cannot be kept.
"""

import copy
import weakref
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
from dolfinx import fem, graph
from dolfinx.mesh import Mesh, create_mesh

from ..arrays import Array
from ..runtime.parallel import largest
from .halving import in_parent


class HeldMesh:
    """A mesh, with a copy of all that defines this rank's part of it.

    Attributes:
        x: The geometric nodes, of shape (n, 3).
        dofmap: Those of each own cell.
        element: The scalar Basix element that maps the reference cell through them.
        coordinates: How many the DOLFINx mesh gives each node.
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
        self.coordinates: int = geometry.dim
        self._own_x = self.x[: nodes.size_local, : geometry.dim]
        self._numbers = nodes.local_to_global(np.arange(len(self.x), dtype=np.int32))
        self._ghosts = np.array([cells.owners, cells.ghosts]).T
        self._first = cells.local_range[0]
        self._mesh: Mesh | None = mesh
        self._weak: Callable[[], Mesh | None] = weakref.ref(mesh)
        self._cells = np.arange(own)

    def vertices(self, count: int) -> np.ndarray:
        """Return the numbers that all ranks give the `count` vertices of each own cell."""
        return np.asarray(self._numbers[self.dofmap[:, :count]])

    def halved(self) -> "HeldMesh":
        """Return the cells' children, parent by parent, on the same ranks. Collective.

        Their nodes are those of twice the geometry's degree, so a curved cell keeps its shape.
        """
        (mesh, cells), other = self.get(), copy.copy(self)
        cell, degree = self.element.cell_type, self.element.degree
        even = basix.LagrangeVariant.equispaced
        other.element = basix.create_element(basix.ElementFamily.P, cell, degree, even)
        lattice = basix.ufl.element("Lagrange", cell, 2 * degree, lagrange_variant=even)
        points, dofmap = lattice.basix_element.points, fem.functionspace(mesh, lattice).dofmap
        wanted = in_parent(cell, np.asarray(other.element.points))
        slots = np.linalg.norm(wanted[:, :, None] - points, axis=3).argmin(axis=2)
        nodes, local = dofmap.index_map, dofmap.list[cells]
        x = np.zeros((nodes.size_local + nodes.num_ghosts, 3))
        table = np.asarray(self.element.tabulate(0, np.asarray(points)))[0, :, :, 0]
        x[local] = table @ self.x[self.dofmap]
        used, numbers = np.unique(local[:, slots].ravel(), return_inverse=True)
        other.x, other.dofmap = x[used], numbers.reshape(-1, slots.shape[1])
        other._own_x = x[: nodes.size_local, : mesh.geometry.dim]
        other._numbers = nodes.local_to_global(used.astype(np.int32))
        other.ids = (len(slots) * self.ids[:, None] + np.arange(len(slots))).ravel()
        other.count, other._first = len(slots) * self.count, len(slots) * self._first
        other._ghosts, other._mesh, other._weak = self._ghosts[:0], None, lambda: None
        return other

    def get(self) -> tuple[Mesh, np.ndarray]:
        """Return the mesh, made again if it is gone, and the own cells' places. Collective."""
        self._mesh = self._weak()
        if largest(self._comm, self._mesh is None):
            self._make()
        assert self._mesh is not None
        return self._mesh, self._cells

    def is_same(self, mesh: Mesh) -> bool:
        """Whether `mesh` is this one."""
        own = self._weak()
        return own is not None and mesh._cpp_object is own._cpp_object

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

        nodes = self._numbers[self.dofmap]
        unlimited: Any = None  # cells at a facet, since a network branches
        mesh = create_mesh(comm, nodes, element, self._own_x, as_before, unlimited)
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
