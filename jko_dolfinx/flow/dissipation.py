"""The chemical potential of a state, and the rate at which a gradient flow loses energy."""

import numpy as np

from ..arrays import Array
from ..data.mixture import Mixture
from ..equations.state import State
from ..equations.tuning import NOISE


def chemical_potential(mixture: Mixture, state: State) -> Array:
    """Return μ = δE/δρ at the points. It is −∞ where a density with an entropy is 0."""
    unknowns = mixture.unknowns
    local = mixture.laws.energies(unknowns.inside(state.density))[1]
    unbounded = (state.density == 0) & ~unknowns.can_vanish[:, None]
    return np.where(unbounded, -np.inf, local) + state.outer


def dissipation(mixture: Mixture, state: State) -> float:
    """Return ∫ ∇μ·V1∇μ + Σ V2 (ν·μ)², with μ's polynomial in each cell. Collective."""
    laws, density = mixture.laws, mixture.floored(state, NOISE)
    mu = laws.energies(density)[1] + state.outer
    slopes, tensors = mixture.grid.fits.gradient(mu), laws.mobilities.tensors(density, state.places)
    moving = np.einsum("ain,iabn,bin->n", slopes, tensors, slopes)
    own = ~laws.reactions.has_rate
    reacting = laws.reactions(density, state.places)[own] * (laws.reactions.changes[own] @ mu) ** 2
    return float(mixture.space.integrate(moving + reacting.sum(axis=0)))
