"""A model on a mesh: its data at the points, and its discrete energy."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..compiled.laws import Laws
from ..convolution.convolution import Convolution
from ..discretization.numbering import Skeleton
from ..discretization.space import Space
from ..errors import ModelError
from ..model.energies import Interaction, LocalEnergy, Potential
from ..model.system import Model, names_of
from ..parallel import largest, together, total
from . import tuning
from .admissibility import check_ceilings, check_energies, check_mobilities, try_laws, vanishing
from .ceilings import find_ceilings
from .initial import initial_values
from .kinetics import Kinetics
from .potentials import sample_potential
from .totals import Totals


@dataclass(frozen=True)
class State:
    """The densities at one time, with what is known of them. No array is ever written to.

    Attributes:
        density: Shape (species, n).
        attraction: The interactions' part of μ, or 0 for a model without any.
        energy_scale: The size of the energy's terms, against which its rounding is judged.
    """

    t: float
    density: Array
    attraction: Array | float
    energy: float
    energy_scale: float
    masses: Array
    lowest: Array
    highest: Array


class Flow:
    """A model, discretised in space.

    Attributes:
        changes: ν, of shape (reactions, species).
        moves: Which species have a mobility.
        reacts: Which species a reaction changes.
        frozen: Which species no step changes.
        kinetics: The reactions' source, or None if there are no reactions.
        continuous: The species whose Φ lives in Q^k. The others' constraint holds point by point.
        potential: V, of shape (species, n).
        ceiling: For each species, the density at which its laws end, or infinity.
        can_vanish: Which species have a finite U′(0), and so can have true vacuum.
    """

    def __init__(self, model: Model, space: Space, *, stabilize: bool) -> None:
        _check_axes(model, space.dimension)
        self.space, self.comm, self.stabilize = space, space.comm, stabilize
        self.names, self._model = names_of(model), model
        terms = [term for species in model.species for term in species.energy.terms]
        self._own_energies = any(isinstance(term, LocalEnergy) for term in terms)
        self.laws = Laws(self.comm, model, space.dimension)
        self.changes = self.laws.changes
        self.moves = np.array([species.mobility is not None for species in model.species])
        self.reacts = (self.changes != 0).any(axis=0)
        self.continuous = [i for i, moves in enumerate(self.moves) if moves or not stabilize]
        self.frozen = ~(self.moves | self.reacts) & stabilize
        self.kinetics = Kinetics(self.laws) if self.reacts.any() else None
        self.skeleton = Skeleton(space)
        self.initial = np.array([initial_values(space, s.initial, s.name) for s in model.species])
        self.potential = np.zeros_like(self.initial)
        self.kernels: list[tuple[int, int, Convolution]] = []
        for i, species in enumerate(model.species):
            for term in species.energy.terms:
                if isinstance(term, Potential):
                    what = f"the potential of {species.name!r}"
                    self.potential[i] += sample_potential(space, term.V, what)
                elif isinstance(term, Interaction):
                    what = f"the interaction kernel of {species.name!r}"
                    other = self.names.index(term.other or species.name)
                    self.kernels.append((i, other, Convolution(space, term.W, what)))
        highest = largest(self.comm, self.initial.max(axis=1, initial=0))
        typical = np.where(highest > 0, highest, tuning.ABSENT_SCALE * (highest.max() or 1))
        tried = try_laws(self.laws, space, model, self.initial, typical)
        fixed = None if self.kernels else self.potential
        self.ceiling = find_ceilings(self.laws, self.kinetics, space, start=tried, potential=fixed)
        check_ceilings(self.names, highest, self.ceiling)
        self.can_vanish = vanishing(self.laws, typical)
        self.totals = Totals(space, self.changes, self.ceiling)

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

    def state(self, t: float, density: Array) -> State:
        """Measure `density`, which the state takes over."""
        attraction = self.attraction(density)
        local, _, bend = self.laws.energies(self.inside(density))
        outer = density * (self.potential + attraction / 2)
        pressure = density**2 * (1 - density / self.ceiling[:, None]) * bend
        size = np.abs(local) + np.abs(outer) + pressure
        weights = self.space.weights
        sums = total(
            self.comm,
            [((local + outer) * weights).sum(), np.nansum(size @ weights), *(density @ weights)],
        )
        ends = [-density.min(axis=1, initial=np.inf), density.max(axis=1, initial=0)]
        lowest, highest = largest(self.comm, ends)
        density.flags.writeable = False
        energy, scale = sums[:2].tolist()
        return State(
            t=t,
            density=density,
            attraction=attraction,
            energy=energy,
            energy_scale=scale,
            masses=sums[2:],
            lowest=0 - lowest,
            highest=highest,
        )

    def successor(self, state: State, t: float, density: Array) -> State:
        """Measure the densities that a step from `state` gave, less any change to frozen ones."""
        density[self.frozen] = state.density[self.frozen]
        return self.state(t, density)

    def check(self, state: State) -> None:
        """Raise ModelError if a law is inadmissible at densities that the run has come to."""
        density = self.inside(
            np.maximum(state.density, tuning.LOWEST_TRIED * state.highest[:, None])
        )
        with together(self.comm):
            check_mobilities(self.laws, self.space, self._model, density)
            if self._own_energies:
                check_energies(
                    self.laws, self._model, np.sort(density[:, :: tuning.ENERGY_STRIDE], axis=1)
                )

    def inside(self, density: Array) -> Array:
        """Move densities just off the ends of their range, where a law such as ρ log ρ is NaN."""
        top = self.ceiling[:, None] * (1 - tuning.BELOW_CEILING)
        return np.minimum(np.maximum(density, tuning.LEAST_DENSITY), top)


def _check_axes(model: Model, dimension: int) -> None:
    for species in model.species:
        if isinstance(species.mobility, tuple) and len(species.mobility) != dimension:
            raise ModelError(
                f"the mobility of {species.name!r} is a tuple of length {len(species.mobility)}, "
                f"but the mesh has {dimension} axes. Give one law per axis, or a single law."
            )
