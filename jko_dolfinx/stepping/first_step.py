"""The length that is tried for the first adaptive step. Its error is checked like any other's."""

import math

import numpy as np

from ..flow.advection import transport
from ..flow.flow import Flow
from ..flow.state import State
from ..flow.tuning import ROUGH
from ..parallel import largest
from . import tuning


def first_step(flow: Flow, state: State, span: float, rtol: float) -> float:
    """Return it, for a run of `span`. Collective.

    A rough density changes at once, however short the step. Steps in which it cannot diffuse to
    the next point resolve nothing, and are the hardest to solve, since nothing smooths their ψ.
    """
    brief = tuning.FIRST_STEP * span
    if not state.roughest > ROUGH[0]:
        return brief
    space, diffusivity = flow.space, transport(flow, state)[1].max(axis=(0, 1))
    crossings = space.cell_max(diffusivity) * ((space.degree + 1) / space.widths) ** 2
    rate = float(largest(flow.comm, np.nanmax(crossings, initial=0)))
    return max(brief, 1 / max(rate, 1 / (tuning.FIRST_ROUGH_STEP * math.sqrt(rtol) * span)))
