"""The plain numbers in a model, by which two can be told apart without a mesh."""

import dataclasses
import numbers
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..symbolic.expressions import Node, in_order
from .initial_data import Gridded, PointMasses
from .laws import Symbol
from .system import Model, densities_of, describe, owners_of


def contents(model: Model) -> dict[str, list[float]]:
    """Return the numbers in each part, under a phrase that names it. The first lists the names."""
    names = [name for s in densities_of(model) for name in (s.name, *s.boundary, *s.taxis)]
    others = owners_of(model)[len(densities_of(model)) :]
    names += [name for own in others for name in (own.name, *own.boundary)]
    parts: dict[str, Any] = {f"the names {names} or their order, which a set does not keep": ()}
    parts |= {f"the species {s.name!r}": s for s in model.species}
    parts |= {f"the field {f.name!r}": f for f in model.fields}
    for reaction, law in zip(model.reactions, model._laws, strict=True):
        parts.setdefault(describe(reaction), []).append((reaction, law))
    parts["the laws of the walls or of taxis"] = model._influxes, model._taxis
    parts["a flux, the joint energy, a mobility of a pair, or the laws of a variable"] = (
        model._owned
    )
    parts["the number of reactions"] = len(model.reactions)
    return {what: list(numbers_in(part)) for what, part in parts.items()}


def numbers_in(part: Any) -> Iterator[float]:
    """Yield them in a fixed order. A function of position may hold a rank's own, and has none."""
    inside: Any = ()
    if isinstance(part, numbers.Real):
        yield float(part)
    elif isinstance(part, Node):
        inside = [n.value for n in in_order([part]) if n.op in ("number", "interp", "datum")]
    elif isinstance(part, Symbol):
        inside = [part.node]
    elif isinstance(part, Gridded | PointMasses):
        inside = list(vars(part).values())
    elif isinstance(part, np.ndarray):
        inside = [part.size, np.abs(part).sum()] if part.dtype.kind in "iuf" else part.flat
    elif isinstance(part, Mapping):
        inside = [part[key] for key in sorted(part, key=repr)]
    elif isinstance(part, list | tuple):
        inside = part
    elif dataclasses.is_dataclass(part) and type(part).__module__.startswith(f"{__package__}."):
        inside = [getattr(part, field.name) for field in dataclasses.fields(part)]
    for each in inside:
        yield from numbers_in(each)
