"""The variables: ∂S/∂t + div(uS − tensor·∇θ + flux) = ν·rate, with θ = Θ(v) at each point."""

from collections.abc import Iterable
from functools import lru_cache, partial

import numpy as np

from ..arrays import Array
from ..data.mixture import Mixture
from ..data.variables import Admissible
from ..data.walls import VariableWalls
from ..equations.point import Part, Point, Source
from ..equations.problem import Problem, Scales
from ..equations.state import State
from ..equations.tables import seen, stored_beyond
from ..equations.term import Term
from ..equations.tuning import FAINT
from ..laws.variables import Evaluated, VariableLaws
from ..model.system import describe_owned
from ..nonlinear.newton.tuning import DIAGONAL_SHIFT
from ..runtime.parallel import largest
from ..stabilization.signed import roughness_of
from ..stabilization.tuning import RIPPLED
from ..symbolic.expressions import ZERO, Node, apply, derivative
from ..symbolic.library import Routine
from ..symbolic.sparse import Graphs, graphs, positive
from . import tuning
from .fluxes import followed
from .shorten import Shortener
from .tabulation import transform
from .variable_bounds import Bounder, ends_of, hull
from .variable_gauge import VariableGauge
from .variable_step import VariableStep, as_diffusing


class Variables(Term):
    """They are the `FreeRows` of a system. Everything is collective.

    Attributes:
        admissible: Checks their laws.
    """

    foreign = "a model with variables"

    def __init__(self, mixture: Mixture, laws: VariableLaws, walls: VariableWalls | None) -> None:
        self._mixture, self.laws, self._walls, self._count = mixture, laws, walls, len(laws.rows)
        self._smooth = [i for i, row in enumerate(mixture.unknowns.free) if row.continuous]
        given = laws.graphs
        self.conservative = bool((given.driven & ~given.carried).all())
        self.conservative &= not any(
            op == "gradient" for law in given.tensor.flat for op, _ in law.variables
        )
        self.admissible = Admissible(mixture.space, laws)
        self._bounder, self._shortener = Bounder(mixture, laws, walls), Shortener(mixture, laws)
        self._curve = lru_cache(tuning.CURVES_KEPT * self._count)(partial(transform, mixture, laws))

    def of(self, problem: Problem) -> VariableStep:
        """Return what a step knows beforehand of them."""
        return problem.once(self._prepared)

    def at_state(self, state: State) -> Evaluated:
        """Return their laws there."""
        return as_diffusing(
            self._mixture, self.laws(self._mixture.unknowns.inside(state.density), state.places)
        )

    def part(self, at: Point) -> Part:
        given, count = self.laws.graphs, self._count
        velocity = at.array(self._velocity, axes=1, rows=count) if given.carried.any() else None
        relation, current = graphs(count), graphs(at.gradient_of_theta.shape)
        stored = given.storage + stored_beyond(at.value)
        change = stored - at.array(lambda problem: problem.stored, rows=count)
        gain = -change / at.dt
        for i in self._smooth:
            own = self._local_mu(at, i) if given.driven[i] else at.curve(i, at.value[i])
            relation[i] = own - at.theta[i]
            if given.bends[i]:
                relation[i] += at.array(self._hold, rows=count)[i] * change[i]
            slope = at.gradient_of_theta[i]
            conductance = self.conductance(at, i, at.value[i], self._numbers)
            # The Jacobian keeps a capacity in steps so long that the true one rounds away. And an
            # elliptic row that does not diffuse at a flat guess takes its first step as if it did.
            _, pivot, singular = at.numbers(self._numbers, 3, rows=count)[i]
            stiffness = np.trace(conductance) * at.array(self._steepness, rows=1)[0] ** 2
            gain[i] -= apply("only_slope", DIAGONAL_SHIFT * stiffness, at.theta[i])
            pivot += singular * apply("equal", stiffness, 0)
            current[i] = [-apply("only_slope", pivot, own) for own in slope]
            if velocity is not None and given.carried[i]:
                artificial = at.array(self._artificial, axes=2, rows=count)[i]
                current[i] += velocity[i] * given.storage[i] + given.flux[i]
                current[i] -= artificial @ followed(at, self._mixture.laws)[len(at.density) + i]
            if given.driven[i]:
                current[i] -= slope * at.array(self._floor, rows=count)[i]
                # This is the derivative of the paper's cost of transport.
                cost = derivative(slope @ conductance @ slope, given.value[i]) / given.capacity[i]
                relation[i] -= 0.5 * at.dt * at.numbers(_variational, rows=1)[0] * cost
            current[i] -= conductance @ slope
        return Part(relation=relation, gain=gain, current=current)

    def potentials(self, at: Point) -> Graphs:
        """Return their μ. One without an energy is its own."""
        result = self.laws.graphs.value.copy()
        for i in np.flatnonzero(self.laws.graphs.driven).tolist():
            result[i] = at.theta[i] if i in self._smooth else self._local_mu(at, i)
        return result

    def _local_mu(self, at: Point, i: int) -> Node:
        """Past an end of its range, the unknown holds the obstacle's force: a normal map."""
        value, slope = at.value[i], at.array(self._stiffness, rows=self._count)[i]
        mu: Node = at.force[i] / self.laws.graphs.capacity[i] + slope * (value - seen(i, value))
        if self._mixture.laws.shared.graphs.kappa[len(at.density) + i]:
            return mu
        return mu + apply("only_slope", tuning.FOR_PIVOTS * slope, value)

    def conductance(self, at: Point, i: int, value: Node, numbers: Source) -> Graphs:
        """Return the diffusivity over Θ′(value), for a step whose `numbers` that source gives."""
        tensor = self.laws.graphs.tensor[i].copy()
        for axis, node in enumerate(tensor.diagonal()):
            tensor[axis, axis] = node if node is ZERO else positive(node)
        if not self.laws.graphs.curved[i]:
            return tensor
        added = at.numbers(numbers, 3, rows=self._count)[i, 0]
        return tensor * (1 - added / at.curve(i, value, 1))

    def sampled(self, t: float, density: Array, fields: Array) -> Iterable[Array]:
        return self.described(t, density, fields).values()

    def described(self, t: float, density: Array, fields: Array) -> dict[str, Array]:
        """Return a row at the points for each law and velocity, under a phrase that names it."""
        found = self.laws(density, self._mixture.data.places(t, density, fields))
        velocity, rows = self._mixture.data.velocities(t)[-self._count :], {}
        for i, name in enumerate(self.laws.graphs.names):
            rows[describe_owned(name, "storage")] = found.storage[i]
            for (a, b), _ in np.ndenumerate(self.laws.graphs.tensor[i]):
                what = f"entry {a, b} of {describe_owned(name, 'diffusivity')}"
                rows[what] = found.factor[i] * found.tensor[i, a, b]
            for kind, own in (("flux", found.flux[i]), ("velocity", velocity[i])):
                rows |= {
                    f"{describe_owned(name, kind)} along axis {a}": v for a, v in enumerate(own)
                }
        return rows

    def fastest(self, state: State) -> float:
        """Return the largest rate at which a whole variable that has a storage changes."""
        space, found = self._mixture.space, self.at_state(state)
        speed = np.abs(self.speeds(state.t, found)).max(axis=1)
        rates = np.abs(found.damping) + (speed + found.diffusivity / space.extent) / space.extent
        rates, capacity = space.integrate(np.nan_to_num([rates, found.capacity], posinf=0))
        return float((rates / np.where(capacity > 0, capacity, np.inf)).max())

    def speeds(self, t: float, found: Evaluated) -> Array:
        """Return the derivative in v of the flux that carries each."""
        velocity = self._mixture.data.velocities(t)[-self._count :]
        speeds = velocity * found.capacity[:, None] + found.speed - found.steering
        return np.nan_to_num(speeds, posinf=0, neginf=0)

    def roughness(self, t: float, value: Array, width: Array) -> Array:
        """Return that of each in each cell. A step from a fixed value on a wall counts too."""
        mixture, walls, ends = self._mixture, self._walls, ends_of(self._mixture, value)
        ends = hull(ends, walls.ends(t)) if walls else ends
        # A variable that has all but settled is not rough in what is left of its differences.
        ranges = np.maximum(ends[1] - ends[0], FAINT * width) * self.laws.graphs.moves
        result = roughness_of(mixture.grid, value, ranges)
        if walls:
            steps = np.abs(walls.facets.trace(value) - walls.at(t).values) * walls.fixed
            shares = walls.facets.by_facet(steps).max(axis=2).T / np.where(ranges, ranges, np.inf)
            np.maximum.at(result.T, walls.facets.cells, shares)
        return result

    def check(self, state: State) -> None:
        """Beside a front that the mesh does not resolve, a value may pass the range of its laws."""
        assert state.stores is not None
        low, high = state.stores.lowest[:, None], state.stores.highest[:, None]
        margin = np.where(self._is_rough(state.stores.roughness), *tuning.INSIDE[::-1])[:, None]
        margin = np.minimum(margin * state.stores.record.width[:, None], (high - low) / 2)
        value = state.fields[: self._count].clip(low + margin, high - margin)
        self.admissible.at(
            state.t, self._mixture.unknowns.inside(state.density), state.places, value
        )

    def beyond(self, state: State) -> None:
        """Where a smooth variable has left the range of its data, it is tried a little further."""
        assert state.stores is not None
        mixture, record, sides = self._mixture, state.stores.record, np.array([[-1], [1]])
        given = ends_of(mixture, np.array([mixture.data.held[n] for n in self.laws.graphs.names]))
        given = hull(given, self._walls.ends(state.t)) if self._walls else given
        ends, ahead = np.array(record[:2]), sides * tuning.INSIDE[0] * record.width
        density = mixture.unknowns.inside(state.density)
        self.admissible.between(density, state.places, ends + ahead, jumps_only=True)
        left = (sides * (ends - ahead - given) > 0) & ~self._is_rough(state.stores.roughness)
        if left.any():
            value = state.fields[: self._count].clip(*given[..., None])
            for k in range(2):
                reached = left[k, :, None] & (state.fields[: self._count] == ends[k, :, None])
                value = np.where(reached, (ends + ahead)[k, :, None], value)
            value = value.clip(*mixture.unknowns.ends[:, len(density) :, None])
            self.admissible.at(state.t, density, state.places, value)

    def tables(self, problem: Problem) -> Array:
        """Return their curves."""
        return self.of(problem).tables

    def allow_for(self, problem: Problem, again: Problem) -> bool:
        """Whether a step's curves and bounds hold for its solution, which `again` foresees."""
        step, given = self.of(problem), self._given(problem)
        ends, sides = ends_of(self._mixture, again.fields[: self._count]), np.array([[-1], [1]])
        passed = (sides * ends > sides * step.bounds[:2]) & ~self.laws.graphs.driven
        if not ((sides * ends <= sides * step.ranges) | passed).all():
            return False
        if problem.foreseen_fields is None and (sides * ends > sides * given).any():
            bounds = self._bounds(again)[:2]
            if ((sides * ends > sides * bounds) & np.isinf(step.bounds[:2])).any():
                return False
        return self._bounder.hold(again, given, step.bounds, passed)

    def multipliers(self, problem: Problem, value: Array) -> Array:
        """Return θ at the points, for those that have one."""
        step, driven = self.of(problem), self.laws.graphs.driven
        thetas = step.thetas(value)
        thetas[driven] = np.asarray(problem.state.forces)[driven] / step.known.capacity[driven]
        return thetas[self._smooth]

    def gains(self, problem: Problem, change: Array) -> Array:
        """Return what a `change` of their old values adds to their gains."""
        return self.of(problem).known.capacity * change / problem.dt

    def shorten(self, problem: Problem, density: Array, value: Array, step: Array) -> None:
        """Cut a Newton `step` in place, as shorten.c says."""
        if (self.laws.graphs.driven | ~self.laws.graphs.linear).any():
            inside = self._mixture.unknowns.inside(density)
            problem.once(self._bound_shortener)(density=inside, value=value, step=step)

    def gauge(self, problem: Problem, scales: Scales) -> VariableGauge:
        """Return the judge of whether they are solved."""
        assert problem.state.stores is not None
        return VariableGauge(self._mixture, self.of(problem), problem.state.stores.record)

    def _given(self, problem: Problem) -> Array:
        """Return the ends of all values so far, and of the fixed ones at a step's end."""
        assert problem.state.stores is not None
        ends = np.array(problem.state.stores.record[:2])
        return hull(ends, self._walls.ends(problem.end)) if self._walls else ends

    def _bounds(self, problem: Problem) -> Array:
        stores = problem.state.stores
        assert stores is not None
        rough = self._is_rough(stores.roughness)
        if problem.foreseen_fields is not None:
            value = problem.foreseen_fields[: self._count]
            rough |= self._is_rough(self.roughness(problem.end, value, stores.record.width))
        driven = self.laws.graphs.driven
        bounds = self._bounder.of(problem, self._given(problem), rough & ~driven)
        bounds[:2, driven] = self._mixture.unknowns.ends[:, -self._count :][:, driven]
        return bounds

    def _is_rough(self, roughness: Array) -> np.ndarray:
        return largest(self._mixture.space.comm, roughness.max(axis=1, initial=0)) > RIPPLED[0]

    def _prepared(self, problem: Problem) -> VariableStep:
        stores = problem.state.stores
        assert stores is not None
        ends = np.array([stores.lowest, stores.highest])
        ends = hull(ends, self._walls.ends(problem.end)) if self._walls else ends
        if problem.foreseen_fields is not None:
            ends = hull(ends, ends_of(self._mixture, problem.foreseen_fields[: self._count]))
        mixture, laws, bounds = self._mixture, self.laws, self._bounds(problem)
        return VariableStep(mixture, laws, problem, ends=ends, bounds=bounds, curve=self._curve)

    def _bound_shortener(self, problem: Problem) -> Routine:
        return self._shortener.of(problem, self.of(problem))

    def _velocity(self, problem: Problem) -> Array:
        return self.of(problem).velocity

    def _steepness(self, problem: Problem) -> Array:
        return (self._mixture.space.degree + 1) / self.of(problem).spacing[None]

    def _floor(self, problem: Problem) -> Array:
        return self.of(problem).floor

    def _stiffness(self, problem: Problem) -> Array:
        return self.of(problem).stiffness

    def _hold(self, problem: Problem) -> Array:
        return self.of(problem).hold

    def _numbers(self, problem: Problem) -> Array:
        return self.of(problem).numbers

    def _artificial(self, problem: Problem) -> Array:
        step = self.of(problem)
        none = np.broadcast_to(0.0, step.known.tensor.shape)
        return none if step.artificial is None else step.artificial


def _variational(problem: Problem) -> bool:
    return problem.variational
