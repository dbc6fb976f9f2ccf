"""What the walls will give to each species in a step, to a power of ten or so."""

import numpy as np

from ..arrays import Array
from ..data.mixture import Mixture
from ..data.walls import Walls
from ..equations.problem import Problem
from ..runtime.parallel import largest
from . import tuning


def fed_by_walls(
    mixture: Mixture, walls: Walls, problem: Problem, mean: Array, present: np.ndarray
) -> tuple[Array, Array]:
    """Return the mean and the largest density, given the `mean` of those `present`. Collective."""
    reached, fed = walls.reservoirs(problem.end), np.zeros_like(mean)
    if (reached > mean).any():
        values = walls.at(problem.end).values
        layer = walls.facets.depths / (mixture.space.degree + 1) ** 2
        entering = problem.dt * _speed(mixture, walls, problem, values / 2, layer)
        fed = walls.integrate(values * np.fmin(layer, entering)) / mixture.space.volume
    if walls.has_influx and not problem.state.masses[mixture.laws.traits.walled].all():
        fed = np.maximum(fed, _from_influxes(mixture, walls, problem, mean, present))
    return fed, reached


def _from_influxes(
    mixture: Mixture, walls: Walls, problem: Problem, mean: Array, present: np.ndarray
) -> Array:
    state, space = problem.state, mixture.space
    known = state.density if problem.foreseen is None else state.density + problem.foreseen
    density = known[:, walls.facets.nearest] + (mean * (present & (state.masses == 0)))[:, None]
    extent = space.extent

    def supply(density: Array) -> Array:
        rates = walls.rates(
            np.minimum(density, mixture.unknowns.ceiling[:, None]), problem.fields, problem.end
        )
        return problem.dt * walls.owners @ walls.integrate(np.fmax(rates, 0)) / space.volume

    made = np.minimum(supply(density), mixture.unknowns.ceiling / 2) * (state.masses == 0)
    # An influx may end at some density, as Robin's does, and the other walls may take it all.
    for i in np.flatnonzero(made):
        trial = density.copy()
        for _ in range(tuning.SUPPLY_RUNGS):
            rung = made[i] / tuning.SUPPLY_RUNG
            trial[i] = density[i] + rung
            speed = largest(
                mixture.space.comm, _speed(mixture, walls, problem, trial, extent)[i].max(initial=0)
            )
            if supply(trial)[i] >= rung * (1 + problem.dt * speed / extent):
                break
            made[i] = rung
    return made


def _speed(
    mixture: Mixture, walls: Walls, problem: Problem, density: Array, length: Array | float
) -> Array:
    """Return how fast densities on the walls move, if they fall to 0 over that length."""
    facets = walls.facets
    density = mixture.unknowns.inside(np.minimum(density, mixture.unknowns.ceiling[:, None] / 2))
    force = density * mixture.curvature(density) / length
    if mixture.laws.traits.forced.any():
        force += np.abs(facets.jets(problem.known_potential)[:, 1:]).max(axis=1)
    speed = mixture.mobility(density, walls.at(problem.end).inside).max(axis=1) / density * force
    if mixture.laws.traits.advected.any():
        velocity = mixture.velocity(problem.state, problem.end)
        speed += np.abs(velocity[..., facets.nearest]).max(axis=1)
    return np.nan_to_num(speed)
