"""The default iterative solver on the skeleton: GMRES, with multigrid on two levels.

Setting that up costs as much as several solves, so it is kept for later matrices. Those are never
assembled, and are scaled to the diagonal that it was made for.
"""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..discretization.numbering import Exchange
from ..discretization.operators import Operators
from ..errors import ConvergenceError
from . import tuning
from .linear import Ksp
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
        self._exchange, self._kept = operators.exchange, TwoLevels(operators, coupled=coupled)
        self._blocks, self._solution = _Blocks(self._exchange), self._exchange.vector.duplicate()
        sizes, comm = (self._solution.getSizes(),) * 2, operators.space.comm
        matrix = PETSc.Mat().createPython(sizes, self._blocks, comm=comm)
        self._ksp = Ksp(matrix, krylov, guess=guess, preconditioner=self._kept)
        self._then = self._now = np.empty(0)
        self._usual, self._lost, self._is_fresh = 0, tuning.RENEWAL, False

    def update(self, matrices: Array) -> None:
        """Take new entries, which must then stay as they are."""
        diagonal = self._exchange.assemble(matrices.diagonal(axis1=1, axis2=2))
        self._blocks.matrices, self._is_fresh = matrices, False
        self._now = np.abs(diagonal) + np.finfo(float).tiny
        if self._lost >= tuning.RENEWAL:
            self._renew()
        else:
            self._blocks.scale = self._kept.scale * np.sqrt(self._then / self._now)

    def solve(self, loads: Array) -> int:
        """Replace the cells' shares of the load by the solution, and count the iterations."""
        if not self._is_fresh:
            with suppress(ConvergenceError):
                iterations = self._solved(loads, most=self._usual + tuning.RENEWAL)
                self._lost += max(iterations - self._usual, 0)
                return iterations
            self._renew()
        iterations = self._solved(loads, most=None)
        self._usual = max(self._usual, iterations)
        return iterations

    def _renew(self) -> None:
        self._kept.update(self._blocks.matrices)
        self._blocks.scale, self._then = self._kept.scale, self._now
        self._usual, self._lost, self._is_fresh = 0, 0, True

    def _solved(self, loads: Array, *, most: int | None) -> int:
        exchange, scale = self._exchange, self._blocks.scale
        exchange.assemble(loads)[:] *= scale
        load = exchange.vector.copy()
        try:
            iterations = self._ksp.solve(load, self._solution, most=most)
        finally:
            load.destroy()
        exchange.vector.array[:] = self._solution.array_r * scale
        loads[:] = exchange.hand_out(exchange.vector)
        return iterations


class _Blocks:
    """The sum of the cells' `matrices`, times `scale` on both sides, for PETSc to multiply by."""

    def __init__(self, exchange: Exchange) -> None:
        self._exchange = exchange
        self.matrices = self.scale = np.empty(0)

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        exchange = self._exchange
        exchange.vector.array[:] = x.array_r * self.scale
        cells = exchange.hand_out(exchange.vector)
        cells[:] = (self.matrices @ cells[..., None])[..., 0]
        exchange.add_up()
        y.array[:] = exchange.vector.array_r * self.scale
