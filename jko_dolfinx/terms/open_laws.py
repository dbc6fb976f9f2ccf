"""The laws of the species with open walls, as graphs in their unknown Θ."""

import numpy as np

from ..data.mixture import Mixture
from ..equations.curves import COLUMNS, secant, theta_slope
from ..equations.point import Point, Source, replaced
from ..symbolic.expressions import ONE, ZERO, Node, derivative, maximum, substituted
from ..symbolic.sparse import Graphs, positive


class OpenLaws:
    """Those at one point, for a step whose `OpenSpecies.numbers` that source gives.

    Attributes:
        top, trace, least: As in `OpenSpecies`.
        fullest: The largest density that a law is taken at.
    """

    def __init__(self, mixture: Mixture, at: Point, numbers: Source) -> None:
        self._laws, self._curved, self._density = mixture.laws, mixture.unknowns.curved, at.density
        self._table, rest = np.split(at.numbers(numbers, COLUMNS + 4), [COLUMNS], axis=1)
        self.top, self.trace, self.least, self.fullest = rest.T

    def theta(self, i: int, density: Node) -> Node:
        """Return Θ."""
        if not self._curved[i]:
            return density
        result: Node = density * secant(self._table[i], maximum(density, -density) + self.least[i])
        return result

    def inside(self, i: int, density: Node) -> Node:
        """Return a density, moved just off the ends of its range."""
        result: Node = density + self.least[i] * (1 - 2 * density / self.fullest[i])
        return result

    def mobility(self, i: int, density: Node) -> Graphs:
        """Return the tensor V1 of a species at another `density` of its own."""
        tensor = replaced(self._laws.mobilities.graphs.tensor[i], {self._density[i]: density})
        for axis, node in enumerate(tensor.diagonal()):
            tensor[axis, axis] = node if node is ZERO else positive(node)
        return tensor

    def conductance(self, i: int, density: Node) -> Graphs:
        """Return the tensor A = V1·U″/Θ′."""
        laws, rho = self._laws, self._density[i]
        if laws.ideal[i]:
            return self.mobility(i, ONE) * float(laws.temperature[i])
        density = self.inside(i, density)
        bend = derivative(derivative(laws.energies.graphs[i], rho), rho)
        ratio = substituted(bend, {rho: density}) / theta_slope(self._table[i], density)
        return self.mobility(i, density) * ratio
