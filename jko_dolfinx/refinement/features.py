"""Faces on the jumps in a box's data, found by sampling along lines. Nothing here communicates."""

import itertools
from collections.abc import Iterable

import numpy as np

from ..arrays import Array, PositionFunction
from ..equations.tuning import ROUNDING
from ..mesh.meshers import Box
from ..mesh.space import Space
from ..mesh.tuning import SAME_PLACE
from . import tuning
from .sources import rows_of


def with_faces_on_jumps(box: Box, space: Space, functions: Iterable[PositionFunction]) -> Box:
    """Add a line at each jump that is parallel to the faces, and in 1D at each sharp feature."""
    for function, axis in itertools.product(functions, range(space.dimension)):
        lines = box.lines[axis]
        added: list[float] = []
        places, gaps = _Scan(space, function, axis).places()
        for place, gap in zip(places, gaps, strict=True):
            if np.abs(np.append(lines, added) - place).min() > gap:
                added.append(place)
            if len(added) > tuning.MOST_JUMPS:
                break
        else:
            box = box.with_lines([np.array(added * (a == axis)) for a in range(space.dimension)])
    return box


class _Scan:
    """A function on parallel lines along one `axis`."""

    def __init__(self, space: Space, function: PositionFunction, axis: int) -> None:
        self._function, self._axis, self._space = function, axis, space
        across = np.r_[0, (np.arange(tuning.LINES) + 0.5) / tuning.LINES, 1]
        shares = [across if axis != a < space.dimension else [0] for a in range(3)]
        self._shares = np.array(list(itertools.product(*shares)), dtype=float).T
        self._length, count = (space.high - space.low)[axis], tuning.SAMPLES // len(self._shares.T)
        self._spacing = self._length / count
        self._along = space.low[axis] + (np.arange(count) + 0.5) * self._spacing

    def places(self) -> tuple[Array, Array]:
        """Return where faces belong, jumps first, and how near another face may stand for each."""
        lines, count = self._shares.shape[1], len(self._along)
        values = self._at(self._shares.repeat(count, axis=1), np.tile(self._along, lines))
        values = values.reshape(len(values), lines, count)
        spread = np.ptp(values, axis=(1, 2), keepdims=True)
        visible, found = tuning.VISIBLE * spread + ROUNDING * np.abs(values).max(initial=0), []
        for stride in tuning.STRIDES[: None if lines == 1 else 1]:
            change = np.abs(np.diff(values[..., ::stride]))
            padded = np.pad(change, [(0, 0), (0, 0), (reach := max(tuning.BESIDE),) * 2])
            around = np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1, axis=2)
            row, line, i = np.nonzero(change > visible)
            own, around, offsets = (
                change[row, line, i],
                around[row, line, i],
                np.array(tuning.BESIDE),
            )
            beside = np.maximum(*(around[:, reach + k].min(axis=1) for k in (offsets, -offsets)))
            sharp = (own > tuning.SHARP * beside) & (
                own >= around[:, reach - 1 : reach + 2].max(axis=1)
            )
            found.append([line[sharp], i[sharp] * stride, (i[sharp] + 1) * stride])
        line, *ends = np.unique(np.hstack(found), axis=1)
        shares, brackets = self._shares[:, line], self._along[ends]
        places, is_jump = self._narrowed(shares, brackets)
        if lines > 1:
            aside = shares + tuning.ASIDE * (shares % 1 > 0)
            again, there_too = self._narrowed(aside, brackets)
            is_jump &= there_too & (np.abs(again - places) < SAME_PLACE * self._length)
        gaps = np.where(is_jump, SAME_PLACE * self._length, brackets[1] - brackets[0])
        chosen = np.flatnonzero(is_jump | (lines == 1))
        chosen = chosen[np.argsort(gaps[chosen], kind="stable")]
        return places[chosen], gaps[chosen]

    def _narrowed(self, shares: Array, brackets: Array) -> tuple[Array, np.ndarray]:
        """Halve each bracket towards its larger change, and say whether much of that is left."""
        low, high = brackets
        if not len(low):
            return low, np.zeros(0, dtype=bool)
        below, above = self._at(shares, low), self._at(shares, high)
        first = np.abs(above - below).sum(axis=0)
        while (high - low).max() > np.spacing(np.abs(self._along).max()):
            between = self._at(shares, middle := (low + high) / 2)
            early = np.abs(between - below).sum(axis=0) >= np.abs(above - between).sum(axis=0)
            low, below = np.where(early, low, middle), np.where(early, below, between)
            high, above = np.where(early, middle, high), np.where(early, between, above)
        return high, np.abs(above - below).sum(axis=0) > first / 2

    def _at(self, shares: Array, along: Array) -> Array:
        x = (1 - shares) * self._space.low[:, None] + shares * self._space.high[:, None]
        x[self._axis] = along
        return np.nan_to_num(rows_of(self._function, x), posinf=0, neginf=0)
