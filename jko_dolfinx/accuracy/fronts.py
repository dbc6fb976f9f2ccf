"""Fronts that a reaction makes thinner than the spacing of the points.

Their width is √(D/|λ|), where a trace of the species grows or falls at the rate λ. The scheme
cannot narrow them that far. So one that grows runs too fast, and a sink takes too little.
"""

import numpy as np

from ..arrays import Array
from ..flow.floors import share
from ..flow.flow import Flow, State
from ..flow.roughness import ramp
from ..flow.tuning import FAINT, LEAST_DENSITY
from ..parallel import largest, total
from . import tuning


def front_errors(flow: Flow, state: State) -> tuple[Array, Array]:
    """Return relative errors of the rate of change, both of shape (species, cells). Collective.

    Returns:
        That of each cell's own change, and that which one cell causes in the whole species.
    """
    space, moves = flow.space, (flow.moves & flow.reacts)[:, None]
    if flow.kinetics is None or not moves.any():
        return 0 * state.roughness, 0 * state.roughness
    values, top = space.by_cell(state.density), state.highest[:, None]
    mean, centres = values.mean(axis=2), space.by_cell(space.points).mean(axis=2)

    def nearby(rows: Array) -> Array:
        return np.array([flow.skeleton.nearby_max(row) for row in rows])

    fullest, emptiest = nearby(mean), -nearby(-mean)
    half = flow.inside(fullest / 2)
    diffusivity = flow.mobilities(half, centres).mean(axis=1) * flow.laws.energies(half)[2]
    crossing = (space.widths / (space.degree + 1)) ** 2 / (diffusivity + LEAST_DENSITY)
    crossing *= moves & (diffusivity > 0) & (fullest > FAINT * top)

    def thiele(own: Array, sign: int) -> Array:
        rate = sign * flow.growth(state, mean, own)
        return np.sqrt(rate.clip(0) * crossing)

    hurried = np.minimum(tuning.HURRIED * thiele(FAINT * half, 1) ** 3, 1)
    hurried *= (emptiest < tuning.EMPTY * fullest) * ramp(nearby(state.roughness), tuning.UPWINDED)
    starved = tuning.STARVED * ramp(thiele(half, -1), tuning.THIN_SINK) * share(fullest, top)
    starved *= mean < tuning.EMPTY * fullest
    worst = largest(flow.comm, starved.max(axis=1, initial=0))[:, None]
    return hurried, share(starved, total(flow.comm, starved.sum(axis=1))[:, None]) * worst
