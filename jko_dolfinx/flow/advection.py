"""Upwinding for a velocity: an eddy diffusivity, where the density is rough or next to vacuum.

The flux uρ is central, and keeps the full order where ρ is smooth. Elsewhere the mobility is raised
until the Péclet number between two points is 2, which is what taking ρ from upstream amounts to.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from . import tuning
from .roughness import ramp

if TYPE_CHECKING:
    from .flow import Flow, State


def places_with_eddies(flow: "Flow", state: "State", t: float) -> Array:
    """Return the laws' places at the time `t`, with the eddies that `state` needs. Collective."""
    space, laws, places = flow.space, flow.laws, flow.data.places(t, state.density)
    if not laws.borne.any():
        return places
    top = flow.inside(np.minimum(state.highest, flow.ceiling / 2)[:, None])
    ease, pressure = flow.mobilities(top, places) / top[:, None], flow.pressure(state)
    velocity = flow.data.velocity(t) - ease * flow.fits.gradient(state.outer).swapaxes(0, 1)
    crossings = np.linalg.norm(np.einsum("nra,ian->irn", space.inverse_jacobian, velocity), axis=1)
    spacing = 1 / (space.degree + 1) / np.where(crossings > 0, crossings, np.inf)
    wanted = (velocity**2).sum(axis=1) * spacing / 2 / np.where(pressure > 0, pressure, np.inf)
    own = ease.min(axis=1)
    lowest = space.by_cell(flow.inside(state.density)).min(axis=2)
    needed = np.maximum(
        ramp(state.roughness, tuning.ROUGH), ramp(np.log10(top / lowest), tuning.EMPTIED)
    )
    eddies = np.maximum(wanted - own, 0) * flow.fits.envelope(needed) * flow.stabilize
    places = places.copy()
    for i, row in laws.eddy_rows.items():
        places[row] = eddies[i]
    return places


def as_diffusing(flow: "Flow", state: "State", places: Array) -> "State":
    """Return `state` for `upwind_mobility`. The eddies already see to a borne species' drift."""
    if not flow.laws.borne.any():
        return state
    outer = state.outer * ~flow.laws.borne[:, None]
    return replace(state, places=places, potential=outer, attraction=0.0)
