"""The coefficients of a model's fields, at the points."""

import numbers
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array, evaluate, position
from ..errors import ModelError
from ..model.coefficients import Datum, varies_in_time
from ..model.fields import COEFFICIENTS, Field
from ..model.system import Model
from ..runtime.parallel import together
from .data import Data, Recent
from .potentials import sample_potential
from .readings import Reader, Reading


@dataclass(frozen=True)
class Medium:
    """The coefficients at one time, with a row for each field."""

    permittivity: Array
    screening: Array
    background: Array


class Media:
    """Samples them. Collective."""

    def __init__(self, model: Model, data: Data) -> None:
        self._data, self._recent = data, Recent[Medium]()
        self._readings = [
            [_reading(field, kind) for kind in COEFFICIENTS] for field in model.fields
        ]

    def at(self, t: float) -> Medium:
        """Return those at the time `t`."""
        return self._recent.at(t if self._data.switched else 0.0, self._sampled)

    def _sampled(self, t: float) -> Medium:
        rows = [[self._data.reader.values(kind, t) for kind in own] for own in self._readings]
        return Medium(*np.array(rows).swapaxes(0, 1))


def _reading(field: Field, kind: str) -> Reading:
    source, what = getattr(field, kind), f"the {kind} of {field.name!r}"
    return Reading(what, what, source, partial(_read, source, kind, what), varies_in_time(source))


def _read(source: Any, kind: str, what: str, reader: Reader, t: float) -> Array:
    space = reader.space
    what += f", at t = {t:.6g}," * varies_in_time(source)
    if isinstance(source, numbers.Real):
        return np.full_like(space.weights, source)
    if kind == "background" and not Datum(source).needs_mesh:
        return sample_potential(space, reader.function(source, t), what)
    with together(space.comm):
        if Datum(source).needs_mesh:
            values = reader.on_mesh.values(source, what)
        else:
            called = f"{what.rstrip(',')}, which cannot depend on densities,"
            values = evaluate(reader.function(source, t), space.points, called)
        wrong, need = ~np.isfinite(values), "finite"
        if kind == "permittivity":
            wrong, need = wrong | (values <= 0), "finite and positive"
        elif kind == "screening":
            wrong, need = wrong | (values < 0), "finite, and zero or positive"
        for q in np.flatnonzero(wrong):
            where = position(space.points[:, q], space.dimension)
            raise ModelError(f"{what} is {values[q]:.4g} at {where}. It must be {need}: mend it.")
    return values
