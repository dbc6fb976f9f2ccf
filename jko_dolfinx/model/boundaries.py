"""The conditions that open a wall."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from ..errors import ModelError, finite_number
from .coefficients import Datum, check_function
from .laws import Law, Symbol


@dataclass(frozen=True)
class Fixed:
    """A Dirichlet condition: the value of an unknown. For a density, `Fixed(0)` absorbs.

    Args:
        value: A number, or a function of position (and time).
    """

    value: Any

    def __post_init__(self) -> None:
        if isinstance(self.value, numbers.Number):
            finite_number(self.value, "the value of Fixed")
        elif not Datum(self.value).needs_mesh:
            check_function(self.value, "the value of Fixed")


@dataclass(frozen=True)
class Influx:
    """A Neumann or Robin condition: the whole inward flux per area.

    That is the flux by diffusion, drift and velocity together. For a field it is
    permittivity·∂φ/∂n, an electrode's charge per area.

    Args:
        rate: A number, or a law of the mapping of densities and fields there, which may take
            x and t after it. Robin's condition is `lambda c: 2 * (1 - c["u"])`.
    """

    rate: Law | float

    def __post_init__(self) -> None:
        if not (callable(self.rate) or isinstance(self.rate, Symbol)):
            finite_number(self.rate, "the rate of Influx")


@dataclass(frozen=True)
class Outflow:
    """Velocity, drift and fluxes carry mass out. Nothing diffuses through it.

    No species comes in. Where a flow brings a variable in, it has its initial value.
    """


Condition: TypeAlias = Fixed | Influx | Outflow


def checked_boundary(
    boundary: Any, name: str, *, moves: bool = True, field: bool = False, signed: bool = False
) -> dict[str, Condition]:
    """Return a copy of the conditions of the unknown `name`, or raise ModelError."""
    example = "{'x-': Fixed(1), 'x+': Influx(0.5)}"
    kinds = "Fixed(value) or Influx(rate)" if field else "Fixed(value), Influx(rate) or Outflow()"
    if not isinstance(boundary, Mapping):
        raise ModelError(
            f"the boundary of {name!r} is {boundary!r}. Map the names of parts to conditions, as "
            f"in {example}. The part '*' is the whole boundary."
        )
    for part, condition in boundary.items():
        if not isinstance(condition, Fixed | Influx if field else Condition):
            raise ModelError(
                f"the condition of {name!r} on {part!r} is {condition!r}. Give {kinds}, as in "
                f"{example}."
            )
        value = getattr(condition, "value", None)
        if not (field or signed) and isinstance(value, numbers.Real) and value < 0:
            raise ModelError(
                f"{describe_condition(name, part, condition)} is {value:g}. Densities cannot be "
                "negative: give 0 for a wall that absorbs, or use a Variable."
            )
        if not moves:
            raise ModelError(
                f"{name!r} has a condition on {part!r}, but does not move, so nothing can cross a "
                "wall. Give it a mobility, a diffusivity or a velocity, or drop the condition."
            )
    return dict(boundary)


def describe_condition(name: str, part: str, condition: Condition) -> str:
    """Name a condition, as error messages do."""
    kind = "fixed value" if isinstance(condition, Fixed) else type(condition).__name__.lower()
    return f"the {kind} of {name!r} on {part!r}"
