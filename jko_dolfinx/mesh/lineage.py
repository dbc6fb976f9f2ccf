"""What a refined mesh keeps of the user's own: enough to evaluate the Functions on that."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array
from . import tuning
from .halving import hats
from .quadrature import Rule


@dataclass(frozen=True)
class Table:
    """A `function` at the points of a `rule`, of shape (components, the user's cells, points).

    Attributes:
        least: A bound that its values keep between those points too.
    """

    function: Any
    rule: Rule
    values: Array
    least: float


@dataclass(frozen=True)
class Lineage:
    """Where this rank's cells lie in the user's, which are their roots.

    Attributes:
        reference: Each cell's vertices in its root's reference cell.
        tables: By the `id` of their Functions.
    """

    roots: np.ndarray
    reference: Array
    tables: Mapping[int, Table]

    def of(self, cells: np.ndarray) -> "Lineage":
        """Return that of some cells."""
        return replace(self, roots=self.roots[cells], reference=self.reference[cells])

    def values(self, function: Any, rule: Rule) -> Array:
        """Return a Function's components at the points of that `rule`."""
        table = self.tables[id(function)]
        points = (hats(rule.cell, rule.points) @ self.reference).reshape(-1, rule.dimension)
        roots = self.roots.repeat(len(rule.weights))
        values = np.array([table.rule.fitted(own[roots], points) for own in table.values])
        # A density that is 0 must not become negative by rounding.
        lost = np.abs(values) <= tuning.ROUNDED * np.abs(table.values).max(axis=2)[:, roots]
        return np.where(lost, 0, values.clip(table.least))
