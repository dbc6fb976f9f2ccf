"""The reference basis of Q^k, as the tables of cells.c."""

import basix.ufl
import numpy as np

from ..arrays import Array
from . import tuning
from .quadrature import Rule


class Basis:
    """A product of factors: one for each axis of a box, and a single one on a simplex.

    Attributes:
        interior: How many functions no other cell shares. They come first.
        sizes: The numbers that cells.c is compiled for.
        hats: The linear elements at the nodes of the other functions, by nodes and vertices.
        slots: The function that each product is.
        table: For the value and each derivative, each factor's table, by points and functions.
        transposed: The same, by functions and points.
        pairs: The products of two of a factor's functions, by which of them are differentiated.
    """

    def __init__(self, rule: Rule) -> None:
        element, axes = rule.element.basix_element, 1 if rule.simplex else rule.dimension
        self.interior = len(element.entity_dofs[-1][0])
        if axes == 1:
            table = np.asarray(element.tabulate(1, rule.points))[..., 0]
            self.table: Array = np.ascontiguousarray(table[:, None])
            order = np.arange(element.dim)
            self.pairs: Array = np.zeros((0, element.dim**2, len(rule.weights)))
        else:
            line = basix.ufl.element("Lagrange", "interval", element.degree).basix_element
            both = np.asarray(line.tabulate(1, rule.points[: line.dim, -1:].copy()))[..., 0]
            self.table = both[np.eye(1 + axes, axes, -1, dtype=int)]
            nearest = np.abs(element.points[..., None] - line.points[:, 0]).argmin(axis=-1)
            order = np.lexsort(nearest.T[::-1])
            self.pairs = np.einsum("rqi,sqj->rsijq", both, both).reshape(4, -1, line.dim).copy()
        linear = basix.create_element(basix.ElementFamily.P, rule.cell, 1)
        hats = np.asarray(linear.tabulate(0, element.points[: element.dim - self.interior]))
        self.hats: Array = np.where(hats > tuning.FLAT, hats, 0)[0, :, :, 0]
        self.slots = (order + self.interior) % element.dim
        self.transposed: Array = self.table.swapaxes(2, 3).copy()
        points, functions = self.table.shape[2:]
        self.sizes = {"TDIM": rule.dimension, "AXES": axes, "Q": points, "B": functions}
        self.sizes |= {"NQ": len(rule.weights), "NB": element.dim}
        self.sizes["NS"] = element.dim - self.interior

    def places(self, components: int) -> np.ndarray:
        """Return where a cell's matrix has the first component of each product of pairs."""
        axes, slots = self.sizes["AXES"], self.slots * components
        entries = np.add.outer(slots * len(slots) * components, slots)
        by_pairs = np.arange(2 * axes).reshape(2, axes).T.ravel()
        return entries.reshape([self.sizes["B"]] * 2 * axes).transpose(by_pairs).flatten()
