"""Put the conserved totals right, from a solver's tolerance down to round-off."""

from functools import lru_cache, partial

import numpy as np

from ..arrays import Array
from ..mesh.space import Space
from ..symbolic.conservation import null_space, reordered
from . import tuning
from .domain import Domain


class Totals:
    """The linear conservation laws of a flow."""

    def __init__(self, space: Space, changes: Array, domain: Domain) -> None:
        self._space, self._domain = space, domain
        self._ordered = lru_cache(partial(reordered, null_space(changes, range(len(domain.low)))))

    def laws(self, masses: Array) -> Array:
        """Return the laws as rows, so that no law of small species holds a larger one."""
        return self._ordered(tuple(np.argsort(-masses, kind="stable").tolist()))

    def restore(self, density: Array, target: Array) -> float:
        """Rescale `density` in place until every law has the total that the masses `target` give.

        This is a constant shift of Φ for each law. Zeros stay zeros.

        Returns:
            The largest relative change that it took.
        """
        masses, _ = self.share_out(density, target, np.zeros_like(target))
        return self.defect(masses, target, 0)

    def share_out(self, density: Array, target: Array, slack: Array) -> tuple[Array, Array]:
        """Do the same, if each target falls by its `slack` × the factor that the density gains.

        Returns:
            The masses as they were, and those factors.
        """
        room, displaced = self._domain.barrier(density), [*self._domain.displaced(density)]
        rows = np.array([density, room, *(own for _, own in displaced)])
        masses, rooms, *given = self._space.integrate(rows)
        response, laws = np.diag(rooms + slack), self.laws(masses + slack)
        for (j, _), own in zip(displaced, given, strict=True):
            response[:, j] -= own
        factors = solve_scaled(laws @ response @ laws.T, laws @ (target - masses)) @ laws
        if not displaced:  # or else all of the last vacancy may be needed
            factors = factors.clip(-tuning.LARGEST_RESCALING, tuning.LARGEST_RESCALING)
        density += factors[:, None] * room
        if displaced:
            density[:] = self._domain.clipped(density - sum(factors[j] * d for j, d in displaced))
        return masses, factors

    def defect(self, masses: Array, target: Array, least: Array | float) -> float:
        """Return the largest relative error of a total, whose size includes the masses `least`."""
        laws = self.laws(masses + least)
        sizes = np.abs(laws) @ (np.maximum(masses, target) + least)
        return float((np.abs(laws @ (target - masses)) / np.where(sizes, sizes, 1)).max(initial=0))


def solve_scaled(matrix: Array, load: Array) -> Array:
    """Solve a small system that may be singular, and whose rows may differ greatly in size."""
    diagonal = np.abs(matrix.diagonal())
    scale = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
    if len(load) <= 1:
        return load * scale**2 * np.sign(matrix.diagonal())
    return (
        scale
        * np.linalg.lstsq(matrix * scale * scale[:, None], load * scale, rcond=tuning.SINGULAR)[0]
    )
