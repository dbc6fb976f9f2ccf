"""The meshes that the package makes: boxes, and those in gmsh's files."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import graph
from dolfinx import mesh as dolfinx_mesh

from ..errors import AccuracyWarning, ModelError, finite_number, whole_number
from ..runtime.agreement import warn_unless_agreed
from ..runtime.parallel import meet, together, warn
from ..runtime.pools import check_not_pooled
from .groups import GroupedMesh
from .limits import MAX_CELLS, check_communicators, check_mesh_memory
from .msh_files import contents_of, element_of


def box(
    bounds: Sequence[tuple[float, float]],
    cells: int | Sequence[int],
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> dolfinx_mesh.Mesh:
    """Return a uniform DOLFINx mesh of intervals, quadrilaterals or hexahedra.

    Args:
        bounds: One `(low, high)` per axis.
        cells: The number of cells along every axis, or one number per axis.
        comm: The ranks that share the mesh.
    """
    check_not_pooled(comm)
    meet(comm)
    corners = _corners(bounds)
    dimension = len(corners[0])
    given = list(cells) if isinstance(cells, list | tuple | np.ndarray) else [cells] * dimension
    if len(given) != dimension:
        raise ModelError(
            f"cells has {len(given)} entries for a box with {dimension} axes. Give one number, "
            "or one per axis."
        )
    counts = [whole_number(n, "the number of cells along an axis", 1, MAX_CELLS) for n in given]
    warn_unless_agreed(comm, {"the bounds": corners.ravel().tolist(), "the cells": counts})
    check_communicators(comm)
    check_mesh_memory(comm, math.prod(counts))
    # DOLFINx takes a box thinner than 4e-16 for an empty one, so build a unit box and stretch it.
    kinds = dolfinx_mesh.CellType
    options = _partitioning(math.prod(counts))
    if dimension == 1:
        mesh = dolfinx_mesh.create_unit_interval(comm, counts[0], **options)
    elif dimension == 2:
        nx, ny = counts
        mesh = dolfinx_mesh.create_unit_square(comm, nx, ny, kinds.quadrilateral, **options)
    else:
        nx, ny, nz = counts
        mesh = dolfinx_mesh.create_unit_cube(comm, nx, ny, nz, kinds.hexahedron, **options)
    unit = mesh.geometry.x[:, :dimension]
    unit[:] = (1 - unit) * corners[0] + unit * corners[1]
    return mesh


def read_mesh(path: str | os.PathLike[str], comm: MPI.Comm = MPI.COMM_WORLD) -> dolfinx_mesh.Mesh:
    """Return the DOLFINx mesh in a file of gmsh's, with all of its physical groups.

    Groups of cells become regions, and groups of facets become parts. They may overlap.

    Args:
        path: A file in the format 2.2 or 4.1, as text or binary. Rank 0 reads it.
        comm: The ranks that share the mesh.
    """
    check_not_pooled(comm)
    meet(comm)
    check_communicators(comm)
    with together(comm):
        if comm.rank == 0 and not isinstance(path, str | os.PathLike):
            raise ModelError(f"the path is {path!r}. Give that of a file, such as 'domain.msh'.")
        whole = contents_of(path) if comm.rank == 0 else None
    shared = comm.bcast(whole and replace(whole, x=whole.x[:0], cells=whole.cells[:0]))
    found = whole or shared
    if found.doubt:
        warn(comm, AccuracyWarning(f"{found.doubt}."), stacklevel=2)
    element = element_of(found.cell, found.order, found.x.shape[1])
    mesh, cells = distributed(comm, found.cells, element, found.x)
    nodes = np.asarray(mesh.geometry.input_global_indices)[mesh.geometry.dofmaps[0][: len(cells)]]
    facets = _as_sets(nodes[:, basix.topology(mesh.basix_cell())[-2]])
    return GroupedMesh(
        mesh,
        {name: np.isin(cells, members) for name, members in found.regions.items()},
        {name: np.isin(facets, _as_sets(members)) for name, members in found.parts.items()},
    )


def distributed(
    comm: MPI.Comm, cells: np.ndarray, element: Any, x: np.ndarray
) -> tuple[dolfinx_mesh.Mesh, np.ndarray]:
    """Partition rank 0's `cells`. Return the mesh, and which of them this rank owns."""
    count, given = comm.bcast(len(cells)), slice(0 if comm.rank else None)
    unlimited: Any = None  # cells at a facet, since a network branches
    mesh = dolfinx_mesh.create_mesh(
        comm,
        np.ascontiguousarray(cells[given], dtype=np.int64),
        element,
        np.ascontiguousarray(x[given]),
        max_facet_to_cell_links=unlimited,
        **_partitioning(count),
    )
    own = mesh.topology.index_map(mesh.topology.dim).size_local
    return mesh, np.array(mesh.topology.original_cell_index[:own], dtype=np.int64)


def _as_sets(vertices: np.ndarray) -> np.ndarray:
    """Turn the last axis into one value, which does not depend on its order."""
    rows = np.ascontiguousarray(np.sort(vertices), dtype=np.int64)
    return rows.view(f"V{rows.itemsize * rows.shape[-1]}")[..., 0]


def _partitioning(cells: int) -> dict[str, Any]:
    """ParMETIS, which conda's DOLFINx uses, fails on a single cell."""
    return {"partitioner": _on_first_rank} if cells == 1 else {}


def _on_first_rank(comm: Any, parts: int, kinds: Any, cells: Sequence[np.ndarray]) -> Any:
    return graph.adjacencylist(np.zeros((int(len(cells[0]) > 0), 1), np.int32))._cpp_object


def _corners(bounds: Sequence[tuple[float, float]]) -> np.ndarray:
    try:
        pairs = [(low, high) for low, high in bounds]
    except (TypeError, ValueError):
        pairs = []
    if not 1 <= len(pairs) <= 3:
        raise ModelError(
            f"the bounds of the box are {bounds!r}. Give a list of one to three (low, high) "
            "pairs, such as [(0, 1)] or [(-1, 1), (0, 2)]."
        )
    for axis, pair in enumerate(pairs):
        low, high = (finite_number(end, f"a bound of the box along axis {axis}") for end in pair)
        if low >= high:
            raise ModelError(
                f"the box is {'empty' if low == high else 'reversed'} along axis {axis}: its "
                f"bounds are ({low:g}, {high:g}). Give (low, high) with low < high."
            )
    return np.array(pairs, dtype=np.float64).T
