"""The choices of linear solver, as PETSc's KSP objects."""

import itertools
from collections.abc import Mapping

from petsc4py import PETSc

from ..errors import ConvergenceError, ModelError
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


class Ksp:
    """Solves with the present entries of `matrix`, by PETSc's `options`."""

    def __init__(self, matrix: PETSc.Mat, options: Mapping[str, object], *, guess: bool) -> None:
        self._options = {str(key).lstrip("-"): value for key, value in options.items()}
        self._ksp = PETSc.KSP().create(matrix.comm)
        self._ksp.setOptionsPrefix(next(_prefixes))
        self._ksp.setOperators(matrix)
        self._ksp.setInitialGuessNonzero(guess)
        self._configured = False

    def solve(self, load: PETSc.Vec, solution: PETSc.Vec) -> int:
        """Fill `solution` and return the number of iterations, or raise ConvergenceError."""
        if self._configured:
            self._ksp.solve(load, solution)
        else:
            self._solve_first(load, solution)
        if (reason := self._ksp.getConvergedReason()) < 0:
            names = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items()}
            solution.set(0)
            raise ConvergenceError(f"the linear solver stopped with {names[reason]}")
        return int(self._ksp.getIterationNumber())

    def _solve_first(self, load: PETSc.Vec, solution: PETSc.Vec) -> None:
        """Solve with the options in PETSc's database, where parts of the KSP look for them late."""
        database = PETSc.Options(self._ksp.getOptionsPrefix())
        for key, value in self._options.items():
            database[key] = value
        try:
            self._ksp.setFromOptions()
            self._ksp.solve(load, solution)
        except PETSc.Error as error:
            raise ModelError(
                f"PETSc cannot use the linear solver {self._options}. Check the options against "
                f"PETSc's manual, or use linear_solver='auto'.\n{error}"
            ) from error
        finally:
            for key in self._options:
                del database[key]
        self._configured = True


def factorisation(*, symmetric: bool, own: bool) -> dict[str, object]:
    """Options for a factorisation without pivoting, which no scaling of the unknowns can upset."""
    return {
        "ksp_type": "preonly",
        "pc_type": "cholesky" if symmetric else "lu",
        "pc_factor_mat_solver_type": "petsc" if own else "mumps",
        **({"pc_factor_mat_ordering_type": "nd"} if own else tuning.MUMPS),
        "pc_factor_zeropivot": 0,
    }


def krylov(*, symmetric: bool, accurate: bool) -> dict[str, object]:
    return {
        "ksp_type": "cg" if symmetric else "gmres",
        "ksp_rtol": tuning.ACCURATE_RTOL if accurate else tuning.INEXACT_RTOL,
        "ksp_atol": 0,
        "ksp_max_it": tuning.MOST_KRYLOV_ITERATIONS,
    }
