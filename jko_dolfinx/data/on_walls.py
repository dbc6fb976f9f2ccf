"""A user's data at the points of some facets."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..arrays import Array, evaluate, place_and_time
from ..errors import ModelError
from ..laws.laws import Laws
from ..mesh.facets import Facets
from ..mesh.parts import Parts
from ..mesh.space import Space
from ..model.boundaries import Fixed
from ..model.coefficients import Datum, varies_in_time
from ..runtime.parallel import together, total
from ..symbolic.expressions import ZERO, Node, in_order
from . import tuning
from .data import Data, Recent
from .openings import Opening
from .places import given_places, with_unknowns
from .readings import Reader, Reading


class OnWalls:
    """The facets on which any of the `openings` lie. Everything is collective.

    Args:
        among: Walls with more openings, whose facets these are to share.

    Attributes:
        masks: Which of the facets' points each opening has, of shape (openings, n).
        owners: 1 where an opening belongs to one of `names`, of shape (names, openings).
        fixed: 1 at the points where each owner has a fixed value.
        opening: The number of each owner's opening at each point, or −1.
        least_penalty: Nitsche's, over the conductance, for a cell in which that is uniform.
        key: Tells these walls from the model's others.
        leaves: The time, the Coefficients and the unknowns of either sign in the influxes' laws.
    """

    def __init__(
        self,
        space: Space,
        laws: Laws,
        data: Data,
        *,
        parts: Parts,
        openings: list[Opening],
        names: list[str],
        among: "OnWalls | None" = None,
    ) -> None:
        self._space, self._data, self.parts, self.openings = space, data, parts, openings
        self._count, self._laws = len(names), laws
        self.key: tuple[object, ...] = (*names, among and among.key)
        named = [[o.part for o in openings if o.owner == i] for i in range(len(names))]
        for name, own in zip(names, named, strict=True):
            parts.check_apart(own, f"the boundary of {name!r}")
        chosen = [parts.facets(o.part, named[o.owner]) for o in openings]
        self.facets: Facets = among.facets if among else Facets(space, np.any(chosen, axis=0))
        self.masks = np.array([self._on(own) for own in chosen])
        self.owners = 1.0 * np.equal.outer(range(len(names)), [o.owner for o in openings])
        self.fixed = self.owners * [isinstance(o.condition, Fixed) for o in openings] @ self.masks
        self.opening = self.owners @ (self.masks * (1.0 + np.arange(len(openings)))[:, None]) - 1
        self.least_penalty = tuning.NITSCHE * (space.degree + 1) ** 2 / self.facets.depths
        nodes = in_order(o.law for o in openings)
        self.leaves = [node for node in nodes if node.op in ("time", "datum", "field")]
        self._recently_given = Recent[tuple[Array, Array]]()

    @cached_property
    def laws(self) -> Callable[[Array, Array], Array]:
        """Evaluates each opening's law, for densities and `places`."""
        symbols = replace(self._laws.symbols, leaves=self.leaves)
        return symbols.evaluator(np.array([opening.law for opening in self.openings]))

    def influxes(self, density: Array, fields: Array, t: float) -> Array:
        """Return the law of each Influx, and 0 off its part, for values on the walls."""
        if all(opening.law is ZERO for opening in self.openings):
            return np.zeros(self.masks.shape)
        return np.where(self.masks, self.laws(density, self.places(t, fields)), 0)

    def integrate(self, rows: Array) -> Array:
        """Return the integral of each row over the walls."""
        return total(self._space.comm, rows @ self.facets.weights)

    def through(self, inflow: Array) -> Array:
        """Return the inflow through each opening, given each owner's per area."""
        return self.integrate(self.masks * (self.owners.T @ inflow))

    def rates(self, density: Array, fields: Array, t: float) -> Array:
        """Return the `influxes`, for densities on the walls and fields at the cells' points."""
        return self.influxes(density, self.facets.trace(fields), t)

    def as_sources(self, density: Array, fields: Array, t: float) -> Array:
        """Return a row at the cells' points for each opening, which changes when its data do."""
        rows = self.rates(density[:, self.facets.nearest], fields, t)
        for row, opening, mask in zip(rows, self.openings, self.masks, strict=True):
            if opening.law is ZERO:
                fixed = isinstance(opening.condition, Fixed)
                row += mask * (self._given(t)[0][opening.owner] if fixed else 1)
        return self.spread(rows)

    def penalty(self, conductance: Array) -> Array:
        """Return one that outweighs the other terms, given the conductance `in_cells`."""
        high = conductance.max(axis=-1)
        low = np.maximum(conductance.min(axis=-1), high / tuning.WIDEST_CONTRAST)
        return self.least_penalty * self.to_points(np.fmax(high / np.where(low, low, 1), 1))

    def in_cells(self, rows: Array) -> Array:
        """Return the values in each facet's cell, of shape (rows, facets, points of a cell)."""
        return self._space.by_cell(rows)[:, self.facets.cells]

    def to_points(self, per_facet: Array) -> Array:
        """Give each facet's value to all of its points."""
        return per_facet.repeat(self.facets.per_facet, axis=-1)

    def where(self, point: int | np.integer, t: float) -> str:
        """Name a place and a time, as error messages do."""
        return place_and_time(self.facets.points[:, point], self._space.dimension, t)

    def places(self, t: float, fields: Array) -> Array:
        """Return what the laws take beside the densities, for these fields on the walls."""
        values = dict(zip(self._laws.signed, fields, strict=False))
        return with_unknowns(self._given(t)[1], self.leaves, values)

    def spread(self, rows: Array) -> Array:
        """Return rows at the cells' points, with the same integrals as `rows` on the walls."""
        result = np.zeros((len(rows), len(self._space.weights)))
        np.add.at(result.T, self.facets.nearest, (rows * self.facets.weights).T)
        return result / self._space.weights

    def _on(self, chosen: np.ndarray) -> np.ndarray:
        """Return which points lie on the `chosen` of all the cells' facets."""
        return chosen[self.facets.cells, self.facets.sides].repeat(self.facets.per_facet)

    def _inside(self, t: float, rows: slice) -> tuple[Array, Array]:
        """Return the places of `Laws` just inside the wall, and the velocities of those rows."""
        facets, data, comm = self.facets, self._data, self._space.comm
        places = data.places(t, np.zeros((len(self._laws.names), len(self._space.weights))))
        with together(comm):
            inside = data.between(t, facets.inside, facets.trace(places))
        velocity = facets.trace(data.velocities(t))
        with together(comm):
            velocity = data.velocity_between(t, facets.inside, velocity)
        return inside, velocity[rows]

    def _given(self, t: float) -> tuple[Array, Array]:
        """Return each owner's fixed values, or 0, and the places of the influxes' laws."""
        return self._recently_given.at(t if self._data.unsteady else 0.0, self._sampled_given)

    def _sampled_given(self, t: float) -> tuple[Array, Array]:
        reader, count = self._data.reader, len(self.facets.weights)
        values = np.zeros((self._count, count))
        data = {leaf: np.zeros(count) for leaf in self.leaves}
        for opening, mask in zip(self.openings, self.masks, strict=True):
            if isinstance(opening.condition, Fixed):
                reading = self._reading(None, opening.label, opening.condition.value, mask)
                values[opening.owner, mask] = reader.values(reading, t)
            for leaf in in_order([opening.law]):
                if leaf.op == "datum":
                    what = f"the data in {opening.label}"
                    reading = self._reading(leaf, what, leaf.value.source, mask)
                    data[leaf][mask] = reader.values(reading, t)
        x = reader.coordinates(self.key, self.facets.points)
        held = {name: self.facets.trace(own) for name, own in self._data.held.items()}
        places = given_places(x, self.leaves, t, data.__getitem__)
        return values, with_unknowns(places, self.leaves, held)

    def _reading(self, leaf: Node | None, what: str, source: Any, mask: np.ndarray) -> Reading:
        reading = wall_reading(leaf, what, source, (self.facets, mask))
        return replace(reading, varies=self._data.unsteady)


def wall_reading(
    leaf: Node | None, what: str, source: Any, wall: tuple[Facets, np.ndarray]
) -> Reading:
    """Return how to read a datum at some of the points of some facets."""
    read = partial(_read, source, what, wall)
    return Reading((what, leaf), what, source, read, varies_in_time(source), wall)


def _read(
    source: Any, what: str, wall: tuple[Facets, np.ndarray], reader: Reader, t: float
) -> Array:
    """Return a number's, a function's or a Function's values on a part."""
    (facets, mask), space, function = wall, reader.space, reader.function(source, t)
    with together(space.comm):
        if Datum(source).needs_mesh:
            values = facets.trace(reader.on_mesh.values(source, what))[mask]
        elif not Datum(source).is_function:
            values = np.full(mask.sum(), float(source))
        else:
            try:
                values = evaluate(function, facets.points[:, mask], what)
            except ModelError as error:
                # One that uses a Coefficient on the mesh has values only at the cells' points.
                if "mesh's own points" not in str(error):
                    raise
                values = facets.trace(evaluate(function, space.points, what))[mask]
        for q in np.flatnonzero(mask)[~np.isfinite(values)]:
            where = place_and_time(facets.points[:, q], space.dimension, t)
            raise ModelError(f"{what} is NaN or infinite at {where}. Mend it there.")
    return values
