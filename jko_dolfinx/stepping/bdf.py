"""Backward differentiation formulas, each written as a backward Euler step from other densities."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..flow.flow import Flow
from ..flow.state import State
from ..parallel import largest
from . import tuning


@dataclass(frozen=True, kw_only=True)
class Formula:
    """A step to the time `end`, as ρ − old = dt × (the rate of change at its end).

    Attributes:
        known: The states from which explicit terms are extrapolated. The step starts at the last.
        entered: What takes the place of `old` for the masses that have come in through the walls.
        variational: Whether it is the paper's minimisation instead.
        viscous: Whether ripples are smoothed, which can raise the energy, or only held.
        hold: A factor on either. They would slow the approach to a steady state, at any dt.
    """

    known: Sequence[State]
    end: float
    dt: float
    old: Array
    entered: Array
    order: int = 1
    variational: bool = False
    viscous: bool = True
    hold: float = 1

    @property
    def state(self) -> State:
        """Where the step starts."""
        return self.known[-1]

    def expected(self) -> Array:
        """Return the densities at `end`, along the polynomial through the known states."""
        return self.state.density + onward(self.known, self.end)


def onward(states: Sequence[State], t: float, name: str = "density") -> Array:
    """Return by how much an array of the last state changes until `t`, along their polynomial."""
    return _combined([_lagrange(states, t)[:-1]], states[:-1], states[-1], name)[0]


def local_errors(
    past: Sequence[State],
    new: State,
    orders: Sequence[int],
    *,
    lag: float = 0,
    name: str = "density",
) -> Array:
    """Return what a step to `new` at each of `orders` adds to the run's error, by Milne's device.

    That is a known share of its distance from the extrapolation, and the share `lag` of its
    distance from the densities that the explicit terms saw.
    """
    state, others, rows = past[-1], [*past[-max(orders) - 1 : -1], new], []
    for order in orders:
        used = past[-order - 1 :]
        share = (new.t - state.t) / (new.t - used[0].t)
        earlier = [-(share + lag * (order > 1)) * w for w in _lagrange(used, new.t)[:-1]]
        rows.append([0.0] * (len(others) - len(used)) + [*earlier, share + lag])
    return _combined(rows, others, state, name)


def longest_step(past: Sequence[State], order: int) -> float:
    """Return the longest next step. It may double once in each formula's span."""
    times = [state.t for state in past[-max(order, 2) :]]
    return float(tuning.LARGEST_GROWTH * min(map(operator.sub, times[1:], times), default=math.inf))


def bdf(
    flow: Flow, known: Sequence[State], end: float, order: int, *, clip: float
) -> Formula | None:
    """Return the step of that order, or None if it would not serve.

    It needs its old densities in range. The share `clip` of their change may be cut to get there.
    """
    state, used = known[-1], known[-order:]
    if end - state.t > tuning.LARGEST_FIXED_GROWTH * (state.t - used[-2].t):
        return None
    dt = 1 / sum(1 / (end - s.t) for s in used)
    weights = [
        [dt * w / (end - s.t) for w, s in zip(_lagrange(used, end)[:-1], used, strict=False)]
    ]
    (push,), (entered,) = (_combined(weights, used[:-1], state, n) for n in ("density", "entered"))
    old, entered = state.density + push, state.entered + entered
    outside = (old.min(axis=1, initial=0) < 0) | (old.max(axis=1, initial=0) > flow.ceiling)
    if largest(flow.comm, outside.any()):
        excess = old - np.clip(old, 0, flow.ceiling[:, None])
        cut, size, masses = flow.space.integrate(np.array([np.abs(excess), np.abs(push), old]))
        if (cut > clip * size + tuning.CLIP_ROUNDING * state.masses).any():
            return None
        old = _clipped(flow, state.density, push)
        flow.totals.restore(old, masses)
    return Formula(known=known, end=end, dt=dt, old=old, entered=entered, order=order)


def _lagrange(states: Sequence[State], t: float) -> list[float]:
    return [math.prod((t - s.t) / (own.t - s.t) for s in states if s is not own) for own in states]


def _combined(weights: list[list[float]], states: Sequence[State], base: State, name: str) -> Array:
    """Return for each row of `weights` that sum of the states' differences from `base`."""
    last = getattr(base, name)
    differences = np.empty((len(states), *last.shape))
    for state, difference in zip(states, differences, strict=True):
        np.subtract(getattr(state, name), last, out=difference)
    sums = np.dot(weights, differences.reshape(len(states), last.size))
    return sums.reshape(len(weights), *last.shape)


def _clipped(flow: Flow, density: Array, push: Array) -> Array:
    """Bring `density + push` into range, and keep what is conserved as near as possible."""
    space = flow.space
    # The laws of species that do not move hold at each point, so hold back all there alike.
    with np.errstate(all="ignore"):
        allowed = np.where(density + push < 0, -density / push, 1)[~flow.moves]
    wanted = space.by_cell(density + allowed.min(axis=0, initial=1) * push)
    clipped = np.clip(wanted, 0, flow.ceiling[:, None, None])
    have, want = ((v * space.by_cell(space.weights)).sum(axis=2) for v in (clipped, wanted))
    share = np.clip(want / np.where(have > 0, have, 1), 0, 1)
    share[~flow.moves] = 1
    return (clipped * share[:, :, None]).reshape(density.shape)
