"""Small meshes of every kind of cell."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import mesh

COMM = MPI.COMM_WORLD
KINDS = ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]


def unit_mesh(kind, n, distorted=False):
    cell = getattr(mesh.CellType, kind)
    if kind == "interval":
        result = mesh.create_unit_interval(COMM, n)
    elif kind in KINDS[1:3]:
        result = mesh.create_unit_square(COMM, n, n, cell)
    else:
        result = mesh.create_unit_cube(COMM, n, n, n, cell)
    x = result.geometry.x[:, : result.topology.dim]
    x += distorted * 0.3 * x * (1 - x) * (1 - 0.8 * x[:, ::-1])
    return result


def disc(size):
    gmsh = pytest.importorskip("gmsh")
    from dolfinx.io.gmsh import model_to_mesh

    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    if COMM.rank == 0:
        shapes = gmsh.model.occ
        whole, core = (shapes.addDisk(0, 0, 0, r, r) for r in (1, 0.5))
        shapes.fragment([(2, whole)], [(2, core)])
        shapes.synchronize()
        for dimension, names in ((2, ["core", "shell"]), (1, ["seam", "rim"])):
            tags = [tag for _, tag in gmsh.model.getEntities(dimension)]
            tags.sort(key=lambda tag, d=dimension: shapes.getMass(d, tag))
            for tag, name in zip(tags, names, strict=True):
                gmsh.model.addPhysicalGroup(dimension, [tag], name=name)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.model.mesh.generate(2)
        gmsh.model.mesh.setOrder(2)
    data = model_to_mesh(gmsh.model, COMM, rank=0, gdim=2)
    gmsh.finalize()
    return data


def from_cells(kind, x, cells):
    element = ufl.Mesh(basix.ufl.element("Lagrange", kind, 1, shape=(x.shape[1],)))
    mine = slice(None if COMM.rank == 0 else 0)
    cells = np.array(cells, dtype=np.int64)[mine]
    # By default DOLFINx cuts a junction that lies between ranks.
    return mesh.create_mesh(COMM, cells, element, x[mine], max_facet_to_cell_links=None)
