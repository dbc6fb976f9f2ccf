"""How far the eddies that upwind a velocity have smeared a density.

Diffusion moves 2√(∫D dt/π) of mass across a unit jump, so that is what the eddies add to.
"""

import numpy as np

from ..arrays import Array
from ..flow.advection import eddy_diffusivity
from ..flow.flow import Flow, State


def diffusivities(flow: Flow, state: State) -> tuple[Array, Array, Array]:
    """Return each species' own and its eddies', where it is steep, and ∫|∇ρ| over each cell."""
    space, density = flow.space, flow.inside(state.density)
    steep = np.linalg.norm(flow.fits.gradient(density), axis=0) * flow.laws.upwinded[:, None]
    own = flow.mobilities(density, state.places).min(axis=1) * flow.laws.energies(density)[2]
    eddies = eddy_diffusivity(flow, state, state.t, state.places)
    whole, own, eddies = space.integrate(np.array([steep, steep * own, steep * eddies]))
    whole = np.where(whole > 0, whole, np.inf)
    return own / whole, eddies / whole, space.by_cell(steep * space.weights).sum(axis=2)


def flushing(flow: Flow, state: State) -> Array:
    """Return the share of each species' mass that leaves through the walls per unit time."""
    if flow.walls is None or state.inflow is None:
        return np.zeros_like(state.masses)
    leaving = flow.walls.integrate(-state.inflow.clip(max=0))
    return leaving / np.where(state.masses > 0, state.masses, np.inf)


def smeared(own: Array, eddies: Array) -> Array:
    """Return the mass that is misplaced per unit jump, given the two integrals ∫D dt."""
    return 2 / np.sqrt(np.pi) * (np.sqrt(own + eddies) - np.sqrt(own))
