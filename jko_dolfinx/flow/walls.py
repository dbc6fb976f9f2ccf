"""A model's open walls on a mesh, and the data of their conditions at any time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, evaluate, position
from ..compiled.codegen import Writer
from ..compiled.laws import POINT, Laws
from ..compiled.library import Routine, source_file
from ..compiled.sparse import assignments
from ..discretization.facets import Facets
from ..discretization.parts import Parts
from ..discretization.space import Space
from ..errors import ModelError
from ..model.boundaries import Condition, Fixed, describe_condition
from ..model.coefficients import Datum, holds_time, varies_in_time
from ..model.expressions import TIME, ZERO, Node, in_order
from ..model.system import Model
from ..parallel import largest, together, total
from . import tuning
from .data import Data


@dataclass(frozen=True)
class Opening:
    """One condition of one species. `law` is that of an Influx, and else `ZERO`."""

    species: int
    part: str
    condition: Condition
    law: Node
    label: str

    @property
    def unsteady(self) -> bool:
        """Whether its data depend on the time."""
        if isinstance(self.condition, Fixed):
            return varies_in_time(self.condition.value)
        return holds_time([self.law])


def openings_of(model: Model) -> list[Opening]:
    """List the model's conditions, species by species."""
    return [
        Opening(
            i,
            part,
            condition,
            model._influxes.get((species.name, part), ZERO),
            describe_condition(species.name, part, condition),
        )
        for i, species in enumerate(model.species)
        for part, condition in species.boundary.items()
    ]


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


class Walls:
    """The facets on which any species has a condition. Everything is collective.

    Attributes:
        openings: The conditions.
        masks: Which of the facets' points each has, of shape (openings, n).
        owners: 1 where an opening belongs to a species, of shape (species, openings).
        leaves: The time and the Coefficients in the influxes' laws.
    """

    def __init__(self, space: Space, model: Model, laws: Laws, data: Data, parts: Parts) -> None:
        self._space, self._laws, self._data, self.parts = space, laws, data, parts
        self.openings = openings_of(model)
        for species in model.species:
            parts.check_apart(list(species.boundary), f"the boundary of {species.name!r}")
        chosen = [parts.facets(o.part, model.species[o.species].boundary) for o in self.openings]
        anywhere = np.any(chosen, axis=0)
        self.facets = Facets(space, anywhere)
        self.masks = np.array([own[anywhere].repeat(self.facets.per_facet) for own in chosen])
        self.owners = 1.0 * np.equal.outer(
            range(len(laws.names)), [o.species for o in self.openings]
        )
        nodes = in_order(o.law for o in self.openings)
        self.leaves = [node for node in nodes if node.op in ("time", "datum")]
        self._recent: dict[float, WallData] = {}
        self._largest = np.zeros(len(laws.names))
        self.at(0.0)

    def at(self, t: float) -> WallData:
        """Return the data at the time `t`."""
        t = t if self._data.unsteady else 0.0
        if t not in self._recent:
            if len(self._recent) == tuning.TIMES_KEPT:
                del self._recent[next(iter(self._recent))]
            data = self._sampled(t)
            self._largest = np.maximum(self._largest, self._highest(data.values))
            self._check_values(data.values, t)
            self._recent[t] = replace(data, values=data.values.clip(0))
        return self._recent[t]

    def reservoirs(self, t: float) -> Array:
        """Return each species' largest fixed density, or 0."""
        return self._highest(self.at(t).values)

    def densities(self, density: Array) -> Array:
        """Return what densities at the cells' points come to on the walls, or 0 if that is less."""
        return np.maximum(self.facets.trace(density), 0)

    def influxes(self, density: Array, t: float) -> Array:
        """Return the law of each Influx for densities on the walls, and 0 off its part."""
        out = np.zeros(self.masks.shape)
        if all(opening.law is ZERO for opening in self.openings):
            return out
        self._influxes(places=self.at(t).places, density=np.ascontiguousarray(density), out=out)
        return np.where(self.masks, out, 0)

    def integrate(self, rows: Array) -> Array:
        """Return the integral of each row over the walls."""
        return total(self._space.comm, rows @ self.facets.weights)

    def through(self, inflow: Array) -> Array:
        """Return the inflow through each opening, given each species' per area."""
        return self.integrate(self.masks * (self.owners.T @ inflow))

    def as_sources(self, density: Array, t: float) -> Array:
        """Return a row at the cells' points for each opening, which changes when its data do."""
        space, facets = self._space, self.facets
        rows = self.influxes(density[:, facets.nearest], t)
        for row, opening, mask in zip(rows, self.openings, self.masks, strict=True):
            if opening.law is ZERO:
                fixed = isinstance(opening.condition, Fixed)
                row += mask * (self.at(t).values[opening.species] if fixed else 1)
        result = np.zeros((len(rows), len(space.weights)))
        np.add.at(result.T, facets.nearest, (rows * facets.weights).T)
        return result / space.weights

    def by_cell(self, rows: Array) -> Array:
        """Return rows at the cells' points that hold `rows` at the walls', for a checkpoint."""
        result = np.zeros((len(rows), *self._slots[1]))
        result[:, *self._slots[0]] = rows
        return result.reshape(len(rows) * result.shape[1], -1)

    def by_point(self, rows: Array) -> Array:
        """Undo `by_cell`."""
        return rows.reshape(len(self.owners), *self._slots[1])[:, *self._slots[0]]

    def on_part(self, part: str, species: int) -> np.ndarray:
        """Return which points lie on a part, which need not be one that the model names."""
        beside = [o.part for o in self.openings if o.species == species]
        facets = self.parts.facets(part, beside)[self.facets.cells, self.facets.sides]
        return facets.repeat(self.facets.per_facet)

    def where(self, point: int | np.integer, t: float) -> str:
        """Name a place and a time, as error messages do."""
        return f"{position(self.facets.points[:, point], self._space.dimension)} and t = {t:.4g}"

    def writer(self) -> Writer:
        """Return a writer for graphs that hold the influxes' laws."""
        return Writer(self._laws.names, self.leaves)

    @cached_property
    def _slots(self) -> tuple[tuple[np.ndarray, np.ndarray], tuple[int, int]]:
        """A row and a column of its own for each point, and how many there are of each."""
        facets, rule = self.facets, self._space.rule
        sides, per_cell = len(rule.element.entity_dofs[-2]), len(rule.weights)
        within = (facets.sides[:, None] * facets.per_facet + np.arange(facets.per_facet)).ravel()
        rows, columns = np.divmod(within, per_cell)
        columns += facets.cells.repeat(facets.per_facet) * per_cell
        return (rows, columns), (-(-sides * facets.per_facet // per_cell), len(self._space.weights))

    @cached_property
    def _influxes(self) -> Routine:
        writer, laws = self.writer(), np.array([o.law for o in self.openings])
        writer.function("influx_laws", [*POINT, "double *j"], assignments("j", laws))
        sizes = {"X": 3 + len(self.leaves), "OPENINGS": len(laws)}
        library = self._laws.compile(writer, source_file(__file__, "influxes.c"), sizes)
        return library["influxes"].bind(p=writer.constants)

    def _sampled(self, t: float) -> WallData:
        facets, laws, comm = self.facets, self._laws, self._space.comm
        values = np.zeros((len(laws.names), len(facets.weights)))
        given = {leaf: np.zeros_like(facets.weights) for leaf in self.leaves}
        for opening, mask in zip(self.openings, self.masks, strict=True):
            if isinstance(opening.condition, Fixed):
                with together(comm):
                    found = self._values(opening.condition.value, t, mask, opening.label)
                values[opening.species, mask] = found
            for leaf in filter(given.__contains__, in_order([opening.law])):
                source = t * tuning.JUST_BEFORE if leaf is TIME else leaf.value.source
                with together(comm):
                    found = self._values(source, t, mask, f"the data in {opening.label}")
                given[leaf][mask] = found
        places = self._data.places(t, np.zeros((len(laws.names), len(self._space.weights))))
        with together(comm):
            inside = self._data.between(t, facets.inside, facets.trace(places))
        with together(comm):
            velocity = self._data.velocity_on(facets, t)
        return WallData(np.vstack([facets.points, *given.values()]), inside, values, velocity)

    def _values(self, source: Any, t: float, mask: np.ndarray, what: str) -> Array:
        """Return a number's, a function's or a Function's values on a part."""
        facets, function = self.facets, self._data.function(source, t)
        if Datum(source).needs_mesh:
            values = facets.trace(self._data.on_mesh(source, what))[mask]
        elif not callable(source) and not hasattr(source, "node"):
            values = np.full(mask.sum(), float(source))
        else:
            values = _on_wall(
                lambda: evaluate(function, facets.points[:, mask], what),
                lambda: facets.trace(evaluate(function, self._space.points, what))[mask],
            )
        for q in np.flatnonzero(mask)[~np.isfinite(values)]:
            raise ModelError(f"{what} is NaN or infinite at {self.where(q, t)}. Mend it there.")
        return values

    def _highest(self, values: Array) -> Array:
        return largest(self._space.comm, values.max(axis=1, initial=0))

    def _check_values(self, values: Array, t: float) -> None:
        with together(self._space.comm):
            for opening, mask in zip(self.openings, self.masks, strict=True):
                own, size = values[opening.species], self._largest[opening.species]
                for q in np.flatnonzero(mask & (own < -tuning.TOUCHES_ZERO * size)):
                    raise ModelError(
                        f"{opening.label} is {own[q]:.4g} at {self.where(q, t)}. Densities cannot "
                        "be negative: clip it with np.maximum(..., 0)."
                    )


def _on_wall(there: Callable[[], Array], from_inside: Callable[[], Array]) -> Array:
    """A function that uses a Coefficient on the mesh has values only at the cells' points."""
    try:
        return there()
    except ModelError as error:
        if "mesh's own points" not in str(error):
            raise
        return from_inside()
