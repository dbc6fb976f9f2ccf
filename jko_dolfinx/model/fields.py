"""Fields: potentials that the densities make, and feel."""

import numbers
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from ..errors import ModelError, finite_number, positive_number
from .boundaries import Condition, checked_boundary
from .coefficients import Datum, check_function

COEFFICIENTS = ("permittivity", "screening", "background")


@dataclass(frozen=True)
class Field:
    """The φ that solves −div(permittivity ∇φ) + screening·φ = Σ z_i ρ_i + background.

    Each μ_i gains z_i φ. Where nothing sets the level of φ, the net charge is removed, and φ has
    mean 0. The three coefficients are numbers, or functions of position (and time).

    Args:
        name: Its name in laws and in the output.
        charges: Maps the names of species to their z.
        attractive: Whether μ_i loses z_i φ instead, as under gravity or a chemoattractant.
        boundary: Maps the names of parts to `Fixed`, which sets φ, or to `Influx`, which sets
            permittivity·∂φ/∂n for the outward n. Elsewhere that is 0.
    """

    name: str
    charges: Mapping[str, float] = field(hash=False)
    _: KW_ONLY
    permittivity: Any = field(default=1, hash=False)
    screening: Any = field(default=0, hash=False)
    background: Any = field(default=0, hash=False)
    attractive: bool = False
    boundary: Mapping[str, Condition] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise ModelError(f"the name of a field is {self.name!r}. Give a string, like 'phi'.")
        if not isinstance(self.charges, Mapping):
            raise ModelError(
                f"the charges of {self.name!r} are {self.charges!r}. Map the names of species to "
                "numbers, as in {'Na': 1, 'Cl': -1}."
            )
        charges = {k: finite_number(z, f"the charge of {k!r}") for k, z in self.charges.items()}
        object.__setattr__(self, "charges", charges)
        for kind in COEFFICIENTS:
            value, what = getattr(self, kind), f"the {kind} of {self.name!r}"
            if isinstance(value, numbers.Number):
                if kind == "background":
                    finite_number(value, what)
                else:
                    positive_number(value, what, or_zero=kind == "screening")
            elif not Datum(value).needs_mesh:
                check_function(value, what)
        if self.attractive not in (False, True):
            raise ModelError(f"attractive is {self.attractive!r}. Give True or False.")
        object.__setattr__(self, "boundary", checked_boundary(self.boundary, self.name, field=True))
