"""The facets on a mesh's boundary, with their Gauss points."""

import basix
import basix.ufl
import numpy as np

from ..arrays import Array
from . import tuning
from .numbering import Exchange, shared_numbers
from .quadrature import Rule
from .space import Space


def outer_facets(space: Space) -> np.ndarray:
    """Return which facets of each own cell have no cell behind them. Collective."""
    rule = space.rule
    element = basix.ufl.element("Lagrange", rule.cell, max(2, rule.dimension * rule.simplex))
    numbers, owned = shared_numbers(space, element)
    on_facets = numbers[:, [dofs[0] for dofs in element.entity_dofs[-2]]]
    return Exchange(space.comm, on_facets, owned).sums(np.ones(on_facets.shape)) == 1


def corners(space: Space) -> Array:
    """Return the vertices of every own cell's facets, of shape (cells, facets, vertices, 3)."""
    cell = space.rule.cell
    return space.map(np.asarray(basix.geometry(cell)))[:, basix.topology(cell)[-2]]


class Facets:
    """Some facets of the own cells. Their points are numbered facet by facet.

    Args:
        chosen: Which, of shape (cells, facets of a cell).

    Attributes:
        cells, sides: Each facet's cell, and its number there. The cells are in order.
        per_facet: How many points each has.
        points: Shape (3, n). `inside` is the same, moved into the cell by a little over rounding.
        weights: Shape (n,). With a symmetry they are those of the whole body's surface.
        normals: The outward ones, of shape (axes, n).
        depths: Each point's cell's volume, over the area of its facet: the lesser of the two
            with a symmetry and without.
        nearest: The index of the cell's point that is nearest to each.
    """

    def __init__(self, space: Space, chosen: np.ndarray) -> None:
        self._space, rule = space, space.rule
        self.cells, self.sides = np.nonzero(chosen)
        self._reference, weights = reference_rule(rule, space.degree)
        self.per_facet = weights.shape[1]
        reference = self._reference[self.sides].reshape(-1, rule.dimension)
        cells = self.cells.repeat(self.per_facet)
        x, tangents = space.map_each(cells, reference)
        tangents = tangents[:, :, : space.dimension]
        self._inverse = np.linalg.pinv(tangents.swapaxes(1, 2))
        outward = np.asarray(basix.cell.facet_outward_normals(rule.cell))[self.sides]
        normals = np.einsum("nra,nr->an", self._inverse, outward.repeat(self.per_facet, axis=0))
        stretch = np.linalg.norm(normals, axis=0)
        self.normals: Array = np.ascontiguousarray(normals / stretch)
        self.points: Array = np.ascontiguousarray(_snapped(space, x).T)
        volume = np.sqrt(np.linalg.det(tangents @ tangents.swapaxes(1, 2)))
        areas = weights[self.sides].ravel() * volume * stretch
        self.weights: Array = areas * space.symmetry.area(self.points[0])
        body = space.by_cell(space.weights)[self.cells]
        plain = body / space.symmetry.area(space.by_cell(space.points[0])[self.cells])
        with np.errstate(divide="ignore"):  # on the axis
            depths = [
                volume.sum(axis=1) / self.by_facet(area).sum(axis=1)
                for volume, area in ((body, self.weights), (plain, areas))
            ]
        self.depths: Array = np.minimum(*depths).repeat(self.per_facet)
        distances = np.linalg.norm(self._reference[:, :, None] - rule.points, axis=3)
        # Rounding must not choose between two points that are equally near.
        closest = (distances <= distances.min(axis=2, keepdims=True) + tuning.SAME_PLACE).argmax(2)
        self.nearest = cells * len(rule.weights) + closest[self.sides].ravel()
        self.inside = self.points + tuning.OFF_WALL * (space.points[:, self.nearest] - self.points)
        self._fits = np.array([rule.interpolation(points) for points in self._reference])

    def by_facet(self, values: Array) -> Array:
        """Split the last axis of `values` into facets and their points."""
        return values.reshape(*values.shape[:-1], len(self.cells), self.per_facet)

    def rule(self, chosen: np.ndarray, degree: int) -> tuple[Array, Array]:
        """Return another rule on some of them: its points, (3, facets, points), and weights."""
        space, (reference, weights) = self._space, reference_rule(self._space.rule, degree)
        cells, sides = self.cells[chosen], self.sides[chosen]
        x = np.empty((len(cells), weights.shape[1], 3))
        for side, points in enumerate(reference):
            x[sides == side] = space.map(points, cells[sides == side])
        return np.ascontiguousarray(np.moveaxis(_snapped(space, x), 2, 0)), weights[0]

    def trace(self, rows: Array) -> Array:
        """Return at these points the polynomials that fit `rows`, given at the cells' points."""
        values = self._space.by_cell(rows)[..., self.cells, :, None]
        return (self._fits[self.sides] @ values).reshape(*rows.shape[:-1], len(self.weights))

    def basis(self) -> Array:
        """Return the jets of Basix's basis of Q^k, of shape (facets, points, 1 + axes, basis)."""
        element = self._space.element.basix_element
        tables = np.array([element.tabulate(1, points)[..., 0] for points in self._reference])
        tables = tables.swapaxes(1, 2)[self.sides]
        inverse = self._inverse.reshape(*tables.shape[:2], *self._inverse.shape[1:])
        return np.concatenate([tables[:, :, :1], inverse.swapaxes(2, 3) @ tables[:, :, 1:]], axis=2)

    def jets(self, rows: Array) -> Array:
        """Return the fits' values and gradients, of shape (rows, 1 + axes, n)."""
        nodal = self._space.by_cell(rows)[:, self.cells] @ self._space.rule.fit.T
        jets = np.einsum("fqjb,rfb->rjfq", self.basis(), nodal)
        return jets.reshape(*jets.shape[:2], len(self.weights))


def reference_rule(rule: Rule, degree: int) -> tuple[Array, Array]:
    """Return the points and the weights on each facet of the reference cell."""
    vertices = np.asarray(basix.geometry(rule.cell))[basix.topology(rule.cell)[-2]]
    if rule.dimension == 1:
        return vertices, np.ones((2, 1))
    own = Rule(basix.cell.subentity_types(rule.cell)[-2][0], degree)
    edges = vertices[:, 1 : rule.dimension] - vertices[:, :1]
    sizes = np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2)))
    return vertices[:, :1] + own.points @ edges, sizes[:, None] * own.weights


def _snapped(space: Space, x: Array) -> Array:
    """Take rounding out of coordinates on the bounding box, beyond which data may be undefined."""
    near = tuning.FLAT * np.maximum(space.high - space.low, np.abs(space.high) * tuning.ULPS)
    for end in (space.low, space.high):
        x = np.where(np.abs(x - end) <= near, end, x)
    return x
