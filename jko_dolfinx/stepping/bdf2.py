"""BDF2, written as a backward Euler step from other old densities."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..flow.flow import Flow, State
from . import tuning


@dataclass(frozen=True)
class Formula:
    """A step from `state` to the time `end`, as ρ − old = dt × (the rate of change at its end).

    Attributes:
        before: The state from which explicit terms are extrapolated, or None to hold them.
        variational: Whether it is the paper's minimisation instead.
        viscous: Whether ripples are smoothed, which can raise the energy, or only held.
    """

    state: State
    end: float
    dt: float
    old: Array
    before: State | None = None
    variational: bool = False
    viscous: bool = True

    @property
    def ahead(self) -> float:
        """The length of the step, over that of the step from `before`."""
        return (self.end - self.state.t) / (self.state.t - self.before.t) if self.before else 0.0


def bdf2(flow: Flow, before: State, state: State, end: float) -> Formula | None:
    """Return the step of BDF2, or None if it would not serve."""
    growth = (end - state.t) / (state.t - before.t)
    if growth > tuning.LARGEST_BDF2_GROWTH:
        return None
    push = growth**2 / (1 + 2 * growth) * (state.density - before.density)
    wanted = state.density + push
    old = np.clip(wanted, 0, flow.ceiling[:, None])
    cut, size, masses = flow.space.integrate(np.array([np.abs(old - wanted), np.abs(push), wanted]))
    if (cut > tuning.LARGEST_CLIP * size + tuning.CLIP_ROUNDING * state.masses).any():
        return None
    if cut.any():
        old = _clipped(flow, state.density, push)
        flow.totals.restore(old, masses)
    return Formula(state, end, (end - state.t) * (1 + growth) / (1 + 2 * growth), old, before)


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
