"""Step A: the elliptic solve for Φ, by a PETSc KSP on the statically condensed system."""

from collections.abc import Mapping

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..discretization.operators import CellMatrices, Operators
from ..errors import ConvergenceError
from ..parallel import collect_garbage, largest
from . import tuning
from .linear import Ksp, LinearSolver, factorisation, krylov


class Elliptic:
    """Solves Dᵀ C D x = b, for a matrix C given at each point.

    Args:
        operators: D.
        choice: "auto", "direct", "gamg", or PETSc options.
        symmetric: Whether every C will be symmetric and positive definite.
        constant: Whether one C will serve for many solves, each of which must be accurate.

    Attributes:
        iterations: How many Krylov iterations the last solve took.
    """

    def __init__(
        self, operators: Operators, choice: LinearSolver, *, symmetric: bool, constant: bool = False
    ) -> None:
        self._operators, self._comm = operators, operators.space.comm
        collect_garbage(self._comm)
        cells, shared = operators.numbers.shape
        inner = operators.interior * operators.fields
        self._factors = np.empty((2, cells, inner, inner + shared))
        self._schur = np.empty((cells, shared, shared))
        self._forward, self._backward = operators.sweeps(self._factors)
        self._solution = operators.exchange.vector.duplicate()
        self.iterations = 0

        self._matrix = matrix = PETSc.Mat().create(self._comm)
        matrix.setSizes(((operators.owned, None), (operators.owned, None)), operators.fields)
        matrix.setType("aij")
        numbers = operators.numbers.astype(PETSc.IntType)
        matrix.setPreallocationCOO(np.repeat(numbers, shared), np.tile(numbers, shared).ravel())
        self._symmetric = symmetric

        size, dimension = matrix.getSize()[0], operators.space.rule.dimension
        small = dimension == 1 or size < (tuning.SMALL_IF_CONSTANT if constant else tuning.SMALL)
        direct = factorisation(symmetric=symmetric, small=small, ranks=self._comm.size)
        iterative = krylov(symmetric=symmetric, accurate=constant)
        self._spare, self._spared = None, 0
        if choice == "auto":
            limit = tuning.LARGEST_FACTORISED[dimension] * (tuning.REUSE_BONUS if constant else 1)
            choice = "direct" if size <= limit else "gamg"
            if limit < size <= tuning.LARGEST_SPARE * limit and not constant:
                self._spare = Ksp(matrix, direct, guess=False)
                iterative["ksp_max_it"] = tuning.SLOW_KRYLOV
        self.direct = choice == "direct"
        self._scale = None if self.direct else self._solution.duplicate()
        options = {**iterative, **(choice if isinstance(choice, Mapping) else tuning.MULTIGRID)}
        guess = constant and choice == "gamg"
        given = choice if isinstance(choice, Mapping) else ()
        self._ksp = Ksp(matrix, direct if self.direct else options, guess=guess, given=given)

    def update(self, tangent: Array, walls: CellMatrices | None = None) -> None:
        """Take a new C, of shape (points, K, K), where K is the size of a point's jets."""
        schur, self._spared = self._schur, max(self._spared - 1, 0)
        self._operators.condense(tangent, self._factors, schur, walls)
        if largest(self._comm, not np.isfinite(schur.sum())):
            raise ConvergenceError("the elliptic operator is not finite")
        self._matrix.setValuesCOO(schur.ravel())
        self._matrix.assemble()  # without it PETSc would keep the old factorisation
        if self._scale is not None:
            self._balance(self._scale)
        if self._symmetric:
            self._matrix.setOption(PETSc.Mat.Option.SPD, flag=True)

    def solve(self, moments: Array) -> Array:
        """Return the coefficients of x, given the cells' shares of b, which are overwritten."""
        exchange = self._operators.exchange
        self._forward(load=moments)
        exchange.add_up()
        load, solution = exchange.vector, self._solution
        if self._scale is not None:
            load.pointwiseMult(load, self._scale)
        self._run(load)
        if self._scale is not None:
            load.pointwiseMult(solution, self._scale)
            solution = load
        exchange.hand_out(solution)
        self._backward(load=moments)
        return moments

    def _run(self, load: PETSc.Vec) -> None:
        """Solve. If multigrid stalls, as it can beside a rough density, factorise for a while."""
        if not self._spared:
            try:
                self.iterations = self._ksp.solve(load, self._solution)
            except ConvergenceError:
                if self._spare is None:
                    raise
                self._spared = tuning.SPARED
        if self._spare and self._spared:
            self.iterations = self._spare.solve(load, self._solution)

    def _balance(self, scale: PETSc.Vec) -> None:
        """Scale each field's block to size one: PETSc's iterative methods hold absolute limits."""
        fields = self._operators.fields
        diagonal = self._matrix.getDiagonal(scale).array.reshape(-1, fields)
        diagonal[:] = largest(self._comm, np.abs(diagonal).max(axis=0, initial=0)) ** -0.5
        self._matrix.diagonalScale(scale, scale)
