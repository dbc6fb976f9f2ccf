"""Numbers that a simulation records after every step."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from ..errors import ModelError, finite_number
from ..symbolic.expressions import in_order
from .contents import numbers_in
from .laws import Symbol
from .system import Model, check_known, graph_of


@dataclass(frozen=True)
class Probe:
    """The value of an unknown at one point.

    Args:
        name: The species, variable or field.
        x: The point's coordinates, such as `[0.5, 0.1]`. In 1D a number serves too.
    """

    name: str
    x: Any

    def __post_init__(self) -> None:
        given = np.array(self.x, dtype=object)
        if not 1 <= given.size <= 3 or given.size != max(given.shape, default=1):
            raise ModelError(
                f"the Probe of {self.name!r} is at {self.x!r}. Give the coordinates of one point, "
                "such as [0.5, 0.1], and one Probe for each point."
            )
        what = f"a coordinate of the Probe of {self.name!r}"
        object.__setattr__(self, "x", tuple(finite_number(x, what) for x in given.flat))


@dataclass(frozen=True)
class Total:
    """An integral over the whole mesh, a region, or a part of the boundary.

    Args:
        what: The name of an unknown, or a law of the mapping of unknowns, which may take
            x and t after it: `lambda c, x: x[0] * c["u"]`.
        on: The name of a region or of a part. By default the whole mesh.
    """

    what: Any
    on: str | int | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.what, str | Symbol | numbers.Real) or callable(self.what)):
            raise ModelError(
                f"Total got {self.what!r}. Give the name of a species or a field, or a law such as "
                "lambda c: c['u'] ** 2."
            )
        if not isinstance(self.on, str | int | None):
            raise ModelError(
                f"a Total is on {self.on!r}. Give the name of a region or of a part of the "
                "boundary, or put the condition into a law: lambda c, x: c['u'] * (x[0] < 0.5)."
            )


@dataclass(frozen=True)
class Flux:
    """The mass of the species or variable `name` that enters through a `part` per unit time."""

    name: str
    part: str | int


Observable: TypeAlias = Probe | Total | Flux
Observables: TypeAlias = Mapping[str, Observable]


def label(column: str) -> str:
    """Name an observable, as messages do."""
    return f"the observable {column!r}"


def traced(model: Model, observe: Any) -> Observables:
    """Return the argument `observe`, checked, and with each law as the `Symbol` of its graph."""
    if not isinstance(observe, Mapping) or not all(isinstance(key, str) for key in observe):
        raise ModelError(
            f"observe is {observe!r}. Map the names of new columns to observables, as in "
            "{'J': Flux('u', 'x-')}."
        )
    return {column: _traced(model, given, label(column)) for column, given in observe.items()}


def _traced(model: Model, given: Any, what: str) -> Observable:
    if not isinstance(given, Probe | Total | Flux):
        raise ModelError(
            f"{what} is {given!r}. Give Probe(name, x), Total(what) or Flux(name, part)."
        )
    if isinstance(given, Total) and not isinstance(given.what, str):
        return replace(given, what=Symbol(graph_of(given.what, model, what)))
    name, fields = given.what if isinstance(given, Total) else given.name, model.fields
    check_known(name, names := [own.name for own in model.species], what, [f.name for f in fields])
    if isinstance(given, Flux) and name not in names:
        raise ModelError(f"{what} is the Flux of the field {name!r}, which has no mass.")
    return given


def identity_of(observables: Observables) -> dict[str, str | list[float]]:
    """Describe them, so that a checkpoint's columns are continued only by the same quantities."""
    parts: dict[str, str | list[float]] = {}
    for column, own in observables.items():
        if isinstance(own, Total) and isinstance(own.what, Symbol):
            nodes = in_order([own.what.node])
            form = [
                n.value if n.op in ("density", "field", "gradient", "x") else n.op for n in nodes
            ]
            parts[label(column)] = f"Total({form}, on={own.on!r})"
            parts[f"a constant in {label(column)}"] = list(numbers_in(own.what))
        else:
            parts[label(column)] = repr(own)
    return parts
