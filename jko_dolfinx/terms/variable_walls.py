"""The variables' flux through the walls."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..data.mixture import Mixture
from ..data.walls import VariableWalls
from ..equations.facets import FacetFluxes
from ..equations.point import Point, replaced
from ..equations.problem import Problem
from ..equations.tables import seen
from ..errors import ModelError
from ..runtime.parallel import together
from ..symbolic.expressions import ZERO, Node, apply, maximum
from ..symbolic.sparse import Graphs, graphs
from . import tuning
from .conditions import Conditions
from .kirchhoff import Kirchhoff
from .variable_step import VariableStep
from .variables import Variables
from .wall_densities import WallDensities


class _Step:
    """Arrays at the walls' points."""

    def __init__(self, walls: VariableWalls, known: VariableStep, t: float, ambient: Array) -> None:
        self._walls, self.known, self.given, self.ambient = walls, known, walls.at(t), ambient
        self.places, self.normals = self.given.places, walls.facets.normals
        self.opening = walls.opening

    @cached_property
    def nitsche(self) -> Array:
        """The fixed values, the penalty over the conductance, and the cell's largest one."""
        cells = np.nan_to_num(self._walls.in_cells(self.known.known.rest), posinf=0)
        largest = self._walls.to_points(cells.max(axis=2))
        return np.vstack([self.given.values, self._walls.penalty(cells), largest])

    @cached_property
    def factor(self) -> Array:
        """For a variable with an energy, the size of ∂μ/∂v."""
        return self.known.known.factor[:, self._walls.facets.nearest]


class VariableFlux(Conditions):
    """Diffusion by Nitsche's method, and what is carried by Godunov's flux.

    Args:
        closure: That of the open species, if there are any.
        initial: The variables' initial values, which a flow brings in through an `Outflow`.
    """

    conservative = False

    def __init__(
        self,
        mixture: Mixture,
        walls: VariableWalls,
        variables: Variables,
        closure: Kirchhoff | None,
        initial: Array,
    ) -> None:
        self.walls, self._variables, self._graphs = walls, variables, variables.laws.graphs
        self._ambient = initial[:, walls.facets.nearest]
        read = [law for own in walls.openings for law in (own.law, *self._graphs.of(own.owner))]
        self._densities = WallDensities(mixture, walls.facets, closure, read)
        super().__init__(mixture, walls, len(mixture.laws.names), self._densities.responds)

    def on_facets(self, problem: Problem) -> FacetFluxes:
        return problem.once(self._fluxes)

    def sampled(self, t: float, density: Array, fields: Array) -> Iterable[Array]:
        return self.walls.as_sources(density, fields, t)

    def check_before(self, problem: Problem) -> None:
        walls, state = self.walls, problem.state
        density = self._mixture.unknowns.inside(state.density[:, walls.facets.nearest])
        rates = walls.influxes(density, state.fields[:, walls.facets.nearest], problem.end)
        with together(self._mixture.space.comm):
            for k, q in np.argwhere(~np.isfinite(rates)):
                raise ModelError(
                    f"{walls.openings[k].label} is {rates[k, q]} at {walls.where(q, problem.end)}. "
                    "It cannot be NaN or infinite: clip its law."
                )

    def _fixed(self, at: Point, i: int, normal: Graphs) -> list[Node]:
        """Laws see the gradient with the penalty's share, or a flat start would let nothing in."""
        rows = at.array(_nitsche, rows=3 * len(self._own))
        value, penalty, largest = rows[i :: len(self._own)]
        if self._graphs.driven[i]:  # so θ is μ, and a penalty alone holds the projection of v
            tether = tuning.TETHER * penalty * largest * at.array(_factor, rows=len(self._own))[i]
            carried = self._carried(at, i, normal, value, self._slope(at, i))
            return [tether * (value - at.value[i]) - carried, *graphs(len(normal))]
        gap = at.curve(i, value) - at.theta[i]
        slope = at.gradient_of_theta[i] + normal * (penalty * gap)
        conductance = self._variables.conductance(at, i, value, _numbers)
        conormal = self._there(at, i, conductance, value, slope) @ normal
        inflow = conormal @ slope + penalty * maximum(largest - conormal @ normal, 0) * gap
        singular = at.numbers(_numbers, 3, rows=len(self._own))[i, 2]  # as in the cells
        singular *= apply("equal", conormal @ normal, 0)
        inflow += apply("only_slope", singular * penalty, gap)
        return [inflow - self._carried(at, i, normal, value, slope), *(conormal * gap)]

    def _slope(self, at: Point, i: int) -> Graphs:
        """Return ∇θ, or ∇v where θ is μ."""
        own = self._mixture.unknowns.free[i].projection
        return at.gradient_of_theta[i] if own is None else at.gradient_of_phi[own]

    def _outflow(self, at: Point, i: int, normal: Graphs) -> Node:
        slope = self._slope(at, i) - normal * (self._slope(at, i) @ normal)
        return self._carried(at, i, normal, at.array(_ambient, rows=len(self._own))[i], slope)

    def _carried(self, at: Point, i: int, normal: Graphs, outside: Node, slope: Graphs) -> Node:
        """Return the outward flux: its extreme between the value inside and that `outside`."""
        if not self._graphs.carried[i]:
            return ZERO
        velocity = at.array(_velocity, axes=1, rows=len(self._own))[i]
        flux = velocity * self._graphs.storage[i] + self._graphs.flux[i]
        inside = seen(i, at.value[i])
        values = inside, (inside + outside) / 2, outside
        first, *others = (self._there(at, i, flux, value, slope) @ normal for value in values)
        side = apply("where", apply("less", inside, outside), -1, 1)
        result: Node = side * maximum(maximum(side * first, side * others[0]), side * others[1])
        return result

    def _there(self, at: Point, i: int, laws: Graphs, value: Node, slope: Graphs) -> Graphs:
        """Return laws of the cells on the wall, for another value and ∇θ of one variable."""
        name, steepness = self._graphs.names[i], at.curve(i, value, 1)
        leaves = {Node("gradient", value=(name, a)): own / steepness for a, own in enumerate(slope)}
        return self._from_inside(at, replaced(laws, leaves | {self._graphs.value[i]: value}))

    def _fluxes(self, problem: Problem) -> FacetFluxes:
        known = self._variables.of(problem)
        data = _Step(self.walls, known, problem.end, self._ambient)
        follow = self._densities.of(problem)
        return FacetFluxes(self.equations, self.walls.facets, data, follow, known.tables)


def _nitsche(data: _Step) -> Array:
    return data.nitsche


def _numbers(data: _Step) -> Array:
    return data.known.numbers


def _velocity(data: _Step) -> Array:
    return data.given.velocity


def _ambient(data: _Step) -> Array:
    return data.ambient


def _factor(data: _Step) -> Array:
    return data.factor
