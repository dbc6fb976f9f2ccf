"""How far the eddies that upwind a velocity have smeared a density.

Diffusion moves 2√(∫D dt/π) of mass across a unit jump, so that is what the eddies add to.
"""

import numpy as np

from ..arrays import Array
from ..flow.advection import places_with_eddies
from ..flow.flow import Flow, State


def diffusivities(flow: Flow, state: State) -> tuple[Array, Array, Array]:
    """Return each species' own and its eddies', where it is steep, and ∫|∇ρ| over each cell."""
    space, density = flow.space, flow.inside(state.density)
    steep = np.linalg.norm(flow.fits.gradient(density), axis=0) * flow.laws.borne[:, None]
    own, both = (
        flow.mobilities(density, places).min(axis=1) * flow.laws.energies(density)[2]
        for places in (state.places, places_with_eddies(flow, state, state.t))
    )
    whole, own, eddies = space.integrate(np.array([steep, steep * own, steep * (both - own)]))
    whole = np.where(whole > 0, whole, np.inf)
    return own / whole, eddies / whole, space.by_cell(steep * space.weights).sum(axis=2)


def smeared(own: Array, eddies: Array) -> Array:
    """Return the mass that is misplaced per unit jump, given the two integrals ∫D dt."""
    return 2 / np.sqrt(np.pi) * (np.sqrt(own + eddies) - np.sqrt(own))
