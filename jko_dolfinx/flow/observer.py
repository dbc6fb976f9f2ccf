"""A simulation's observables on its mesh. Each is located once, and is then a weighted sum."""

import weakref
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays import Array
from ..data.data import coefficient_reading
from ..data.mixture import Mixture
from ..data.on_walls import wall_reading
from ..data.places import given_places, with_unknowns
from ..data.walls import Boundary
from ..equations.state import State
from ..errors import ModelError
from ..mesh.facets import Facets
from ..mesh.parts import REST, Parts
from ..mesh.quadrature import fine_rule
from ..mesh.sampling import probing
from ..mesh.tuning import EVALUATED_AT_ONCE, SAME_PLACE
from ..model.axes import for_axes
from ..model.laws import Symbol
from ..model.observables import Flux, Observables, Probe, Total, label
from ..runtime.parallel import total
from ..symbolic.expressions import DATA, Node, in_order


@dataclass(frozen=True)
class _Sum:
    """Σ weights × integrand(t, rows of a state, inflows), which mostly follows one `row`."""

    row: int
    weights: Array
    integrand: Callable[[float, Array, Array], Array]


class Observer:
    """Measures the `observables`. Everything is collective.

    Attributes:
        rows: For each, the row of a state that it belongs to.
        fluxes: Which of the walls' points each Flux counts, by the number of its column.
    """

    def __init__(
        self,
        observables: Observables,
        mixture: Mixture,
        walls: Boundary | None,
        parts: Parts | None,
    ) -> None:
        self.observables, self._mixture, self._space = observables, mixture, mixture.space
        self._names, self._sums = [*mixture.laws.names, *mixture.laws.signed], []
        self._on_walls = len(walls.facets.weights) if walls else 0
        self._misfits: tuple[weakref.ref[State], Array] | None = None  # the last that were found
        self.fluxes: dict[int, np.ndarray] = {}
        for column, own in observables.items():
            if isinstance(own, Probe):
                self._sums.append(self._probe(own, label(column)))
            elif isinstance(own, Total):
                self._sums.append(self._total(own, label(column), walls, parts))
            else:
                self._sums.append(self._flux(own, label(column), walls, parts))
        self.rows = [own.row for own in self._sums]
        self._never_negative = [
            isinstance(own, Probe) and own.name in mixture.laws.names
            for own in observables.values()
        ]

    def __call__(self, t: float, values: Array, inflow: Array | None) -> Array:
        """Return the observables, and under them the same sums of absolute values.

        Args:
            values: The rows of a state.
            inflow: Each evolving row's inflow per area. Without it the `fluxes` are 0.
        """
        if not self._sums:
            return np.zeros((2, 0))
        flows = np.zeros((len(values), self._on_walls)) if inflow is None else inflow
        found = [(own.weights, own.integrand(t, values, flows)) for own in self._sums]
        sums = total(self._space.comm, [(w @ f, np.abs(w @ np.abs(f))) for w, f in found]).T
        return np.where(self._never_negative, sums.clip(0), sums)

    def misfits(self, state: State) -> Array:
        """Return what a far finer rule adds to each, in each own cell.

        The points of the mesh can miss a narrow weight in a law, or where it crosses a threshold.
        """
        if self._misfits is None or self._misfits[0]() is not state:
            found = np.zeros((len(self._sums), self._space.cells))
            for row, own in zip(found, self._sums, strict=True):
                if isinstance(law := own.integrand, _Law) and isinstance(law.place, _InCells):
                    row[law.place.cells] = law.misfits(state.t, state.values, law.place)
            self._misfits = weakref.ref(state), found
        return self._misfits[1]

    def _probe(self, probe: Probe, what: str) -> _Sum:
        row, grid, axes = self._names.index(probe.name), self._mixture.grid, self._space.dimension
        beside = np.subtract(probe.x, self._space.low[: len(probe.x)])[axes:]
        if len(probe.x) < axes or (np.abs(beside) > SAME_PLACE * self._space.extent).any():
            raise ModelError(
                f"{what} is at {probe.x}, and the mesh is in {axes}D. Give one coordinate for each "
                "axis, and one Probe for each point."
            )
        try:
            points, weights = probing(self._space, lambda: grid.neighbours, np.array([probe.x]).T)
        except ModelError as error:
            raise ModelError(f"in {what}: {error}") from None
        return _Sum(row, weights, lambda t, values, inflow: values[row, points])

    def _flux(self, flux: Flux, what: str, walls: Boundary | None, parts: Parts | None) -> _Sum:
        assert parts is not None
        parts.check(flux.part, what)
        row = self._names.index(flux.name)
        if walls is None:
            return _Sum(row, np.zeros(0), lambda t, values, inflow: np.zeros(0))
        self.fluxes[len(self._sums)] = chosen = walls.on_part(flux.part, row)
        return _Sum(row, walls.facets.weights * chosen, lambda t, values, inflow: inflow[row])

    def _total(self, own: Total, what: str, walls: Boundary | None, parts: Parts | None) -> _Sum:
        space, named = self._space, own.what if isinstance(own.what, str) else None
        read = {name for _, name in own.what.node.variables} if named is None else {named}
        row = min(map(self._names.index, read), default=0)
        if own.on is None or own.on in space.regions:
            cells = np.ones(space.cells, bool) if own.on is None else space.regions[own.on]
            place: _Place = _InCells(self._mixture, cells)
        else:
            assert parts is not None
            parts.check(own.on, what, regions=list(space.regions))
            openings = walls.openings if walls and own.on == REST else []
            beside = [opening.part for opening in openings if opening.owner == row]
            place = _OnFacets(self._mixture, Facets(space, parts.facets(own.on, beside)))
        if isinstance(own.what, Symbol):
            return _Sum(row, place.weights, _Law(self._mixture, own.what.node, place, what))
        return _Sum(row, place.weights, lambda t, values, inflow: place.values(values)[row])


class _InCells:
    def __init__(self, mixture: Mixture, cells: np.ndarray) -> None:
        self.space = space = mixture.space
        self._reader, self.cells = mixture.data.reader, np.flatnonzero(cells)
        self._fits = mixture.grid.fits
        self._chosen = slice(None) if cells.all() else cells.repeat(len(space.rule.weights))
        self.points, self.weights = space.points[:, self._chosen], space.weights[self._chosen]

    def values(self, rows: Array) -> Array:
        return rows[:, self._chosen]

    def gradient(self, row: Array) -> Array:
        return self._fits.gradient(row[None])[:, 0, self._chosen]

    def datum(self, leaf: Node, what: str, t: float) -> Array:
        return self._reader.values(coefficient_reading(leaf, what), t)[self._chosen]


class _OnFacets:
    def __init__(self, mixture: Mixture, facets: Facets) -> None:
        self._facets, self._reader = facets, mixture.data.reader
        self._species, self.points = len(mixture.laws.names), facets.points
        self.weights = facets.weights

    def values(self, rows: Array) -> Array:
        traces = self._facets.trace(rows)
        traces[: self._species] = traces[: self._species].clip(0)
        return traces

    def gradient(self, row: Array) -> Array:
        return self._facets.jets(row[None])[0, 1:]

    def datum(self, leaf: Node, what: str, t: float) -> Array:
        wall = self._facets, np.ones(len(self.weights), dtype=bool)
        return self._reader.values(wall_reading(leaf, what, leaf.value.source, wall), t)


_Place = _InCells | _OnFacets


class _Law:
    """A compiled law of the mapping of unknowns, at the points of a `place`."""

    def __init__(self, mixture: Mixture, graph: Node, place: _Place, what: str) -> None:
        self.place, self._datum = place, partial(place.datum, what=f"the data in {what}")
        graph = for_axes(graph, mixture.space.dimension)[()]
        self._leaves = [node for node in in_order([graph]) if node.op in DATA]
        self._names, self._unknowns = [*mixture.laws.names, *mixture.laws.signed], mixture.unknowns
        symbols = replace(mixture.laws.symbols, leaves=self._leaves)
        self._evaluate = symbols.evaluator(np.array([graph]))
        self._arguments(
            0.0, np.zeros((len(self._names), len(mixture.space.weights)))
        )  # checks the data

    def __call__(self, t: float, values: Array, inflow: Array) -> Array:
        return self._of(*self._arguments(t, values))

    def misfits(self, t: float, values: Array, place: _InCells) -> Array:
        """Return for each of the cells the integral by a fine rule, less that by its own points."""
        space, (density, places) = place.space, self._arguments(t, values)
        rule, shape = fine_rule(space.rule.cell), (len(place.cells), len(space.rule.weights))
        fit = space.rule.interpolation(rule.points)
        weights = place.weights.reshape(shape)
        result = -(weights * self._of(density, places).reshape(shape)).sum(axis=1)
        for start in range(0, len(result), step := max(EVALUATED_AT_ONCE // len(fit), 1)):
            count = len(result[some := slice(start, start + step)]) * len(fit)
            fine = [
                (rows.reshape(len(rows), *shape)[:, some] @ fit.T).reshape(len(rows), count)
                for rows in (density, places)
            ]
            found = self._of(fine[0].clip(0, self._unknowns.ceiling[:, None]), fine[1])
            sizes = (weights[some] / space.rule.weights) @ fit.T * rule.weights
            result[some] += (sizes * found.reshape(sizes.shape)).sum(axis=1)
        return np.nan_to_num(result, posinf=0, neginf=0)

    def _arguments(self, t: float, values: Array) -> tuple[Array, Array]:
        given = given_places(self.place.points, self._leaves, t, partial(self._datum, t=t))
        there = self.place.values(values)
        places = with_unknowns(given, self._leaves, dict(zip(self._names, there, strict=True)))
        for row, leaf in enumerate(self._leaves, 3):
            if leaf.op == "gradient":
                name, axis = leaf.value
                places[row] = self.place.gradient(values[self._names.index(name)])[axis]
        return there[: len(self._unknowns.names)], places

    def _of(self, density: Array, places: Array) -> Array:
        found = self._evaluate(density, places)[0]
        if (undefined := np.isnan(found)).any():  # as ρ log ρ is at 0, where its limit is meant
            found[undefined] = self._evaluate(self._unknowns.inside(density), places)[0, undefined]
        return found
