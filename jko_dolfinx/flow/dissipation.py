"""The chemical potential of a state, and the rate at which a gradient flow loses energy."""

import numpy as np

from ..arrays import Array
from ..data.mixture import Mixture
from ..equations.state import State
from ..equations.tuning import NOISE


def chemical_potential(mixture: Mixture, state: State) -> Array:
    """Return each evolving row's μ at the points. It is −∞ where a density with an entropy is 0."""
    unknowns = mixture.unknowns
    local = mixture.laws.energies(unknowns.inside(state.density))[1]
    unbounded = (state.density == 0) & ~unknowns.can_vanish[:, None]
    return np.vstack(
        [np.where(unbounded, -np.inf, local) + state.outer, _of_variables(mixture, state)]
    )


def dissipation(mixture: Mixture, state: State) -> float:
    """Return ∫ ∇μ·M∇μ + Σ V2 (ν·μ)², with μ's polynomial in each cell. Collective.

    The variables count if they have an energy.
    """
    laws, density = mixture.laws, mixture.floored(state, NOISE)
    mu = np.vstack([laws.energies(density)[1] + state.outer, _of_variables(mixture, state)])
    slopes, tensors = mixture.grid.fits.gradient(mu), laws.mobilities.tensors(density, state.places)
    if variables := laws.variables:
        driven = variables.graphs.driven[:, None, None, None]
        tensors = np.concatenate([tensors, variables(density, state.places).tensor * driven])
    moving = np.einsum("ain,iabn,bin->n", slopes, tensors, slopes)
    for (i, j), entry in laws.mobilities.paired(density, state.places).items():
        moving += 2 * entry * (slopes[:, i] * slopes[:, j]).sum(axis=0)
    own, changes = (
        ~laws.reactions.has_rate,
        np.hstack([laws.symbols.changes, laws.symbols.free_changes]),
    )
    reacting = laws.reactions(density, state.places)[own] * (changes[own] @ mu) ** 2
    return float(mixture.space.integrate(moving + reacting.sum(axis=0)))


def _of_variables(mixture: Mixture, state: State) -> Array:
    """Return δE/δS, or the value of one that has no energy."""
    mu = state.fields[: len(mixture.unknowns.free)].copy()
    if (variables := mixture.laws.variables) and (driven := variables.graphs.driven).any():
        capacity = variables(mixture.unknowns.inside(state.density), state.places).capacity
        mu[driven] = np.asarray(state.forces)[driven] / capacity[driven]
    return mu
