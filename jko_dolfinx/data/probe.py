"""Calls of a user's function between the points, where it has never had to work."""

from mpi4py import MPI

import numpy as np

from ..arrays import Array, PositionFunction, evaluate
from ..equations.tuning import ROUNDING
from ..errors import ModelError
from ..runtime.parallel import largest


class Prober:
    """A function that is known at `points`, with 0 wherever it is not finite or raises an error.

    Attributes:
        failed: Whether it has raised an error, on this rank.
    """

    def __init__(self, comm: MPI.Comm, points: Array, function: PositionFunction) -> None:
        self._comm, self._points, self._function, self.failed = comm, points, function, False
        # A function that communicates must be called even by a rank that has nothing to ask.
        self._spare = np.hstack(comm.allgather(points[:, :1]))[:, :1]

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
        differs = False
        order = np.random.default_rng(0).permutation(len(sampled))
        for some in (order[: (len(order) + 1) // 2], order[-1:]):
            same = np.isclose(self(self._points[:, some]), sampled[some], rtol=ROUNDING, atol=0)
            differs |= not same.all()
        return not largest(self._comm, differs or self.failed)
