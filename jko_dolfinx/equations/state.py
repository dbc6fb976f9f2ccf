"""The unknowns at one time."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from . import tuning


class Record(NamedTuple):
    """What each free row has done so far.

    Attributes:
        low, high: The ends of all the values that it has had.
        level: The largest value that its rounding has been a share of.
        origin, drift: Its mean at the start, and the furthest that this has been from there.
    """

    low: Array
    high: Array
    level: Array
    origin: Array
    drift: Array

    @property
    def width(self) -> Array:
        """The size of its differences, which thresholds are shares of. No shift changes it."""
        return np.maximum(self.high - self.low, tuning.LEAST_WIDTH * self.level)


@dataclass(frozen=True, kw_only=True)
class Stores:
    """What is known of the free rows, beside their values.

    Attributes:
        amounts: S, of shape (rows, n).
        totals: ∫S.
        sizes: The `width` times the volume, or 0 for a row that has had only one value.
        spread: ∫|v − its mean|, or the `drift` times the volume if that is more.
        roughness, upwinding: As for the bounded rows.
    """

    amounts: Array
    totals: Array
    lowest: Array
    highest: Array
    record: Record
    sizes: Array
    spread: Array
    roughness: Array
    upwinding: Array


@dataclass(frozen=True, kw_only=True)
class State:
    """Their values, with what is known of them. No array is ever written to.

    Attributes:
        density: The bounded rows, of shape (rows, n).
        fields: Those of either sign: the free rows, and then the elliptic ones that are kept.
        stores: The rest of what is known of the free rows, if there are any.
        integrals: Numbers that steps integrate over time: what has entered through each opening.
        energy_scale: The size of the energy's terms, against which its rounding is judged.
        roughness: How badly each cell resolves each density, of shape (rows, cells). It is 0 for
            a row that does not move, and without stabilisation.
        roughest: Its largest value on any rank.
        places: The coordinates and the laws' data at this time.
        potential: V at this time.
        attraction: The interactions' part of μ, or 0 for a model without any.
        coupling: Likewise, that of the fields, and of the joint and the gradient energies.
        forces: Likewise, δE/δv for the free rows.
        instability: The rate at which a concave energy alone would make a perturbation grow.
        exposure: The integral of that over time, since it was last 0.
        carried: Likewise, the velocity that further fluxes amount to, of shape (rows, axes, n).
        inflow: Each evolving row's inflow per area at the walls' points, if a step has found it.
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
    forces: Array | float = 0.0
    instability: float = 0.0
    exposure: float = 0.0
    stores: Stores | None = None
    carried: Array | float = 0.0
    inflow: Array | None = None
    inflow_scale: Array | float = 0.0
    upwinding: Array | None = None

    @property
    def outer(self) -> Array:
        """V + W∗ρ + `coupling`: the part of μ beyond U′."""
        return self.potential + (self.attraction + self.coupling)

    @property
    def separation(self) -> float:
        """The `instability`, as far as steps must follow it.

        If even rounding has had time to grow, something else holds the state, as a reaction can.
        """
        return self.instability / max(self.exposure / tuning.FROM_ROUNDING, 1) ** 2

    @cached_property
    def values(self) -> Array:
        """All rows: the bounded ones, and under them the others."""
        return np.vstack([self.density, self.fields]) if len(self.fields) else self.density

    @property
    def stored(self) -> Array:
        """The amounts of the free rows."""
        return self.stores.amounts if self.stores else self.density[:0]

    @cached_property
    def sizes(self) -> Array:
        """The L¹ norm that each evolving row's changes are set against. For a density, its mass."""
        return np.append(self.masses, self.stores.sizes) if self.stores else self.masses

    @property
    def evolving(self) -> Array:
        """The values of those rows."""
        return self.values[: len(self.sizes)]

    @property
    def peaks(self) -> Array:
        """Each density's largest value, and each free row's furthest from its mean at the start."""
        if (own := self.stores) is None:
            return self.highest
        ends = np.abs([own.lowest, own.highest] - own.record.origin)
        return np.append(self.highest, ends.max(axis=0))
