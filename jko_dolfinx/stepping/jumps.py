"""The moments at which data jump. Steps that land on them need not shrink to get across."""

import numpy as np

from ..arrays import Array
from ..flow.flow import Flow, State
from ..flow.tuning import FAINT, ROUNDING
from . import tuning


def find_jump(flow: Flow, state: State, start: float, end: float) -> float | None:
    """Return the last time before a jump that makes much of the data's change. Collective."""
    density = flow.inside(np.maximum(state.density, FAINT * flow.typical[:, None]))
    laws, integrate = flow.laws, flow.space.integrate

    def data(t: float) -> Array:
        places = flow.data.places(t, density)
        mobilities = laws.tensors(density, places).reshape(laws.tensor.size, -1)
        rows = [flow.data.potential(t), mobilities, laws.reactions(density, places)]
        return np.nan_to_num(np.concatenate(rows), posinf=0, neginf=0)

    first, last, whole = data(start), data(end), None
    while start < (middle := (start + end) / 2) < end:
        between = data(middle)
        early, late, size = integrate(np.abs([between - first, last - between, between]))
        if whole is None:
            whole = np.where(early + late > ROUNDING * size, early + late, np.inf)
        early, late = (early / whole).max(), (late / whole).max()
        if max(early, late) < tuning.JUMP:
            return None
        if early > late:
            end, last = middle, between
        else:
            start, first = middle, between
    return start
