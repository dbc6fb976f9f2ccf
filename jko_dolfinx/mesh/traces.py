"""The operator D at the points of some facets, and its transpose."""

import numpy as np

from ..arrays import Array
from .facets import Facets


class Traces:
    """Works on the coefficients of `Operators`, for all own cells.

    Args:
        interior: How many of a cell's basis functions come first there, and last in Basix.

    Attributes:
        cells: Those that have any of the facets.
    """

    def __init__(self, facets: Facets, interior: int) -> None:
        self._facets, self._basis = facets, np.roll(facets.basis(), interior, axis=3)
        count, points, jet, size = self._basis.shape
        weighted = self._basis * facets.by_facet(facets.weights)[..., None, None]
        self._tests = np.ascontiguousarray(
            weighted.reshape(count, points * jet, size).swapaxes(1, 2)
        )
        self.cells, self._first = np.unique(facets.cells, return_index=True)

    def evaluate(self, coefficients: Array) -> Array:
        """Return the jets, of shape (points, components, 1 + axes)."""
        jets = self._basis @ coefficients[self._facets.cells, None]
        return np.ascontiguousarray(jets.reshape(-1, *jets.shape[2:]).swapaxes(1, 2))

    def test(self, jets: Array) -> Array:
        """Return the share of ∫(f v + g·∇v) over the facets, for each of `cells`."""
        count, _, rows = self._tests.shape
        return self._by_cell(self._tests @ jets.swapaxes(1, 2).reshape(count, rows, jets.shape[1]))

    def matrices(self, tangent: Array) -> Array:
        """Return Dᵀ·tangent·D in each of `cells`, with the components running fastest."""
        count, points, jet, size = self._basis.shape
        components = tangent.shape[1] // jet
        blocks = tangent.reshape(count, points, components, jet, components, jet)
        result = np.zeros((count, size, components, size, components))
        for a, b in np.argwhere(blocks.any(axis=(0, 1, 3, -1))):
            right = blocks[:, :, a, :, b] @ self._basis
            result[:, :, a, :, b] = self._tests @ right.reshape(count, points * jet, size)
        return self._by_cell(result.reshape(count, size * components, size * components))

    def _by_cell(self, values: Array) -> Array:
        if len(self.cells) == len(values):
            return values
        return np.add.reduceat(values, self._first)
