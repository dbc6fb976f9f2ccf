"""The test of whether a step has solved its variables."""

import numpy as np

from ..arrays import Array
from ..data.mixture import Mixture
from ..equations.state import Record
from ..equations.system import Local
from ..runtime.parallel import largest, total
from . import tuning
from .variable_step import VariableStep


class VariableGauge:
    """A `Gauge`. Its residual is the mean error of a value, as a share of that one's width.

    That error is the lesser of two estimates: what the defect in the equations would change, and
    the last correction. In a stiff step the former is mostly rounding.
    """

    loses_totals = False

    def __init__(self, mixture: Mixture, step: VariableStep, record: Record) -> None:
        self._space, self._table = mixture.space, mixture.unknowns
        self._step, self._record = step, record
        self._smooth = np.array([row.continuous for row in mixture.unknowns.free])
        self._errors = self._moved = self._last = np.full(len(self._smooth), np.inf)
        self.defects = self._widest = np.zeros(len(self._smooth))
        self.residual = np.inf

    def linearize(self, jets: Array, steepness: Array) -> None:
        """Nothing is needed of that."""

    def measure(self, norms: Array, bounded: Array, local: Local) -> None:
        """Take this rank's `norms`, and the variables at its points."""
        space, step, record = self._space, self._step, self._record
        defects = np.zeros(len(self._smooth))
        defects[self._smooth] = norms[self._table.thetas]
        moved = np.full_like(local.value, np.inf) if local.correction is None else local.correction
        # Past an obstacle the unknown is a force, which has no bound in a step without a solution.
        value = local.value.clip(*self._table.ends[:, len(self._table.names) :, None])
        rows = np.array([np.abs(local.defect), moved, rounding(step, value)])
        defects, *sums = total(space.comm, [defects * space.volume, *rows @ space.weights])
        self.defects = defects
        own, moved, noise = np.array(sums) / space.volume
        ends = [
            sign * np.append(value, end[:, None], axis=1)
            for sign, end in ((-1, record.low), (1, record.high))
        ]
        width = np.maximum(largest(space.comm, np.max(ends, axis=2)).sum(axis=0), record.width)
        with np.errstate(all="ignore"):
            errors = np.where(defects == 0, 0, defects / space.volume / step.resistance) + own
            errors, moved = (np.where(e <= noise, 0, (e - noise) / width) for e in (errors, moved))
        self._errors, self._last, self._moved = np.minimum(errors, moved), self._moved, moved
        # An iterate that shrinks from far too large a first one makes progress too.
        self._widest = np.maximum(self._widest, width)
        worst = (self._errors * np.where(width > 0, width / self._widest, 1)).max()
        self.residual = float(np.minimum(worst, 1) if local.correction is None else worst)

    def is_met(self, tolerance: float) -> bool:
        """A small correction that no longer shrinks is rounding too."""
        stalled = (self._last / 2 < self._moved) & (self._moved <= tuning.STALLED)
        return bool(((self._errors <= tolerance) | stalled).all())


def rounding(step: VariableStep, value: Array) -> Array:
    """Return that of the values at the points. Where a curve is flat, θ tells v only roughly."""
    level = step.level[:, None] + np.abs(step.thetas(value)) / step.thetas(value, 1)
    return tuning.ROUNDING_OF_VALUE * level
