"""The quadrature points of a mesh, where densities, fluxes and sources live."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import basix
import basix.ufl
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from ..arrays import Array, position
from ..errors import ModelError, whole_number
from ..runtime.parallel import largest, lasting, meet, together, total
from . import tuning
from .basis import Basis
from .groups import GroupedMesh, groups_of
from .held_mesh import HeldMesh
from .limits import MAX_DEGREE, check_communicators, check_memory
from .quadrature import Rule
from .symmetry import Symmetry

_CELLS = ("interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron")


class Space:
    """This rank's own cells and their Gauss points, numbered cell by cell.

    Attributes:
        cells: How many cells this rank owns. It may be 0.
        dimension: The number of axes along which the mesh extends.
        low, high: The corners of the whole mesh's bounding box, of shape (3,).
        extent: Its longest side.
        points: Shape (3, n).
        weights: Shape (n,), all positive. With a symmetry they are those of the whole body.
        widths: Each own cell's mean width.
        inverse_by_cell: ∂X/∂x, of shape (cells, points, reference axes, dimension). If all own
            cells are straight, each lists one point.
        steepness: By Markov's inequality, the size of ∇ on Q^k, at each point.
        regions: For each named group of cells, which of the own cells belong to it.
        facet_groups: The same for groups of facets, of shape (cells, facets of a cell).
        lineage: Where the cells lie in the mesh that `solve` was given, if that has Functions.
    """

    def __init__(
        self, mesh: Any, degree: int, periodic: Sequence[int] = (), symmetry: str | None = None
    ) -> None:
        given, mesh = mesh, mesh.mesh if hasattr(mesh, "physical_groups") else mesh
        if not isinstance(mesh, Mesh):
            raise ModelError(
                f"the mesh is {mesh!r}. Give a DOLFINx mesh, as box(...) and read_mesh(...) make."
            )
        if mesh.topology.cell_name() not in _CELLS or mesh.geometry.x.dtype != np.float64:
            raise ModelError(
                f"the mesh has {mesh.topology.cell_name()} cells in {mesh.geometry.x.dtype}. "
                f"Use float64 coordinates, and one of: {', '.join(_CELLS)}."
            )
        comm = mesh.comm
        meet(comm)
        check_communicators(comm)
        self.comm = lasting(comm)
        self.mesh = HeldMesh(mesh, self.comm)
        self.cells: int = len(self.mesh.ids)
        self._choose_rule(mesh.basix_cell(), whole_number(degree, "the degree", 1, MAX_DEGREE))
        self.regions, self.facet_groups = groups_of(given, self.cells)
        self.lineage = mesh._lineage if isinstance(mesh, GroupedMesh) else None

        x = self.mesh.x
        self.low = -largest(self.comm, -x.min(axis=0, initial=np.inf))
        self.high = largest(self.comm, x.max(axis=0, initial=-np.inf))
        # gmsh's plane meshes arrive with a third coordinate that is constant.
        extent = self.high - self.low
        self.extent = float(extent.max())
        spanned = np.flatnonzero(extent > tuning.FLAT * extent.max())
        self.dimension = max(self.rule.dimension, int(spanned.max(initial=0)) + 1)
        self.periodic = self._periodic_axes(periodic, spanned)
        self.symmetry = Symmetry(symmetry)
        self.symmetry.check(self.dimension, self.low[0], extent[0], self.periodic)
        self._place_points()

    def at_degree(self, degree: int) -> "Space":
        """Return the same cells with another degree. Collective."""
        return self._like(self.mesh, degree)

    def halved(self) -> "Space":
        """Return the cells' children, parent by parent, without facet groups. Collective."""
        children = 2**self.rule.dimension
        self._check_size(children)
        other = self._like(self.mesh.halved(), self.degree)
        other.regions = {name: cells.repeat(children) for name, cells in self.regions.items()}
        other.facet_groups, other.lineage = {}, None
        return other

    def _like(self, mesh: HeldMesh, degree: int) -> "Space":
        other = copy.copy(self)
        for name in ("inverse_jacobian", "jacobian"):
            vars(other).pop(name, None)
        other.mesh, other.cells = mesh, len(mesh.ids)
        other._choose_rule(self.rule.cell, degree)
        other._place_points()
        return other

    def _choose_rule(self, cell: basix.CellType, degree: int) -> None:
        self._quadrature_space: fem.FunctionSpace | None = None
        self.degree, self.rule = degree, Rule(cell, degree)
        self.element = self.rule.element
        self._check_size()

    def _place_points(self) -> None:
        self.points: Array = np.ascontiguousarray(self.map(self.rule.points).reshape(-1, 3).T)
        with together(self.comm):
            jacobian = self._jacobian(self.rule.points[: 1 if self._is_straight() else None])
            self._check_cells(jacobian)
        flat = self.dimension == self.rule.dimension
        metric = jacobian if flat else jacobian.swapaxes(-1, -2) @ jacobian
        volume = np.abs(np.linalg.det(metric)) ** (1 if flat else 0.5)
        self.widths: Array = (volume * self.rule.weights).sum(axis=1) ** (1 / self.rule.dimension)
        area = self.symmetry.area(self.points[0])
        self.weights: Array = (volume * self.rule.weights).ravel() * area
        self.inverse_by_cell: Array = np.linalg.inv(jacobian) if flat else np.linalg.pinv(jacobian)
        steepest = np.abs(self.inverse_by_cell).max(axis=(1, 2, 3), initial=0)
        self.steepness: Array = ((self.degree + 1) ** 2 * steepest).repeat(len(self.rule.weights))
        self.basis = Basis(self.rule)
        self.volume = float(total(self.comm, self.weights.sum()))
        self.points.flags.writeable = self.weights.flags.writeable = False

    def function(self, values: Array, name: str) -> fem.Function:
        """Return the DOLFINx function whose degrees of freedom are `values` at the points."""
        mesh, cells = self.mesh.get()
        if self._quadrature_space is None or self._quadrature_space.mesh is not mesh:
            element = basix.ufl.quadrature_element(
                self.rule.cell, points=self.rule.points, weights=self.rule.weights
            )
            self._quadrature_space = fem.functionspace(mesh, element)
        function = fem.Function(self._quadrature_space, name=name)
        function.x.array[self._quadrature_space.dofmap.list[cells].ravel()] = values
        function.x.scatter_forward()
        return function

    def grouped(self, parts: Mapping[Any, np.ndarray]) -> Mesh:
        """Return the DOLFINx mesh with its groups, and these further ones of facets. Collective."""
        mesh, cells = self.mesh.get()
        groups = self.regions, {**self.facet_groups, **parts}
        if not (any(groups) or self.lineage):
            return mesh
        order = np.argsort(cells)
        regions, parts = ({name: own[order] for name, own in kind.items()} for kind in groups)
        return GroupedMesh(mesh, regions, parts, self.lineage and self.lineage.of(order))

    def release(self) -> None:
        """Let go of the DOLFINx objects, which hold communicators."""
        self.mesh.release()
        self._quadrature_space = None

    def integrate(self, values: Array) -> Array:
        """Integrate over the whole mesh, along the last axis of `values`."""
        # NumPy sums in pairs. A product by BLAS would lose three digits on a large mesh.
        return total(self.comm, (values * self.weights).sum(axis=-1))

    @cached_property
    def inverse_jacobian(self) -> Array:
        """∂X/∂x, of shape (n, reference axes, dimension)."""
        return self._at_points(self.inverse_by_cell)

    @cached_property
    def jacobian(self) -> Array:
        """∂x/∂X, of shape (n, dimension, reference axes)."""
        return self._at_points(np.linalg.pinv(self.inverse_by_cell))

    def by_cell(self, values: Array) -> Array:
        """Split the last axis of `values` into cells and their points."""
        return values.reshape(*values.shape[:-1], self.cells, len(self.rule.weights))

    def cell_max(self, values: Array) -> Array:
        """Return the largest of `values` in each cell. NumPy is slow along a short last axis."""
        return self.by_cell(values).swapaxes(-1, -2).copy().max(axis=-2)

    def worst_cell(self, per_cell: Array) -> str:
        """Name the cell with the largest value on any rank. Collective."""
        mine = []
        if len(per_cell):
            cell = per_cell.argmax()
            mine = [(per_cell[cell], *self.by_cell(self.points)[:, cell].mean(axis=1))]
        _, *x = max(found for part in self.comm.allgather(mine) for found in part)
        return f"the cell round {position(np.array(x), self.dimension)}"

    def map(self, reference: Array, cells: slice | np.ndarray = slice(None)) -> Array:
        """Map reference points into own cells: the result has shape (cells, points, 3)."""
        return self._geometry_table(reference)[0] @ self.nodes()[cells]

    def map_each(self, cells: np.ndarray, reference: Array) -> tuple[Array, Array]:
        """Map each reference point into its own cell: return x, (n, 3), and ∂x/∂X, (n, axes, 3)."""
        if not len(cells):
            return np.zeros((0, 3)), np.zeros((0, self.rule.dimension, 3))
        nodes = self.mesh.x[self.mesh.dofmap[cells]]
        table = self._geometry_table(reference).swapaxes(0, 1) @ (nodes - nodes[:, :1])
        return nodes[:, 0] + table[:, 0], table[:, 1:]

    def nodes(self) -> Array:
        """Return the own cells' geometric nodes, of shape (cells, nodes, 3)."""
        return self.mesh.x[self.mesh.dofmap]

    def _at_points(self, each: Array) -> Array:
        every = np.broadcast_to(each, (self.cells, len(self.rule.weights), *each.shape[2:]))
        return every.reshape(-1, *each.shape[2:])

    def _geometry_table(self, reference: Array) -> Array:
        return np.asarray(self.mesh.element.tabulate(1, reference))[..., 0]

    def _jacobian(self, reference: Array) -> Array:
        nodes = self.nodes()[:, :, : self.dimension]
        table = self._geometry_table(reference)[1:]
        return np.tensordot(nodes - nodes[:, :1], table, (1, 2)).transpose(0, 3, 1, 2)

    def _check_size(self, times: int = 1) -> None:
        basis, points = self.element.dim, len(self.rule.weights)
        needed = times * self.cells * (basis**2 + tuning.NUMBERS_PER_POINT * points)
        what = f"a mesh of {times * self.mesh.count:,} cells at degree {self.degree}"
        check_memory(self.comm, needed, what)

    def _is_straight(self) -> bool:
        """Whether ∂x/∂X is constant in each own cell, up to the rounding of x."""
        jacobian = self._jacobian(np.array(self.mesh.element.points, dtype=float))
        first = jacobian[:, :1]
        size = np.abs(first).max(axis=2, keepdims=True)
        return bool((np.abs(jacobian - first) <= tuning.ROUNDED * size).all())

    def _check_cells(self, jacobian: Array) -> None:
        """Refuse a cell whose Jacobian vanishes or changes sign. One sign throughout is fine."""
        if jacobian.shape[1] > 1:
            divisions = 2 * self.mesh.element.degree
            lattice = basix.create_lattice(
                self.rule.cell, divisions, basix.LatticeType.equispaced, exterior=True
            )
            jacobian = np.concatenate([jacobian, self._jacobian(np.asarray(lattice))], axis=1)
        if self.dimension > self.rule.dimension:  # a surface: measure against its first tangents
            jacobian = np.linalg.qr(jacobian[:, :1]).Q.swapaxes(-1, -2) @ jacobian
        volume = np.linalg.det(jacobian)
        volume *= np.sign(volume[:, :1])
        edges = np.linalg.norm(jacobian, axis=2).max(axis=1).prod(axis=1)
        bad = np.flatnonzero(~(volume.min(axis=1) > tuning.FLAT * edges))
        if bad.size:
            centre = self.by_cell(self.points)[:, bad[0]].mean(axis=1)
            raise ModelError(
                f"the Jacobian of the cell at {position(centre, self.dimension)} vanishes or "
                "changes sign, so the cell is flat, tangled, not convex or bent by over 90°. Mend "
                "or refine the mesh there, or check the order of that cell's vertices."
            )

    def _periodic_axes(self, periodic: Sequence[int], spanned: np.ndarray) -> tuple[int, ...]:
        try:
            axes = list(periodic)
        except TypeError:
            raise ModelError(
                f"periodic is {periodic!r}. Give a tuple of axis numbers, such as (0,) or (0, 1)."
            ) from None
        what = f"a periodic axis of this {self.dimension}D mesh"
        chosen = {whole_number(axis, what, 0, self.dimension - 1) for axis in axes}
        if flat := chosen.difference(spanned.tolist()):
            raise ModelError(
                f"the mesh has no extent along axis {min(flat)}, so that cannot be periodic. Its "
                f"axes are {spanned.tolist()}."
            )
        return tuple(sorted(chosen))
