"""Unknowns of either sign: temperatures, voltages, pressures."""

import numbers
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from ..errors import ModelError, positive_number
from .boundaries import Condition, checked_boundary
from .coefficients import Coefficient, Datum
from .energies import (
    Energy,
    Interaction,
    Potential,
    check_clamped,
    check_energy,
    integrand_of,
    terms_of,
)
from .laws import Law, Symbol, density_of


@dataclass(frozen=True)
class Variable:
    """An unknown v of either sign, with ∂S/∂t + div(uS − diffusivity·∇μ + flux) = Σ ν·rate.

    It stands in a model's list of species. Its laws take the mapping of unknowns, and may take x
    and t after it.

    Args:
        name: Its name in laws and in the output.
        initial: A number, a function of position, or a `dolfinx.fem.Function`. Without storage it
            is only a first guess.
        diffusivity: A number, a d × d array, a `Coefficient`, or a law.
        storage: A number or a `Coefficient` C, for S = C·v. Or a law for S itself, which must not
            jump, nor fall as v rises. With C = 0 the equation is elliptic.
        energy: Its part of E, without an `Interaction`. With one μ is δE/δS, and otherwise v. It
            needs a storage C that is positive.
        velocity: The u, as for `Species`.
        flux: A law that returns one entry per axis, such as `lambda c: [c["u"] ** 2 / 2]`.
        boundary: Maps the names of parts to `Fixed`, which sets v; to `Influx`, a flux of S; or to
            `Outflow`. The rest is closed.
    """

    name: str
    initial: Any
    _: KW_ONLY
    diffusivity: Any = field(default=0, hash=False)
    storage: Any = field(default=1, hash=False)
    energy: Energy | None = None
    velocity: Any = None
    flux: Law | None = None
    boundary: Mapping[str, Condition] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise ModelError(f"the name of a variable is {self.name!r}. Give a string, like 'T'.")
        for kind in ("diffusivity", "storage"):
            given = getattr(self, kind)
            if isinstance(given, numbers.Number) or given is None:
                positive_number(given, f"the {kind} of {self.name!r}", or_zero=True)
            elif Datum(given).needs_mesh:
                object.__setattr__(self, kind, Coefficient(given))
        check_energy(self.energy, self.name)
        if any(isinstance(term, Interaction) for term in terms_of(self.energy)):
            raise ModelError(
                f"the energy of {self.name!r} holds an Interaction, which acts on densities alone. "
                "Write it as a Field, or shift the variable until it is a Species."
            )
        diffuses = not isinstance(self.diffusivity, numbers.Number) or bool(self.diffusivity)
        moves = diffuses or self.velocity is not None or self.flux is not None
        check_clamped(self.energy, self.name, self.boundary, moves=moves)
        boundary = checked_boundary(self.boundary, self.name, moves=moves, signed=True)
        object.__setattr__(self, "boundary", boundary)

    def _laws(self) -> dict[str, Any]:
        """Return the diffusivity, S and any local energy, as laws."""
        laws = {"diffusivity": self.diffusivity, "storage": self.storage}
        if isinstance(self.storage, numbers.Real) or (
            isinstance(self.storage, Symbol) and not self.storage.node.variables
        ):
            laws["storage"] = density_of(self.name) * self.storage
        if isinstance(self.diffusivity, list | tuple | np.ndarray):
            laws["diffusivity"] = lambda _: self.diffusivity
        return laws if self.energy is None else laws | {"energy": self._integrand}

    def _integrand(self, unknowns: Mapping[str, Any]) -> Any:
        own = [Coefficient(t.V) for t in terms_of(self.energy) if isinstance(t, Potential)]
        return integrand_of(self.energy, unknowns[self.name]) + sum(own) * unknowns[self.name]
