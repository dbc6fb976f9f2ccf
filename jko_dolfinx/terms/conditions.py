"""The facet term for the conditions of any rows: of species, of variables and of fields."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..data.mixture import Mixture
from ..data.on_walls import OnWalls
from ..equations.facets import FacetEquations
from ..equations.point import Point, replaced
from ..equations.term import Term
from ..model.boundaries import Fixed, Influx
from ..symbolic.expressions import ZERO, Node, apply, maximum
from ..symbolic.sparse import Graphs, graphs
from .fluxes import gradients


class Conditions(Term, ABC):
    """`Fixed` is imposed by Nitsche's symmetric method. `Influx` and `Outflow` are natural.

    The data of its step have the facets' `places`, their `normals`, and the `opening` of each row
    at each point.

    Args:
        first: The row of the table that the walls' first owner has.
        responds: Which densities on the facets follow which components.
    """

    def __init__(self, mixture: Mixture, walls: OnWalls, first: int, responds: np.ndarray) -> None:
        self._mixture, self._on, self._responds = mixture, walls, responds
        self._own = range(first, first + len(walls.owners))

    @cached_property
    def equations(self) -> FacetEquations:
        """The compiled term. Collective at first."""
        symbols = replace(self._mixture.laws.symbols, leaves=self._on.leaves)
        unknowns = self._mixture.unknowns
        return FacetEquations(symbols, unknowns, self._own, self._written, self._responds)

    @abstractmethod
    def _fixed(self, at: Point, i: int, normal: Graphs) -> list[Node]:
        """Return the inflow of owner `i` where it is fixed, and what is tested with ∇v."""

    def _outflow(self, at: Point, i: int, normal: Graphs) -> Node:
        """Return what is carried out of it where it has an `Outflow`."""
        return ZERO

    def _influxes(self, at: Point, laws: Graphs) -> Graphs:
        """Return the owners' laws for all values that an iterate may have."""
        return laws

    def _from_inside(self, at: Point, values: Graphs) -> Graphs:
        """Return laws of the cells, with their coordinates and data from just inside the wall."""
        leaves = [*at.x, *self._mixture.laws.symbols.leaves]
        inside = dict(zip(leaves, at.array(_inside, rows=len(leaves)), strict=True))
        return replaced(at.resolved(values), inside)

    def _written(self, at: Point) -> Graphs:
        count, axes = len(self._own), self._mixture.space.dimension
        at.name(gradients(self._mixture.laws, at))
        normal = at.array(lambda data: data.normals, rows=axes)
        which = at.array(lambda data: data.opening, rows=count)
        rows, influxes = graphs((count, 1 + axes)), graphs(count)
        for k, opening in enumerate(self._on.openings):
            i, own = opening.owner, graphs(1 + axes)
            here = apply("equal", which[i], k)
            if isinstance(opening.condition, Fixed):
                own[:] = self._fixed(at, i, normal)
            elif isinstance(opening.condition, Influx):
                influxes[i] = apply("where", here, at.resolved(opening.law), influxes[i])
            else:
                own[0] = -self._outflow(at, i, normal)
            rows[i] = [apply("where", here, *two) for two in zip(own, rows[i], strict=True)]
        rows[:, 0] += self._influxes(at, influxes)
        return rows


def _inside(data: Any) -> Array:
    inside: Array = data.given.inside
    return inside


def nitsche(
    wanted: Node, jet: Graphs, conormal: Graphs, penalty: Node, *, bounded: bool
) -> list[Node]:
    """Return the inflow that holds a function at the `wanted` value, and what is tested with ∇v.

    Args:
        jet: Its value and gradient.
        conormal: The conductance times the outward normal.
        bounded: Whether the wall never gives more than it would to a value of 0, so that one that
            absorbs gives nothing.
    """
    diffused = conormal @ jet[1:]
    if not bounded:
        return [penalty * (wanted - jet[0]) + diffused, *(conormal * (wanted - jet[0]))]
    inflow = penalty * (wanted - maximum(jet[0] - apply("ratio", diffused, penalty), 0))
    return [inflow, *(apply("ratio", a, penalty) * (inflow - diffused) for a in conormal)]
