"""The operator D, from continuous Q^k to values and gradients at the points, and its transpose."""

from functools import cached_property

import numpy as np

from ..arrays import Array
from .batches import Batches
from .numbering import Exchange, Skeleton
from .space import Space


class Operators:
    """D and Dᵀ for several components at once, on all own cells or on some of them.

    A function of Q^k is held as its coefficients cell by cell, of shape (cells, basis functions,
    components), so shared unknowns are repeated. Its jets are (points, components, 1 + axes).

    Attributes:
        points: The indices, among the space's points, of those in `cells`.
        batches: Those cells, for compiled routines.
        interior: How many of a cell's basis functions no other cell shares. They come first.
        numbers: The global numbers of each cell's other unknowns.
        owned: How many of those this rank owns.
    """

    def __init__(
        self, space: Space, skeleton: Skeleton, components: int, cells: np.ndarray | None = None
    ) -> None:
        self.space, self.components = space, components
        self.cells = np.arange(space.cells) if cells is None else cells
        per_cell = len(space.rule.weights)
        everywhere = len(self.cells) == space.cells
        chosen = (self.cells[:, None] * per_cell + np.arange(per_cell)).ravel()
        self.points: np.ndarray | slice = slice(None) if everywhere else chosen
        self.weights = space.weights[self.points]
        basis, self.interior = space.basis, space.basis.interior
        self.shape = (len(self.cells), space.element.dim, components)
        self.jet_shape = (len(self.weights), components, 1 + space.dimension)

        self.batches = batches = Batches(space, self.cells)
        given = {"components": components, "slots": basis.slots, "inverse": batches.inverse}
        self._evaluate = batches["evaluate"].bind(table=basis.table, **given)
        self._test = batches["test"].bind(table=basis.transposed, weights=self.weights, **given)

        numbers, owned = skeleton.renumber(self.cells)
        numbers = numbers[:, :, None] * components + np.arange(components)
        self.numbers = numbers.reshape(len(self.cells), skeleton.size * components)
        self.owned = owned * components
        self._norms = batches["norms"].bind(components=components, owned=owned)
        self.exchange = Exchange(space.comm, self.numbers, self.owned, max(components, 1))

    @cached_property
    def holders(self) -> Array:
        """For each of `numbers`, how many cells on all ranks have it. Collective at first."""
        return self.exchange.sums(np.ones(self.numbers.shape))

    def evaluate(self, coefficients: Array) -> Array:
        """Apply D: return the jets of a function."""
        jets = np.empty(self.jet_shape)
        self._evaluate(coefficients=coefficients, jets=jets)
        return jets

    def fit(self, rows: Array) -> Array:
        """Return a continuous function near each component's values at the points. Collective."""
        exchange, rule = self.exchange, self.space.rule
        cells = rows.reshape(self.components, len(self.cells), len(rule.weights)).transpose(1, 2, 0)
        result = np.roll(rule.fit, self.interior, axis=0) @ cells
        shared = result[:, self.interior :].reshape(self.numbers.shape)
        means = exchange.sums(shared) / self.holders
        result[:, self.interior :] = means.reshape(result[:, self.interior :].shape)
        return result

    def test(self, jets: Array) -> Array:
        """Apply Dᵀ: return each cell's share of ∫(f v + g·∇v), for jets (f, g) and each basis v.

        The jets may leave g out.
        """
        moments = np.empty(self.shape)
        self._test(jets=jets, moments=moments)
        return moments

    def own_norms(self, moments: Array) -> Array:
        """Return this rank's part of each component's ℓ¹ norm, with the cells' shares added up."""
        if not self.components:
            return np.zeros(0)
        exchange = self.exchange
        shared = exchange.assemble(moments[:, self.interior :].reshape(exchange.cellwise.shape))
        shared, norms = shared.reshape(-1, self.components), np.empty(self.components)
        self._norms(moments=moments, shared=shared, norms=norms)
        return norms
