"""Species that reactions turn into each other, whose units are therefore related."""

import numpy as np

from ..arrays import Array
from . import tuning


class Families:
    """They follow from ν, of shape (reactions, species)."""

    def __init__(self, changes: Array) -> None:
        count = changes.shape[1]
        self._first, self._units = np.full(count, -1), np.ones(count)
        for first in range(count):
            waiting = [first] if self._first[first] < 0 else []
            self._first[waiting] = first
            while waiting:
                i = waiting.pop()
                for nu in changes[changes[:, i] != 0]:
                    new = np.flatnonzero((nu != 0) & (self._first < 0))
                    self._first[new] = first
                    self._units[new] = self._units[i] * np.abs(nu[new] / nu[i])
                    waiting += new.tolist()

    def largest(self, sizes: Array) -> Array:
        """Return for each species the largest of its family's `sizes`, in its own units."""
        most = np.zeros_like(sizes)
        np.maximum.at(most, self._first, sizes / self._units)
        return np.maximum(most[self._first] * self._units, tuning.EXTINCT * sizes.max(initial=0))
