"""The terms of an energy."""

import math
import numbers
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array, PositionFunction
from ..errors import ModelError, positive_number
from ..symbolic.expressions import in_order
from .coefficients import check_function, varies_in_time
from .laws import Law, density_of, required, trace


class Energy:
    """A functional of the unknowns. Energies add with `+`."""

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
    """The energy ∫f(ρ), for a law f that is convex, unless a `GradientEnergy` stands beside it.

    Args:
        f: A law of the species' own density, such as `lambda r: r * np.log(r)`. If it is undefined
            above some density, the species never passes that.
        bounds: `(low, high)`: obstacles, which the value never passes. Either may be None.
    """

    f: Law
    _: KW_ONLY
    bounds: tuple[float | None, float | None] | None = None

    def __post_init__(self) -> None:
        if self.bounds is not None:
            object.__setattr__(self, "bounds", _checked_bounds(self.bounds))
        rho = density_of("")
        graph = trace(self.f, rho, "the law of LocalEnergy", position=False)
        if any(
            n.op in ("density", "gradient", "datum") and n is not rho.node
            for n in in_order([graph])
        ):
            raise ModelError(
                "the law of LocalEnergy holds a Coefficient, density_of or grad, and may depend "
                "only on its own density. Put those in a JointEnergy, a Potential, a "
                "GradientEnergy or the mobility."
            )

    def _integrand(self, rho: Any) -> Any:
        return self.f(rho)


@dataclass(frozen=True)
class GradientEnergy(Energy):
    """Surface tension: the energy (κ/2) ∫|∇ρ|², which adds −κΔρ to μ. On every wall ∂ρ/∂n = 0.

    Args:
        coefficient: κ.
    """

    coefficient: float

    def __post_init__(self) -> None:
        positive_number(self.coefficient, "the coefficient κ of GradientEnergy", or_zero=True)


@dataclass(frozen=True)
class JointEnergy(Energy):
    """The energy ∫f of several unknowns together, for `Model(..., energy=)`.

    With the species' own energies it must be convex in those that have no `GradientEnergy`.

    Args:
        f: A law of the mapping of unknowns, which may take x and t after it. Where a logarithm or
            a root in it ends, as log(1 − u − v) does, the densities never pass.
    """

    f: Law

    def __post_init__(self) -> None:
        if not callable(self.f):
            raise ModelError(
                f"the law of JointEnergy is {self.f!r}. Give a function of the mapping of "
                "densities, such as lambda c: (c['u'] + c['v']) ** 2."
            )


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


def terms_of(energy: Energy | None) -> tuple[Energy, ...]:
    """Return its summands."""
    return () if energy is None else energy.terms


def check_energy(energy: object, name: str) -> None:
    """Raise ModelError unless that can be the energy of the unknown `name`."""
    if not isinstance(energy, Energy | None):
        raise ModelError(
            f"the energy of {name!r} is {energy!r}. Give a sum of Entropy(), PowerLaw(m), "
            "LocalEnergy(f), GradientEnergy(κ), Potential(V) and Interaction(W), or None."
        )
    if any(isinstance(term, JointEnergy) for term in terms_of(energy)):
        raise ModelError(
            f"the energy of {name!r} holds a JointEnergy, which belongs to the whole model. Write "
            "Model([...], energy=JointEnergy(f))."
        )
    low, high = bounds_of(energy)
    if not low < high:
        raise ModelError(f"the bounds of {name!r} leave no room between them. Give one pair.")


def check_clamped(energy: Energy | None, name: str, boundary: object, *, moves: bool) -> None:
    """Raise ModelError for a condition on an unknown that only its gradient energy spreads."""
    if gradient_coefficient(energy) and boundary and not moves:
        raise ModelError(
            f"{name!r} has a condition on a wall, but no flux that could cross it, and under a "
            "GradientEnergy its normal derivative is 0 there. For Allen–Cahn's equation with such "
            "a wall, take a Variable with no energy, the diffusivity Lκ, and the rate −L·f′."
        )


def integrand_of(energy: Energy | None, value: Any) -> Any:
    """Return the sum of its local terms."""
    return sum(term._integrand(value) for term in terms_of(energy) if isinstance(term, Local))


def gradient_coefficient(energy: Energy | None) -> float:
    """Return its κ."""
    return float(sum(t.coefficient for t in terms_of(energy) if isinstance(t, GradientEnergy)))


def bounds_of(energy: Energy | None) -> tuple[float, float]:
    """Return its obstacles, which are infinite if it has none."""
    pairs: list[Any] = [t.bounds for t in terms_of(energy) if isinstance(t, LocalEnergy)]
    lows, highs = zip((-math.inf, math.inf), *filter(None, pairs), strict=True)
    return max(lows), min(highs)


def _checked_bounds(bounds: Any) -> tuple[float, float]:
    if isinstance(bounds, list | tuple | np.ndarray) and len(bounds) == 2:
        low, high = (
            end if own is None else own
            for own, end in zip(bounds, (-math.inf, math.inf), strict=True)
        )
        if isinstance(low, numbers.Real) and isinstance(high, numbers.Real) and low < high:
            return float(low), float(high)
    raise ModelError(
        f"the bounds of LocalEnergy are {bounds!r}. Give (low, high) with low < high, and None for "
        "an end that is free."
    )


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
