"""The polynomials that fit values at each cell's points, and how they differ from cell to cell."""

from dataclasses import dataclass
from functools import cached_property

import basix
import numpy as np

from ..arrays import Array
from . import tuning
from .numbering import Exchange, Skeleton
from .space import Space


@dataclass(frozen=True)
class Jumps:
    """What the fits do at each cell's boundary nodes. The shapes are (rows, cells[, nodes]).

    Attributes:
        size: The jump of the fit, or of its rise from one point to the next. It falls as h^(k+1)
            where the values are smooth.
        value: The fit, on the higher side.
        bend: The size of the values' second differences.
    """

    size: Array
    value: Array
    bend: Array


class Fits:
    """Works on rows of values at the points. All methods are collective."""

    def __init__(self, space: Space, skeleton: Skeleton) -> None:
        self._space, self._skeleton, rule = space, skeleton, space.rule
        table = np.asarray(space.element.basix_element.tabulate(1, rule.points))[..., 0]
        self._to_shared = np.ascontiguousarray(space.rule.fit[: skeleton.size].T)
        self._to_slopes = np.ascontiguousarray((table[1:] @ space.rule.fit).swapaxes(1, 2))[:, None]
        hats = basix.create_element(basix.ElementFamily.P, rule.cell, 1)
        self._hats = np.asarray(hats.tabulate(0, rule.points))[0, :, :, 0]
        self._exchanges: dict[int, Exchange] = {}
        volumes = space.by_cell(space.weights).sum(axis=1)[None, :, None] * np.ones(skeleton.size)
        self._shares = volumes / self._sums(volumes)
        # ∂X/∂x at the points, and the step from one point to the next along each of a cell's axes.
        self._inverse = space.by_cell(np.moveaxis(space.inverse_jacobian, 0, 2))
        mean = np.moveaxis(self._inverse.mean(axis=-1), 2, 0)
        steps = np.linalg.pinv(mean) / (space.degree + 1)
        self._steps = np.ascontiguousarray(steps.transpose(1, 2, 0))[:, :, None, :, None]

    def jumps(self, rows: Array) -> Jumps:
        """Measure how well each cell resolves `rows`."""
        space, values = self._space, self._space.by_cell(rows)
        slopes = values @ self._to_slopes
        gradient = np.einsum("rscq,rxcq->xscq", slopes, self._inverse)
        nodes = np.concatenate([values, *gradient]) @ self._to_shared
        gaps = (nodes - self._sums(self._shares * nodes)).reshape(
            1 + space.dimension, len(rows), *nodes.shape[1:]
        )
        rises = sum(gap * step for gap, step in zip(gaps[1:], self._steps, strict=True))
        # At a low degree, even a smooth function's slope jumps by its whole second difference.
        kinks = np.abs(rises).max(axis=0) * min(1, space.degree / tuning.FULL_DEGREE) ** 2
        bend = np.ptp(slopes, axis=-1).max(axis=0)
        return Jumps(
            size=2 * np.maximum(np.abs(gaps[0]), kinks),
            value=nodes[: len(rows)] + 2 * np.maximum(-gaps[0], 0),
            bend=bend / (space.degree * (space.degree + 1)),
        )

    def gradient(self, rows: Array) -> Array:
        """Return that of each cell's fit, of shape (axes, rows, n). This does not communicate."""
        slopes = self._space.by_cell(rows) @ self._to_slopes
        gradient = np.einsum("rscq,rxcq->xscq", slopes, self._inverse)
        return gradient.reshape(self._space.dimension, *rows.shape)

    def linear(self, rows: Array, *, sweeps: int) -> Array:
        """Return a continuous, piecewise linear function close to each row.

        It is the L² projection, after so many `sweeps` of Jacobi's iteration. One is a local mean.
        """
        space, hats = self._space, self._hats
        weights, result = space.by_cell(space.weights), np.zeros_like(rows)
        for wanted, found in zip(space.by_cell(rows), space.by_cell(result), strict=True):
            for _ in range(sweeps):
                moments = self._skeleton.vertex_sums((weights * (wanted - found)) @ hats)
                found += moments / self._lumped @ hats.T
        return result

    def envelope(self, per_cell: Array) -> Array:
        """Return at the points the least continuous, piecewise linear bound on each row's cells."""
        corners = np.array([self._skeleton.vertex_max(row) for row in per_cell])
        return (corners @ self._hats.T).reshape(len(per_cell), len(self._space.weights))

    @cached_property
    def _lumped(self) -> Array:
        return self._skeleton.vertex_sums(self._space.by_cell(self._space.weights) @ self._hats)

    def _sums(self, nodes: Array) -> Array:
        """Add up an array of shape (rows, cells, shared nodes) over the cells at each node."""
        if len(nodes) not in self._exchanges:
            self._exchanges[len(nodes)] = self._skeleton.exchange(len(nodes))
        return self._exchanges[len(nodes)].sums(nodes)
