"""Upwinding for a velocity: an eddy diffusivity, where the density is rough or next to vacuum.

The flux uρ is central, and keeps the full order where ρ is smooth. Elsewhere the mobility is raised
until the Péclet number between two points is 2, which is what taking ρ from upstream amounts to.
The drift of an open species is treated in the same way.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from ..discretization.space import Space
from ..parallel import largest
from . import tuning
from .roughness import ramp

if TYPE_CHECKING:
    from .flow import Flow, State


def places_with_eddies(flow: "Flow", state: "State", t: float) -> Array:
    """Return the laws' places at the time `t`, with the eddies that `state` needs. Collective."""
    laws, places = flow.laws, flow.data.places(t, state.density)
    if not laws.eddy_rows:
        return places
    pressure = flow.pressure(state)
    eddies = eddy_diffusivity(flow, state, t, places) / np.where(pressure > 0, pressure, np.inf)
    places = places.copy()
    for i, row in laws.eddy_rows.items():
        places[row] = eddies[i]
    return places


def eddy_diffusivity(flow: "Flow", state: "State", t: float, places: Array) -> Array:
    """Return what they add to each species' own, at its largest density. Collective."""
    velocity, ease = _velocity(flow, state, t, places)
    wanted = upwind_diffusivity(flow.space, velocity) - ease.min(axis=1) * flow.pressure(state)
    return np.maximum(wanted, 0) * strength(flow, state) * flow.laws.upwinded[:, None]


def upwind_diffusivity(space: Space, velocity: Array) -> Array:
    """Return the one that gives velocities of shape (species, axes, n) that Péclet number."""
    crossings = np.linalg.norm(np.einsum("nra,ian->irn", space.inverse_jacobian, velocity), axis=1)
    spacing = 1 / (space.degree + 1) / np.where(crossings > 0, crossings, np.inf)
    return (velocity**2).sum(axis=1) * spacing / 2


def strength(flow: "Flow", state: "State") -> Array:
    """Return the share of those eddies that each point gets. Collective."""
    return flow.fits.envelope(np.maximum(_stirring(state), _emptied(flow, state))) * flow.stabilize


def needed(flow: "Flow", state: "State") -> Array:
    """Return the share that each cell would get for these densities alone."""
    return np.maximum(ramp(state.roughness, tuning.ROUGH), _emptied(flow, state))


def stirred(flow: "Flow", state: "State", new: "State") -> "State":
    """Return `new`, with the share for its roughness moved from that of `state` towards its own.

    The eddies smooth what calls for them, so without that delay they would flicker.
    """
    if not (flow.laws.upwinded.any() and flow.stabilize):
        return new
    space, before, wanted = flow.space, _stirring(state), ramp(new.roughness, tuning.ROUGH)
    speed = np.linalg.norm(_velocity(flow, new, new.t, new.places)[0], axis=1)
    crossed = (new.t - state.t) * space.by_cell(speed).max(axis=2) / space.widths
    rise, fall = (np.minimum(rate * crossed, most) for rate, most in (tuning.RISE, tuning.FALL))
    stirring = before + np.where(wanted > before, rise, fall) * (wanted - before)
    return replace(new, stirring=np.where(stirring > tuning.CALM, stirring, wanted * rise))


def as_diffusing(flow: "Flow", state: "State", places: Array) -> "State":
    """Return `state` for `upwind_mobility`. The eddies already see to a borne species' drift."""
    if flow.walls:
        roughness = state.roughness * ~flow.laws.open[:, None]
        roughest = float(largest(flow.comm, roughness.max(initial=0)))
        state = replace(state, roughness=roughness, roughest=roughest)
    if not flow.laws.borne.any():
        return state
    outer = state.outer * ~flow.laws.borne[:, None]
    return replace(state, places=places, potential=outer, attraction=0.0)


def _stirring(state: "State") -> Array:
    return ramp(state.roughness, tuning.ROUGH) if state.stirring is None else state.stirring


def _emptied(flow: "Flow", state: "State") -> Array:
    lowest = flow.space.by_cell(flow.inside(state.density)).min(axis=2)
    top = flow.inside(state.highest[:, None])
    return ramp(np.log10(top / lowest), tuning.EMPTIED) + (state.highest == 0)[:, None]


def _velocity(flow: "Flow", state: "State", t: float, places: Array) -> tuple[Array, Array]:
    """Return that of the velocity and the drift together, and V1/ρ."""
    top = flow.inside(np.minimum(state.highest, flow.ceiling / 2)[:, None])
    ease, velocity = flow.mobilities(top, places) / top[:, None], flow.data.velocity(t)
    if flow.laws.tilted.any():
        velocity = velocity - ease * flow.fits.gradient(state.outer).swapaxes(0, 1)
    return velocity, ease
