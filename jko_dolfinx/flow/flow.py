"""A model on a mesh: its data at the points, and its discrete energy."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..compiled.laws import Laws
from ..convolution.convolution import Convolution
from ..discretization.fits import Fits
from ..discretization.neighbours import Neighbours
from ..discretization.numbering import Skeleton
from ..discretization.parts import Parts
from ..errors import ModelError
from ..model.energies import Interaction, LocalEnergy
from ..model.system import Model, names_of
from ..parallel import largest, together, total
from . import tuning
from .admissibility import (
    check_borne,
    check_ceilings,
    check_energies,
    check_laws,
    try_laws,
    vanishing,
)
from .ceilings import check_fixed, find_ceilings
from .data import Data
from .fields import Fields
from .initial import initial_densities
from .kinetics import Kinetics
from .kirchhoff import Kirchhoff
from .readings import Reader
from .roughness import ramp, roughness
from .state import State
from .taxis import check_taxis, steering
from .totals import Totals
from .wall_terms import WallTerms
from .walls import Walls


class Flow:
    """A model, discretised in space.

    Args:
        reader: Reads the model's data at the points of that space.
        initial: Replaces the initial data of some species, by their numbers.
        laws: The model's, if another flow has compiled them.

    Attributes:
        changes: ν, of shape (reactions, species).
        moves: Which species have a mobility, a velocity or taxis.
        partners: Which two species one reaction changes, of shape (species, species).
        reacts: Which species a reaction changes.
        frozen: Which species no step changes.
        kinetics: The reactions' source, or None if there are no reactions.
        continuous: The species whose Φ lives in Q^k. The others' constraint holds point by point.
        sampled: The initial data's values at the points, of shape (species, n).
        initial: The same, with their true mass where the points do not resolve them.
        typical: A size for each species: its initial maximum, or a small one if that is 0.
        walls: The open ones, or None.
        fields: The model's, and the projections that taxis needs, or None.
        components: How many functions of Q^k a step solves for: `continuous`, and then those.
        is_gradient: Whether the energy must fall.
        ceiling: For each species, the density at which its laws end, or infinity.
        capped: Which species are part of a conserved total.
        can_vanish: Which species have a finite U′(0), and so can have true vacuum.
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
    ) -> None:
        space = reader.space
        self.space, self.comm, self.stabilize = space, space.comm, stabilize
        self.names, self.model = names_of(model), model
        terms = [term for species in model.species for term in species.energy.terms]
        self._own_energies = any(isinstance(term, LocalEnergy) for term in terms)
        self.laws = laws or Laws(self.comm, model, space.dimension)
        self.changes = self.laws.changes
        self.moves = self.laws.moves
        self.partners = (self.changes != 0).T @ (self.changes != 0)
        self.reacts = self.partners.any(axis=0)
        self.continuous = [i for i, moves in enumerate(self.moves) if moves or not stabilize]
        self.frozen = ~(self.moves | self.reacts) & stabilize
        self.kinetics = Kinetics(self.laws) if self.reacts.any() else None
        self.skeleton = Skeleton(space)
        self.fits = Fits(space, self.skeleton)
        self.data = data = Data(reader, model, self.laws)
        if self.laws.open.any() or any(field.boundary for field in model.fields):
            parts = parts or Parts(space, {})
        self.parts = parts
        self.walls: Walls | None = None
        if parts and self.laws.open.any():
            self.walls = Walls(space, model, self.laws, data, parts)
        self.fields: Fields | None = None
        if len(self.laws.charges):
            self.fields = Fields(space, model, self.laws, data, parts=parts, fits=self.fits)
        self.components = len(self.continuous) + len(self.laws.charges)
        driven = data.driven or self.laws.borne.any() or self.walls
        driven = driven or (self.fields and not self.fields.conservative)
        self.is_gradient = not (self.laws.has_rate.any() or driven)
        self.sampled, self.initial = initial_densities(self, initial or {})
        potential = data.potential(0.0)
        self.kernels: list[tuple[int, int, Convolution]] = []
        for i, species in enumerate(model.species):
            for term in species.energy.terms:
                if isinstance(term, Interaction):
                    what = f"the interaction kernel of {species.name!r}"
                    if space.symmetry.name:
                        raise ModelError(
                            f"{what} cannot be used with a symmetry. Mesh the whole body instead."
                        )
                    other = self.names.index(term.other or species.name)
                    self.kernels.append((i, other, Convolution(space, term.W, what)))
        highest = largest(self.comm, self.initial.max(axis=1, initial=0))
        known = np.maximum(highest, self.walls.reservoirs(0.0) if self.walls else 0)
        absent = tuning.ABSENT_SCALE * np.where(known > 0, known, known.max() or 1)
        typical = np.where(highest > 0, highest, absent)
        self.typical, places = typical, data.places(0.0, self.initial)
        tried = try_laws(self.laws, space, model, self.initial, typical=typical, places=places)
        fixed = None if self.kernels or self.fields or data.unsteady else potential
        self.ceiling = find_ceilings(
            self.laws, self.kinetics, space, start=tried, places=places, potential=fixed
        )
        check_ceilings(self.names, highest, self.ceiling)
        self._top = self.ceiling[:, None] * (1 - tuning.BELOW_CEILING)
        ends = np.array([np.full_like(self.ceiling, tuning.LEAST_DENSITY), self._top[:, 0]])
        self._measures = self.laws.measures.bind(
            weights=space.weights, ends=ends, ceiling=self.ceiling
        )
        check_borne(self.laws, np.minimum(typical, self.ceiling / 2))
        self.can_vanish = vanishing(self.laws, typical)
        self.totals = Totals(space, self.changes, self.ceiling)
        self.capped = self.totals.laws(typical).any(axis=0)
        self._consumed = np.zeros((len(self.names), space.cells), dtype=bool)
        if self.kinetics:
            usual = np.outer(np.minimum(typical, self.ceiling / 2), np.ones(space.cells))
            where = (space.by_cell(rows).mean(axis=2) for rows in (places, potential))
            self._consumed = self.kinetics.own_sources(usual, tuning.FAINT * usual, *where) < 0

    @cached_property
    def neighbours(self) -> Neighbours:
        """The points' neighbours, which only rough densities need. Collective at first."""
        return Neighbours(self.space)

    @cached_property
    def kirchhoff(self) -> Kirchhoff:
        """The Θ of the open species. Collective at first."""
        return Kirchhoff(self)

    @cached_property
    def wall_terms(self) -> WallTerms:
        """The compiled flux through the open walls. Collective at first."""
        return WallTerms(self)

    def mobilities(self, density: Array, places: Array) -> Array:
        """Return V1 ≥ 0, (species, axes, ...), for arrays that broadcast after their first axis."""
        shape = np.broadcast_shapes(density.shape[1:], places.shape[1:])
        density, places = (
            np.broadcast_to(rows, (len(rows), *shape)).reshape(len(rows), -1)
            for rows in (density, places)
        )
        values = self.laws.mobilities(self.inside(density), places)
        return np.fmax(values, 0).reshape(*values.shape[:2], *shape)

    def pressure(self, state: State) -> Array:
        """Return ρU″ at each species' peak, the size of diffusion's part of μ: (species, 1)."""
        top = self.inside(np.minimum(state.highest, self.ceiling / 2)[:, None])
        return top * self.laws.energies(top)[2]

    def wind(self, state: State) -> Array:
        """Return the velocity, with the one that taxis amounts to: (species, axes, n)."""
        return self.data.velocity(state.t) + state.steering

    def drift(self, state: State) -> Array:
        """Return the change of `outer` across each cell, of shape (species, cells)."""
        if not self.laws.tilted.any():
            return np.zeros_like(state.roughness)
        outer = state.outer
        return self.space.cell_max(outer) + self.space.cell_max(-outer)

    def carried(self, state: State) -> Array:
        """Return for each cell how far drift outweighs diffusion, on a scale from 0 to 1."""
        if not self.laws.tilted.any():
            return np.zeros_like(state.roughness)
        drift, pressure = self.drift(state), self.pressure(state)
        return ramp(
            drift / np.maximum(pressure, tuning.ROUNDING * drift + np.finfo(float).tiny),
            tuning.PECLET,
        )

    def growth(self, state: State, density: Array, own: Array) -> Array:
        """Return ∂source/∂ρ of each species just below `own`, among others at `density`.

        All arrays have an entry for each species and cell.
        """
        assert self.kinetics is not None
        known = (state.places, state.outer)
        where = [self.space.by_cell(rows).mean(axis=2) for rows in known]
        density, own = self.inside(density), self.inside(own)
        full, half = (self.kinetics.own_sources(density, own / n, *where) for n in (1, 2))
        # A species that is made far faster than it multiplies leaves only rounding here.
        real = np.abs(full - half) > tuning.ROUNDING * np.abs(full)
        return np.where(real, 2 * (full - half) / own, 0)

    def local_potential(self, state: State) -> Array:
        """Return U′. Below the solver's noise, all densities count as equal."""
        density = self.inside(np.maximum(state.density, tuning.NOISE * state.highest[:, None]))
        return self.laws.energies(density)[1]

    def chemical_potential(self, state: State) -> Array:
        """Return μ, likewise."""
        return self.local_potential(state) + state.outer

    def attraction(self, density: Array) -> Array | float:
        """Return the interactions' part of μ for `density`."""
        if not self.kernels:
            return 0.0
        result = np.zeros_like(density)
        for i, j, convolve in self.kernels:
            result[i] += convolve(density[j])
            if i != j:
                result[j] += convolve(density[i])
        return result

    def state(self, t: float, density: Array, fields: Array) -> State:
        """Measure `density` and its `fields`, which the state takes over."""
        attraction = self.attraction(density)
        potential = self.data.potential(t)
        outer = potential + attraction / 2 if self.kernels else potential
        own, ends = np.empty((3, len(density))), np.empty((2, len(density)))
        self._measures(density=np.ascontiguousarray(density), outer=outer, sums=own, extremes=ends)
        energies, sizes, masses = own
        sums = np.array([energies.sum(), np.nansum(sizes)])
        if self.fields and len(fields):
            sums += self.fields.energy(t, density, fields)
        sums = total(self.comm, [*sums, *masses])
        lowest, highest = largest(self.comm, ends)
        rough = np.zeros((len(density), self.space.cells))
        if self.stabilize and (moves := self.moves).any():
            rough[moves] = roughness(
                self.space,
                self.skeleton,
                self.fits,
                density[moves],
                top=highest[moves],
                can_vanish=self.can_vanish[moves],
                consumed=self._consumed[moves],
            )
        density.flags.writeable = fields.flags.writeable = False
        energy, scale = sums[:2].tolist()
        state = State(
            t=t,
            density=density,
            fields=fields,
            coupling=self.laws.forces.T @ fields if len(fields) else 0.0,
            places=self.data.places(t, density, fields),
            potential=potential,
            attraction=attraction,
            energy=energy,
            energy_scale=scale,
            masses=sums[2:],
            lowest=0 - lowest,
            highest=highest,
            roughness=rough,
            roughest=float(largest(self.comm, rough.max(initial=0))),
            entered=np.zeros(len(self.walls.openings) if self.walls else 0),
        )
        return replace(state, steering=steering(self, state)) if self.laws.attractions else state

    def successor(self, state: State, t: float, density: Array, fields: Array) -> State:
        """Measure the densities that a step from `state` gave, less any change to frozen ones."""
        density[self.frozen] = state.density[self.frozen]
        return self.state(t, density, fields)

    def check(self, state: State) -> None:
        """Raise ModelError if a law is inadmissible at densities that the run has come to."""
        top = np.where(state.highest > 0, state.highest, self.typical)
        density = self.inside(np.maximum(state.density, tuning.LOWEST_TRIED * top[:, None]))
        with together(self.comm):
            check_laws(self.laws, self.space, self.model, density, state.places, t=state.t)
            if self.data.unsteady:
                check_fixed(self.laws, self.ceiling, state.highest, state.places)
            if self._own_energies:
                check_energies(
                    self.laws, self.model, np.sort(density[:, :: tuning.ENERGY_STRIDE], axis=1)
                )
        if self.laws.attractions:
            check_taxis(self, state)

    def described(self, t: float, density: Array, fields: Array) -> dict[str, Array]:
        """Return each χ and the fields' data at the points, under phrases that name them."""
        rows = self.fields.described(t, density, fields) if self.fields else {}
        chi = self.laws.sensitivities(density, self.data.places(t, density, fields))
        pairs = zip(self.laws.attractions, chi, strict=True)
        return rows | {self.laws.describe_taxis(*pair): row for pair, row in pairs}

    def inside(self, density: Array) -> Array:
        """Move densities just off the ends of their range, where a law such as ρ log ρ is NaN."""
        return density.clip(tuning.LEAST_DENSITY, self._top)
