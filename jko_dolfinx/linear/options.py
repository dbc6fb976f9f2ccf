"""The choices of linear solver, as PETSc's KSP objects."""

import itertools
import math
import weakref
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from typing import TypeAlias

from petsc4py import PETSc

from ..errors import ConvergenceError, ModelError
from ..runtime.interrupts import signals_held
from ..runtime.parallel import largest, warn
from . import tuning

LinearSolver: TypeAlias = str | Mapping[str, object]

_prefixes = (f"jko{n}_" for n in itertools.count())


def check_linear_solver(choice: LinearSolver) -> None:
    """Raise ModelError unless `choice` has the form of a linear solver."""
    if not isinstance(choice, Mapping) and choice not in ("auto", "direct", "gamg"):
        raise ModelError(
            f"linear_solver is {choice!r}. Give 'auto', 'direct', 'gamg', or a dict of PETSc "
            "options such as {'ksp_type': 'gmres', 'pc_type': 'gamg'}."
        )


class Ksp:
    """Solves with the present entries of `matrix`, by PETSc's `options`.

    They stay in PETSc's database for as long as it lives, since its parts look for them late.

    Args:
        given: The options that the user wrote. Those that PETSc ignores get a warning.
        preconditioner: The context of a PC that is written in Python.
        inexact: Whether to stop by `_Inexact`.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        options: Mapping[str, object],
        *,
        guess: bool,
        given: Iterable[str] = (),
        preconditioner: object = None,
        inexact: bool = False,
    ) -> None:
        self._options = {str(key).lstrip("-"): value for key, value in options.items()}
        self._given = [str(key).lstrip("-") for key in given]
        self._ksp = PETSc.KSP().create(matrix.comm)
        self._ksp.setOptionsPrefix(prefix := next(_prefixes))
        self._ksp.setOperators(matrix)
        self._ksp.setInitialGuessNonzero(guess)
        if preconditioner is not None:
            self._ksp.getPC().setType("python")
            self._ksp.getPC().setPythonContext(preconditioner)
        if inexact:
            self._ksp.setConvergenceTest(_Inexact(matrix.createVecLeft()))
        self._database = PETSc.Options(prefix)
        weakref.finalize(self, _forget, self._database, list(self._options))
        self._configured, self._calls_python = False, preconditioner is not None or inexact

    def solve(self, load: PETSc.Vec, solution: PETSc.Vec, *, most: int | None = None) -> int:
        """Fill `solution` and return the number of iterations, or raise ConvergenceError."""
        with signals_held() if self._calls_python else nullcontext():
            if self._configured:
                usual = self._ksp.max_it
                self._ksp.max_it = most or usual
                self._ksp.solve(load, solution)
                self._ksp.max_it = usual
            else:
                self._solve_first(load, solution)
        if (reason := self._ksp.getConvergedReason()) < 0:
            names = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items()}
            solution.set(0)
            raise ConvergenceError(f"the linear solver stopped with {names[reason]}")
        return int(self._ksp.getIterationNumber())

    def _solve_first(self, load: PETSc.Vec, solution: PETSc.Vec) -> None:
        for key, value in self._options.items():
            self._database[key] = value
        try:
            self._ksp.setFromOptions()
            self._ksp.solve(load, solution)
        except PETSc.Error as error:
            other = "auto" if self._given else "gamg"
            raise ModelError(
                f"PETSc cannot use the linear solver {self._options}. Check the options against "
                f"PETSc's manual, or use linear_solver={other!r}.\n{error}"
            ) from error
        self._configured, comm = True, self._ksp.comm.tompi4py()
        prefix = self._ksp.getOptionsPrefix()  # which `used` does not add
        used = largest(comm, [PETSc.Options().used(prefix + key) for key in self._given])
        if ignored := [key for key, seen in zip(self._given, used, strict=True) if not seen]:
            message = (
                f"PETSc has not used the options {ignored} of linear_solver. Check their spelling, "
                "and that they apply to this solver, size of problem and number of ranks."
            )
            warn(comm, UserWarning(message), stacklevel=1)


class _Inexact:
    """When to stop the solve of a Newton step, which starts from 0.

    PETSc's norm is that of the error, and is as strict in tails as anywhere. But the tails of a
    late step may be nearly all of it, so the residual that Newton's method sees must fall too.
    """

    def __init__(self, residual: PETSc.Vec) -> None:
        self._residual, self._goal, self._excess = residual, 0.0, math.inf

    def __call__(self, ksp: PETSc.KSP, iteration: int, error: float) -> int:
        reasons = PETSc.KSP.ConvergedReason
        if not iteration:
            self._goal, self._excess = ksp.rtol * error, math.inf
        if not math.isfinite(error):
            return int(reasons.DIVERGED_NANORINF)
        if 0 < error <= self._goal:
            allowed = tuning.INEXACT_RESIDUAL * ksp.getRhs().norm() or math.inf
            excess = ksp.buildResidual(self._residual).norm() / allowed
            # One that no longer falls is rounding.
            if 1 < excess < self._excess / 2:
                self._goal, self._excess = error / (2 * excess), excess
        return int(reasons.ITERATING if error > self._goal else reasons.CONVERGED_RTOL)


def _forget(database: PETSc.Options, keys: list[str]) -> None:
    for key in keys:
        del database[key]


def has_mumps() -> bool:
    """Whether PETSc was built with it, as Spack's is not by default."""
    return bool(PETSc.Sys.hasExternalPackage("mumps"))


def factorisation(*, symmetric: bool) -> dict[str, object]:
    """Options for a factorisation without pivoting, which no scaling of the unknowns can upset."""
    kind = "cholesky" if symmetric else "lu"
    options = {"ksp_type": "preonly", "pc_type": kind, "pc_factor_zeropivot": 0}
    if has_mumps():
        return {**options, "pc_factor_mat_solver_type": "mumps", **tuning.MUMPS}
    # PETSc's own is serial, so each rank factorises the whole matrix.
    options |= {"pc_factor_mat_solver_type": "petsc", "pc_factor_mat_ordering_type": "nd"}
    inner = {f"redundant_{key}": value for key, value in options.items()}
    return {"ksp_type": "preonly", "pc_type": "redundant", **inner}


def krylov(symmetric: bool, *, accurate: bool) -> dict[str, object]:
    return {
        "ksp_type": "cg" if symmetric else "gmres",
        "ksp_rtol": tuning.ACCURATE_RTOL if accurate else tuning.INEXACT_RTOL,
        "ksp_atol": 0,
        "ksp_max_it": tuning.MOST_KRYLOV_ITERATIONS,
    }
