"""A model's open walls on a mesh, and the data of their conditions at any time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import ModelError
from ..laws.laws import Laws
from ..mesh.parts import Parts
from ..mesh.space import Space
from ..model.boundaries import Fixed, Influx
from ..model.system import Model
from ..runtime.parallel import largest, together, total
from ..symbolic.expressions import ZERO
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
        values: Each species' fixed density, or 0.
        velocity: The u in the flux uρ.
    """

    places: Array
    inside: Array
    values: Array
    velocity: Array


class Walls(OnWalls):
    """The facets on which any species has a condition. Everything is collective.

    Attributes:
        has_influx: Whether any is an Influx.
    """

    def __init__(self, space: Space, model: Model, laws: Laws, data: Data, parts: Parts) -> None:
        openings = openings_of(model, model.species)
        super().__init__(space, laws, data, parts=parts, openings=openings, names=laws.names)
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

    def rates(self, density: Array, fields: Array, t: float) -> Array:
        """Return the `influxes`, for densities on the walls and fields at the cells' points."""
        return self.influxes(density, self.facets.trace(fields), t)

    def integrate(self, rows: Array) -> Array:
        """Return the integral of each row over the walls."""
        return total(self._space.comm, rows @ self.facets.weights)

    def through(self, inflow: Array) -> Array:
        """Return the inflow through each opening, given each species' per area."""
        return self.integrate(self.masks * (self.owners.T @ inflow))

    def as_sources(self, density: Array, fields: Array, t: float) -> Array:
        """Return a row at the cells' points for each opening, which changes when its data do."""
        rows = self.rates(density[:, self.facets.nearest], fields, t)
        for row, opening, mask in zip(rows, self.openings, self.masks, strict=True):
            if opening.law is ZERO:
                fixed = isinstance(opening.condition, Fixed)
                row += mask * (self.at(t).values[opening.owner] if fixed else 1)
        return self.spread(rows)

    def by_cell(self, rows: Array) -> Array:
        """Return rows at the cells' points that hold `rows` at the walls', for a checkpoint."""
        result = np.zeros((len(rows), *self._slots[1]))
        result[:, *self._slots[0]] = rows
        return result.reshape(len(rows) * result.shape[1], -1)

    def by_point(self, rows: Array) -> Array:
        """Undo `by_cell`."""
        return rows.reshape(len(self.owners), *self._slots[1])[:, *self._slots[0]]

    def on_part(self, part: str | int, species: int) -> np.ndarray:
        """Return which points lie on a part, which need not be one that the model names."""
        beside = [o.part for o in self.openings if o.owner == species]
        facets = self.parts.facets(part, beside)[self.facets.cells, self.facets.sides]
        return facets.repeat(self.facets.per_facet)

    @cached_property
    def _slots(self) -> tuple[tuple[np.ndarray, np.ndarray], tuple[int, int]]:
        """A row and a column of its own for each point, and how many there are of each."""
        facets, rule = self.facets, self._space.rule
        sides, per_cell = len(rule.element.entity_dofs[-2]), len(rule.weights)
        within = (facets.sides[:, None] * facets.per_facet + np.arange(facets.per_facet)).ravel()
        rows, columns = np.divmod(within, per_cell)
        columns += facets.cells.repeat(facets.per_facet) * per_cell
        return (rows, columns), (-(-sides * facets.per_facet // per_cell), len(self._space.weights))

    def _sampled(self, t: float) -> WallData:
        facets, comm = self.facets, self._space.comm
        values, given = self._given(t)
        places = self._data.places(t, np.zeros((len(values), len(self._space.weights))))
        with together(comm):
            inside = self._data.between(t, facets.inside, facets.trace(places))
        velocity = facets.trace(self._data.velocity(t))
        with together(comm):
            velocity = self._data.velocity_between(t, facets.inside, velocity)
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
