"""The continuous function of Q^k that is nearest to given values and gradients."""

import numpy as np

from ..arrays import Array
from ..mesh.grid import Grid
from ..mesh.operators import Operators
from .elliptic import Elliptic


class Projector:
    """Returns its jets, of shape (1 + axes, n), and keeps its factorisations. Collective."""

    def __init__(self, grid: Grid) -> None:
        self._space, self._skeleton = grid.space, grid.skeleton
        self._solvers: dict[float, tuple[Operators, Array, Elliptic]] = {}

    def __call__(self, jets: Array, level: float) -> Array:
        """Minimise ∫ level·(value's distance)² + |gradient's distance|². `level` may be inf."""
        if level not in self._solvers:
            operators = Operators(self._space, self._skeleton, 1)
            weights = np.full(len(jets), float(level < np.inf))
            weights[0] = level if level < np.inf else 1
            solver = Elliptic(operators, "auto", symmetric=True, constant=True)
            solver.update(np.tile(np.diag(weights)[..., None], (jets.shape[1], 1, 1, 1)))
            self._solvers[level] = operators, weights, solver
        operators, weights, solver = self._solvers[level]
        moments = operators.test(np.ascontiguousarray((jets.T * weights)[:, None]))
        return operators.evaluate(solver.solve(moments))[:, 0].T

    def release(self) -> None:
        """Drop the factorisations, which hold communicators."""
        self._solvers.clear()
