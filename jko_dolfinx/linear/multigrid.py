"""The default iterative solver on the skeleton: GMRES, with multigrid on two levels.

Setting that up costs as much as several solves, so it is kept for later matrices. Those are never
assembled, and are scaled to the diagonal that it was made for.
"""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..errors import ConvergenceError
from ..mesh.operators import Operators
from ..runtime.parallel import collect_garbage, largest
from . import tuning
from .assembled import unit_scale
from .blocks import Held, Product
from .options import Ksp
from .two_levels import TwoLevels


class Multigrid:
    """Solves a system that is a sum of the cells' matrices. Collective.

    Args:
        krylov: The options of the iteration.
        coupled: As for `TwoLevels`.
        guess: Whether a solve starts from the last solution.
    """

    def __init__(
        self,
        operators: Operators,
        krylov: Mapping[str, object],
        *,
        coupled: bool,
        guess: bool,
    ) -> None:
        self._operators, comm = operators, operators.space.comm
        self._scaled = _Scaled(operators, coupled=coupled)
        self._load, self._solution = (operators.exchange.vector.duplicate() for _ in range(2))
        matrix = PETSc.Mat().createPython((self._load.getSizes(),) * 2, self._scaled, comm=comm)
        self._ksp = Ksp(matrix, krylov, guess=guess, preconditioner=self._scaled, inexact=not guess)
        self._then = self._now = np.empty(0)
        self._cost = tuning.RENEWAL[operators.space.rule.dimension]
        self._usual, self._lost, self._is_fresh = 0, self._cost, False

    def update(self, matrices: Array) -> None:
        """Take new entries, which must then stay as they are."""
        diagonal = self._operators.exchange.assemble(matrices.diagonal(axis1=1, axis2=2))
        self._scaled.matrices, self._is_fresh = matrices, False
        self._now = np.abs(diagonal) + np.finfo(float).tiny
        if self._lost >= self._cost or self._expected_loss() >= self._cost:
            self._renew()
        else:
            self._scaled.scale = self._scaled.kept_scale * np.sqrt(self._then / self._now)

    def solve(self, loads: Array) -> int:
        """Replace the cells' shares of the load by the solution, and count the iterations."""
        if not self._is_fresh:
            with suppress(ConvergenceError):
                iterations = self._solved(loads, most=2 * self._usual + self._cost)
                self._lost += max(iterations - self._usual, 0)
                return iterations
            self._renew()
        iterations = self._solved(loads, most=None)
        self._usual = max(self._usual, iterations)
        return iterations

    def _expected_loss(self) -> float:
        """Return what a solve would waste, judged by how unevenly the diagonal has grown."""
        growth = np.log(self._now) - np.log(self._then)
        ends = [growth.max(initial=-np.inf), -growth.min(initial=np.inf)]
        return tuning.LOST_PER_FOLD * float(largest(self._operators.space.comm, ends).sum())

    def _renew(self) -> None:
        scaled, operators, self._then = self._scaled, self._operators, self._now
        collect_garbage(operators.space.comm)
        scaled.kept.update(scaled.matrices)
        scaled.scale = scaled.kept_scale = unit_scale(
            operators.space.comm, self._now, operators.components
        )
        self._usual, self._lost, self._is_fresh = 0, 0, True

    def _solved(self, loads: Array, *, most: int | None) -> int:
        exchange, scale = self._operators.exchange, self._scaled.scale
        np.multiply(exchange.assemble(loads), scale, out=self._load.array)
        iterations = self._ksp.solve(self._load, self._solution, most=most)
        np.multiply(self._solution.array_r, scale, out=exchange.vector.array)
        loads[:] = exchange.hand_out(exchange.vector)
        return iterations


class _Scaled:
    """The context of PETSc's matrix, and of its PC.

    Attributes:
        matrices: The cells'. PETSc multiplies by their sum, times `scale` on both sides.
        kept: The preconditioner of an earlier sum, which was scaled by `kept_scale`.
    """

    def __init__(self, operators: Operators, *, coupled: bool) -> None:
        comm = operators.space.comm
        held = Held(comm, operators.numbers, operators.owned, operators.components)
        self._product = Product(comm, held, held)
        self.kept = TwoLevels(operators, held, coupled=coupled)
        self.matrices = self.scale = self.kept_scale = np.empty(0)

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        np.multiply(x.array_r, self.scale, out=y.array)
        self._product(self.matrices, y, y)
        y.array[:] *= self.scale

    def apply(self, _: PETSc.PC, load: PETSc.Vec, solution: PETSc.Vec) -> None:
        """Fill `solution`. A failure gives NaN, since PETSc would bury an exception."""
        np.divide(load.array_r, self.kept_scale, out=solution.array)
        try:
            self.kept.solve(solution)
        except ConvergenceError:
            solution.array[:] = np.nan
        solution.array[:] /= self.kept_scale
