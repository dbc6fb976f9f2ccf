"""The flux through the open walls. See docs/method.md."""

from collections.abc import Iterable
from functools import cached_property, partial

import numpy as np

from ..arrays import Array
from ..data.mixture import Mixture
from ..data.walls import Walls
from ..equations import tuning as ranges
from ..equations.curves import COLUMNS, theta_in_c
from ..equations.facets import FacetFluxes
from ..equations.point import Point, Source, replaced
from ..equations.problem import Problem
from ..equations.state import State
from ..laws.traits import named_in
from ..symbolic.codegen import ONE_POINT, PRELUDE, definitions
from ..symbolic.expressions import ONE, ZERO, Node, apply, derivative, maximum, number, substituted
from ..symbolic.library import Library, Routine, source_file
from ..symbolic.sparse import Graphs, graphs
from . import tuning
from .conditions import Conditions, nitsche
from .fluxes import followed
from .kirchhoff import Kirchhoff
from .open_laws import OpenLaws
from .wall_limits import check_conditions, check_walls
from .wall_step import WallStep


class WallFlux(Conditions):
    """Diffusion by Nitsche's method, and velocity and drift by Rusanov's flux."""

    conservative, foreign = False, "a model with open walls"

    def __init__(self, mixture: Mixture, walls: Walls, closure: Kirchhoff, tables: Source) -> None:
        laws, unknowns, self._tables = mixture.laws, mixture.unknowns, tables
        self.walls, self.closure, traced = walls, closure, closure.rows & unknowns.moves
        self._component = np.full(len(traced), -1)
        self._component[traced] = np.flatnonzero(traced[unknowns.continuous])
        for c, i in enumerate(laws.projected, unknowns.kept.stop):
            if i < len(traced) and laws.traits.walled[i] and unknowns.barrier[i]:
                self._component[i], traced[i] = c, True
        super().__init__(mixture, walls, 0, self._component[:, None] == range(unknowns.components))
        walled = walls.owners.any(axis=1)
        read = [
            *laws.mobilities.graphs.tensor[walled].flat,
            *laws.fluxes.graphs[walled].flat,
        ]
        needed = named_in([*read, *(opening.law for opening in walls.openings)], laws.names)
        needed[[j for i, j in laws.fluxes.pairs if walled[i] and j < len(walled)]] = True
        # Whether the flux depends on a species that is at rest, or not open.
        self._reads_cells = bool((needed & ~traced).any())

    def on_facets(self, problem: Problem) -> FacetFluxes:
        return problem.once(self._fluxes)

    def sampled(self, t: float, density: Array, fields: Array) -> Iterable[Array]:
        return self.walls.as_sources(density, fields, t)

    def made(self, problem: Problem, density: Array) -> Array:
        walls = self.walls
        rates = walls.rates(density[:, walls.facets.nearest], problem.fields, problem.end)
        return walls.owners @ walls.integrate(np.fmax(rates, 0))

    def check_before(self, problem: Problem) -> None:
        check_conditions(self._mixture, self.walls, problem)

    def check_after(self, problem: Problem, new: State) -> None:
        check_walls(self._mixture, self.walls, problem, new)

    def _fixed(self, at: Point, i: int, normal: Graphs) -> list[Node]:
        if self._mixture.unknowns.barrier[i]:
            return [self._held(at, i, normal), *graphs(len(normal))]
        laws = self._laws(at)
        value, weight = at.array(_values)[i], at.array(_weight)[i]
        conormal, stiffest = (
            self._from_inside(at, laws.conductance(i, density)) @ normal * weight
            for density in (value, laws.top[i] / 2)
        )
        penalty = at.array(WallStep.penalty)[i] * maximum(conormal @ normal, stiffest @ normal)
        jet = np.array([at.psi[i], *at.gradient[i]])
        inflow, *skew = nitsche(laws.theta(i, value) / weight, jet, conormal, penalty, bounded=True)
        return [inflow - self._rusanov(at, i, normal, WallStep.smooth_slope), *skew]

    def _held(self, at: Point, i: int, normal: Graphs) -> Node:
        """Return the inflow that holds the projection of a species whose ψ is μ at its value."""
        laws = self._mixture.laws
        gap = at.array(_values)[i] - at.phi[len(laws.fields) + laws.projected.index(i)]
        inflow: Node = at.array(WallStep.tether)[i] * gap
        return inflow - self._rusanov(at, i, normal, None)

    def _rusanov(self, at: Point, i: int, normal: Graphs, slope: Source | None) -> Node:
        """Return the outward flux, which takes ρ from upstream if it is linear in that."""
        rho, value = at.density[i], at.array(_values)[i]
        outward, given = (self._carried(at, i, own, slope) @ normal for own in (rho, value))
        speeds = [
            _size(substituted(derivative(outward, rho), {rho: self._laws(at).inside(i, density)}))
            for density in (rho, value)
        ]
        result: Node = (outward + given) / 2 + maximum(*speeds) * (rho - value) / 2
        return result

    def _outflow(self, at: Point, i: int, normal: Graphs) -> Node:
        outward: Node = self._carried(at, i, at.density[i], WallStep.slope) @ normal
        return maximum(outward, 0)

    def _influxes(self, at: Point, laws: Graphs) -> Graphs:
        """Continue sinks linearly below 0, or Newton's method would cycle on one that saturates."""
        result = laws.copy()
        for i in np.flatnonzero(
            self._mixture.laws.traits.open & (self._component >= 0) & self._mixture.laws.ideal
        ):
            if (rho := at.density[i]).variables <= laws[i].variables:
                least, below = self._laws(at).least[i], at.array(_weight)[i] * at.psi[i]
                ends = number(ranges.LEAST_DENSITY), least
                none, some = (replaced(laws, {rho: end}) for end in ends)
                takes = apply("less", below, 0) * apply("less", some[i], none[i])
                for j in np.flatnonzero(some != none):
                    result[j] += apply("where", takes, (some[j] - none[j]) / least * below, 0)
        return result

    def _carried(self, at: Point, i: int, density: Node, slope: Source | None) -> Graphs:
        """Return the flux by velocity and further fluxes, and by drift down any slope and φ."""
        laws, flux = self._mixture.laws, graphs(self._mixture.space.dimension)
        if laws.traits.advected[i]:
            flux += at.array(_velocity, axes=1)[i] * density
        if slope and laws.traits.forced[i]:
            force = at.array(slope, axes=1) + laws.felt(at.gradient_of_phi)
            flux -= self._from_inside(at, self._laws(at).mobility(i, density)) @ force[i]
        if laws.traits.has_flux[i]:
            chi = self._from_inside(at, laws.fluxes.graphs[i])
            flux += replaced(chi @ followed(at, laws), {at.density[i]: density})
        return flux

    def _laws(self, at: Point) -> OpenLaws:
        return OpenLaws(self._mixture, at, _numbers)

    def _fluxes(self, problem: Problem) -> FacetFluxes:
        known = self.closure.of(problem)
        data = WallStep(self._mixture, self.walls, known, problem)
        traces = self._traces.bind(
            table=known.table, least=known.least, weight=data.weight, last=0 * data.weight
        )
        follow = partial(self._follow, traces)
        return FacetFluxes(self.equations, self.walls.facets, data, follow, self._tables(problem))

    def _follow(
        self, traces: Routine, jets: Array, cells: Array, own: Array, slopes: Array
    ) -> None:
        if self._reads_cells:
            own[:] = self.walls.densities(cells)
        traces(jets=jets, density=own, response=slopes)

    @cached_property
    def _traces(self) -> Routine:
        text = source_file(__file__, "traces.c")
        constants = definitions(tuning, text) + definitions(ranges, text)
        source = "\n".join([ONE_POINT + PRELUDE, constants, theta_in_c(), text])
        routine = Library(self._mixture.space.comm, source, {"COLUMNS": COLUMNS})["traces"]
        return routine.bind(component=self._component, ceiling=self._mixture.unknowns.ceiling)


def _values(data: WallStep) -> Array:
    return data.given.values


def _velocity(data: WallStep) -> Array:
    return data.given.velocity


def _weight(data: WallStep) -> Array:
    return data.weight


def _numbers(data: WallStep) -> Array:
    return data.known.numbers


def _size(x: Node) -> Node:
    return x if x in (ZERO, ONE) else maximum(x, -x)
