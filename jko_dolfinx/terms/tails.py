"""The growth of faint tails, which sets the speed of a pulled front."""

import numpy as np

from ..data.mixture import Mixture
from ..equations.state import State
from ..equations.tuning import NOISE, ROUNDING
from ..runtime.parallel import largest
from ..stepping.tuning import SLOW_GROWTH
from . import tuning


def growth_of_tails(mixture: Mixture, state: State, dt: float) -> float:
    """Return the largest rate at which one would multiply itself, if that shows in a step of `dt`.

    What grows there has come by diffusion, in a tail that rises at that same rate. It has too
    little mass to show in any norm, so the step must follow that exponential as such. Collective.
    """
    unknowns, kinetics, faint = mixture.unknowns, mixture.kinetics, tuning.TAIL * state.highest
    tailed = unknowns.moves & unknowns.reacts & ~unknowns.can_vanish & (state.lowest < faint)
    if kinetics is None or not tailed.any():
        return 0.0
    mean, where = mixture.space.by_cell(state.density).mean(axis=2), mixture.cell_means(state)
    among, own = mean < faint[:, None], unknowns.inside(faint[:, None] + 0 * mean)
    full, half = (kinetics.own_sources(unknowns.inside(mean), own / n, *where) for n in (1, 2))
    # A species that is made far faster than it multiplies leaves only rounding here.
    real = among & (np.abs(full - half) > ROUNDING * np.abs(full))
    fastest = np.where(real, 2 * (full - half) / own, 0)[tailed].max(initial=0)
    if mixture.laws.reactions.has_rate.any():
        # As in an epidemic, where the exposed and the infectious make each other.
        density = unknowns.inside(np.maximum(mean, NOISE * state.highest[:, None]))
        counts = 1.0 * (among & among[tailed].any(axis=0))
        joint = kinetics.joint_growth(density, *where, faint=counts, time=dt / SLOW_GROWTH)
        fastest = max(fastest, joint)
    return float(largest(mixture.space.comm, fastest))
