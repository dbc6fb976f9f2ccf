"""The minimum principle, for open species. Beside a front their polynomial swings below it."""

import numpy as np

from ..arrays import Array
from ..equations.problem import Problem
from ..mesh.traces import Traces
from ..model.boundaries import Fixed, Influx
from ..runtime.parallel import largest, total
from ..stabilization.limiter import non_negative
from ..stabilization.tuning import RIPPLED
from ..terms.walls import WallFlux
from . import tuning
from .flow import Flow


def keep_backgrounds(flow: Flow, term: WallFlux, problem: Problem, density: Array) -> Array:
    """Raise each rough density in place to the least value that the equations allow. Collective.

    Returns:
        The mass of each species that this has moved.
    """
    space, unknowns, state = flow.space, flow.mixture.unknowns, problem.state
    moved, lowest = np.zeros(len(density)), -largest(space.comm, -density.min(1, initial=np.inf))
    fallen = unknowns.moves & ~unknowns.barrier & (lowest < state.lowest) & (state.lowest > 0)
    if not (fallen.any() and flow.mixture.stabilize):
        return moved
    least = _least(flow, term, problem, density)
    fallen &= (lowest < least) & (least * space.volume < space.integrate(density))
    if fallen.any():
        rough = flow.roughness(density, largest(space.comm, density.max(axis=1, initial=0)))
        fallen &= largest(space.comm, rough.max(axis=1, initial=0)) > RIPPLED[0]
    if fallen.any():
        fallen &= ~_drained(flow, term, problem, least)
    for i in np.flatnonzero(fallen):
        raised = least[i] + non_negative(flow.mixture.grid, density[i] - least[i])
        moved[i], density[i] = space.integrate(np.abs(raised - density[i])), raised
    return moved


def _least(flow: Flow, term: WallFlux, problem: Problem, density: Array) -> Array:
    """Return the old minimum less what sinks may take of it, or the lowest fixed value."""
    mixture, walls, state = flow.mixture, term.walls, problem.state
    least, values = state.lowest.copy(), walls.at(problem.end).values
    flat = mixture.unknowns.inside(least[:, None] + 0 * density)
    if kinetics := mixture.kinetics:
        sources = [
            kinetics.own_sources(mixture.unknowns.inside(others), flat, places, state.outer)
            for others, places in ((state.density, state.places), (density, problem.places))
        ]
        least += max(problem.dt, problem.end - state.t) * np.min(sources, axis=(0, 2), initial=0)
    for k, (opening, mask) in enumerate(zip(walls.openings, walls.masks, strict=True)):
        i = opening.owner
        if isinstance(opening.condition, Fixed):
            least[i] = min(least[i], values[i, mask].min(initial=np.inf))
        elif isinstance(opening.condition, Influx):
            there = walls.densities(density)
            there[i] = state.lowest[i]
            least[i] *= (walls.rates(there, state.fields, problem.end)[k] >= 0).all()
    return -largest(flow.space.comm, -np.nan_to_num(least))


def _drained(flow: Flow, term: WallFlux, problem: Problem, least: Array) -> np.ndarray:
    """Return the species of which velocity and drift would thin out a uniform density anywhere."""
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
        flow.space.comm, [operators.own_norms(gains) - gains.sum(axis=(0, 1)), size]
    )
    # Slotboom's weight holds a part of the potential, which this flux lacks.
    drained = largest(flow.space.comm, split.exponent.max(axis=1, initial=0)) > tuning.NO_DRAIN
    drained[own] |= losses > tuning.NO_DRAIN * size
    return drained
