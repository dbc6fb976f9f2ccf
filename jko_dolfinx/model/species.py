"""A density, with its energy, its mobility and what else moves it."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from ..errors import ModelError
from ..symbolic.expressions import ZERO, Node
from .boundaries import Condition, checked_boundary
from .energies import (
    Energy,
    Entropy,
    bounds_of,
    check_clamped,
    check_energy,
    integrand_of,
)
from .laws import Law, density_of, trace


def _proportional(rho: Any) -> Any:
    return rho


@dataclass(frozen=True)
class Species:
    """A density that follows ∂ρ/∂t = div(V1(ρ) ∇μ), with μ = δE/δρ.

    Args:
        name: Its name in reactions and in the output.
        initial: A number, a function of position, or a `dolfinx.fem.Function`.
        energy: Its part of E, or None if a `JointEnergy` holds all of that.
        mobility: V1: a law of ρ, (ρ, x) or (ρ, x, t), which may return a d × d array; a tuple of
            laws with one per axis; or None for a species that does not diffuse or drift.
        velocity: The u in a further flux uρ: one number per axis, a function of position that
            returns one row per axis, or a vector `dolfinx.fem.Function`.
        boundary: Maps the names of parts to `Fixed`, `Influx` or `Outflow`. The rest is closed.
        taxis: Maps any unknown j to the χ in a further flux χ∇ρ_j: a number, or a law of the
            mapping of unknowns, such as `lambda c: 4 * c["cells"]`.
        flux: Any further flux: such a law that returns one entry per axis.
    """

    name: str
    initial: Any
    energy: Energy | None = Entropy()
    mobility: Law | tuple[Law, ...] | None = _proportional
    _: KW_ONLY
    boundary: Mapping[str, Condition] = field(default_factory=dict, hash=False)
    velocity: Any = None
    taxis: Mapping[str, Law | float] = field(default_factory=dict, hash=False)
    flux: Law | None = None
    _local_energy: Node = field(init=False, repr=False, compare=False)
    _mobility: np.ndarray = field(init=False, repr=False, compare=False)
    # Those two as a later trace is compared with them: by then a loop over species has ended.
    _in_first_model: Any = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise ModelError(f"the name of a species is {self.name!r}. Give a string, like 'rho'.")
        check_energy(self.energy, self.name)
        if -np.inf < (low := bounds_of(self.energy)[0]) < 0 or bounds_of(self.energy)[1] <= 0:
            raise ModelError(
                f"the bounds of {self.name!r} are {low:g} and {bounds_of(self.energy)[1]:g}. "
                "Densities cannot be negative: for an unknown of either sign, use a Variable."
            )
        if not isinstance(self.taxis, Mapping):
            raise ModelError(
                f"the taxis of {self.name!r} is {self.taxis!r}. Map the names of species or fields "
                f"to laws, as in {{'signal': lambda c: 4 * c[{self.name!r}]}}."
            )
        object.__setattr__(self, "taxis", dict(self.taxis))
        moves = any(own is not None for own in (self.mobility, self.velocity, self.flux))
        moves |= bool(self.taxis)
        check_clamped(self.energy, self.name, self.boundary, moves=moves)
        object.__setattr__(
            self, "boundary", checked_boundary(self.boundary, self.name, moves=moves)
        )
        if isinstance(self.mobility, list):
            object.__setattr__(self, "mobility", tuple(self.mobility))
        mobility, energy = self._traced()
        object.__setattr__(self, "_mobility", mobility)
        object.__setattr__(self, "_local_energy", energy)

    def _traced(self) -> tuple[np.ndarray, Node]:
        rho, what = density_of(self.name), f"the mobility of {self.name!r}"
        mobility: Any
        if isinstance(self.mobility, tuple):
            mobility = [trace(law, rho, what) for law in self.mobility]
        else:
            mobility = ZERO if self.mobility is None else trace(self.mobility, rho, what, rank=2)
        what = f"the energy of {self.name!r}"
        energy = trace(lambda r: integrand_of(self.energy, r), rho, what)
        return np.array(mobility, dtype=object), energy
