"""Calls of a user's function between the points, where it has never had to work."""

import numpy as np

from ..arrays import Array, PositionFunction, evaluate
from ..discretization.space import Space
from ..errors import ModelError
from ..parallel import largest
from . import tuning


class Probe:
    """The function, with 0 wherever it is not finite or raises an error.

    Attributes:
        failed: Whether it has raised an error, on this rank.
    """

    def __init__(self, space: Space, function: PositionFunction) -> None:
        self._space, self._function, self.failed = space, function, False
        # A function that communicates must be called even by a rank that has nothing to ask.
        firsts = space.comm.allgather(space.points[:, :1])
        self._spare = np.hstack(firsts)[:, :1]

    def __call__(self, x: Array) -> Array:
        """Return the values at `x`, of shape (3, n)."""
        try:
            values = evaluate(self._function, x if x.size else self._spare, "the function")
        except ModelError:
            self.failed = True
            return np.zeros(x.shape[1])
        return np.where(np.isfinite(values), values, 0)[: x.shape[1]]

    def depends_on_position_alone(self, sampled: Array) -> bool:
        """Whether some of the points, in another order, get the values that they had."""
        space, differs = self._space, False
        order = np.random.default_rng(0).permutation(len(sampled))
        for some in (order[: (len(order) + 1) // 2], order[-1:]):
            same = np.isclose(
                self(space.points[:, some]), sampled[some], rtol=tuning.ROUNDING, atol=0
            )
            differs |= not same.all()
        return not largest(space.comm, differs or self.failed)
