"""What the walls will give to each species in a step, to a power of ten or so."""

from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from ..parallel import largest
from . import tuning
from .walls import Walls

if TYPE_CHECKING:
    from .problem import Problem


def fed_by_walls(problem: "Problem", mean: Array, present: np.ndarray) -> tuple[Array, Array]:
    """Return the mean and the largest density, given the `mean` of those `present`. Collective."""
    flow, walls = problem.flow, problem.flow.walls
    assert walls is not None
    reached, fed = walls.reservoirs(problem.end), np.zeros_like(mean)
    if (reached > mean).any():
        values = walls.at(problem.end).values
        layer = walls.facets.depths / (flow.space.degree + 1) ** 2
        entering = problem.dt * _speed(problem, walls, values / 2, layer)
        fed = walls.integrate(values * np.fmin(layer, entering)) / flow.space.volume
    if walls.has_influx and not problem.state.masses[flow.laws.open].all():
        fed = np.maximum(fed, _from_influxes(problem, walls, mean, present))
    return fed, reached


def _from_influxes(problem: "Problem", walls: Walls, mean: Array, present: np.ndarray) -> Array:
    flow, state, space = problem.flow, problem.state, problem.flow.space
    known = state.density if problem.foreseen is None else state.density + problem.foreseen
    density = known[:, walls.facets.nearest] + (mean * (present & (state.masses == 0)))[:, None]
    extent = (space.high - space.low).max()

    def supply(density: Array) -> Array:
        rates = walls.influxes(
            np.minimum(density, flow.ceiling[:, None]), state.fields, problem.end
        )
        return problem.dt * walls.owners @ walls.integrate(np.fmax(rates, 0)) / space.volume

    made = np.minimum(supply(density), flow.ceiling / 2) * (state.masses == 0)
    # An influx may end at some density, as Robin's does, and the other walls may take it all.
    for i in np.flatnonzero(made):
        trial = density.copy()
        for _ in range(tuning.SUPPLY_RUNGS):
            rung = made[i] / tuning.SUPPLY_RUNG
            trial[i] = density[i] + rung
            speed = largest(flow.comm, _speed(problem, walls, trial, extent)[i].max(initial=0))
            if supply(trial)[i] >= rung * (1 + problem.dt * speed / extent):
                break
            made[i] = rung
    return made


def _speed(problem: "Problem", walls: Walls, density: Array, length: Array | float) -> Array:
    """Return how fast densities on the walls move, if they fall to 0 over that length."""
    flow, facets = problem.flow, walls.facets
    density = flow.inside(np.minimum(density, flow.ceiling[:, None] / 2))
    force = density * flow.laws.energies(density)[2] / length
    if flow.laws.tilted.any():
        force += np.abs(facets.jets(problem.known_potential)[:, 1:]).max(axis=1)
    speed = flow.mobilities(density, walls.at(problem.end).inside).max(axis=1) / density * force
    if flow.laws.borne.any():
        speed += np.abs(problem.wind[..., facets.nearest]).max(axis=1)
    return np.nan_to_num(speed)
