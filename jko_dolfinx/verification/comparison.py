"""The differences between two runs in each density, field and inflow, against a fair size."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..discretization.transfer import Transfer
from ..flow.flow import Flow
from ..flow.state import State
from ..flow.tuning import NOISE
from ..model.expressions import depends_on_position
from ..parallel import largest, total
from ..stepping.tuning import DIED_OUT
from . import tuning
from .jumps import Jump, potential_jumps


@dataclass(frozen=True)
class Answer:
    """A run's flow, its present state, and its masses at the start."""

    flow: Flow
    state: State
    start: Array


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
        densities, fields: Those in L¹.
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


class Extremes:
    """The largest amounts in a run so far. What has become a trace of them no longer matters.

    Attributes:
        masses: Each species' largest.
        passed: For each opening, all that has gone through it, in either direction.
        made: For each species, its furthest distance from the mass that it started with.
        duration: The time that this took, which is infinite for a steady state.
    """

    def __init__(self, state: State, peaks: Array) -> None:
        self.start, self.masses = state.masses, peaks
        self.passed, self.made = np.abs(state.entered), np.zeros_like(peaks)
        self._t, self._entered, self.duration = state.t, state.entered, state.t

    def note(self, state: State) -> None:
        """Add a state."""
        self.masses = np.maximum(self.masses, state.masses)
        self.passed = self.passed + np.abs(state.entered - self._entered)
        self.made = np.maximum(self.made, np.abs(state.masses - self.start))
        self.duration = state.t if state.t > self._t else np.inf
        self._t, self._entered = state.t, state.entered


def compare(own: Answer, other: Answer, extremes: Extremes) -> Gaps:
    """Return how far `own` is from `other`, whose space is made from its own. Collective."""
    flow, space = own.flow, own.flow.space
    least, cells = _least_masses(own, extremes), _distances(own, other)
    # A field's level is arbitrary, so its size is kept near its range.
    most = _ranges(other) * space.volume
    levels = other.flow.space.integrate(np.abs(other.state.fields)).clip(tuning.LAYER * most, most)
    sizes = np.append(np.maximum(other.state.masses, least), levels)
    names = [*map(repr, flow.names), *(f"the field {name!r}" for name in flow.laws.fields)]
    errors = map(_relative, total(flow.comm, cells.sum(axis=1)), sizes)
    rows = [Gap(error, names[i], i) for i, error in enumerate(errors)]
    jumps = list(potential_jumps(flow, own.state))
    pairs = zip(*(_totals(run, extremes, least, jumps) for run in (own, other)), strict=True)
    totals = [Gap(_relative(abs(a.value - b.value), b.size), a.what, a.row) for a, b in pairs]
    return Gaps(rows[: len(least)], rows[len(least) :], totals, cells)


def _distances(own: Answer, other: Answer) -> Array:
    """Return the L¹ distance in each cell, at the points of the coarser run: (rows, cells).

    A density that falls by more than a factor e from point to point can still be right at them.
    There its logarithm is interpolated too, and the nearer of the two results counts.
    """
    transfer = Transfer(own.flow.space, other.flow.space)
    space, count = transfer.coarser, len(own.flow.names)

    def norms(pair: Iterable[Array]) -> Array:
        return space.by_cell(np.abs(np.subtract(*pair)) * space.weights).sum(axis=2)

    cells = norms(transfer.side_by_side(own.state.rows, other.state.rows))
    with np.errstate(all="ignore"):
        logs = transfer.side_by_side(np.log(own.state.density), np.log(other.state.density))
        steep = np.ptp(space.by_cell(logs[0]), axis=2) > space.degree
        np.fmin(cells[:count], norms(np.exp(logs)), out=cells[:count], where=steep)
    return cells


@dataclass(frozen=True)
class _Total:
    what: str
    row: int
    value: float
    size: float


def _totals(run: Answer, extremes: Extremes, least: Array, jumps: list[Jump]) -> list[_Total]:
    """Return the numbers that can be far off while every density and field is nearly right."""
    flow, state = run.flow, run.state
    masses = np.maximum(state.masses, least)
    found = [*_inflows(run, extremes, masses), *_electrodes(run)]
    for jump in jumps:
        i = jump.species
        for side, mass in zip(("low", "high"), jump.masses(flow, state), strict=True):
            what = f"the mass of {flow.names[i]!r} on the {side} side of the jump in its potential"
            found.append(_Total(what, i, mass, mass + tuning.RESOLVED * masses[i]))
    # A uniform background, such as that of a temperature in kelvin, must not hide a source.
    sources = np.array([depends_on_position(rate) for rate in flow.laws.rate], dtype=bool)
    for i in np.flatnonzero(flow.changes[sources].any(axis=0)).tolist():
        what, made = f"the mass that {flow.names[i]!r} has gained", state.masses[i] - run.start[i]
        gross = float(flow.space.integrate(np.abs(state.density[i] - flow.initial[i])))
        found.append(_Total(what, i, made, max(gross, extremes.made[i], tuning.TRACE * masses[i])))
    return found


def _inflows(run: Answer, extremes: Extremes, masses: Array) -> Iterator[_Total]:
    walls, state = run.flow.walls, run.state
    if walls is None:
        return
    assert state.inflow is not None
    rows = state.inflow, np.abs(state.inflow), state.inflow_scale + 0 * state.inflow
    net, gross, scale = map(walls.through, rows)
    t = extremes.duration
    for k, opening in enumerate(walls.openings):
        i, passed, kin = opening.owner, extremes.passed[k], walls.owners[opening.owner]
        most = (extremes.passed * kin).max()
        least = [
            tuning.TRACE * max((gross * kin).max(), most / t),
            # One that has died away, or that swings through 0, is judged by what it was.
            max(tuning.SLIGHT * passed, passed - abs(state.entered[k])) / t,
            # A tail that is only just arriving counts for less than a steady leak.
            (tuning.TRACE if gross[k] > tuning.ARRIVING * passed / t else tuning.RESOLVED)
            * masses[i]
            / t,
            DIED_OUT * scale[k] * masses[i] / (state.masses[i] or np.inf),
        ]
        name, part = repr(run.flow.names[i]), repr(opening.part)
        yield _Total(f"the inflow of {name} on {part}", i, net[k], max(gross[k], *least))
        size = max(passed, tuning.TRACE * max(most, masses[i]), gross[k] * state.t)
        yield _Total(f"the mass of {name} that has crossed {part}", i, state.entered[k], size)


def _electrodes(run: Answer) -> Iterator[_Total]:
    """Yield the charge and the mean potential of each wall: a thin layer shows in one of them."""
    flow, state = run.flow, run.state
    if flow.fields is None or (walls := flow.fields.electrodes) is None:
        return
    jets, ranges = walls.jets(state.fields), _ranges(run)
    charge = walls.surface(state.t, jets, state.density).charge
    usual = flow.fields.at(state.t).permittivity[: len(ranges), walls.facets.nearest]
    usual = usual * ranges[:, None] / flow.fields.extent
    rows = np.array([charge, np.abs(charge) + usual, jets[:, :, 0].T, np.ones_like(charge)])
    sums = total(flow.comm, (walls.owners.T @ rows * walls.masks) @ walls.facets.weights)
    for opening, (net, gross, level, area) in zip(walls.openings, sums.T, strict=True):
        f, row = opening.owner, len(flow.names) + opening.owner
        where = f"{flow.laws.fields[f]!r} on {opening.part!r}"
        yield _Total(f"the wall's charge for {where}", row, net, gross)
        yield _Total(f"the value of {where}", row, level / area, ranges[f])


def _ranges(run: Answer) -> Array:
    """Return that of each field, or the solver's error in one that is level."""
    flow, fields = run.flow, run.state.fields
    if flow.fields is None or not len(fields):
        return np.zeros(0)
    noise = tuning.RESOLVED * flow.fields.scale(fields, flow.pressure(run.state))
    return flow.fields.swing(fields) + noise


def _least_masses(run: Answer, extremes: Extremes) -> Array:
    """Return for each species the mass below which it no longer matters, or is not resolved."""
    flow, peaks = run.flow, extremes.masses
    traces = run.state.masses < tuning.TRACE * peaks
    least = np.where(traces & _may_grow_back(run, peaks, traces), DIED_OUT, tuning.TRACE) * peaks
    # A product is first made where its reactants' tails overlap, which is in their noise.
    reactants = extremes.start[flow.reacts & (extremes.start > 0)]
    products = flow.reacts & (extremes.start == 0)
    return np.maximum(least, tuning.RESOLVED * min(reactants, default=0) * products)


def _may_grow_back(run: Answer, peaks: Array, traces: np.ndarray) -> bool:
    """Whether the `traces` would multiply among the others at their peaks, or without any one."""
    flow, state = run.flow, run.state
    if flow.kinetics is None or not (traces.any() and state.t):
        return False
    where = [flow.space.by_cell(rows).mean(axis=2) for rows in (state.places, state.outer)]
    faint, growth = np.outer(traces, np.ones(flow.space.cells)), 0.0
    for absent in traces | np.eye(len(peaks), dtype=bool):
        mean = np.where(absent, NOISE, 1) * peaks / flow.space.volume
        density = flow.inside(np.outer(mean, np.ones(flow.space.cells)))
        growth += flow.kinetics.joint_growth(density, *where, faint=faint, time=state.t)
    return bool(largest(flow.comm, growth))


def _relative(difference: float, size: float) -> float:
    return float(difference / max(size, difference / tuning.FARTHEST)) if difference else 0.0
