"""Step A: the elliptic solve for Φ. Each cell's interior is eliminated, and the skeleton solved."""

from collections.abc import Mapping

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError
from ..mesh.condensation import CellMatrices, Condensed
from ..mesh.operators import Operators
from ..runtime.parallel import collect_garbage, largest, total
from . import tuning
from .assembled import Assembled, ByPetsc
from .dissection import Dissection
from .multigrid import Multigrid
from .options import LinearSolver, krylov


class Elliptic:
    """Solves Dᵀ C D x = b, for a matrix C given at each point.

    Args:
        operators: D.
        choice: "auto", "direct", "gamg", or PETSc options.
        symmetric: Whether every C will be symmetric and positive definite.
        constant: Whether one C will serve for many solves, each of which must be accurate.
        coupled: Whether the components are tied to each other, other than by sources.

    Attributes:
        iterations: How many Krylov iterations the last solve took.
    """

    def __init__(
        self,
        operators: Operators,
        choice: LinearSolver,
        *,
        symmetric: bool,
        constant: bool = False,
        coupled: bool = False,
    ) -> None:
        self._operators, self._comm, self._symmetric = operators, operators.space.comm, symmetric
        collect_garbage(self._comm)
        self._cells = Condensed(operators)
        self.iterations = self._spared = 0

        size, options = total(self._comm, operators.owned), krylov(symmetric, accurate=constant)
        options |= {"ksp_rtol": tuning.COUPLED_RTOL} if coupled else {}
        self._may_spare = False
        if choice == "auto":
            limit = tuning.LARGEST_FACTORISED[operators.space.rule.dimension]
            limit *= tuning.REUSE_BONUS if constant else 1
            choice = "direct" if size <= limit else choice
            if limit < size <= tuning.LARGEST_SPARE * limit and not constant:
                self._may_spare, options["ksp_max_it"] = True, tuning.SLOW_KRYLOV
        self._direct = Dissection(operators, symmetric=symmetric) if choice == "direct" else None
        self._iterative: Multigrid | ByPetsc | None = None
        if choice == "auto" or (choice == "gamg" and coupled):
            options["ksp_type"] = "gmres"
            self._iterative = Multigrid(operators, options, coupled=coupled, guess=constant)
        elif choice != "direct":
            numbers, owned, components = operators.numbers, operators.owned, operators.components
            system = Assembled(
                self._comm, numbers, owned, symmetric=symmetric, components=components
            )
            if isinstance(choice, Mapping):
                self._iterative = ByPetsc(system, {**options, **choice}, given=choice)
            else:
                self._iterative = ByPetsc(system, {**options, **tuning.MULTIGRID}, guess=constant)

    def update(
        self, tangent: Array, facets: CellMatrices | None = None, pattern: np.ndarray | None = None
    ) -> None:
        """Take a new C, as `Condensed.update` does."""
        self._spared = max(self._spared - 1, 0)
        self._cells.update(tangent, facets, pattern)
        self._adjust(self._cells.schur)
        if largest(self._comm, not np.isfinite(self._cells.schur.sum())):
            raise ConvergenceError("the elliptic operator is not finite")
        self._skeleton().update(self._cells.schur)

    def solve(self, moments: Array) -> Array:
        """Return the coefficients of x, given the cells' shares of b, which are overwritten."""
        self._cells.forward(load=moments)
        try:
            self.iterations = self._skeleton().solve(self._cells.loads)
        except ConvergenceError:
            if self._spared or not self._may_spare:
                raise
            # Multigrid can stall beside a rough density, so factorise for a while.
            self._direct = self._direct or Dissection(self._operators, symmetric=self._symmetric)
            self._spared = tuning.SPARED
            self._direct.update(self._cells.schur)
            self.iterations = self._direct.solve(self._cells.loads)
        self._cells.backward(load=moments)
        return moments

    def _adjust(self, matrices: Array) -> None:
        """Change the cells' condensed matrices, in place."""

    def _skeleton(self) -> Dissection | Multigrid | ByPetsc:
        solver = self._direct if self._spared or self._iterative is None else self._iterative
        assert solver is not None
        return solver
