"""The moments at which data jump. Steps that land on them need not shrink to get across."""

import math

import numpy as np

from ..equations.state import State
from ..equations.tuning import ROUNDING
from . import tuning
from .dynamics import Dynamics


class Upcoming:
    """The known breaks from `start` to `stop`. Times that differ by rounding count as one."""

    def __init__(self, dynamics: Dynamics, start: float, stop: float) -> None:
        earliest = max(start * (1 - tuning.SAME_TIME), tuning.SHORTEST_STEP)
        self._times, self._stop = dynamics.breaks(earliest, stop * (1 - tuning.SAME_TIME)), stop
        self._last, self._next = -math.inf, next(self._times, stop)
        self._dynamics, self._tried = dynamics, -math.inf

    def seen_from(self, t: float) -> tuple[bool, float]:
        """Return whether one lies at `t`, and the next one or else `stop`. `t` must not fall."""
        while self._next <= t * (1 + tuning.SAME_TIME) and self._next < self._stop:
            self._last, self._next = self._next, next(self._times, self._stop)
        return self._last >= t * (1 - tuning.SAME_TIME), self._next

    def calm(self, state: State, end: float) -> float | None:
        """Return how long data that may pulse stay calm after `state`, once for each time."""
        tried, self._tried = self._tried, state.t
        if state.t == tried or not self._dynamics.may_pulse:
            return None
        return _onset(self._dynamics, state, end)


def _onset(dynamics: Dynamics, state: State, end: float) -> float | None:
    """Return how long the data stay near a straight line, if that is not until `end`. Collective.

    A dose that starts at a break may have faded by the end of a step. So the times that are tried
    crowd towards the start.
    """
    data, integrate = dynamics.sampler(state), dynamics.system.grid.space.integrate
    lengths = (end - state.t) * np.logspace(*tuning.ONSET_TRIALS)
    lengths = lengths[lengths > tuning.SAME_TIME * state.t]
    if len(lengths) <= 2:
        return None
    changes = np.array([data(state.t + length) for length in lengths])
    sizes = integrate(np.abs(changes))
    bar = tuning.PLAIN_JUMP * sizes.max(axis=0)
    changes -= changes[0].copy()
    chords = changes[2:] * (lengths[1] / lengths[2])
    bent = (integrate(np.abs(changes[1:-1] - chords)) > bar).any(axis=1)
    # The first steps of a row that was 0 are not judged, so they must make little of a fading dose.
    if not state.sizes.all():
        bent |= (sizes[0] - sizes[2:] > bar / 2).any(axis=1)
    return float(lengths[1 + bent.argmax()]) if bent.any() else None


def find_jump(
    dynamics: Dynamics, state: State, start: float, end: float, *, least: float
) -> float | None:
    """Return the last time before a jump that makes much of the data's change. Collective.

    Args:
        least: The smallest jump that counts, as a share of the data that jump.
    """
    data, integrate = dynamics.sampler(state), dynamics.system.grid.space.integrate
    first, last, bar = data(start), data(end), None
    while start < (middle := (start + end) / 2) < end:
        between = data(middle)
        early, late, size = integrate(np.abs([between - first, last - between, between]))
        if bar is None:
            bar = np.maximum(tuning.JUMP * (early + late), max(least, ROUNDING) * size)
            bar[bar == 0] = np.inf
        early, late = (early / bar).max(), (late / bar).max()
        if max(early, late) < 1:
            return None
        if early > late:
            end, last = middle, between
        else:
            start, first = middle, between
    return start
