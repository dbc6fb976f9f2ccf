"""The set in which the bounded rows' values lie at each point."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from . import tuning


@dataclass(frozen=True, eq=False)
class Domain:
    """It is low ≤ ρ ≤ ceiling, and shares·ρ ≤ 1. Densities have the shape (rows, n).

    Attributes:
        shares: Has a row a ≥ 0 for each room that several densities fill, such as u + v ≤ 1.
    """

    low: Array
    ceiling: Array
    shares: Array

    @cached_property
    def span(self) -> Array:
        """The distance between each row's two ends."""
        return self.ceiling - self.low

    @cached_property
    def members(self) -> Array:
        """1 where `shares` is not 0."""
        return (self.shares > 0).astype(float)

    def vacancies(self, density: Array) -> Array:
        """Return the share of each room that is free."""
        return 1 - self.shares @ density

    def barrier(self, density: Array) -> Array:
        """Return a function that vanishes at a row's own two ends, with the slope 1."""
        height = density - self.low[:, None]
        return height * (1 - height / self.span[:, None])

    def displaced(self, density: Array) -> Iterator[tuple[int, Array]]:
        """Yield each member j of a room, and what the others give way as it gains its `barrier`.

        Together those change the vacancy in proportion to itself, so a full room can still swap.
        """
        for row, members in zip(self.shares, self.members, strict=True):
            for j in np.flatnonzero(row).tolist():
                others = members * (np.arange(len(row)) != j)
                yield j, others[:, None] * density * (row[j] * density[j])

    def inward(self, density: Array, delta: Array) -> Array:
        """Return a change that takes each row about `delta` away from any end that it touches."""
        shrinking = delta / self.span + (self.shares @ delta) @ self.members
        return delta[:, None] - 2 * shrinking[:, None] * (density - self.low[:, None])

    def at_most(self, delta: Array) -> Array:
        """Return `delta`, lowered until `inward` leads to the interior."""
        return np.minimum(delta, self.span / 2) / (4 * (self.shares @ delta) @ self.members).clip(1)

    def nearer(self, last: Array, density: Array) -> Array:
        """Return `density`, cut to keep half of the distance from `last` to each upper end."""
        density = np.minimum(density, (last + self.ceiling[:, None]) / 2)
        return self._scaled(density, self.vacancies(last) / 2) if len(self.shares) else density

    def clipped(self, density: Array) -> Array:
        """Return densities in the set."""
        return self.fitted(density.clip(self.low[:, None], self.ceiling[:, None]))

    def fitted(self, density: Array) -> Array:
        """Scale those down that overfill a room, until the vacancy is safely above rounding."""
        return self._scaled(density, np.full((len(self.shares), 1), tuning.LEAST_VACANCY))

    def _scaled(self, density: Array, vacancies: Array) -> Array:
        for row, least in zip(self.shares, vacancies, strict=True):
            factor = (1 - least) / np.maximum(row @ density, 1 - least)
            density = np.where(row[:, None] > 0, factor * density, density)
        return density
