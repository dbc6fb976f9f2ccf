"""What a difference is set against: sizes that do not depend on units, nor overrate a trace."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..equations.state import State
from ..equations.tuning import NOISE
from ..flow.flow import Flow
from ..runtime.parallel import largest
from ..stepping.tuning import DIED_OUT
from . import tuning
from .jumps import Jump, potential_jumps


@dataclass(frozen=True)
class Answer:
    """A run's flow, its present state, and its masses at the start."""

    flow: Flow
    state: State
    start: Array

    @cached_property
    def jumps(self) -> list[Jump]:
        """Those in the species' potentials. Collective."""
        return list(potential_jumps(self.flow, self.state))


class Extremes:
    """The largest amounts in a run so far. What has become a trace of them no longer matters.

    Attributes:
        masses: Each species' largest.
        passed: For each opening, all that has gone through it, in either direction.
        made: For each species, its furthest distance from the mass that it started with.
        spreads: Each variable's largest.
        duration: The time that this took, which is infinite for a steady state.
    """

    def __init__(self, state: State, peaks: Array) -> None:
        self.start, self.masses = state.masses, peaks
        self.passed, self.made = np.abs(state.integrals), np.zeros_like(peaks)
        self.spreads = state.stores.spread if state.stores else np.zeros(0)
        self._t, self._entered, self.duration = state.t, state.integrals, state.t

    def note(self, state: State) -> None:
        """Add a state."""
        self.masses = np.maximum(self.masses, state.masses)
        self.passed = self.passed + np.abs(state.integrals - self._entered)
        self.made = np.maximum(self.made, np.abs(state.masses - self.start))
        self.spreads = np.maximum(self.spreads, state.stores.spread if state.stores else 0)
        self.duration = state.t if state.t > self._t else np.inf
        self._t, self._entered = state.t, state.integrals


def field_ranges(run: Answer) -> Array:
    """Return each field's highest value less its lowest, with the solver's error added."""
    flow, fields = run.flow, run.state.fields
    if flow.fields is None or not flow.mixture.laws.fields:
        return np.zeros(0)
    noise = tuning.RESOLVED * flow.fields.sizes.scale(run.state)
    return flow.fields.sizes.range(fields) + noise


def variable_sizes(run: Answer) -> Array:
    """Return each variable's ∫|v − its mean|, or the change of ∫v if that is more."""
    if (own := run.state.stores) is None:
        return np.zeros(0)
    return np.maximum(own.spread, tuning.TRACE * own.record.width * run.flow.space.volume)


def amount_sizes(run: Answer) -> Array:
    """Return the change of each variable's ∫S that goes with its size."""
    if (variables := run.flow.variables) is None:
        return np.zeros(0)
    capacity = np.nan_to_num(variables.at_state(run.state).capacity, posinf=0)
    return variable_sizes(run) * run.flow.space.integrate(capacity) / run.flow.space.volume


def least_masses(run: Answer, extremes: Extremes) -> Array:
    """Return for each species the mass below which it no longer matters, or is not resolved."""
    flow, peaks = run.flow, extremes.masses
    traces = run.state.masses < tuning.TRACE * peaks
    least = np.where(traces & _may_grow_back(run, peaks, traces), DIED_OUT, tuning.TRACE) * peaks
    # A product is first made where its reactants' tails overlap, which is in their noise.
    reactants = extremes.start[flow.mixture.unknowns.reacts & (extremes.start > 0)]
    products = flow.mixture.unknowns.reacts & (extremes.start == 0)
    return np.maximum(least, tuning.RESOLVED * min(reactants, default=0) * products)


def _may_grow_back(run: Answer, peaks: Array, traces: np.ndarray) -> bool:
    """Whether the `traces` would multiply among the others at their peaks, or without any one."""
    flow, state = run.flow, run.state
    if flow.mixture.kinetics is None or not (traces.any() and state.t):
        return False
    where = flow.mixture.cell_means(state)
    faint, growth = np.outer(traces, np.ones(flow.space.cells)), 0.0
    for absent in traces | np.eye(len(peaks), dtype=bool):
        mean = np.where(absent, NOISE, 1) * peaks / flow.space.volume
        density = flow.mixture.unknowns.inside(np.outer(mean, np.ones(flow.space.cells)))
        growth += flow.mixture.kinetics.joint_growth(density, *where, faint=faint, time=state.t)
    return bool(largest(flow.space.comm, growth))
