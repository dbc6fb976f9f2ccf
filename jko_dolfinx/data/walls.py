"""A model's open walls on a mesh, and the data of their conditions at any time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import ModelError
from ..laws.laws import Laws
from ..mesh.parts import Parts
from ..mesh.space import Space
from ..model.boundaries import Influx
from ..model.system import Model, densities_of, evolving_of, variables_of
from ..runtime.parallel import largest, together
from . import tuning
from .data import Data, Recent
from .on_walls import OnWalls
from .openings import openings_of


@dataclass(frozen=True)
class WallData:
    """What is given at the walls' points at one time.

    Attributes:
        places: The coordinates and the data of the influxes' laws.
        inside: The places of `Laws`, just inside the wall.
        values: Each owner's fixed value, or 0.
        velocity: The u in the flux uρ.
    """

    places: Array
    inside: Array
    values: Array
    velocity: Array


class Boundary(OnWalls):
    """The facets on which any species or variable has a condition, and what crosses them."""

    def __init__(self, space: Space, model: Model, laws: Laws, data: Data, parts: Parts) -> None:
        owners = evolving_of(model)
        openings, names = openings_of(model, owners), [own.name for own in owners]
        super().__init__(space, laws, data, parts=parts, openings=openings, names=names)

    def by_cell(self, rows: Array) -> Array:
        """Return rows at the cells' points that hold `rows` at the walls', for a checkpoint."""
        result = np.zeros((len(rows), *self._slots[1]))
        result[:, *self._slots[0]] = rows
        return result.reshape(len(rows) * result.shape[1], -1)

    def by_point(self, rows: Array) -> Array:
        """Undo `by_cell`."""
        return rows.reshape(len(self.owners), *self._slots[1])[:, *self._slots[0]]

    def on_part(self, part: str | int, owner: int) -> np.ndarray:
        """Return which points lie on a part, which need not be one that the model names."""
        beside = [o.part for o in self.openings if o.owner == owner]
        return self._on(self.parts.facets(part, beside))

    @cached_property
    def _slots(self) -> tuple[tuple[np.ndarray, np.ndarray], tuple[int, int]]:
        """A row and a column of its own for each point, and how many there are of each."""
        facets, rule = self.facets, self._space.rule
        sides, per_cell = len(rule.element.entity_dofs[-2]), len(rule.weights)
        within = (facets.sides[:, None] * facets.per_facet + np.arange(facets.per_facet)).ravel()
        rows, columns = np.divmod(within, per_cell)
        columns += facets.cells.repeat(facets.per_facet) * per_cell
        return (rows, columns), (-(-sides * facets.per_facet // per_cell), len(self._space.weights))


class VariableWalls(OnWalls):
    """The variables' conditions on that boundary. Everything is collective."""

    def __init__(self, model: Model, laws: Laws, data: Data, among: Boundary) -> None:
        own = variables_of(model)
        space, openings, names = data.reader.space, openings_of(model, own), [v.name for v in own]
        super().__init__(
            space, laws, data, parts=among.parts, openings=openings, names=names, among=among
        )
        self._recent = Recent[WallData]()
        self.at(0.0)

    def at(self, t: float) -> WallData:
        """Return the data at the time `t`."""
        return self._recent.at(t if self._data.unsteady else 0.0, self._sampled)

    def ends(self, t: float) -> Array:
        """Return the lowest and the highest fixed value of each, which are infinite without any."""
        values = np.where(self.fixed, self.at(t).values, np.nan)
        ends = [np.fmax.reduce(sign * values, axis=1, initial=-np.inf) for sign in (-1, 1)]
        return largest(self._space.comm, ends) * [[-1], [1]]

    def _sampled(self, t: float) -> WallData:
        (values, places), rows = self._given(t), slice(len(self._laws.names), None)
        inside, velocity = self._inside(t, rows)
        return WallData(places, inside, values, velocity)


class Walls(OnWalls):
    """The species' conditions on that boundary. Everything is collective.

    Attributes:
        has_influx: Whether any is an Influx.
    """

    def __init__(self, model: Model, laws: Laws, data: Data, among: Boundary) -> None:
        space, openings = data.reader.space, openings_of(model, densities_of(model))
        super().__init__(
            space, laws, data, parts=among.parts, openings=openings, names=laws.names, among=among
        )
        self._recent = Recent[WallData]()
        self.has_influx = any(isinstance(o.condition, Influx) for o in self.openings)
        self._largest = np.zeros(len(laws.names))
        self.at(0.0)

    def at(self, t: float) -> WallData:
        """Return the data at the time `t`."""
        return self._recent.at(t if self._data.unsteady else 0.0, self._sampled)

    def reservoirs(self, t: float) -> Array:
        """Return each species' largest fixed density, or 0."""
        return self._highest(self.at(t).values)

    def densities(self, density: Array) -> Array:
        """Return what densities at the cells' points come to on the walls, or 0 if that is less."""
        return np.maximum(self.facets.trace(density), 0, order="C")

    def _sampled(self, t: float) -> WallData:
        values, given = self._given(t)
        inside, velocity = self._inside(t, slice(len(values)))
        self._largest = np.maximum(self._largest, self._highest(values))
        self._check_values(values, t)
        return WallData(given, inside, values.clip(0), velocity)

    def _highest(self, values: Array) -> Array:
        return largest(self._space.comm, values.max(axis=1, initial=0))

    def _check_values(self, values: Array, t: float) -> None:
        with together(self._space.comm):
            for opening, mask in zip(self.openings, self.masks, strict=True):
                own, size = values[opening.owner], self._largest[opening.owner]
                for q in np.flatnonzero(mask & (own < -tuning.TOUCHES_ZERO * size)):
                    raise ModelError(
                        f"{opening.label} is {own[q]:.4g} at {self.where(q, t)}. Densities cannot "
                        "be negative: clip it with np.maximum(..., 0)."
                    )
