"""The terms of an energy."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array, PositionFunction
from ..errors import ModelError, positive_number
from ..symbolic.expressions import in_order
from .coefficients import check_function, varies_in_time
from .laws import Law, density_of, required, trace


class Energy:
    """A functional of one species' density. Energies add with `+`."""

    @property
    def terms(self) -> tuple["Energy", ...]:
        """The summands."""
        return (self,)

    def __add__(self, other: "Energy") -> "Energy":
        if not isinstance(other, Energy):
            raise ModelError(
                f"{other!r} cannot be added to an energy. Wrap a law in LocalEnergy, and a "
                "function of position in Potential or Interaction."
            )
        return Sum(self.terms + other.terms)

    def __radd__(self, other: Any) -> "Energy":
        return self if other == 0 else self + other  # `sum` starts from 0

    def __mul__(self, other: object) -> "Energy":
        raise ModelError(
            "energies can only be added. Put the factor or the sign inside the term, as in "
            "Entropy(coefficient=0.1) or Potential(lambda x: -x[0])."
        )

    __rmul__ = __sub__ = __truediv__ = __mul__


@dataclass(frozen=True)
class Sum(Energy):
    """What `a + b` gives."""

    summands: tuple[Energy, ...]

    @property
    def terms(self) -> tuple[Energy, ...]:
        return self.summands


class Local(Energy):
    """An energy ∫U(ρ)."""

    def _integrand(self, rho: Any) -> Any:
        raise NotImplementedError


@dataclass(frozen=True)
class Entropy(Local):
    """Linear diffusion: the energy c ∫ρ(log(ρ/reference) − 1), whose flow is ∂ρ/∂t = c Δρ.

    Args:
        coefficient: c. With the default mobility it is the diffusivity. In SI units it is RT.
        reference: The density at which μ is 0. It matters only to reactions that have a mobility.
    """

    coefficient: float = 1
    reference: float = 1

    def __post_init__(self) -> None:
        positive_number(self.coefficient, "the coefficient of Entropy", or_zero=True)
        positive_number(self.reference, "the reference of Entropy")

    def _integrand(self, rho: Any) -> Any:
        return self.coefficient * rho * (np.log(rho) - (np.log(self.reference) + 1))


@dataclass(frozen=True)
class PowerLaw(Local):
    """Nonlinear diffusion: the energy c ∫ρ^m / (m − 1), whose flow is ∂ρ/∂t = c Δρ^m.

    Args:
        m: Above 1 for a porous medium, and between 0 and 1 for fast diffusion.
        coefficient: c.
    """

    m: float
    coefficient: float = 1

    def __post_init__(self) -> None:
        if positive_number(self.m, "the exponent m of PowerLaw") == 1:
            raise ModelError("PowerLaw is not defined at m = 1. For linear diffusion use Entropy.")
        positive_number(self.coefficient, "the coefficient of PowerLaw", or_zero=True)

    def _integrand(self, rho: Any) -> Any:
        return self.coefficient / (self.m - 1) * rho**self.m


@dataclass(frozen=True)
class LocalEnergy(Local):
    """The energy ∫f(ρ), for a convex law f.

    Args:
        f: A law of the species' own density, such as `lambda r: r * np.log(r)`. If it is undefined
            above some density, the species never passes that.
    """

    f: Law

    def __post_init__(self) -> None:
        rho = density_of("")
        graph = trace(self.f, rho, "the law of LocalEnergy", position=False)
        if any(
            n.op in ("density", "gradient", "datum") and n is not rho.node
            for n in in_order([graph])
        ):
            raise ModelError(
                "the law of LocalEnergy holds a Coefficient, density_of or grad, and may depend "
                "only on its own density. Put those in a Potential, an Interaction or the "
                "mobility."
            )

    def _integrand(self, rho: Any) -> Any:
        return self.f(rho)


@dataclass(frozen=True)
class Potential(Energy):
    """Drift: the energy ∫Vρ, for a function V of position, or of position and time."""

    V: PositionFunction

    def __post_init__(self) -> None:
        check_function(self.V, "the V of Potential")


@dataclass(frozen=True)
class Interaction(Energy):
    """The energy ½∬W(x − y)ρ(x)ρ(y), for an even kernel W that may be singular at 0.

    With `other`, the name of another species, it is ∬W(x − y)ρ(x)ρ_other(y). Write that once:
    both species feel it.
    """

    W: PositionFunction
    other: str | None = None

    def __post_init__(self) -> None:
        _check_callable(self.W, "the kernel W of Interaction")
        if varies_in_time(self.W):
            raise ModelError(
                "the kernel W of Interaction requires the time, on which a kernel cannot depend. "
                "Give a function of x alone."
            )
        if not isinstance(self.other, str | None):
            raise ModelError(f"other is {self.other!r}. Give the name of a species, as a string.")


def radial(f: Callable[..., Any]) -> PositionFunction:
    """Return the function of position f(|x|), or that of position and time f(|x|, t)."""
    _check_callable(f, "the argument of radial")
    return partial(_of_radius_and_time if required(f) == 2 else _of_radius, f)


def _of_radius(f: Callable[..., Any], x: Array, *t: float) -> Any:
    return f(np.sqrt(x[0] ** 2 + x[1] ** 2 + x[2] ** 2), *t)


def _of_radius_and_time(f: Callable[..., Any], x: Array, t: float) -> Any:
    return _of_radius(f, x, t)


def _check_callable(function: object, what: str) -> None:
    if not callable(function):
        raise ModelError(f"{what} is {function!r}. Give a function, such as lambda x: x[0] ** 2.")
