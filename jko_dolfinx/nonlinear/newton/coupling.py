"""The part of a Newton step that couples distant points, by GMRES."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ...arrays import Array
from . import tuning


def fixed_point(comm: MPI.Comm, affine: Callable[[Array], Array], constant: Array) -> Array | None:
    """Solve x = affine(x), where `constant` is affine(0). None means it is 0 or not finite."""
    load = PETSc.Vec().createWithArray(constant.ravel(), comm=comm)
    size = load.norm()
    if not 0 < size < np.inf:
        load.destroy()
        return None

    class Operator:
        def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
            # At the size of `constant`, the linear part is not lost in its rounding.
            change = size * x.array_r.reshape(constant.shape)
            try:
                result = change - (affine(change) - constant)
            except RuntimeError:  # PETSc would bury it, and the caller's last solve raises it again
                result = change
            y.array[:] = result.ravel() / size

    matrix = PETSc.Mat().createPython((load.getSizes(),) * 2, Operator(), comm=comm)
    krylov = PETSc.KSP().create(comm)
    krylov.setOperators(matrix)
    krylov.getPC().setType("none")
    krylov.setGMRESRestart(tuning.COUPLING_ITERATIONS)
    krylov.setTolerances(rtol=tuning.COUPLING_RTOL, atol=0, max_it=tuning.COUPLING_ITERATIONS)
    solution = load.duplicate()
    krylov.solve(load, solution)
    result = solution.array_r.reshape(constant.shape).copy()
    for item in (krylov, matrix, solution, load):
        item.destroy()
    return result
