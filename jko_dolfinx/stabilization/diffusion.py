"""Upwinding for a velocity: an artificial diffusivity, where a density is rough or near vacuum.

The flux uρ is central, and keeps the full order where ρ is smooth. Elsewhere diffusion is raised
along each axis of a cell until the Péclet number between two points is 2, which is what taking ρ
from upstream amounts to. Further fluxes, and the drift of an open species, are treated likewise.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array, ramp
from ..data.mixture import Mixture
from ..equations.state import State
from ..laws.laws import Laws
from ..mesh.space import Space
from ..runtime.parallel import largest
from . import tuning


def artificial_diffusivity(mixture: Mixture, state: State, velocity: Array, own: Array) -> Array:
    """Return the tensor, of shape (species, axes, axes, n). Collective.

    Args:
        velocity, own: Each species' whole velocity and own diffusivity, as (species, axes, n).
    """
    share = mixture.grid.fits.envelope(_share(mixture, state))
    share *= mixture.laws.traits.upwinded[:, None] * mixture.stabilize
    return along_edges(mixture.space, lacking(mixture.space, velocity, own) * share[:, None])


def lacking(space: Space, velocity: Array, own: Array) -> Array:
    """Return what a diffusivity lacks of upwinding, along the edges of the reference cell."""
    inverse = space.inverse_jacobian
    crossings = np.abs(np.einsum("nra,ian->irn", inverse, velocity))
    wanted = crossings / (2 * (space.degree + 1)) - np.einsum("nra,ian->irn", inverse**2, own)
    return np.asarray(wanted.clip(0))


def along_edges(space: Space, diffusivity: Array) -> Array:
    """Return the tensor that diffuses so much along those edges."""
    return np.einsum("irn,nar,nbr->iabn", diffusivity, space.jacobian, space.jacobian)


def needed(mixture: Mixture, state: State) -> Array:
    """Return the share of the diffusivity that each cell would get for these densities alone."""
    return np.maximum(ramp(state.roughness, tuning.ROUGH), _emptied(mixture, state))


def delayed(mixture: Mixture, state: State, new: State) -> State:
    """Return `new`, with the share for its roughness moved from that of `state` towards its own.

    The diffusion smooths what calls for it, so without that delay it would flicker.
    """
    if not (mixture.laws.traits.upwinded.any() and mixture.stabilize):
        return new
    travel = (new.t - state.t) * transport(mixture, new)[0]
    upwinding = following(mixture.space, _share(mixture, state), new.roughness, travel)
    return replace(new, upwinding=upwinding)


def following(space: Space, before: Array, roughness: Array, travel: Array) -> Array:
    """Return each cell's share, after a step in which its content has moved by `travel`."""
    wanted = ramp(roughness, tuning.ROUGH)
    crossings = np.abs(np.einsum("nra,ian->irn", space.inverse_jacobian, travel))
    crossed = space.by_cell(crossings.max(axis=1)).max(axis=2)
    rise, fall = (np.minimum(tuning.PER_CROSSING * crossed, m) for m in (tuning.RISE, tuning.FALL))
    upwinding = before + np.where(wanted > before, rise, fall) * (wanted - before)
    return np.where(upwinding > tuning.CALM, upwinding, wanted * rise)


def transport(mixture: Mixture, state: State) -> tuple[Array, Array]:
    """Return the whole velocity and the diffusivity along each axis, at the largest densities."""
    top = mixture.level(state.highest)
    ease = mixture.mobility(top, state.places) / top[:, None]
    velocity = mixture.velocity(state, state.t)
    if mixture.laws.traits.forced.any():
        velocity = velocity - ease * mixture.grid.fits.gradient(state.outer).swapaxes(0, 1)
    return velocity, ease * mixture.pressure(state)[:, None]


def artificial_rows(laws: Laws) -> dict[tuple[int, int], int]:
    """Return the rows of the places that hold the closed species' diffusivity, by row and axis."""
    return {n.value: row for row, n in enumerate(laws.symbols.leaves, 3) if n.op == "artificial"}


def places_with_diffusion(mixture: Mixture, state: State, t: float) -> Array:
    """Return the laws' places at the time `t`, with the closed species' diffusivity. Collective."""
    places = mixture.data.places(t, state.density, state.fields)
    if not (rows := artificial_rows(mixture.laws)):
        return places
    diffusivity = artificial_diffusivity(
        mixture, state, *transport(mixture, replace(state, t=t, places=places))
    )
    places, pressure = places.copy(), mixture.pressure(state)[:, 0]
    for (i, axis), row in rows.items():
        places[row] = diffusivity[i, axis, axis] / (pressure[i] or np.inf)
    return places


def as_diffusing(mixture: Mixture, state: State, places: Array) -> State:
    """Return `state` for `upwind_mobility`, less what this diffusion already sees to."""
    if mixture.laws.traits.open.any():
        roughness = state.roughness * ~mixture.laws.traits.open[:, None]
        roughest = float(largest(mixture.space.comm, roughness.max(initial=0)))
        state = replace(state, roughness=roughness, roughest=roughest)
    if not mixture.laws.traits.advected.any():
        return state
    outer = state.outer * (mixture.laws.traits.shared | ~mixture.laws.traits.advected)[:, None]
    return replace(state, places=places, potential=outer, attraction=0.0, coupling=0.0)


def _share(mixture: Mixture, state: State) -> Array:
    if state.upwinding is None:
        return needed(mixture, state)
    return np.maximum(state.upwinding, _emptied(mixture, state))


def _emptied(mixture: Mixture, state: State) -> Array:
    lowest = mixture.space.by_cell(mixture.unknowns.inside(state.density)).min(axis=2)
    top = mixture.unknowns.inside(state.highest[:, None])
    return ramp(np.log10(top / lowest), tuning.EMPTIED) + (state.highest == 0)[:, None]
