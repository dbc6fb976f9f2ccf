"""Data that are narrower than a cell, and that two runs may therefore both get wrong alike.

One rule serves all data. A cell holds a narrow feature if no polynomial follows the datum there,
and the datum reaches a value that no whole cell nearby has. A plain jump is thus not narrow.
Whether a feature matters is left to a run in which it is widened to fill its cell.
"""

import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import basix
import numpy as np

from ..arrays import Array
from ..data.mixture import Mixture
from ..data.on_walls import OnWalls
from ..equations.state import State
from ..equations.tuning import LEAST_DENSITY, ROUNDING
from ..flow.flow import Flow
from ..laws.variables import VariableLaws
from ..mesh.facets import Facets, outer_facets
from ..mesh.quadrature import fine_rule
from ..mesh.space import Space
from ..mesh.tuning import EVALUATED_AT_ONCE
from ..model.coefficients import holds_time
from ..model.system import describe, describe_owned
from ..runtime.parallel import largest
from ..symbolic.expressions import Node, in_order
from . import tuning
from .borrowed import Loans, probes


@dataclass(frozen=True)
class _Datum:
    """A function on patches, which are cells or facets.

    Attributes:
        key: Under which the reader looks for its sites.
        at: From some patches, and x of shape (3, patches, points), to the values there.
        wall: The facets and which of their points it has, if it is on a wall.
        varies: Whether it depends on the time.
        resists: Whether its reciprocal matters too, as that of a mobility does to a through-flow.
        spans_wall: Whether its sites are for all points of those facets, and not just its own.
    """

    key: Hashable
    what: str
    at: Callable[[np.ndarray, Array], Array]
    varies: bool
    wall: tuple[Facets, np.ndarray] | None = None
    resists: bool = False
    spans_wall: bool = False


class NarrowData:
    """The narrow features in the data of `flow`, as far as they have been found. Collective.

    Args:
        given: The space with the user's cells: those of `flow`, or their parents.

    Attributes:
        sites: For `BorrowingReader`: a place on the feature, for each point of its cell or facet.
    """

    def __init__(self, flow: Flow, loans: Loans, given: Space) -> None:
        self._flow, self._loans, self._given = flow, loans, given
        self._located: list[tuple[_Datum, np.ndarray, np.ndarray, Array]] = []
        self.sites: dict[Hashable, Array] = {}
        self._found: dict[str, str] = {}
        laws = flow.mixture.laws
        resisting = [*laws.mobilities.graphs.diagonal[laws.traits.open].flat]
        self._resisting = set(
            in_order(
                resisting + [*laws.variables.graphs.tensor.flat] if laws.variables else resisting
            )
        )

    def __str__(self) -> str:
        """Name each datum that has any, and the cell in which it stands out most."""
        return "; ".join(f"{what}, in {place}" for what, place in self._found.items())

    def search(self, t: float, state: State, *, varying: bool = False) -> bool:
        """Look at all data at the time `t`, or the `varying` ones. Return whether sites were added.

        Laws are tried at the largest densities of `state`.
        """
        space, added = self._flow.space, False
        for datum in (*self._functions(t), *self._laws(t, state)):
            if (datum.wall and space.rule.dimension == 1) or (varying and not datum.varies):
                continue
            cells, excess, sites = self._features(datum)
            if not largest(space.comm, excess.any()):
                continue
            given, found = self._given, np.flatnonzero(excess)
            self._located.append((datum, found, cells[found], sites[:, found]))
            parents = cells // (space.mesh.count // given.mesh.count)
            per_cell = np.bincount(parents, excess, given.cells)
            self._found.setdefault(datum.what, given.worst_cell(per_cell))
            count = datum.wall[0].per_facet if datum.wall else len(space.rule.weights)
            sites = np.where(excess > 0, sites, np.nan).repeat(count, axis=1)
            if datum.wall and datum.spans_wall:
                sites, own = np.full_like(datum.wall[0].points, np.nan), sites
                sites[:, datum.wall[1]] = own
            known = self.sites.get(datum.key, np.full_like(sites, np.nan))
            self.sites[datum.key] = np.where(np.isnan(known), sites, known)
            added |= bool(largest(space.comm, (np.isnan(known) > np.isnan(sites)).any()))
        return added

    def corners(self) -> Array:
        """Count the features at each cell's vertices, by the axes across which they are narrow."""
        space = self._flow.space
        vertices = space.map(np.asarray(basix.geometry(space.rule.cell)))
        counts = np.zeros((*vertices.shape[:2], space.dimension))
        for datum, patches, cells, sites in self._located:
            distances = np.linalg.norm(vertices[cells] - sites.T[:, None], axis=2)
            near = distances <= 2 * distances.min(axis=1, keepdims=True)
            changes, own = [], space.by_cell(space.points)[:, cells]
            for axis in range(space.dimension):
                x = sites[..., None].repeat(1 + own.shape[2], axis=2)
                x[axis, :, 1:] = own[axis]
                changes.append(np.ptp(datum.at(patches, x), axis=1))
            across = np.transpose(changes) >= tuning.STANDS_OUT * np.max(changes, axis=0)[:, None]
            np.add.at(counts, cells, near[..., None] * across[:, None])
        return counts

    def _functions(self, t: float) -> Iterator[_Datum]:
        reader = self._flow.mixture.data.reader
        for key, (reading, values) in reader.record.items():
            if id(reading.source) not in self._loans.sources:
                for probe in probes(reader, reading, t, values):
                    at, resists = partial(_probed, probe), key in self._resisting
                    yield _Datum(key, reading.what, at, reading.varies, reading.wall, resists)

    def _laws(self, t: float, state: State) -> Iterator[_Datum]:
        """Yield the laws that hold a coordinate. Their other data keep each patch's mean."""
        flow, laws = self._flow, self._flow.mixture.laws
        top = np.minimum(
            np.where(state.highest > 0, state.highest, flow.mixture.typical),
            flow.mixture.unknowns.ceiling / 2,
        )
        places = flow.mixture.data.places(t, state.density, state.fields)
        places = flow.space.by_cell(places).mean(axis=2)
        mobilities = [
            f"the mobility of {name!r}"
            for name in flow.names
            for _ in laws.mobilities.graphs.diagonal.T
        ]
        kinds: list[tuple[Any, Any, Any]] = [
            (laws.mobilities, laws.mobilities.graphs.diagonal.flat, mobilities),
            (laws.reactions, flow.mixture.model._laws, map(describe, flow.mixture.model.reactions)),
            (
                laws.fluxes,
                [laws.fluxes.graphs[pair] for pair in laws.fluxes.pairs],
                laws.fluxes.labels,
            ),
        ]
        if own := laws.variables:
            for kind, part, graphs in (
                ("storage", "capacity", own.graphs.storage),
                ("diffusivity", "tensor", own.graphs.tensor),
                ("flux", "flux", own.graphs.flux),
            ):
                names = [
                    describe_owned(name, kind) for name in own.graphs.names for _ in graphs[:1].flat
                ]
                kinds.append((partial(_part_of, own, part), graphs.flat, names))
        pairs = laws.mobilities.graphs.paired
        names = [describe_owned((laws.names[i], laws.names[j]), "mobility") for i, j in pairs]
        kinds.append((lambda *at: [*laws.mobilities.paired(*at).values()], pairs.values(), names))
        kinds.append((partial(_shared, flow.mixture), [laws.shared.graphs.shared], ["the energy"]))
        for evaluate, graphs, names in kinds:
            for row, (graph, what) in enumerate(zip(graphs, names, strict=True)):
                if _holds_x(graph):
                    at, resists = _law(evaluate, row, top, places), graph in self._resisting
                    yield _Datum(None, what, at, holds_time([graph]), resists=resists)
        electrodes = flow.given.fields.electrodes if flow.given.fields else None
        for walls in filter(None, [flow.given.walls, flow.given.variable_walls, electrodes]):
            yield from self._influxes(walls, walls.places(t, walls.facets.trace(state.fields)), top)

    def _influxes(self, walls: OnWalls, places: Array, top: Array) -> Iterator[_Datum]:
        facets = walls.facets
        for row, (opening, mask) in enumerate(zip(walls.openings, walls.masks, strict=True)):
            if _holds_x(opening.law):
                own = facets.by_facet(places).mean(axis=2)[:, mask[:: facets.per_facet]]
                at, wall = _law(walls.laws, row, top, own), (facets, mask)
                yield _Datum(walls.key, opening.label, at, opening.unsteady, wall, spans_wall=True)

    def _features(self, datum: _Datum) -> tuple[np.ndarray, Array, Array]:
        """Return each patch's cell, how far its feature stands out or else 0, and where that is."""
        cells, table = self._surveyed(datum)
        linear, logarithmic, lowest, highest = np.split(table, 4)
        low, high, misfit = linear
        ends = largest(self._flow.space.comm, [row.max(initial=-np.inf) for row in (high, -low)])
        counts = high - low > tuning.SLIGHT * ends.sum() + ROUNDING * np.abs(ends).max()
        # A dip from 0.1 to 1e-4 beside a level of 1 shows only in the logarithm.
        excess = self._excess(cells, *linear) * counts
        abrupt = datum.resists | (misfit > tuning.STANDS_OUT * (high - low))
        excess += self._excess(cells, *logarithmic) * abrupt
        return cells, excess.max(axis=0), np.where(excess[0] > excess[1], lowest, highest)

    def _excess(self, cells: np.ndarray, low: Array, high: Array, misfit: Array) -> Array:
        """Return by what share of their range dips and peaks pass every whole cell nearby."""
        flow, ends = self._flow, np.array([-low, high])
        held = np.full((4, flow.space.cells), -np.inf)
        np.maximum.at(held.T, cells, np.vstack([-ends[::-1], ends]).T)
        whole, anywhere = np.split(flow.mixture.grid.skeleton.nearby_max(held)[:, cells], 2)
        # A far smaller cell holds too little of a feature to stand for what spills out of it.
        smallest = -flow.mixture.grid.skeleton.nearby_max(-flow.space.widths[None])[0]
        whole = np.where(
            (smallest < tuning.FAR_SMALLER * flow.space.widths)[cells], held[:2, cells], whole
        )
        excess, least = ends - whole, tuning.STANDS_OUT * (high - low) + ROUNDING * np.abs(high)
        # A smooth barrier is far narrower in its effect, exp(V/kT), than in itself.
        bump = (excess > tuning.PLATEAUS * anywhere.sum(axis=0)) & self._inner[cells]
        narrow = (excess > least) & (misfit > np.where(bump, tuning.IN_BUMPS, 1) * least)
        return np.divide(excess, high - low, out=np.zeros_like(excess), where=narrow)

    @cached_property
    def _inner(self) -> np.ndarray:
        """The cells off the boundary. On it, a slope such as that of 1/r looks like a bump."""
        return ~outer_facets(self._flow.space).any(axis=1)

    def _surveyed(self, datum: _Datum) -> tuple[np.ndarray, Array]:
        """Return each patch's cell, and rows for the patches.

        They are the lowest value, the highest, and the misfit of a polynomial; the same for the
        logarithm; and the places of the lowest value and of the highest.
        """
        space, kind = self._flow.space, self._flow.space.rule.cell
        if datum.wall:
            kind = basix.cell.subentity_types(kind)[-2][0]
        rule, modes, cells = fine_rule(kind), _smooth_modes(kind), np.arange(space.cells)
        if datum.wall:
            facets = np.flatnonzero(datum.wall[1][:: datum.wall[0].per_facet])
            cells = datum.wall[0].cells[facets]
        parts, step = [], EVALUATED_AT_ONCE // len(rule.weights)
        for start in range(0, int(largest(space.comm, len(cells))), step):
            own = np.arange(len(cells))[start : start + step]
            if datum.wall:
                x = datum.wall[0].rule(facets[own], rule.degree)[0]
            else:
                x = np.moveaxis(space.map(rule.points, own), 2, 0)
            values, rows = datum.at(own, x), []
            for scale in (values, np.log(values.clip(LEAST_DENSITY))):
                misfit = np.abs(scale - (scale * rule.weights) @ modes.T @ modes)
                rows += [scale.min(axis=1), scale.max(axis=1), misfit.max(axis=1)]
            for extreme in (values.argmin(axis=1), values.argmax(axis=1)):
                rows += [*x[:, np.arange(len(own)), extreme]]
            parts.append(rows)
        return cells, np.hstack(parts)


@cache
def _smooth_modes(cell: basix.CellType) -> Array:
    """Return the orthonormal polynomials that count as smooth, at the fine rule's points."""
    return fine_rule(cell).modes(tuning.SMOOTH_DEGREE)


def _shared(mixture: Mixture, density: Array, places: Array) -> Array:
    return mixture.laws.shared(*mixture.in_range(density, places))


def _part_of(laws: VariableLaws, part: str, density: Array, places: Array) -> Array:
    rows: Array = getattr(laws(density, places), part)
    return rows.reshape(math.prod(rows.shape[:-1]), rows.shape[-1])


def _holds_x(law: Node) -> bool:
    return any(node.op == "x" for node in in_order([law]))


def _probed(probe: Callable[[Array], Array], patches: np.ndarray, x: Array) -> Array:
    return probe(x.reshape(3, -1)).reshape(x.shape[1:])


def _law(
    evaluate: Callable[[Array, Array], Array], row: int, density: Array, places: Array
) -> Callable[[np.ndarray, Array], Array]:
    """Return one row of compiled laws, for those densities and each patch's `places`."""

    def at(patches: np.ndarray, x: Array) -> Array:
        own = places[:, patches].repeat(x.shape[2], axis=1)
        own[:3] = x.reshape(3, -1)
        values = evaluate(np.repeat(density[:, None], own.shape[1], axis=1), own)
        values = np.concatenate(values) if values.ndim > 2 else values
        return np.nan_to_num(values[row], posinf=0, neginf=0).reshape(x.shape[1:])

    return at
