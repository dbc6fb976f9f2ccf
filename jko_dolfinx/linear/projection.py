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
        self._solvers: dict[float, tuple[Operators, Elliptic]] = {}

    def __call__(self, jets: Array, level: float) -> Array:
        """Minimise ∫ level·(value's distance)² + |gradient's distance|². `level` may be inf."""
        return self.with_moments(jets * _weights(len(jets), level)[:, None], level)

    def with_moments(self, jets: Array, level: float = np.inf) -> Array:
        """Return the one whose product with each v is ∫(f v + g·∇v), for `jets` (f, g)."""
        if level not in self._solvers:
            operators, weights = (
                Operators(self._space, self._skeleton, 1),
                _weights(len(jets), level),
            )
            solver = Elliptic(operators, "auto", symmetric=True, constant=True)
            solver.update(np.tile(np.diag(weights)[..., None], (jets.shape[1], 1, 1, 1)))
            self._solvers[level] = operators, solver
        operators, solver = self._solvers[level]
        moments = operators.test(np.ascontiguousarray(jets.T[:, None]))
        return operators.evaluate(solver.solve(moments))[:, 0].T

    def release(self) -> None:
        """Drop the factorisations, which hold communicators."""
        self._solvers.clear()


def _weights(count: int, level: float) -> Array:
    return np.append(level, np.ones(count - 1)) if level < np.inf else np.eye(count)[0]
