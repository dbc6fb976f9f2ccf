"""Small meshes of every kind of cell."""

from mpi4py import MPI

import basix.ufl
import numpy as np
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


def from_cells(kind, x, cells):
    element = ufl.Mesh(basix.ufl.element("Lagrange", kind, 1, shape=(x.shape[1],)))
    mine = slice(None if COMM.rank == 0 else 0)
    return mesh.create_mesh(COMM, np.array(cells, dtype=np.int64)[mine], element, x[mine])
