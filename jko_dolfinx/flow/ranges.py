"""The minimum and maximum principles, for open species. Beside a front their polynomial swings."""

import numpy as np

from ..arrays import Array
from ..equations.problem import Problem
from ..mesh.traces import Traces
from ..model.boundaries import Fixed, Influx
from ..runtime.parallel import largest, total
from ..stabilization.limiter import non_negative
from ..stabilization.tuning import RIPPLED
from ..terms.tuning import NO_DRAIN
from ..terms.walls import WallFlux
from .flow import Flow


def keep_range(flow: Flow, term: WallFlux, problem: Problem, density: Array) -> Array:
    """Bring each rough density in place into the range that the equations allow. Collective.

    Returns:
        The mass of each species that keeping the minimum has moved. An overshoot is left to the
        control of the steps, since it may be that of a high order at its limit of stability.
    """
    _keep(flow, term, problem, density, -1)
    return _keep(flow, term, problem, density, 1)


def _keep(flow: Flow, term: WallFlux, problem: Problem, density: Array, side: int) -> Array:
    """Keep the minimum of `side` × the density."""
    space, unknowns, state = flow.space, flow.mixture.unknowns, problem.state
    moved, old = np.zeros(len(density)), state.lowest if side > 0 else state.highest
    lowest = -largest(space.comm, (-side * density).max(axis=1, initial=-np.inf))
    fallen = unknowns.moves & ~unknowns.barrier & (lowest < side * old) & (old > 0)
    fallen &= flow.mixture.laws.traits.upwinded | (side > 0)
    if not (fallen.any() and flow.mixture.stabilize):
        return moved
    least = _least(flow, term, problem, density, old=old, side=side)
    fallen &= (lowest < least) & (least * space.volume < side * space.integrate(density))
    if side < 0 and fallen.any():  # diffusion heals an overshoot better than a limiter does
        carried = term.closure.of(problem).artificial.max(axis=(1, 2, 3), initial=0)
        fallen &= largest(space.comm, carried) > 0
    if fallen.any():
        rough = flow.roughness(density, largest(space.comm, density.max(axis=1, initial=0)))
        # A smooth extremum that moves onto a point passes the old values by right.
        rough *= space.cell_max(-side * density) > -least[:, None]
        fallen &= largest(space.comm, rough.max(axis=1, initial=0)) > RIPPLED[0]
    if fallen.any():
        fallen &= ~_drained(flow, term, problem, np.where(fallen, side * least, 0), side)
    for i in np.flatnonzero(fallen):
        kept = side * (least[i] + non_negative(flow.mixture.grid, side * density[i] - least[i]))
        moved[i], density[i] = space.integrate(np.abs(kept - density[i])), kept.clip(0)
    return moved


def _least(
    flow: Flow, term: WallFlux, problem: Problem, density: Array, *, old: Array, side: int
) -> Array:
    """Return the `old` extreme, less what sinks may take, or the furthest fixed value, × `side`."""
    mixture, walls, state = flow.mixture, term.walls, problem.state
    least, values = side * old, side * walls.at(problem.end).values
    flat = mixture.unknowns.inside(old[:, None] + 0 * density)
    if kinetics := mixture.kinetics:
        sources = [
            kinetics.own_sources(mixture.unknowns.inside(others), flat, places, state.outer)
            for others, places in ((state.density, state.places), (density, problem.places))
        ]
        fastest = np.min(side * np.array(sources), axis=(0, 2), initial=0)
        least += max(problem.dt, problem.end - state.t) * fastest
        least[(side < 0) & (fastest < 0)] = -np.inf  # growth may outrun its first rate
    for k, (opening, mask) in enumerate(zip(walls.openings, walls.masks, strict=True)):
        i = opening.owner
        if isinstance(opening.condition, Fixed):
            least[i] = min(least[i], values[i, mask].min(initial=np.inf))
        elif isinstance(opening.condition, Influx):
            there = walls.densities(density)
            there[i] = old[i]
            if not (side * walls.rates(there, state.fields, problem.end)[k] >= 0).all():
                least[i] = -np.inf
    return -largest(flow.space.comm, np.where(np.isnan(least), np.inf, -least))


def _drained(flow: Flow, term: WallFlux, problem: Problem, least: Array, side: int) -> np.ndarray:
    """Return the species whose velocity and drift would lower `side` × a uniform density."""
    mixture, walls, state = flow.mixture, term.walls, problem.state
    traits, split = mixture.laws.traits, term.closure.of(problem).split
    if not (traits.advected | traits.forced)[traits.open].any():
        return np.zeros(len(least), dtype=bool)
    pushed = mixture.grid.fits.gradient(state.coupling + 0 * state.density).swapaxes(0, 1)
    uniform = mixture.unknowns.inside(least[:, None] + 0 * state.density)
    tensors = mixture.laws.mobilities.tensors(uniform, problem.places)
    flux = least[:, None, None] * mixture.velocity(state, problem.end)
    flux = flux - np.einsum("iabn,ibn->ian", tensors, split.slope + pushed)
    passing = [not isinstance(opening.condition, Influx) for opening in walls.openings]
    outward = (walls.facets.trace(flux) * walls.facets.normals).sum(axis=1)
    outward *= walls.owners * passing @ walls.masks

    own, operators = mixture.unknowns.continuous, flow.system.tests
    gains = operators.test(np.insert(flux[own], 0, 0, axis=1).transpose(2, 0, 1).copy())
    size, traces = np.abs(gains).sum(axis=(0, 1)), Traces(walls.facets, operators.interior)
    jets = np.zeros((outward.shape[1], len(own), 1 + flow.space.dimension))
    jets[:, :, 0] = outward[own].T
    gains[traces.cells] -= traces.test(jets)
    losses, size = total(
        flow.space.comm, [operators.own_norms(gains) - side * gains.sum(axis=(0, 1)), size]
    )
    # Slotboom's weight holds a part of the potential, which this flux lacks.
    drained = largest(flow.space.comm, split.exponent.max(axis=1, initial=0)) > NO_DRAIN
    drained[own] |= losses > NO_DRAIN * size
    return drained
