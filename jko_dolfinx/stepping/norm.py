"""The one norm in which a step's error is judged, for all rows.

The error may be a share of the step's own change, and so is an error in the rate. Such errors sum
to that share of the whole change, however many steps there are, and however small the part that
changes. docs/method.md has the formula.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, share
from ..equations.state import State
from ..equations.system import System
from ..runtime.parallel import total
from . import tuning
from .dynamics import Weights


@dataclass(frozen=True)
class Swings:
    """What the masses have done so far.

    Attributes:
        peaks: The largest that each row has had.
        folds: By how many factors of e they have fallen, or grown back. Errors add up over those.
    """

    peaks: Array
    folds: float = 0.0

    def after(self, state: State, new: State) -> "Swings":
        """Add a step."""
        ends = np.array([state.masses, new.masses])
        counts = (new.masses < self.peaks) & (ends > tuning.DIED_OUT * self.peaks).all(axis=0)
        folds = np.ptp(np.log(ends[:, counts]), axis=0).max(initial=0)
        return Swings(np.maximum(self.peaks, new.masses), self.folds + float(folds))


@dataclass(frozen=True)
class Span:
    """A run from the time `began` to its next `stop` or break, with the `swings` of its masses."""

    began: float
    stop: float
    swings: Swings


class Norm:
    """Judges errors in the last of the two steps between three `states`. Collective.

    Each row is measured whole, and without its mean, so that a uniform change hides no pattern.
    """

    def __init__(
        self, system: System, states: Sequence[State], weights: Weights, rtol: float, span: Span
    ) -> None:
        self._system, self._space = system, system.grid.space
        self._weights, self._rtol, self._span = weights, rtol, span
        before, state, new = states
        self._state, self._new, count, dt = state, new, len(new.masses), new.t - state.t
        # A density that was 0 a moment ago has no size to compare with yet. A free row that had
        # only one value is compared with what it would come to at this pace.
        self._judged = np.append(before.masses, weights.size[count:]) > 0
        free, most = slice(count, len(new.sizes)), weights.size.copy()
        self._judged[free], most[free][before.sizes[free] == 0] = True, np.inf

        change = new.values - state.values
        earlier = (state.values - before.values) * (dt / (state.t - before.t))
        # A row that dies away keeps its relative error.
        left = np.where(new.masses < state.masses, share(new.masses, state.masses), 1)
        earlier[:count] *= left[:, None]
        norms, rough = self._measured(np.array([change, earlier, change - earlier]))
        (now, then, apart), self._rough_change = norms.swapaxes(0, 1), rough[0]

        # An error fades with the part that it is in, and lasts in one that travels or grows.
        moved, fades = np.maximum(now, then), share(then - now, apart) ** 2
        gain = tuning.LASTING + (weights.fading - tuning.LASTING) * fades
        whole = np.minimum(most, moved * ((span.stop - span.began) / dt))
        self._allowed = rtol * (gain * moved / (1 + span.swings.folds) + tuning.PER_STEP * whole)
        self._allowed += weights.noise

    def __call__(self, errors: Array) -> Array:
        """Return the share of the allowance that each of some errors in the values uses."""
        norms, rough = self._measured(errors)
        # At a front the steps are of first order, and the mesh makes the larger error.
        floor = tuning.AT_FRONTS * np.maximum(rough, self._rough_change) * self._weights.size
        allowed = self._allowed[:, None] + self._rtol * floor
        norms *= share(self.tested(errors), norms[0])
        return (norms / np.where(self._judged & (allowed > 0), allowed, np.inf)).max(axis=(0, 2))

    def of_integrals(self, errors: Array) -> Array:
        """Return the same for errors in the integrals, which can be tiny beside the masses."""
        state, new = self._state, self._new
        weights, own = self._weights, slice(len(new.sizes))
        dt, size = new.t - state.t, weights.size[own]
        now, so_far = np.abs([new.integrals - state.integrals, new.integrals]) @ weights.owners.T
        whole = np.clip(so_far + now * (self._span.stop - new.t) / dt, tuning.TRACE * size, size)
        floor = tuning.PER_STEP + tuning.AT_FRONTS * (self._rough_change[own] > 0)
        allowed = tuning.LASTING * np.maximum(now, so_far * dt / new.t) + floor * whole
        allowed = self._rtol * allowed + tuning.INTEGRAL_NOISE * weights.noise[own]
        allowed += weights.owners @ weights.lost
        allowed[~(self._judged[own] & (allowed > 0))] = np.inf
        return (np.abs(errors) @ weights.owners.T / allowed).max(axis=1)

    def whole(self, changes: Array) -> Array:
        """Return the norms of each row."""
        norms: Array = self._measured(changes)[0][0]
        return norms

    def tested(self, changes: Array) -> Array:
        """Return the norms of what continuous functions can test. A step resets the rest."""
        own, operators = self._system.unknowns.continuous, self._system.tests
        norms = np.full(changes.shape[:2], np.inf)
        for rows, norm in zip(changes, norms, strict=True):
            moments = operators.test(np.ascontiguousarray(rows[own].T[..., None]))
            norm[own] = operators.own_norms(moments)
        return total(self._space.comm, norms)

    def _measured(self, changes: Array) -> tuple[Array, Array]:
        """Return the norms, whole and without the means, and the rough share of the first."""
        space, weights = self._space, self._weights
        each = space.weights * weights.points
        sizes = np.abs(changes)
        sums = [np.vecdot(changes, each), np.vecdot(sizes, each)]
        sums.append(each.sum(axis=-1) + 0 * sums[0])
        if weights.rough is not None:
            sums.append(np.vecdot(sizes, each * weights.rough.repeat(len(space.rule.weights), 1)))
        net, whole, volume, *rough = total(space.comm, sums)
        np.subtract(changes, (net / np.where(volume > 0, volume, 1))[..., None], out=sizes)
        uneven = total(space.comm, np.vecdot(np.abs(sizes, out=sizes), each))
        rough_share = share(rough[0], whole) if rough else 0 * whole
        floating = self._system.unknowns.floats
        whole[:, floating] = uneven[:, floating]
        return np.array([whole, uneven]), rough_share
