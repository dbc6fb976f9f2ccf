"""Each point's neighbours along its cell's axes: in that cell, or across a facet."""

import basix
import basix.ufl
import numpy as np

from ..arrays import Array
from . import tuning
from .numbering import Exchange, shared_numbers
from .space import Space


class Neighbours:
    """The two neighbours of each point along each reference axis. Collective.

    A cell's own points are followed by a halo: one slot for each point at each of its facets, which
    holds the point across that facet. On simplices, whose points do not line up, it is the nearest.

    Attributes:
        outside: Which of them lie in another cell, of shape (points, gaps).
    """

    def __init__(self, space: Space) -> None:
        self._space, rule = space, space.rule
        per_cell, per_line = len(rule.weights), space.degree + 1
        grid = np.arange(per_cell).reshape([per_line] * rule.dimension)
        links = np.empty((per_cell, rule.dimension, 2), dtype=np.intp)
        facets: list[int] = []
        beside, traces = [], []
        for axis, side in np.ndindex(rule.dimension, 2):
            links[grid, axis, side] = np.roll(grid, 1 - 2 * side, axis)
            last = grid.take(-side, axis).ravel()
            trace = rule.on_face(axis, side)[last]
            links[last, axis, side] = last  # a collapsed face has nothing behind it
            if (facet := _facet_through(rule.cell, trace.mean(axis=0))) is not None:
                first = per_cell + len(last) * len(facets)
                links[last, axis, side] = first + np.arange(len(last))
                facets.append(facet)
                beside.append(last)
                traces.append(trace)
        self._links = links.reshape(per_cell, -1)
        self.outside = self._links >= per_cell
        numbers, self._halo_points = self._match(facets, np.array(beside), np.array(traces))
        self._halo = Exchange(space.comm, numbers, len(space.weights))

    def values(self, rows: Array, cells: np.ndarray) -> Array:
        """Return `rows` at the neighbours of each point of `cells`, as (rows, cells, points, gaps).

        Beyond a wall, a point is its own neighbour.
        """
        result = np.empty((len(rows), len(cells), *self._links.shape))
        for row, out in zip(rows, result, strict=True):
            self._halo.vector.array[:] = row
            halo = self._halo.hand_out(self._halo.vector)
            out[:] = np.hstack([self._space.by_cell(row)[cells], halo[cells]])[:, self._links]
        return result

    def collect(self, sent: np.ndarray, cells: np.ndarray) -> Array:
        """Return what each point gets, if those of `cells` send (cells, points, gaps) to theirs."""
        space, per_cell = self._space, len(self._links)
        received = np.zeros((space.cells, per_cell + self._halo.cellwise.shape[1]))
        np.add.at(received, (cells[:, None, None], self._links), sent)
        self._halo.cellwise[:] = received[:, per_cell:]
        self._halo.add_up(self._halo.vector)
        return received[:, :per_cell].ravel() + self._halo.vector.array_r

    def offsets(self, cells: np.ndarray) -> Array:
        """Return the vectors to those neighbours, of shape (axes, cells, points, gaps)."""
        space = self._space
        own = space.by_cell(space.points[: space.dimension])[:, cells]
        there = np.concatenate([own, self._halo_points[:, cells]], axis=2)[:, :, self._links]
        return there - own[..., None]

    def _match(
        self, facets: list[int], beside: np.ndarray, traces: Array
    ) -> tuple[np.ndarray, Array]:
        """Return the global number of the point in each slot, and its place as seen from here."""
        space, rule = self._space, self._space.rule
        # An element with one unknown on each facet numbers the facets, periodic ones too.
        element = basix.ufl.element("Lagrange", rule.cell, max(2, rule.dimension * rule.simplex))
        on_facet = [element.entity_dofs[-2][facet][0] for facet in facets]
        numbers, owned = shared_numbers(space, element)
        exchange = Exchange(space.comm, numbers[:, on_facet], owned)

        def across(own: Array) -> Array:
            """Swap arrays of shape (cells, facets, ...) with the cell behind each facet."""
            other = np.empty(own.shape)
            for index in np.ndindex(own.shape[2:]):
                other[:, :, *index] = exchange.sums(own[:, :, *index]) - own[:, :, *index]
            return other

        def mapped(reference: Array) -> Array:
            x = space.map(reference.reshape(-1, rule.dimension))[..., : space.dimension]
            return x.reshape(space.cells, *reference.shape[:-1], space.dimension)

        centres = mapped(element.basix_element.points[on_facet][:, None])
        own = np.moveaxis(space.by_cell(space.points[: space.dimension]), 0, 2)
        trace, inner = mapped(traces) - centres, own[:, beside] - centres
        first = space.comm.exscan(len(space.weights)) or 0
        ids = first + len(rule.weights) * np.arange(space.cells)[:, None, None] + beside
        their_trace, nearest = across(trace), np.empty(ids.shape, dtype=np.intp)
        for slot in range(beside.shape[1]):
            nearest[..., slot] = ((their_trace - trace[:, :, slot, None]) ** 2).sum(3).argmin(2)
        joined = across(np.ones((*ids.shape[:2], 1))) == 1
        ids = np.where(joined, np.take_along_axis(across(ids), nearest, 2), ids)
        theirs = np.take_along_axis(across(inner), nearest[..., None], 2)
        points = np.where(joined[..., None], centres + theirs, own[:, beside])
        shape = (space.cells, beside.size)
        return ids.reshape(shape), np.moveaxis(points, 3, 0).reshape(space.dimension, *shape)


def _facet_through(cell: basix.CellType, point: Array) -> int | None:
    """Return the facet that holds a reference point, or None if several do."""
    corners = basix.geometry(cell)
    found = [
        facet
        for facet, vertices in enumerate(basix.topology(cell)[-2])
        if np.linalg.matrix_rank(corners[vertices] - point, tol=tuning.SAME_PLACE) < len(point)
    ]
    return found[0] if len(found) == 1 else None
