"""The velocities of species and variables, at the points."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from dolfinx import fem

from ..arrays import Array, place_and_time, unmasked
from ..errors import ModelError
from ..model.coefficients import Datum, varies_in_time
from ..model.species import Species
from ..model.variables import Variable
from ..runtime.parallel import together
from .readings import Reader, Reading

_FIX = (
    "Give one number per axis, a function of position that returns one row per axis, or a vector "
    "dolfinx.fem.Function."
)


class Velocities:
    """Samples them, and keeps the last. Collective."""

    def __init__(self, reader: Reader, owners: Sequence[Species | Variable]) -> None:
        self._reader, self._count = reader, len(owners)
        self._readings: dict[int, Reading] = {}
        for i, species in enumerate(owners):
            if (given := species.velocity) is not None:
                what = f"the velocity of {species.name!r}"
                read = partial(_read, given, what)
                self._readings[i] = Reading(what, what, given, read, varies_in_time(given))
        self._last: tuple[float, Array] | None = None
        if self._readings:
            self.at(0.0)

    def at(self, t: float) -> Array:
        """Return an array of shape (owners, axes, n), which must not be written to."""
        space = self._reader.space
        if self._last is None or self._last[0] != t:
            result = np.zeros((self._count, space.dimension, len(space.weights)))
            for i, reading in self._readings.items():
                result[i] = self._reader.values(reading, t)
            self._last = t, result
        return self._last[1]

    def between(self, t: float, x: Array, fitted: Array) -> Array:
        """Return them at other points. Those without values there keep the `fitted` ones."""
        for i, reading in self._readings.items():
            if Datum(reading.source).is_function:
                with suppress(ModelError):
                    fitted[i] = velocity_at(reading.source, reading.what, self._reader, t, x)
        return fitted


def _read(given: Any, what: str, reader: Reader, t: float) -> Array:
    with together(reader.space.comm):
        values = velocity_at(given, what, reader, t, reader.space.points)
    return values


def velocity_at(given: Any, what: str, reader: Reader, t: float, x: Array) -> Array:
    """Return one velocity at `x`, of shape (axes, n), or raise ModelError on this rank alone."""
    axes, count = reader.space.dimension, x.shape[1]
    if not count:
        return np.zeros((axes, 0))
    rows: Any = given
    if isinstance(given, fem.Function):
        rows = reader.on_mesh.values(given, what, vector=True)
    try:
        if Datum(given).is_function:
            with np.errstate(all="ignore"):
                rows = reader.function(given, t)(x.copy())
        if axes == 1 and not isinstance(rows, list | tuple) and np.shape(rows) in ((), (count,)):
            rows = [rows]
        values = np.array([np.broadcast_to(row, count) for row in unmasked(rows)])
        values = values.astype(float, casting="unsafe" if values.dtype == object else "same_kind")
    except ModelError as error:
        raise ModelError(f"in {what}: {error}") from None
    except Exception as error:
        raise ModelError(f"{what} gave {type(error).__name__}: {error}. {_FIX}") from error
    if not axes <= len(values) <= 3 or values[axes:].any():
        raise ModelError(f"{what} has {len(values)} rows, and the mesh {axes} axes. {_FIX}")
    if (wrong := ~np.isfinite(values).all(axis=0)).any():
        where = place_and_time(x[:, wrong.argmax()], axes, t)
        raise ModelError(f"{what} is NaN or infinite at {where}. Mend it there.")
    return values[:axes]
