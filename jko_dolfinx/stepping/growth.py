"""The growth of an instability that is still too faint to show in a norm."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..equations.state import State
from ..mesh.grid import Grid
from ..runtime.parallel import largest
from . import tuning


def faint_growth(grid: Grid, states: Sequence[State], noise: Array) -> float:
    """Return its rate over the three steps between four `states`, or 0. Collective.

    By the maximum principle, what diffuses or is carried in cannot make a change grow in a cell
    where that change is larger than in all cells round it. So a steady exponential there is an
    instability, however small it is beside a front elsewhere.

    Args:
        noise: For each evolving row and cell, the L¹ norm of a change that is not resolved.
    """
    space, times = grid.space, np.array([state.t for state in states])
    steps, values = np.diff(times), np.array([state.evolving for state in states])
    weights = space.by_cell(space.weights)
    changes = np.vecdot(space.by_cell(np.abs(np.diff(values, axis=0))), weights)
    changes /= weights.sum(axis=1)
    real = (changes > noise / space.volume).all(axis=0)
    logarithms = np.log(np.where(real, changes / steps[:, None, None], 1))
    rates = 2 * np.diff(logarithms, axis=0) / (times[2:] - times[:-2])[:, None, None]
    rate = rates.min(axis=0)
    folds = rate * steps[-1]
    grows = (rate > tuning.STEADY_RATE * rates.max(axis=0)) & (folds > tuning.SLOW_GROWTH)
    grows &= changes[-1] < folds * states[-1].sizes[:, None] / space.volume  # and is still faint
    if not largest(space.comm, grows.any()):
        return 0.0
    grows &= changes[-1] >= grid.skeleton.nearby_max(changes[-1])
    return float(largest(space.comm, rate[grows].max(initial=0)))
