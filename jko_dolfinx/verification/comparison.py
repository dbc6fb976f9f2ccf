"""The differences between two runs in each unknown and inflow, against a fair size."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..mesh.transfer import Transfer
from ..runtime.parallel import total
from . import tuning
from .jumps import Jump
from .sizes import Answer, Extremes, field_ranges, least_masses, variable_sizes
from .totals import totals_of


@dataclass(frozen=True)
class Gap:
    """The relative difference in `what`, which belongs to that `row` of a state."""

    error: float
    what: str
    row: int


@dataclass(frozen=True)
class Gaps:
    """All the differences between two runs.

    Attributes:
        densities, fields: Those in L¹. The former include the variables.
        totals: Those in single numbers, such as an inflow.
        cells: Each own cell's part in the former, of shape (rows, cells).
    """

    densities: list[Gap]
    fields: list[Gap]
    totals: list[Gap]
    cells: Array

    @property
    def worst(self) -> list[Gap]:
        """The largest of each kind."""
        kinds = filter(None, [self.densities, self.fields, self.totals])
        return [max(kind, key=lambda gap: gap.error) for kind in kinds]

    @property
    def error(self) -> float:
        """The largest of all."""
        return max(gap.error for gap in self.worst)


def compare(own: Answer, other: Answer, extremes: Extremes, jumps: list[Jump]) -> Gaps:
    """Return how far `own` is from `other`, whose space is made from its own. Collective."""
    flow, space = own.flow, own.flow.space
    least, cells = least_masses(own, extremes), _distances(own, other)
    # A field's level is arbitrary, so its size is kept near its range.
    most = field_ranges(other) * space.volume
    fields = np.abs(other.state.fields[flow.mixture.laws.of_fields])
    levels = other.flow.space.integrate(fields).clip(tuning.LAYER * most, most)
    spreads = np.maximum(variable_sizes(other), tuning.EBBED * extremes.spreads)
    sizes = np.concatenate([np.maximum(other.state.masses, least), spreads, levels])
    evolving = flow.system.unknowns.evolving
    names = [*map(repr, evolving), *(f"the field {name!r}" for name in flow.mixture.laws.fields)]
    errors = map(_relative, total(flow.space.comm, cells.sum(axis=1)), sizes)
    rows = [Gap(error, names[i], i) for i, error in enumerate(errors)]
    pairs = zip(*(totals_of(run, extremes, least, jumps) for run in (own, other)), strict=True)
    totals = [
        Gap(_relative(abs(a.value - b.value) + b.doubt, b.size), a.what, a.row) for a, b in pairs
    ]
    return Gaps(rows[: len(evolving)], rows[len(evolving) :], totals, cells)


def _distances(own: Answer, other: Answer) -> Array:
    """Return the L¹ distance in each cell, at the points of the coarser run: (rows, cells).

    A density that falls by more than a factor e from point to point can still be right at them.
    There its logarithm is interpolated too, and the nearer of the two results counts.
    """
    transfer = Transfer(own.flow.space, other.flow.space)
    space, count = transfer.coarser, len(own.flow.names)

    def norms(pair: Iterable[Array]) -> Array:
        return space.by_cell(np.abs(np.subtract(*pair)) * space.weights).sum(axis=2)

    cells = norms(transfer.side_by_side(own.state.values, other.state.values))
    with np.errstate(all="ignore"):
        logs = transfer.side_by_side(np.log(own.state.density), np.log(other.state.density))
        steep = np.ptp(space.by_cell(logs[0]), axis=2) > space.degree
        np.fmin(cells[:count], norms(np.exp(logs)), out=cells[:count], where=steep)
    return cells


def _relative(difference: float, size: float) -> float:
    """A difference that is NaN counts as the largest."""
    if difference < tuning.FARTHEST * size:
        return float(difference / size)
    return float(tuning.FARTHEST * (difference != 0))
