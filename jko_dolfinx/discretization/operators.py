"""The operator D, from continuous Q^k to values and gradients at the points, and its transpose."""

from typing import TypeAlias

import numpy as np

from ..arrays import Array
from ..compiled.codegen import definitions
from ..compiled.library import Library, Routine, source_file
from . import tuning
from .numbering import Exchange, Skeleton
from .space import Space

CellMatrices: TypeAlias = tuple[np.ndarray, Array]  # some cells, in order, and a matrix for each


class Operators:
    """D and Dᵀ for several fields at once, on all own cells or on some of them.

    A function of Q^k is held as its coefficients cell by cell, of shape (cells, basis functions,
    fields), so shared unknowns are repeated. Its jets have the shape (points, fields, 1 + axes).

    Attributes:
        points: The indices, among the space's points, of those in `cells`.
        interior: How many of a cell's basis functions no other cell shares. They come first.
        numbers: The global numbers of each cell's other unknowns.
        owned: How many of those this rank owns.
    """

    def __init__(
        self, space: Space, skeleton: Skeleton, fields: int, cells: np.ndarray | None = None
    ) -> None:
        self.space, self.fields = space, fields
        self.cells = np.arange(space.cells) if cells is None else cells
        per_cell = len(space.rule.weights)
        everywhere = len(self.cells) == space.cells
        chosen = (self.cells[:, None] * per_cell + np.arange(per_cell)).ravel()
        self.points: np.ndarray | slice = slice(None) if everywhere else chosen
        self.weights = space.weights[self.points]
        inverse = space.inverse_jacobian[self.points]
        self.interior = space.element.dim - skeleton.size
        self.shape = (len(self.cells), space.element.dim, fields)
        self.jet_shape = (len(self.weights), fields, 1 + space.dimension)

        table = np.asarray(space.element.basix_element.tabulate(1, space.rule.points))[..., 0]
        table = np.roll(table, self.interior, axis=2).swapaxes(0, 1).reshape(-1, self.shape[1])
        axes = {"TDIM": space.rule.dimension, "DIM": space.dimension, "PAD": tuning.VECTOR_WIDTH}
        text = source_file(__file__, "cells.c")
        self._library = Library(space.comm, f"{definitions(tuning, text)}\n{text}", axes)
        self._sizes = {"cells": len(self.cells), "fields": fields, "nb": space.element.dim}
        geometry = {**self._sizes, "nq": per_cell, "inverse": inverse}
        self._evaluate = self._library["evaluate"].bind(table=_padded(table.T), **geometry)
        geometry |= {"table": _padded(table), "weights": self.weights}
        self._test = self._library["test"].bind(**geometry)
        self._condense = self._library["condense"].bind(ni=self.interior * fields, **geometry)

        numbers, owned = skeleton.renumber(self.cells)
        numbers = numbers[:, :, None] * fields + np.arange(fields)
        self.numbers = numbers.reshape(len(self.cells), skeleton.size * fields)
        self.owned = owned * fields
        self.exchange = Exchange(space.comm, self.numbers, self.owned, max(fields, 1))

    def evaluate(self, coefficients: Array) -> Array:
        """Apply D: return the jets of a function."""
        jets = np.empty(self.jet_shape)
        self._evaluate(coefficients=coefficients, jets=jets)
        return jets

    def fit(self, rows: Array) -> Array:
        """Return a continuous function near each field's values at the points. Collective."""
        exchange, rule = self.exchange, self.space.rule
        cells = rows.reshape(self.fields, len(self.cells), len(rule.weights)).transpose(1, 2, 0)
        result = np.roll(rule.fit, self.interior, axis=0) @ cells
        shared = result[:, self.interior :].reshape(self.numbers.shape)
        means = exchange.sums(shared) / exchange.sums(np.ones_like(shared))
        result[:, self.interior :] = means.reshape(result[:, self.interior :].shape)
        return result

    def test(self, jets: Array) -> Array:
        """Apply Dᵀ: return each cell's share of ∫(f v + g·∇v), for jets (f, g) and each basis v."""
        moments = np.empty(self.shape)
        self._test(jets=jets, moments=moments)
        return moments

    def own_norms(self, moments: Array) -> Array:
        """Return this rank's part of each field's ℓ¹ norm, once the cells' shares are added up."""
        if not self.fields:
            return np.zeros(0)
        exchange = self.exchange
        exchange.cellwise[:] = moments[:, self.interior :].reshape(exchange.cellwise.shape)
        exchange.add_up()
        shared = np.abs(exchange.vector.array_r).reshape(-1, self.fields)
        inner = np.abs(moments[:, : self.interior]).reshape(-1, self.fields)
        return np.einsum("nf->f", shared) + np.einsum("nf->f", inner)

    def condense(
        self, tangent: Array, factors: Array, schur: Array, walls: CellMatrices | None
    ) -> None:
        """Assemble Dᵀ·tangent·D and any `walls` in each cell, and eliminate interior unknowns."""
        size = self.shape[1] * self.fields
        cells, matrices = walls or (np.zeros(0), np.zeros((0, size, size)))
        self._condense(
            tangent=tangent, factors=factors, schur=schur, walled=1.0 * cells, walls=matrices
        )

    def sweeps(self, factors: Array) -> tuple[Routine, Routine]:
        """Return the sweeps of a `load` through `factors`, to and from the exchange's values."""
        given = {**self._sizes, "factors": factors, "skeleton": self.exchange.cellwise}
        return self._library["forward"].bind(**given), self._library["backward"].bind(**given)


def _padded(rows: Array) -> Array:
    return np.ascontiguousarray(np.pad(rows, ((0, 0), (0, -rows.shape[1] % tuning.VECTOR_WIDTH))))
