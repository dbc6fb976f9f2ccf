"""The species' velocities at the points."""

from contextlib import suppress
from typing import Any

import numpy as np
from dolfinx import fem

from ..arrays import Array, position
from ..discretization.space import Space
from ..errors import ModelError
from ..model.coefficients import Datum, values_of
from ..model.system import Model
from ..parallel import together
from .on_mesh import OnMesh

_FIX = (
    "Give one number per axis, a function of position that returns one row per axis, or a vector "
    "dolfinx.fem.Function."
)


class Velocities:
    """Samples them, and keeps the last. Collective."""

    def __init__(self, space: Space, model: Model, on_mesh: OnMesh) -> None:
        self._space, self._species, self._on_mesh = space, model.species, on_mesh
        self._data = [Datum(species.velocity) for species in model.species]
        self._last: tuple[float, Array] | None = None
        if any(species.velocity is not None for species in model.species):
            self.at(0.0)

    def at(self, t: float) -> Array:
        """Return an array of shape (species, axes, n), which must not be written to."""
        space = self._space
        if self._last is None or self._last[0] != t:
            result = np.zeros((len(self._species), space.dimension, len(space.weights)))
            with together(space.comm):
                for out, species, datum in zip(result, self._species, self._data, strict=True):
                    if datum.source is not None and space.cells:
                        out[:] = self._sampled(datum, t, species.name, space.points)
            self._last = t, result
        return self._last[1]

    def between(self, t: float, x: Array, fitted: Array) -> Array:
        """Return them at other points. Those without values there keep the `fitted` ones."""
        for out, species, datum in zip(fitted, self._species, self._data, strict=True):
            if callable(datum.source) and not datum.needs_mesh and x.size:
                with suppress(ModelError):
                    out[:] = self._sampled(datum, t, species.name, x)
        return fitted

    def _sampled(self, datum: Datum, t: float, name: str, x: Array) -> Array:
        given, axes, count = datum.source, self._space.dimension, x.shape[1]
        what = f"the velocity of {name!r}"
        rows: Any = given
        if isinstance(given, fem.Function):
            rows = self._on_mesh.values(datum, what, vector=True)
        try:
            if callable(given) and not isinstance(given, fem.Function):
                with np.errstate(all="ignore"):
                    rows = values_of(given, x.copy(), t)
            if (
                axes == 1
                and not isinstance(rows, list | tuple)
                and np.shape(rows) in ((), (count,))
            ):
                rows = [rows]
            values = np.array([np.broadcast_to(row, count) for row in rows], dtype=float)
        except Exception as error:
            raise ModelError(f"{what} gave {type(error).__name__}: {error}. {_FIX}") from error
        if not axes <= len(values) <= 3 or values[axes:].any():
            raise ModelError(f"{what} has {len(values)} rows, and the mesh {axes} axes. {_FIX}")
        if (wrong := ~np.isfinite(values).all(axis=0)).any():
            where = position(x[:, wrong.argmax()], axes)
            raise ModelError(
                f"{what} is NaN or infinite at {where} and t = {t:.6g}. Mend it there."
            )
        return values[:axes]
