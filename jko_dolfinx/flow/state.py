"""The state of a flow."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class State:
    """The densities at one time, with what is known of them. No array is ever written to.

    Attributes:
        density: Shape (species, n).
        fields: Shape (fields, n).
        places: The coordinates and the laws' data at this time, as `Laws` takes them.
        potential: V at this time.
        attraction: The interactions' part of μ, or 0 for a model without any.
        coupling: Likewise, the fields' part.
        steering: Likewise, the velocity that taxis amounts to, of shape (species, axes, n).
        energy_scale: The size of the energy's terms, against which its rounding is judged.
        roughness: How badly each cell resolves each density, of shape (species, cells). It is 0 for
            a species that does not move, and without stabilisation.
        roughest: Its largest value on any rank.
        entered: The mass that has come in through each opening of the walls.
        inflow: Each species' inflow per area at the walls' points, if a step has found it.
        inflow_scale: The size of the terms that cancel in that, against which its noise is judged.
        stirring: The share of the eddies that each cell gets, if that has a past.
    """

    t: float
    density: Array
    fields: Array
    places: Array
    potential: Array
    attraction: Array | float
    coupling: Array | float
    energy: float
    energy_scale: float
    masses: Array
    lowest: Array
    highest: Array
    roughness: Array
    roughest: float
    entered: Array
    steering: Array | float = 0.0
    inflow: Array | None = None
    inflow_scale: Array | float = 0.0
    stirring: Array | None = None

    @property
    def outer(self) -> Array:
        """V + W∗ρ ± zφ: the part of μ beyond U′."""
        return self.potential + (self.attraction + self.coupling)

    @property
    def rows(self) -> Array:
        """The densities, and under them the fields."""
        return np.vstack([self.density, self.fields]) if len(self.fields) else self.density
