"""The densities on the walls, as the conditions of variables and fields read them."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from ..arrays import Array
from ..data.mixture import Mixture
from ..equations.facets import Follower
from ..equations.problem import Problem
from ..equations.tuning import LEAST_DENSITY
from ..laws.traits import named_in
from ..mesh.facets import Facets
from ..symbolic.expressions import Node
from .kirchhoff import Kirchhoff
from .open_species import OpenSpecies


class WallDensities:
    """They are the traces of the cells' densities.

    Args:
        closure: That of the open species, if there are any.
        read: The laws on those facets.

    Attributes:
        responds: Which densities follow which components there.
    """

    def __init__(
        self, mixture: Mixture, facets: Facets, closure: Kirchhoff | None, read: Iterable[Node]
    ) -> None:
        self._mixture, self._facets, self._closure = mixture, facets, closure
        laws, unknowns = mixture.laws, mixture.unknowns
        responds = np.zeros((len(laws.names), unknowns.components), dtype=bool)
        responds[unknowns.continuous, range(len(unknowns.continuous))] = True
        responds[:, unknowns.kept] = (laws.forces * unknowns.barrier != 0).T
        self.responds = responds & (named_in(read, laws.names) & unknowns.moves)[:, None]

    def of(self, problem: Problem | None) -> Follower:
        """Return what finds them in a step, or outside any."""
        if not (problem and self.responds.any()):
            return self._traced
        return partial(self._follow, self._closure.of(problem) if self._closure else None)

    def _traced(self, _: Array, cells: Array, own: Array, slopes: Array) -> None:
        np.maximum(self._facets.trace(cells), LEAST_DENSITY, out=own)

    def _follow(
        self, known: OpenSpecies | None, jets: Array, cells: Array, own: Array, slopes: Array
    ) -> None:
        """Also estimate how they follow ψ and φ."""
        self._traced(jets, cells, own, slopes)
        laws, unknowns, nearest = self._mixture.laws, self._mixture.unknowns, self._facets.nearest
        there = unknowns.inside(np.maximum(own, cells[:, nearest] / 2))
        ease = np.nan_to_num(1 / self._mixture.curvature(there), posinf=0)
        slopes[:, :, unknowns.kept] = -ease.T[..., None] * laws.forces.T
        if known:
            by_theta = known.weight[:, nearest] / known.theta_slope(there)
            ease = np.where(unknowns.barrier[:, None], ease, by_theta)
        rows = unknowns.continuous
        slopes[:, rows, range(len(rows))] = ease[rows].T
