"""Where the mesh causes an error: the part of a solution that only the highest degree can hold."""

import basix
import numpy as np

from ..arrays import Array, share
from ..flow.evolution import Evolution
from ..mesh.quadrature import Rule
from ..runtime.parallel import total
from ..stepping.control import Clock
from ..stepping.tuning import SOARING
from ..verification.sizes import Answer, variable_sizes
from ..verification.tuning import TRACE


class Detail:
    """That of a run from t = 0, by own cell and by axis, relative to each row's size.

    An error may be made long before it shows. So the mean over time counts beside the largest at
    the times that were asked for. Everything is collective.

    Attributes:
        peak_growth: The highest power of the time with which each evolving row's peak has doubled.
    """

    def __init__(self, clock: Clock[Evolution]) -> None:
        self._clock, self._last = clock, clock.state
        self._space = space = clock.dynamics.flow.space
        self._filters = _filters(space.rule, space.degree)
        self._summed, self._stops = np.zeros((2, space.cells, len(self._filters)))
        self.peak_growth = np.zeros_like(clock.state.sizes)
        self._record, self._since = clock.state.peaks, np.zeros_like(self.peak_growth)

    def note_step(self) -> None:
        """Add the clock's last step."""
        last, state = self._last, self._clock.state
        if state.t > last.t:
            self._summed += (state.t - last.t) * self._now()
            doubled = state.peaks > 2 * self._record
            power = np.log(2) * (self._since - self._clock.began) / (state.t - self._since)
            self.peak_growth = np.maximum(self.peak_growth, power * doubled)
            self._record = np.where(doubled, state.peaks, self._record)
            self._since = np.where(doubled, state.t, self._since)
        self._last = state

    def note_stop(self) -> None:
        """Add the clock's state in full, with what its points miss of the observables."""
        space, state, observer = self._space, self._clock.state, self._clock.dynamics.flow.observer
        missed = np.abs(observer.misfits(state))
        sizes = np.maximum(
            total(space.comm, missed.sum(axis=1)), observer(state.t, state.values, state.inflow)[1]
        )
        missed = share(missed, np.nan_to_num(sizes)[:, None]).sum(axis=0)
        self._stops = np.maximum(self._stops, self._now() + missed[:, None])

    def has_just_doubled(self) -> np.ndarray:
        """Return which peaks were still growing that fast in the last steps."""
        t = self._clock.state.t
        return np.asarray(SOARING * (t - self._since) < t - self._clock.began)

    @property
    def cells(self) -> Array:
        """All of it so far, of shape (cells, axes)."""
        return self._stops + self._summed / (self._last.t or 1)

    def total(self) -> float:
        """Return that of the whole mesh."""
        return float(total(self._space.comm, self.cells.sum()))

    def _now(self) -> Array:
        space, state = self._space, self._clock.state
        sizes = np.maximum(state.masses, TRACE * self._clock.swings.peaks)
        sizes = np.append(sizes, variable_sizes(Answer(self._clock.dynamics.flow, state, sizes)))
        if fields := self._clock.dynamics.flow.fields:
            sizes = np.append(sizes, fields.sizes.range(state.fields) * space.volume)
        scaled = space.by_cell(state.values / np.where(sizes > 0, sizes, np.inf)[:, None])
        rest = np.abs(scaled[:, None] @ self._filters).sum(axis=0)
        return np.asarray(np.vecdot(rest, space.by_cell(space.weights)).T)


def _filters(rule: Rule, degree: int) -> Array:
    """Return for each axis the matrix that keeps the highest degree. A simplex has one for all."""
    line = rule if rule.simplex else Rule(basix.CellType.interval, degree)
    modes, each = line.modes(degree - 1), np.eye(len(line.weights))
    rest = each - (line.weights[:, None] * modes.T) @ modes
    axes = range(1 if rule.simplex else rule.dimension)
    return np.array(
        [
            np.kron(np.kron(np.eye(len(each) ** a), rest), np.eye(len(each) ** b))
            for a, b in zip(axes, axes[::-1], strict=True)
        ]
    )
