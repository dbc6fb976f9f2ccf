"""The flux uρ of a given velocity."""

from collections.abc import Iterable

import numpy as np

from ..arrays import Array
from ..data.mixture import Mixture
from ..equations.point import Part, Point
from ..equations.problem import Problem
from ..equations.state import State
from ..equations.term import Term
from ..runtime.parallel import largest
from .transport import factor, floor


class Advection(Term):
    """It is central. The artificial part of V1 that upwinds it, and the floor, only diffuse."""

    conservative, foreign = False, "a velocity"

    def __init__(self, mixture: Mixture) -> None:
        self._mixture, self._rows = mixture, mixture.laws.traits.advected

    def part(self, at: Point) -> Part:
        flux = at.array(self._velocity, axes=1) * (at.signed * self._rows.astype(int))[:, None]
        artificial = self._mixture.laws.mobilities.graphs.artificial
        for i in np.flatnonzero(
            self._rows & self._mixture.unknowns.barrier & ~self._mixture.laws.traits.shared
        ):
            added = at.array(factor, axes=1)[i] * artificial[i] + at.array(floor, axes=1)[i]
            flux[i] += added * at.array(self._slope, axes=1)[i]
        return Part(flux=flux)

    def sampled(self, t: float, density: Array, fields: Array) -> Iterable[Array]:
        return np.concatenate(self._mixture.data.velocity(t)[self._rows])

    def pace(self, state: State, top: Array) -> Array:
        speeds = np.abs(self._mixture.velocity(state, state.t)).max(axis=(1, 2), initial=0)
        return largest(self._mixture.space.comm, speeds) / self._mixture.space.extent

    def _velocity(self, problem: Problem) -> Array:
        return self._mixture.data.velocity(problem.end)

    def _slope(self, problem: Problem) -> Array:
        """∇(V + W∗ρ ± zφ)."""
        return self._mixture.grid.fits.gradient(problem.known_potential).swapaxes(0, 1)
