"""A model on a mesh: its terms, joined into a system, and the measuring of its states."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..data.readings import Reader
from ..equations.state import State
from ..equations.system import System
from ..equations.term import Closure, Term
from ..equations.totals import Totals
from ..equations.tuning import LEAST_DENSITY
from ..laws.laws import Laws
from ..mesh.parts import Parts
from ..model.observables import Observables
from ..model.system import Model
from ..runtime.parallel import largest, total
from ..stabilization.roughness import Roughness
from ..terms.barrier import ChemicalPotential
from ..terms.electrodes import ElectrodeCharge
from ..terms.fields import Fields
from ..terms.kirchhoff import Kirchhoff, OpenTransport
from ..terms.taxis import Taxis
from ..terms.transport import Transport
from ..terms.walls import WallFlux
from . import tuning
from .assembly import Given, local_terms, sample
from .families import Families
from .observer import Observer


class Flow:
    """A model, discretised in space. Everything is collective.

    Args:
        reader: Reads the model's data at the points of that space.
        initial: Replaces the initial data of some species, by their numbers.
        laws: The model's, if another flow has compiled them.

    Attributes:
        names: Those of the species.
        walls, fields: Those terms, if the model has them. Taxis may need the latter too.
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
        laws: Laws | None = None,
        observables: Observables | None = None,
    ) -> None:
        self.space = space = reader.space
        laws = laws or Laws(space.comm, model, space.dimension)
        if laws.traits.open.any() or observables or any(field.boundary for field in model.fields):
            parts = parts or Parts(space, {})
        self.parts = parts
        self.given = given = sample(
            model, laws, reader, parts, stabilize=stabilize, known=initial or {}
        )
        self.mixture = mixture = given.mixture
        self.names, unknowns, transport = laws.names, mixture.unknowns, Transport(mixture)

        self.observer = Observer(observables or {}, mixture, given.walls, parts)

        terms: list[Term] = []
        closures: list[Closure] = []
        if unknowns.barrier.any():
            closures.append(ChemicalPotential(mixture, transport, given.interactions))
        self.walls: WallFlux | None = None
        self._open = Kirchhoff(mixture) if given.walls else None
        if given.walls and self._open:
            self.walls = WallFlux(mixture, given.walls, self._open)
            closures.append(self._open)
            terms += [self.walls, OpenTransport(mixture, self._open)]
        self.fields: Fields | None = None
        if data := given.fields:
            walls = data.electrodes
            electrodes = ElectrodeCharge(mixture, walls, self._open) if walls else None
            self.fields = Fields(mixture, data, electrodes)
            terms += filter(None, [self.fields, electrodes])
        self._taxis = Taxis(mixture) if laws.taxis.pairs else None
        terms += [*filter(None, [self._taxis]), *local_terms(mixture, transport)]
        self.families = Families(laws.reactions.changes)
        self.is_gradient = all(term.conservative for term in terms)
        self.system = System(
            grid=mixture.grid,
            symbols=laws.symbols,
            unknowns=unknowns,
            totals=Totals(space, laws.reactions.changes, unknowns.ceiling),
            terms=terms,
            closures=closures,
            elliptic=self.fields,
            nonlocal_mu=given.interactions,
            compact=_has_fronts_only(given),
        )
        places, potential = mixture.data.places(0.0, given.initial), mixture.data.potential(0.0)
        self.roughness = Roughness(mixture, places, potential)
        ends = np.array([np.full_like(unknowns.ceiling, LEAST_DENSITY), unknowns.fullest])
        self._measures = laws.energies.measures.bind(
            weights=space.weights, ends=ends, ceiling=unknowns.ceiling
        )

    def state(self, t: float, density: Array, fields: Array | None = None) -> State:
        """Measure `density` and its `fields`, which the state takes over, or else solves for."""
        mixture, comm, walls = self.mixture, self.space.comm, self.given.walls
        if fields is None:
            fields = self.fields.of(density, t) if self.fields else density[:0]
        attraction, potential = self.given.interactions(density), mixture.data.potential(t)
        outer = potential + attraction / 2 if self.given.interactions.kernels else potential
        own, ends = np.empty((3, len(density))), np.empty((2, len(density)))
        self._measures(density=np.ascontiguousarray(density), outer=outer, sums=own, extremes=ends)
        energies, sizes, masses = own
        sums = np.array([energies.sum(), np.nansum(sizes)])
        sums += sum(term.energy(t, density, fields) for term in self.system.terms)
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
            places=mixture.data.places(t, density, fields),
            potential=potential,
            attraction=attraction,
            coupling=mixture.laws.forces.T @ fields if len(fields) else 0.0,
        )
        return replace(state, taxis=self._taxis.velocity(state)) if self._taxis else state

    def successor(self, state: State, t: float, density: Array, fields: Array | None) -> State:
        """Measure the densities that a step from `state` gave, less any change to frozen ones."""
        frozen = self.mixture.unknowns.frozen
        density[frozen] = state.density[frozen]
        return self.state(t, density, fields)

    def release(self) -> None:
        """Drop the factorisations, which hold communicators."""
        if self._open:
            self._open.splitter.release()


def _has_fronts_only(given: Given) -> bool:
    """Whether every species that moves can vanish, and nothing crosses vacuum or happens in it."""
    mixture, unknowns = given.mixture, given.mixture.unknowns
    local = not (
        mixture.laws.traits.advected.any() or given.walls or given.fields or mixture.kinetics
    )
    if not (local and unknowns.can_vanish[unknowns.moves].all()):
        return False
    places = mixture.data.places(0.0, given.initial)
    both = [
        mixture.mobility(own, places).max(initial=0) for own in (0 * given.initial, given.initial)
    ]
    empty, start = largest(mixture.space.comm, both)
    return bool(empty <= tuning.SEALED * start)
