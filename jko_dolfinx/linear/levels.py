"""The elliptic solve, where nothing sets the level of some components."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError
from ..mesh.operators import Operators
from ..runtime.parallel import total
from .elliptic import Elliptic
from .options import LinearSolver


class Levelled(Elliptic):
    """Gives each `floating` component the mean 0, and takes a uniform load off it for that.

    The matrix may be singular, so one unknown of each is pinned by a spring. Two further solves
    for each then give the force that undoes the spring, and the uniform load.
    """

    def __init__(
        self,
        operators: Operators,
        choice: LinearSolver,
        *,
        symmetric: bool,
        floating: Sequence[int],
        coupled: bool = False,
    ) -> None:
        super().__init__(operators, choice, symmetric=symmetric, coupled=coupled)
        self._floating = list(floating)
        if floating:
            ones = np.ones((*operators.jet_shape[:2], 1))
            self._uniform = operators.test(ones)[:, :, 0] / operators.space.volume
            holders = np.flatnonzero(self._comm.allgather(len(operators.cells)))
            self._pinned = slice(int(self._comm.rank == holders[0]))
        self._springs = np.empty(0)
        self._responses: list[Array] = []

    def balance(self, moments: Array) -> None:
        """Take the net load off each floating component, in place."""
        for c in self._floating:
            moments[:, :, c] -= total(self._comm, moments[:, :, c].sum()) * self._uniform

    def centre(self, x: Array) -> None:
        """Take the mean off each floating component of a first guess, since steps keep it."""
        for c in self._floating:
            x[:, :, c] -= total(self._comm, (x[:, :, c] * self._uniform).sum())

    def solve(self, moments: Array) -> Array:
        """Return the coefficients of x, given the cells' shares of b, which are overwritten."""
        x = super().solve(moments)
        if not self._floating:
            return x
        self._responses = self._responses or [self._response(load) for load in self._loads()]
        readings = total(self._comm, [self._read(y) for y in (x, *self._responses)])
        count = len(self._floating)
        matrix = readings[1:].T - np.diag(np.repeat([1.0, 0.0], count))
        try:
            amounts = np.linalg.solve(matrix, -readings[0])
        except np.linalg.LinAlgError:
            raise ConvergenceError("the level of a floating unknown could not be found") from None
        for amount, response in zip(amounts, self._responses, strict=True):
            x += amount * response
        return x

    def _adjust(self, matrices: Array) -> None:
        self._responses = []
        if own := self._floating:
            self._springs = np.abs(matrices[self._pinned, own, own])
            matrices[self._pinned, own, own] += 2 * self._springs

    def _response(self, load: Array) -> Array:
        iterations = self.iterations
        response, self.iterations = super().solve(load), iterations
        return response

    def _loads(self) -> Array:
        count, vertex = len(self._floating), self._operators.interior
        loads = np.zeros((2, count, *self._operators.shape))
        for k, c in enumerate(self._floating):
            loads[0, k, self._pinned, vertex, c] = 2 * self._springs[:, k]
            loads[1, k, :, :, c] = self._uniform
        return loads.reshape(2 * count, *self._operators.shape)

    def _read(self, x: Array) -> Array:
        """Return this rank's share of the pinned values, and of the means."""
        own = x[:, :, self._floating]
        pinned = own[self._pinned, self._operators.interior].sum(axis=0)
        return np.concatenate([pinned, np.tensordot(self._uniform, own, 2)])
