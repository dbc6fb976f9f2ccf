"""One step, as a solver is given it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from . import terms, tuning
from .equations import Term
from .flow import Flow, State
from .scales import Scales, find_scales


@dataclass(frozen=True, kw_only=True)
class Problem:
    """The terms of a step's equations, and the data that they name. Arrays are (species, n).

    Attributes:
        flow: The model, on its mesh.
        state: Where the step starts.
        end: The time at which it ends.
        dt: Δt in the equations. In a multistep scheme it is shorter than the step.
        old: The densities in the balance.
        potential: The part of μ that is known beforehand.
        stiffness: For each species an ε, which adds ερ to μ.
        floor: What is added to V1, of shape (species, axes, n).
        variational: Whether the step is the paper's minimisation, and not a backward Euler step.
        implicit: Whether the solver must add the interactions, at the new densities, to μ.
    """

    flow: Flow
    state: State
    end: float
    dt: float
    old: Array
    potential: Array
    stiffness: Array
    floor: Array
    variational: bool
    implicit: bool

    @property
    def terms(self) -> tuple[Term, ...]:
        """What the equations consist of."""
        return terms.terms_of_step(variational=self.variational)

    @cached_property
    def known_potential(self) -> Array:
        """The part of μ beyond U′, at the old densities."""
        attraction = self.state.attraction if self.implicit else 0
        return self.potential + attraction + self.stiffness[:, None] * self.state.density

    @cached_property
    def scales(self) -> Scales:
        """The sizes of the old densities, and of what will be made of an absent species."""
        return find_scales(self.flow, self, anticipate=not (self.state.masses > 0).all())

    @cached_property
    def anticipated_scales(self) -> Scales:
        """The same, with what the reactions will make of every species."""
        if self.flow.reacts.any() and (self.state.masses > 0).all():
            return find_scales(self.flow, self, anticipate=True)
        return self.scales

    @cached_property
    def freedom(self) -> Array:
        """The old mobility, as a share of its largest value."""
        flow, largest = self.flow, self.scales.mobility
        mobility = flow.laws.mobilities(flow.inside(self.old), flow.space.points) + self.floor
        return mobility.max(axis=1) / np.where(largest, largest, np.inf)[:, None]

    @property
    def inertia(self) -> Array:
        """The weight of the transport cost's part of μ.

        Where next to nothing can move, that part costs a backward Euler step no accuracy, and
        without it the solver's background would drift down steep potentials unresolved.
        """
        if self.variational:
            return np.ones_like(self.old)
        return 1 / (1 + self.freedom / tuning.IMMOBILE)
