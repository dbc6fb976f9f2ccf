"""A preconditioner for the skeleton: GAMG on the linear elements, then an incomplete LU."""

import basix
import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..mesh.numbering import without_gaps
from ..mesh.operators import Operators
from . import tuning
from .assembled import Assembled
from .blocks import Held, Product
from .incomplete import Incomplete
from .options import Ksp


class TwoLevels:
    """An approximate inverse of a sum of the cells' matrices, on the unknowns `held`. Collective.

    Args:
        coupled: Whether fluxes tie the components to each other. What is smooth is then
            a combination of them, which only an interpolation that treats them alike can hold. So
            GAMG takes that from the Laplacian.
    """

    def __init__(self, operators: Operators, held: Held, *, coupled: bool) -> None:
        comm, numbers, components = operators.space.comm, operators.numbers, operators.components
        self._hats = hats = np.kron(operators.space.basis.hats, np.eye(components))
        vertices, owned = without_gaps(comm, numbers[:, : hats.shape[1]], operators.owned)
        self._coarse = Assembled(comm, vertices, owned, symmetric=False, components=components)
        self._gamg = Ksp(
            self._coarse.matrix, tuning.ONE_CYCLE | (tuning.COUPLED if coupled else {}), guess=False
        )
        self._smoother = Incomplete(comm, held)
        self._product = Product(comm, held, Held(comm, vertices, owned, components))
        self._on_hats = np.empty((len(numbers), *hats.shape))

        self._interpolation = matrix = PETSc.Mat().create(comm)
        matrix.setSizes(((operators.owned, None), (owned, None)), components)
        matrix.setType("aij")
        rows, columns = np.nonzero(hats)
        entries = numbers[:, rows], vertices[:, columns]
        matrix.setPreallocationCOO(*(part.astype(PETSc.IntType).ravel() for part in entries))
        matrix.setValuesCOO((hats[rows, columns] / operators.holders[:, rows]).ravel())
        self._vectors = *matrix.createVecs(), matrix.createVecRight()
        if coupled:
            self._coarse.update(np.kron(_laplacian(operators), np.eye(components)).astype(float))
            load, _, solution = self._vectors
            self._gamg.solve(load, solution)

    def update(self, matrices: Array) -> None:
        """Take new entries."""
        self._smoother.update(matrices)
        self._coarse.update(self._hats.T @ np.matmul(matrices, self._hats, out=self._on_hats))

    def solve(self, vector: PETSc.Vec) -> None:
        """Replace the load in `vector` by the solution, or raise ConvergenceError."""
        coarse_load, rest, coarse = self._vectors
        self._interpolation.multTranspose(vector, coarse_load)
        coarse_load.array[:] *= self._coarse.scale
        self._gamg.solve(coarse_load, coarse)
        coarse.array[:] *= self._coarse.scale
        self._product(self._on_hats, coarse, rest)
        rest.aypx(-1, vector)
        self._smoother.solve(rest)
        self._interpolation.multAdd(coarse, rest, vector)


def _laplacian(operators: Operators) -> Array:
    """Return its matrix on each cell's linear elements, with a trace of mass to make it regular."""
    space, cells = operators.space, operators.cells
    linear = basix.create_element(basix.ElementFamily.P, space.rule.cell, 1)
    slopes = np.asarray(linear.tabulate(1, space.rule.points))[1:, :, :, 0].swapaxes(0, 1)
    gradients = space.inverse_by_cell[cells].mean(axis=1, keepdims=True).swapaxes(2, 3) @ slopes
    matrices = np.einsum("cq,cqai,cqaj->cij", space.by_cell(space.weights)[cells], *[gradients] * 2)
    return matrices * (1 + tuning.REGULAR * np.eye(linear.dim))
