"""How well an adaptive step must be solved, so that the solver's noise stays out of its error."""

import numpy as np

from ..arrays import share
from ..data.mixture import Mixture
from ..equations.state import State
from ..nonlinear.interface import Need
from ..nonlinear.newton.tuning import TOLERANCE
from ..runtime.parallel import largest
from ..stabilization.tuning import RIPPLED
from ..stepping.dynamics import Formula
from ..terms.tails import growth_of_tails
from ..terms.tuning import TAIL
from . import tuning
from .flow import Flow


def need_of(flow: Flow, formula: Formula) -> Need:
    """Return it. Collective."""
    mixture, space, state, rtol = flow.mixture, flow.space, formula.state, formula.method.rtol or 0
    wanted, cut = tuning.SOLVER_BELOW * rtol, at_bounds(mixture, state)
    if not flow.names:
        return Need(wanted)
    if cut.any():
        # Fronts alone have no tails, and nothing that could grow from a trace. Attraction would let
        # the solver's noise grow, as it does any other unevenness.
        unknowns = mixture.unknowns
        tied = unknowns.reacts | unknowns.cross | mixture.laws.traits.held
        plain = unknowns.uniform_modes and not tied.any()
        if plain and (cut & unknowns.can_vanish).all() and not flow.given.interactions.kernels:
            return Need(wanted, suffices=wanted * _lowest_peak(mixture, state) ** 2)
        # The solver's noise ahead of a pulled front changes its speed, alike on every mesh.
        seeds = max(tuning.SOLVER_FOR_TAILS * rtol**2, tuning.FOR_SEEDS)
        if seeds < min(wanted, TOLERANCE) and growth_of_tails(mixture, state, formula.dt):
            return Need(seeds)
        return Need(wanted)
    before = formula.known[-2:][0]
    change = state.density - before.density
    net, moved = space.integrate(np.array([change, np.abs(change)]))
    uneven = space.integrate(np.abs(change - net[:, None] / space.volume))
    moved, uneven = share(np.array([moved, uneven]), state.masses)
    if not state.roughest > RIPPLED[0]:
        wanted = min(wanted, max(tuning.SOLVER_BELOW_CHANGE * rtol * moved.max(), tuning.FOR_SEEDS))
    if before is state or not mixture.unknowns.uniform_modes or mixture.laws.traits.held.any():
        return Need(wanted)
    shorter = min((formula.end - state.t) / (state.t - before.t), 1)
    least = shorter * share(state.lowest, TAIL * state.highest) * np.minimum(moved, uneven)
    return Need(wanted, enough=tuning.ENOUGH * rtol * least)


def at_bounds(mixture: Mixture, state: State) -> np.ndarray:
    """Return the species that come near 0 or a ceiling, where values are cut off."""
    near = np.where(mixture.unknowns.can_vanish, tuning.NEAR_BARRIER, tuning.NEAR_BOUND)
    full = state.highest > (1 - tuning.NEAR_BARRIER) * mixture.unknowns.ceiling
    domain = mixture.unknowns.domain
    for own, vacancy in zip(domain.shares > 0, domain.vacancies(state.density), strict=True):
        full[own] |= largest(mixture.space.comm, (vacancy < tuning.NEAR_BARRIER).any()) > 0
    full |= state.lowest < (1 + tuning.NEAR_BARRIER) * domain.low
    return full | (state.lowest < near * state.highest)


def _lowest_peak(mixture: Mixture, state: State) -> float:
    """Return the lowest local maximum of any density, as a share of its highest."""
    own = mixture.space.cell_max(state.density)
    peaks = (own > 0) & (own == mixture.grid.skeleton.nearby_max(own))
    heights = share(own, state.highest[:, None])[peaks]
    return -float(largest(mixture.space.comm, -heights.min(initial=1)))
