"""A preconditioner for the skeleton: GAMG on the linear elements, then an incomplete LU."""

import basix
import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..discretization.numbering import without_gaps
from ..discretization.operators import Operators
from ..errors import ConvergenceError
from ..parallel import collect_garbage
from . import tuning
from .assembled import Assembled
from .linear import Ksp


class TwoLevels:
    """The context of a PETSc PC, for a sum of the cells' matrices. Collective.

    Args:
        coupled: Whether fields or taxis tie the components to each other. What is smooth is then
            a combination of them, which only an interpolation that treats them alike can hold. So
            GAMG takes that from the Laplacian.

    Attributes:
        scale: What it takes each own row and column of that sum to be multiplied by.
    """

    def __init__(self, operators: Operators, *, coupled: bool) -> None:
        comm, numbers, components = operators.space.comm, operators.numbers, operators.components
        self._hats = hats = np.kron(operators.space.basis.hats, np.eye(components))
        vertices, owned = without_gaps(comm, numbers[:, : hats.shape[1]], operators.owned)
        self._coarse = Assembled(comm, vertices, owned, symmetric=False, components=components)
        self._operators = operators
        self._smoother: Ksp | None = None
        self._gamg = Ksp(
            self._coarse.matrix, tuning.ONE_CYCLE | (tuning.COUPLED if coupled else {}), guess=False
        )

        self._interpolation = matrix = PETSc.Mat().create(comm)
        matrix.setSizes(((operators.owned, None), (owned, None)), components)
        matrix.setType("aij")
        rows, columns = np.nonzero(hats)
        entries = numbers[:, rows], vertices[:, columns]
        matrix.setPreallocationCOO(*(part.astype(PETSc.IntType).ravel() for part in entries))
        matrix.setValuesCOO((hats[rows, columns] / operators.holders[:, rows]).ravel())
        self._vectors = [vector for _ in range(2) for vector in matrix.createVecs()]
        self.scale = self._ratio = np.empty(0)
        if coupled:
            self._coarse.update(np.kron(_laplacian(operators), np.eye(components)).astype(float))
            load, _, solution, _ = self._vectors
            self._gamg.solve(load, solution)

    def update(self, matrices: Array) -> None:
        """Take new entries."""
        operators, coarse, self._smoother = self._operators, self._coarse, None
        collect_garbage(comm := operators.space.comm)
        # It is factorised in place, which halves the memory, so it serves only once.
        fine = Assembled(
            comm,
            operators.numbers,
            operators.owned,
            symmetric=False,
            components=operators.components,
        )
        self._smoother = Ksp(fine.matrix, tuning.INCOMPLETE, guess=False)
        fine.update(matrices)
        coarse.update(self._hats.T @ (matrices @ self._hats))
        self.scale = fine.scale
        self._ratio = np.resize(coarse.by_component / fine.by_component, len(coarse.scale))

    def apply(self, pc: PETSc.PC, load: PETSc.Vec, solution: PETSc.Vec) -> None:
        """Fill `solution`. A failure gives NaN, since PETSc would bury an exception."""
        coarse_load, rest, coarse, smoothed = self._vectors
        assert self._smoother is not None
        try:
            self._interpolation.multTranspose(load, coarse_load)
            coarse_load.array[:] *= self._ratio
            self._gamg.solve(coarse_load, coarse)
            coarse.array[:] *= self._ratio
            self._interpolation.mult(coarse, solution)
            pc.getOperators()[0].mult(solution, rest)
            rest.aypx(-1, load)
            self._smoother.solve(rest, smoothed)
            solution.axpy(1, smoothed)
        except ConvergenceError:
            solution.array[:] = np.nan


def _laplacian(operators: Operators) -> Array:
    """Return its matrix on each cell's linear elements, with a trace of mass to make it regular."""
    space, cells = operators.space, operators.cells
    linear = basix.create_element(basix.ElementFamily.P, space.rule.cell, 1)
    slopes = np.asarray(linear.tabulate(1, space.rule.points))[1:, :, :, 0].swapaxes(0, 1)
    gradients = space.inverse_by_cell[cells].mean(axis=1, keepdims=True).swapaxes(2, 3) @ slopes
    matrices = np.einsum("cq,cqai,cqaj->cij", space.by_cell(space.weights)[cells], *[gradients] * 2)
    return matrices * (1 + tuning.REGULAR * np.eye(linear.dim))
