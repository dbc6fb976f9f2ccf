"""The one way by which a user's data come onto the points, and the record of what came."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array, PositionFunction
from ..mesh.facets import Facets
from ..mesh.space import Space
from ..model.coefficients import ON_MESH, values_of
from . import tuning
from .on_mesh import OnMesh


@dataclass(frozen=True)
class Reading:
    """One datum of a model, such as a potential or a wall's value.

    Attributes:
        key: Tells it from the model's other data, alike on every mesh.
        what: Names it in messages.
        source: What the user gave.
        read: Returns its checked values at a time, with the points along the last axis.
        varies: Whether it is read again at each time.
        wall: For a datum on a wall, the facets and which of their points it has.
    """

    key: Hashable
    what: str
    source: Any
    read: Callable[["Reader", float], Array]
    varies: bool
    wall: tuple[Facets, np.ndarray] | None = None

    def points(self, space: Space) -> Array:
        """Return where it is read."""
        return self.wall[0].points[:, self.wall[1]] if self.wall else space.points


class Reader:
    """Reads data at the points of `space`. Collective.

    Attributes:
        record: Each datum so far, by its key, with its values at t = 0.
    """

    def __init__(self, space: Space) -> None:
        self.space, self.on_mesh = space, OnMesh(space)
        self.record: dict[Hashable, tuple[Reading, Array]] = {}

    def values(self, reading: Reading, t: float) -> Array:
        """Return a datum at the time `t`. The array must not be written to."""
        if reading.key not in self.record:
            self.record[reading.key] = reading, self._read(reading, 0.0)
        return self._read(reading, t) if reading.varies and t else self.record[reading.key][1]

    def function(self, source: Any, t: float) -> PositionFunction:
        """Return a user's function at the time `t`, as one of position alone."""
        return partial(_bound, source, t * tuning.JUST_BEFORE, self.on_mesh)

    def coordinates(self, key: Hashable, points: Array) -> Array:
        """Return the x that laws get at `points`. The key is None in the cells, or the walls'."""
        return points

    def _read(self, reading: Reading, t: float) -> Array:
        return reading.read(self, t)


def _bound(function: Any, t: float, on_mesh: OnMesh, x: Array) -> Any:
    token = ON_MESH.set(on_mesh.at)
    try:
        return values_of(function, x, t)
    finally:
        ON_MESH.reset(token)
