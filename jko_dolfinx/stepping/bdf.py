"""Backward differentiation formulas, each written as a backward Euler step from other densities."""

import math
import operator
from collections.abc import Sequence

import numpy as np

from ..arrays import Array, share
from ..equations.state import State
from ..equations.system import System
from ..equations.tuning import ROUNDING
from ..runtime.parallel import largest
from . import tuning
from .dynamics import Formula, Method


def onward(states: Sequence[State], t: float, name: str = "density") -> Array:
    """Return by how much an array of the last state changes until `t`, along their polynomial."""
    return _combined([_lagrange(states, t)[:-1]], states[:-1], states[-1], name)[0]


def local_errors(
    past: Sequence[State],
    new: State,
    orders: Sequence[int],
    *,
    lag: float = 0,
    name: str = "values",
) -> Array:
    """Return what a step to `new` at each of `orders` adds to the run's error, by Milne's device.

    That is a known share of its distance from the extrapolation. Explicit terms, which saw that
    extrapolation, add the share `lag`.
    """
    state, others, rows = past[-1], [*past[-max(orders) - 1 : -1], new], []
    for order in orders:
        used = past[-order - 1 :]
        share = (new.t - state.t) / (new.t - used[0].t) + lag
        earlier = [-share * w for w in _lagrange(used, new.t)[:-1]]
        rows.append([0.0] * (len(others) - len(used)) + [*earlier, share])
    return _combined(rows, others, state, name)


def longest_step(past: Sequence[State], order: int) -> float:
    """Return the longest next step. It may double once in each formula's span."""
    times = [state.t for state in past[-max(order, 2) :]]
    return float(tuning.LARGEST_GROWTH * min(map(operator.sub, times[1:], times), default=math.inf))


def bdf(
    system: System, known: Sequence[State], end: float, method: Method, *, order: int, peaks: Array
) -> Formula | None:
    """Return the step of that order, or None if it would not serve.

    It needs its old densities in range, and only a small share of their change may be cut for that.
    """
    state, used = known[-1], known[-order:]
    space, domain = system.grid.space, system.unknowns.domain
    if end - state.t > tuning.LARGEST_FIXED_GROWTH * (state.t - used[-2].t):
        return None
    dt = 1 / sum(1 / (end - s.t) for s in used)
    weights = [
        [dt * w / (end - s.t) for w, s in zip(_lagrange(used, end)[:-1], used, strict=False)]
    ]
    (push,), (more,) = (_combined(weights, used[:-1], state, n) for n in ("density", "integrals"))
    old = state.density + push
    if largest(space.comm, (excess := old - domain.clipped(old)).any()):
        cut, size, masses = space.integrate(np.array([np.abs(excess), np.abs(push), old]))
        clip = tuning.LARGEST_CLIP if order == 2 else method.rtol or tuning.HIGH_ORDER_CLIP
        if (cut > clip * size + ROUNDING * state.masses).any():
            return None
        old = domain.clipped(_clipped(system, state.density, push))
        system.totals.restore(old, masses)
    integrals, stored = state.integrals + more, state.stored
    if len(stored):
        stored = stored + _combined(weights, used[:-1], state, "stored")[0]
    return Formula(
        known=known,
        end=end,
        dt=dt,
        old=old,
        stored=stored,
        integrals=integrals,
        order=order,
        method=method,
        peaks=peaks,
    )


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


def _clipped(system: System, density: Array, push: Array) -> Array:
    """Bring `density + push` into range, and keep what is conserved as near as possible."""
    space, unknowns = system.grid.space, system.unknowns
    low, span = unknowns.domain.low[:, None], unknowns.domain.span[:, None, None]
    density = density - low
    # The laws of rows that do not move hold at each point, so hold back all there alike.
    with np.errstate(all="ignore"):
        allowed = np.where(density + push < 0, -density / push, 1)[~unknowns.moves]
    wanted = space.by_cell(density + allowed.min(axis=0, initial=1) * push)
    clipped = np.clip(wanted, 0, span)
    # Each cell keeps its mass, at the cost of its densities, or of the room under their ceiling.
    weights, room = space.by_cell(space.weights), np.where(span < np.inf, span - clipped, 0)
    excess = np.vecdot(clipped - wanted, weights) * unknowns.moves[:, None]
    taken, given = (
        share(sign * excess, np.vecdot(rows, weights))[..., None] * rows
        for sign, rows in ((1, clipped), (-1, room))
    )
    return low + (clipped - taken + given).reshape(density.shape)
