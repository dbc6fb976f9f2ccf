"""The unknowns at one time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array


@dataclass(frozen=True, kw_only=True)
class State:
    """Their values, with what is known of them. No array is ever written to.

    Attributes:
        density: The evolving rows, of shape (rows, n).
        fields: The elliptic ones that are kept.
        integrals: Numbers that steps integrate over time: what has entered through each opening.
        energy_scale: The size of the energy's terms, against which its rounding is judged.
        roughness: How badly each cell resolves each density, of shape (rows, cells). It is 0 for
            a row that does not move, and without stabilisation.
        roughest: Its largest value on any rank.
        places: The coordinates and the laws' data at this time.
        potential: V at this time.
        attraction: The interactions' part of μ, or 0 for a model without any.
        coupling: Likewise, the fields' part.
        taxis: Likewise, the velocity that taxis amounts to, of shape (rows, axes, n).
        inflow: Each species' inflow per area at the walls' points, if a step has found it.
        inflow_scale: The size of the terms that cancel in that, against which its noise is judged.
        upwinding: The share of full artificial diffusion that each cell gets, if that has a past.
    """

    t: float
    density: Array
    fields: Array
    integrals: Array
    masses: Array
    lowest: Array
    highest: Array
    energy: float
    energy_scale: float
    roughness: Array
    roughest: float
    places: Array
    potential: Array
    attraction: Array | float
    coupling: Array | float
    taxis: Array | float = 0.0
    inflow: Array | None = None
    inflow_scale: Array | float = 0.0
    upwinding: Array | None = None

    @property
    def outer(self) -> Array:
        """V + W∗ρ ± zφ: the part of μ beyond U′."""
        return self.potential + (self.attraction + self.coupling)

    @cached_property
    def values(self) -> Array:
        """All rows: the evolving ones, and under them the others."""
        return np.vstack([self.density, self.fields]) if len(self.fields) else self.density
