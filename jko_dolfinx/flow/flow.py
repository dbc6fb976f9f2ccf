"""A model on a mesh: its terms, joined into a system, and the measuring of its states."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..data.readings import Reader
from ..data.variables import check_levels
from ..equations.problem import Problem
from ..equations.state import Record, State
from ..equations.system import System
from ..equations.term import Closure, Term
from ..equations.totals import Totals
from ..equations.tuning import NOISE
from ..laws.laws import Laws
from ..mesh.parts import Parts
from ..model.observables import Observables
from ..model.system import Model, owners_of
from ..runtime.parallel import largest, total
from ..stabilization.roughness import Roughness
from ..terms.barrier import ChemicalPotential
from ..terms.electrodes import ElectrodeCharge
from ..terms.fields import Fields
from ..terms.fluxes import FurtherFlux, gradients
from ..terms.kirchhoff import Kirchhoff, OpenTransport
from ..terms.projections import Projections
from ..terms.shared import SharedEnergies
from ..terms.transport import Transport
from ..terms.variable_bounds import ends_of
from ..terms.variable_walls import VariableFlux
from ..terms.variables import Variables
from ..terms.walls import WallFlux
from . import tuning
from .assembly import Given, local_terms, sample
from .families import Families
from .observer import Observer
from .stores import Storekeeper


class Flow:
    """A model, discretised in space. Everything is collective.

    Args:
        reader: Reads the model's data at the points of that space.
        initial: Replaces the initial data of some evolving rows, by their numbers.
        held: Values for leaves in the laws that are no unknowns of this model.
        laws: The model's, if another flow has compiled them.

    Attributes:
        names: Those of the densities.
        walls, variables, variable_walls, fields: Those terms, if the model has them.
        keeper: Measures and balances the variables, likewise.
        observer: Measures the `observables`, whose laws have been traced.
        is_gradient: Whether the energy must fall.
    """

    def __init__(
        self,
        model: Model,
        reader: Reader,
        *,
        stabilize: bool,
        parts: Parts | None = None,
        initial: Mapping[int, Array] | None = None,
        held: Mapping[str, Array] | None = None,
        laws: Laws | None = None,
        observables: Observables | None = None,
    ) -> None:
        self.space = space = reader.space
        laws = laws or Laws(space.comm, model, space.dimension)
        if observables or any(own.boundary for own in owners_of(model)):
            parts = parts or Parts(space, {})
        self.parts = parts
        self.given = given = sample(
            model, laws, reader, parts, stabilize=stabilize, known=initial or {}, held=held or {}
        )
        self.mixture = mixture = given.mixture
        self.names, unknowns, transport = laws.names, mixture.unknowns, Transport(mixture)

        self.observer = Observer(observables or {}, mixture, given.boundary, parts)

        terms: list[Term] = []
        closures: list[Closure] = []
        if unknowns.barrier.any():
            closures.append(ChemicalPotential(mixture, transport, given.interactions))
        self._open = Kirchhoff(mixture) if given.walls else None
        self.variables: Variables | None = None
        self.variable_walls: VariableFlux | None = None
        self.keeper: Storekeeper | None = None
        if laws.variables:
            self.variables = own = Variables(mixture, laws.variables, given.variable_walls)
            if given.variable_walls:
                self.variable_walls = VariableFlux(
                    mixture, given.variable_walls, own, self._open, given.variables
                )
            self.keeper = Storekeeper(mixture, own)
            terms += filter(None, [own, self.variable_walls])
            _try_variables(given, own)
        tables = self.variables.tables if self.variables else _no_tables
        self.walls: WallFlux | None = None
        if given.walls and self._open:
            self.walls = WallFlux(mixture, given.walls, self._open, tables)
            closures.append(self._open)
            terms += [self.walls, OpenTransport(mixture, self._open)]
        self.fields: Fields | None = None
        if data := given.fields:
            walls = data.electrodes
            electrodes = ElectrodeCharge(mixture, walls, self._open, tables) if walls else None
            self.fields = Fields(mixture, data, electrodes)
            terms += filter(None, [self.fields, electrodes])
        projections = Projections(mixture, given.initial) if laws.projected else None
        self._projections = projections
        self._shared = SharedEnergies(mixture, projections) if len(laws.shared.rows) else None
        terms += filter(None, [projections, self._shared])
        self._flux = FurtherFlux(mixture) if laws.fluxes.pairs else None
        terms += [*filter(None, [self._flux]), *local_terms(mixture, transport, self.variables)]
        self.families = Families(laws.reactions.changes)
        self.is_gradient = all(term.conservative for term in terms)
        self.system = System(
            grid=mixture.grid,
            symbols=laws.symbols,
            unknowns=unknowns,
            totals=Totals(space, laws.reactions.changes, unknowns.domain),
            terms=terms,
            closures=closures,
            free=self.variables,
            elliptic=[rows for rows in (self.fields, projections) if rows],
            gradients=partial(gradients, laws),
            nonlocal_mu=given.interactions,
            compact=_has_fronts_only(given),
        )
        places, potential = mixture.data.places(0.0, given.initial), mixture.data.potential(0.0)
        self.roughness = Roughness(mixture, places, potential)
        ends = np.array([unknowns.emptiest, unknowns.fullest])
        self._measures = laws.energies.measures.bind(
            weights=space.weights, ends=ends, ceiling=unknowns.ceiling
        )

    def fields_of(self, t: float, density: Array, variables: Array) -> Array:
        """Return the rows of either sign: the `variables`, and the fields that go with them."""
        if not self.fields:
            return variables.copy()
        return np.vstack([variables, self.fields.of(np.vstack([density, variables]), t)])

    def state(
        self,
        t: float,
        density: Array,
        fields: Array,
        amounts: Array | None = None,
        record: Record | None = None,
    ) -> State:
        """Measure `density` and `fields`, which the state takes over, as `Storekeeper` says."""
        mixture, comm, walls = self.mixture, self.space.comm, self.given.boundary
        attraction, potential = self.given.interactions(density), mixture.data.potential(t)
        outer = potential + attraction / 2 if self.given.interactions.kernels else potential
        own, ends = np.empty((3, len(density))), np.empty((2, len(density)))
        self._measures(density=np.ascontiguousarray(density), outer=outer, sums=own, extremes=ends)
        energies, sizes, masses = own
        sums = np.array([energies.sum(), np.nansum(sizes)])
        sums += sum(term.energy(t, density, fields) for term in self.system.terms)
        places, laws = mixture.data.places(t, density, fields), mixture.laws
        coupling: Array | float = laws.coupling(fields) if laws.fields else 0.0
        forces, instability = laws.variables_forces.T @ fields[laws.of_fields], 0.0
        if self._shared:
            more, mu, instability = self._shared.measured(density, fields, places)
            own_mu, others = np.split(mu, [len(density)])
            sums, coupling, forces = sums + more, coupling + own_mu, forces + others
        sums = total(comm, [*sums, *masses])
        (lowest, highest), (energy, scale) = largest(comm, ends), sums[:2].tolist()
        rough = self.roughness(density, mixture.bulk(highest, sums[2:]))
        density.flags.writeable = fields.flags.writeable = False
        state = State(
            t=t,
            density=density,
            fields=fields,
            integrals=np.zeros(len(walls.openings) if walls else 0),
            masses=sums[2:],
            lowest=0 - lowest,
            highest=highest,
            energy=energy,
            energy_scale=scale,
            roughness=rough,
            roughest=float(largest(comm, rough.max(initial=0))),
            places=places,
            potential=potential,
            attraction=attraction,
            coupling=coupling,
            forces=forces,
            instability=instability,
        )
        if self.keeper:
            state = replace(state, stores=self.keeper.measured(state, amounts, record))
        return replace(state, carried=self._flux.velocity(state)) if self._flux else state

    def successor(
        self, state: State, t: float, density: Array, fields: Array | None, *stores: Any
    ) -> State:
        """Measure the values that a step from `state` gave, less any change to frozen densities."""
        frozen = self.mixture.unknowns.frozen
        density[frozen] = state.density[frozen]
        return self.state(t, density, density[:0] if fields is None else fields, *stores)

    def inflow(self, problem: Problem) -> Array:
        """Return each evolving row's inflow per area at the start of a step."""
        state, system, rows = problem.state, self.system, []
        assert self.given.boundary is not None
        psi = self._open.multipliers(problem, state.density) if self._open else 0 * state.density
        if system.unknowns.barrier.any():
            density = self.mixture.floored(state, NOISE)
            psi = np.where(
                system.unknowns.barrier[:, None],
                system.closures[0].multipliers(problem, density),
                psi,
            )
        rows.append(psi[system.unknowns.continuous])
        rows += system.guesses(problem, state.fields[: len(system.unknowns.free)])
        jets = np.moveaxis(self.given.boundary.facets.jets(np.vstack(rows)), 2, 0).copy()
        for term in filter(None, [self.walls, self.variable_walls]):
            term.on_facets(problem).evaluate(jets, state.density)
        return self.inflows(problem)[0]

    def inflows(self, problem: Problem) -> Array:
        """Return those last evaluated in a step, and under them the size of their parts."""
        assert self.given.boundary is not None
        result = np.zeros(
            (2, len(self.system.unknowns.evolving), len(self.given.boundary.facets.weights))
        )
        for term in filter(None, [self.walls, self.variable_walls]):
            fluxes = term.on_facets(problem)
            result[:, fluxes.own] = fluxes.inflow
        return result

    def release(self) -> None:
        """Drop the factorisations, which hold communicators."""
        if self._open:
            self._open.splitter.release()
        if self._projections:
            self._projections.release()


def _no_tables(problem: Problem) -> Array:
    return np.zeros(0)


def _try_variables(given: Given, variables: Variables) -> None:
    """Check their laws on the initial and fixed values, and on those in between."""
    mixture, density = given.mixture, given.mixture.unknowns.inside(given.initial)
    places, value = mixture.data.places(0.0, given.initial), given.variables
    variables.admissible.at(0.0, density, places, value)
    ends = [
        ends_of(mixture, value),
        *([given.variable_walls.ends(0.0)] if given.variable_walls else []),
    ]
    both = np.array([np.min(ends, axis=0)[0], np.max(ends, axis=0)[1]])
    variables.admissible.between(density, places, both, jumps_only=False)
    check_levels(
        mixture.space, mixture.model, mixture.laws, variables.laws(density, places).capacity
    )


def _has_fronts_only(given: Given) -> bool:
    """Whether every species that moves can vanish, and nothing crosses vacuum or happens in it."""
    mixture, unknowns = given.mixture, given.mixture.unknowns
    local = not (
        mixture.laws.traits.advected.any()
        or given.walls
        or given.fields
        or mixture.kinetics
        or mixture.laws.signed
        or mixture.laws.projected
        or mixture.laws.traits.held.any()
    )
    if not (local and unknowns.can_vanish[unknowns.moves].all()):
        return False
    places = mixture.data.places(0.0, given.initial)
    both = [
        mixture.mobility(own, places).max(initial=0) for own in (0 * given.initial, given.initial)
    ]
    empty, start = largest(mixture.space.comm, both)
    return bool(empty <= tuning.SEALED * start)
