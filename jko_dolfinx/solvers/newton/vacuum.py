"""Keep vacuum empty: growth would turn any trace of mass there into a plausible wrong answer."""

import numpy as np

from ...arrays import Array
from ...errors import ConvergenceError
from ...flow.problem import Problem
from ...parallel import largest
from . import tuning
from .iterate import Iterate


def check_growth(problem: Problem) -> None:
    """Refuse a step in which growth could make mass from nothing."""
    flow, scales = problem.flow, problem.scales
    if flow.kinetics is None:
        return
    limit = tuning.GROWTH_OF_MINIMISATION if problem.variational else tuning.GROWTH_OF_EULER
    runaway = flow.kinetics.runs_away(
        flow.inside(problem.state.density + tuning.SEED * scales.mean[:, None]),
        problem.places,
        problem.known_potential,
        mean=scales.mean * scales.present,
        time=problem.dt / limit,
    )
    if largest(flow.comm, runaway):
        raise ConvergenceError(
            f"a density multiplies itself at a rate above {limit:.2g}/dt, so the step could make "
            "mass from nothing"
        )


def clear_vacuum(iterate: Iterate, density: Array, tolerance: float) -> None:
    """Give the iterate's densities exact zeros where there is only the solver's error."""
    region, problem, scales = iterate.region, iterate.problem, iterate.scales
    flow, space = problem.flow, problem.flow.space
    np.clip(density, 0, flow.ceiling[:, None], out=density)
    density[~scales.present] = 0
    negligible = tuning.NEGLIGIBLE * np.maximum(tolerance * scales.mean, iterate.delta)
    noise = np.where(flow.can_vanish, negligible, tuning.NEGLIGIBLE * iterate.delta)
    lowest = -largest(flow.comm, -density.min(axis=1, initial=np.inf))
    # Without reactions a trace is harmless, and a tail is more accurate left whole.
    cleared = scales.present & (flow.can_vanish | flow.reacts.any())
    for i in np.flatnonzero((lowest < negligible) & cleared):
        values = space.by_cell(density[i])
        # A negligible value that is no larger than its last correction may as well be 0.
        correction = space.by_cell(region.put(iterate.correction[i], np.zeros_like(density[i])))
        doubt = np.minimum(noise[i] + 2 * correction.max(axis=1), negligible[i])[:, None]
        empty = values < doubt
        if flow.moves[i] and not flow.can_vanish[i]:
            # Next to real mass, a tail must be free to grow from the background up.
            real = (values > np.minimum(tuning.REAL * doubt, negligible[i])).any(axis=1)
            empty &= (flow.skeleton.nearby_max(real.astype(float)) == 0)[:, None]
        values[empty] = 0
