"""Step A: the elliptic solve for Φ, by a PETSc KSP on the statically condensed system."""

import itertools
from collections.abc import Mapping

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..discretization.operators import Operators
from ..errors import ConvergenceError, ModelError
from ..parallel import largest
from . import tuning

type LinearSolver = str | Mapping[str, object]

_prefixes = (f"jko{n}_" for n in itertools.count())


def check_linear_solver(choice: LinearSolver) -> None:
    """Raise ModelError unless `choice` has the form of a linear solver."""
    if not isinstance(choice, Mapping) and choice not in ("auto", "direct", "gamg"):
        raise ModelError(
            f"linear_solver is {choice!r}. Give 'auto', 'direct', 'gamg', or a dict of PETSc "
            "options such as {'ksp_type': 'gmres', 'pc_type': 'gamg'}."
        )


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
        cells, shared = operators.numbers.shape
        inner = operators.interior * operators.fields
        self._factors = np.empty((2, cells, inner, inner + shared))
        self._schur = np.empty((cells, shared, shared))
        self._forward, self._backward = operators.sweeps(self._factors)
        self._solution = operators.exchange.vector.duplicate()
        self._scale: PETSc.Vec | None = None
        self.iterations = 0

        self._matrix = matrix = PETSc.Mat().create(self._comm)
        matrix.setSizes(((operators.owned, None), (operators.owned, None)), operators.fields)
        matrix.setType("aij")
        numbers = operators.numbers.astype(PETSc.IntType)
        matrix.setPreallocationCOO(np.repeat(numbers, shared), np.tile(numbers, shared).ravel())
        self._symmetric = symmetric

        size, dimension = matrix.getSize()[0], operators.space.rule.dimension
        if choice == "auto":
            limit = tuning.LARGEST_FACTORISED[dimension] * (tuning.REUSE_BONUS if constant else 1)
            choice = "direct" if size <= limit else "gamg"
        self.direct = choice == "direct"
        krylov = _krylov(symmetric=symmetric, accurate=constant)
        if isinstance(choice, Mapping):
            self._options = {**krylov, **choice}
        elif self.direct:
            small = dimension == 1 or size < (
                tuning.SMALL_IF_CONSTANT if constant else tuning.SMALL
            )
            self._options = _factorisation(symmetric=symmetric, own=small and self._comm.size == 1)
        else:
            self._options = {**krylov, **tuning.MULTIGRID}
        self._ksp = PETSc.KSP().create(self._comm)
        self._ksp.setOptionsPrefix(next(_prefixes))
        self._ksp.setOperators(matrix)
        self._ksp.setInitialGuessNonzero(constant and choice == "gamg")
        self._configured = False

    def update(self, tangent: Array) -> None:
        """Take a new C, of shape (points, K, K), where K is the size of a point's jets."""
        schur = self._schur
        self._operators.condense(tangent, self._factors, schur)
        if largest(self._comm, not np.isfinite(schur.sum())):
            raise ConvergenceError("the elliptic operator is not finite")
        self._matrix.setValuesCOO(schur.ravel())
        self._matrix.assemble()  # without it PETSc would keep the old factorisation
        if not self.direct:
            self._balance()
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
        if self._configured:
            self._run(load)
        else:
            self._run_first(load)
        if self._scale is not None:
            load.pointwiseMult(solution, self._scale)
            solution = load
        exchange.hand_out(solution)
        self._backward(load=moments)
        return moments

    def _run(self, load: PETSc.Vec) -> None:
        self._ksp.solve(load, self._solution)
        self.iterations = self._ksp.getIterationNumber()
        if (reason := self._ksp.getConvergedReason()) < 0:
            names = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items()}
            self._solution.set(0)
            raise ConvergenceError(f"the linear solver stopped with {names[reason]}")

    def _run_first(self, load: PETSc.Vec) -> None:
        """Solve with the options in PETSc's database, where parts of the KSP look for them late."""
        database = PETSc.Options(self._ksp.getOptionsPrefix())
        options = {str(key).lstrip("-"): value for key, value in self._options.items()}
        for key, value in options.items():
            database[key] = value
        try:
            self._ksp.setFromOptions()
            self._run(load)
        except PETSc.Error as error:
            raise ModelError(
                f"PETSc cannot use the linear solver {options}. Check the options against "
                f"PETSc's manual, or use linear_solver='auto'.\n{error}"
            ) from error
        finally:
            for key in options:
                del database[key]
        self._configured = True

    def _balance(self) -> None:
        """Scale each field's block to size one: PETSc's iterative methods hold absolute limits."""
        fields = self._operators.fields
        self._scale = self._matrix.getDiagonal()
        diagonal = self._scale.array.reshape(-1, fields)
        diagonal[:] = largest(self._comm, np.abs(diagonal).max(axis=0, initial=0)) ** -0.5
        self._matrix.diagonalScale(self._scale, self._scale)


def _factorisation(*, symmetric: bool, own: bool) -> dict[str, object]:
    """Options for a factorisation without pivoting, which no scaling of the unknowns can upset."""
    return {
        "ksp_type": "preonly",
        "pc_type": "cholesky" if symmetric else "lu",
        "pc_factor_mat_solver_type": "petsc" if own else "mumps",
        **({"pc_factor_mat_ordering_type": "nd"} if own else tuning.MUMPS),
        "pc_factor_zeropivot": 0,
    }


def _krylov(*, symmetric: bool, accurate: bool) -> dict[str, object]:
    return {
        "ksp_type": "cg" if symmetric else "gmres",
        "ksp_rtol": tuning.ACCURATE_RTOL if accurate else tuning.INEXACT_RTOL,
        "ksp_atol": 0,
        "ksp_max_it": tuning.MOST_KRYLOV_ITERATIONS,
    }
