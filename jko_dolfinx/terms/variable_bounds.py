"""The maximum principle for variables: the values that a step cannot pass.

A uniform value is such a bound if the sources, the carried flux and the influxes all push it back.
Otherwise it is moved by what they could do in the step.
"""

from functools import cached_property

import numpy as np

from ..arrays import Array
from ..data.mixture import Mixture
from ..data.walls import VariableWalls
from ..equations.problem import Problem
from ..laws.variables import VariableLaws
from ..mesh.operators import Operators
from ..mesh.traces import Traces
from ..model.boundaries import Influx
from ..model.coefficients import holds_time
from ..runtime.parallel import largest, total
from . import tuning


def ends_of(mixture: Mixture, rows: Array) -> Array:
    """Return the lowest value of each row, and under them the highest. Collective."""
    ends = [(sign * rows).max(axis=1, initial=-np.inf) for sign in (-1, 1)]
    return largest(mixture.space.comm, ends) * [[-1], [1]] + 0.0


def hull(ends: Array, others: Array) -> Array:
    """Return the ends of the ranges that hold both."""
    return np.array([np.minimum(ends[0], others[0]), np.maximum(ends[1], others[1])])


class Bounder:
    """Finds those bounds. Everything is collective."""

    def __init__(self, mixture: Mixture, laws: VariableLaws, walls: VariableWalls | None) -> None:
        self._mixture, self._laws, self._walls, given = mixture, laws, walls, laws.graphs
        # Others can raise a value by changing what it stores, or through a reaction's μ.
        pairs = zip(given.storage, given.value, strict=True)
        alone = [s.variables == v.variables and not holds_time([s]) for s, v in pairs]
        driven = laws.changes[~mixture.laws.reactions.has_rate].any(axis=0)
        self._principled = np.array(alone) & ~driven

    def of(self, problem: Problem, ends: Array, rough: np.ndarray) -> Array:
        """Return each one's lower bound, its upper one, and the mean slope of S between its `ends`.

        Only those that are `rough` get any. A smooth extremum that moves onto a point passes the
        old values by right.
        """
        result, space = np.tile([[-np.inf], [np.inf], [0.0]], len(rough)), self._mixture.space
        time = tuning.SAFE_LOSS * max(problem.dt, problem.end - problem.state.t)
        for i in np.flatnonzero(rough & (ends[0] < ends[1]) & self._mixture.stabilize).tolist():
            stored = []
            for k, side in enumerate((1, -1)):
                amounts, capacity, loss = self._uniform(problem, i, ends[k, i], side)
                loss = loss if self._principled[i] else loss + np.inf
                falls = np.where(loss > 0, time * loss / np.abs(capacity), 0).max(initial=0)
                fall = float(largest(space.comm, np.inf if np.isnan(loss).any() else falls))
                result[k, i] = ends[k, i] - side * fall
                values = ends[k, i], result[k, i]
                if 0 < fall < np.inf and not self._holds(problem, i, values, side):
                    result[k, i] = -side * np.inf
                stored.append(space.integrate(amounts))
            result[2, i] = (stored[1] - stored[0]) / np.ptp(ends[:, i]) / space.volume
            if not result[2, i] > 0:
                result[:, i] = -np.inf, np.inf, 0
        return result

    def hold(self, problem: Problem, ends: Array, bounds: Array, passed: np.ndarray) -> bool:
        """Whether those `bounds` that a solution has `passed` hold for the values foreseen now."""
        return all(
            self._holds(problem, i, (ends[k, i], bounds[k, i]), (1, -1)[k])
            for k, i in np.argwhere(passed).tolist()
        )

    def _holds(self, problem: Problem, i: int, values: tuple[float, float], side: int) -> bool:
        """Whether a step from the first of two uniform values cannot get beyond the second."""
        start, _, _ = self._uniform(problem, i, values[0], side)
        end, _, loss = self._uniform(problem, i, values[1], side)
        time = max(problem.dt, problem.end - problem.state.t)
        holds = (time * loss <= side * (start - end)).all()
        return not largest(self._mixture.space.comm, not holds)

    def _uniform(self, problem: Problem, i: int, value: float, side: int) -> Array:
        """Return S and ∂S/∂v for a uniform `value`, and the rate at which `side` × S could fall."""
        mixture, fields = self._mixture, problem.fields.copy()
        density = problem.state.density if problem.foreseen is None else problem.foreseen
        fields[i], density = value, mixture.unknowns.inside(density)
        found = self._laws(density, mixture.data.with_unknowns(problem.places, density, fields))
        loss = np.maximum(-side * found.source[i], 0)
        if self._laws.graphs.carried[i] or self._walls:
            velocity = mixture.data.velocities(problem.end)[len(density) + i]
            flux = velocity * found.storage[i] + found.flux[i]
            loss += self._drained(problem.end, i, flux, (density, fields), side)
        return np.array([found.storage[i], found.capacity[i], loss])

    def _drained(
        self, t: float, i: int, flux: Array, values: tuple[Array, Array], side: int
    ) -> float:
        """Return all that `flux` and the walls take anywhere, as if from the smallest point."""
        space, walls, operators = self._mixture.space, self._walls, self._operators
        gains = operators.test(np.insert(flux, 0, 0, axis=0).T[:, None].copy())
        size = np.abs(gains).sum()
        if walls:
            nearest, own = walls.facets.nearest, walls.owners[i]
            passing = own * [not isinstance(o.condition, Influx) for o in walls.openings]
            jets = np.zeros((len(nearest), 1, 1 + space.dimension))
            density, fields = (rows[:, nearest] for rows in values)
            jets[:, 0, 0] = own @ walls.influxes(density, fields, t)
            outward = (walls.facets.trace(flux) * walls.facets.normals).sum(axis=0)
            jets[:, 0, 0] -= outward * (passing @ walls.masks)
            gains[self._traces.cells] += self._traces.test(jets)
        twice = operators.own_norms(gains)[0] - side * gains.sum()
        lost, size, whole = total(space.comm, [twice / 2, size, np.abs(gains).sum()])
        if lost <= tuning.NO_DRAIN * max(size, whole):
            return 0.0
        return float(lost * largest(space.comm, 1 / space.weights.min(initial=np.inf)))

    @cached_property
    def _operators(self) -> Operators:
        return Operators(self._mixture.space, self._mixture.grid.skeleton, 1)

    @cached_property
    def _traces(self) -> Traces:
        assert self._walls is not None
        return Traces(self._walls.facets, self._operators.interior)
