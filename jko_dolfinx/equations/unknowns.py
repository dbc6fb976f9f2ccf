"""The table of unknowns, which is all that the solvers and the stepper know of a model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from . import tuning
from .domain import Domain


@dataclass(frozen=True, kw_only=True)
class Bounded:
    """A row with a time derivative, whose value ρ lives at the points, from `low` to `ceiling`.

    Attributes:
        moves: Whether it has a flux.
        reacts: Whether it has a source.
        continuous: Whether its multiplier ψ lives in Q^k. Otherwise its balance holds at each
            point.
        barrier: Whether ψ is its μ, and a barrier keeps ρ in range. Otherwise ρ follows from ψ
            along a curve Θ, and is brought into range after the step.
        curved: Whether that Θ is other than ρ itself.
        can_vanish: Whether μ is finite at ρ = 0, so that it can have true vacuum.
        cross: Whether its flux follows the gradients of rows with which it shares no energy.
        shared: Whether the energy ties it to other unknowns, and is convex only with that part.
    """

    name: str
    low: float
    ceiling: float
    moves: bool
    reacts: bool
    continuous: bool
    barrier: bool
    curved: bool
    can_vanish: bool
    cross: bool
    shared: bool


@dataclass(frozen=True, kw_only=True)
class Free:
    """A row whose value v lives at the points, and has either sign. Steps advance an amount S(v).

    Attributes:
        continuous: Whether it has a multiplier θ in Q^k. Otherwise its balance holds at each point.
        curved: Whether θ follows from v along a tabulated curve, and is not v itself.
        projection: If θ does not follow from v, the elliptic row that stands for v on facets.
        ends: Those of its range. Beyond one, the unknown holds the force that keeps v there.
    """

    name: str
    continuous: bool
    curved: bool
    projection: int | None = None
    ends: tuple[float, float] = (-np.inf, np.inf)


@dataclass(frozen=True, kw_only=True)
class Elliptic:
    """A row without a time derivative. Its value φ lives in Q^k, and has no bounds.

    Attributes:
        floating: Whether nothing sets its level, so that its mean is 0.
        kept: Whether a state holds it. Such rows come first.
    """

    name: str
    floating: bool = False
    kept: bool = True


class Unknowns:
    """The rows, with each attribute of the bounded ones as an array.

    The bounded rows come first, then the free ones, and then the elliptic ones. The first two kinds
    are the *evolving* rows.

    Attributes:
        names, evolving: Those of the bounded rows, and of the evolving ones.
        count: That of all rows.
        domain: The range of the bounded rows.
        ends: The lower ends of the evolving rows' own ranges, and under them the upper ones.
        continuous: The numbers of the bounded rows whose ψ lives in Q^k.
        smooth: The numbers of all rows that have a function in Q^k.
        components: How many those functions are, which a step solves for: each ψ, θ and φ.
        thetas, phis: The places of the latter two among them.
        kept: The place of the φ that a state holds.
        floating: The components that float.
        floats: The rows of a state's values that do.
        frozen: The bounded rows that no step changes.
        uniform_modes: Whether a uniform change of each ψ moves no mass about, and so changes only
            the conserved totals.
    """

    def __init__(
        self,
        bounded: Sequence[Bounded],
        free: Sequence[Free],
        elliptic: Sequence[Elliptic],
        shares: Array,
    ) -> None:
        def column(name: str) -> np.ndarray:
            return np.array([getattr(row, name) for row in bounded], dtype=bool)

        self.names, self.free, self.elliptic = [row.name for row in bounded], free, elliptic
        self.evolving = self.names + [row.name for row in free]
        self.count = len(self.evolving) + len(elliptic)
        self.ceiling: Array = np.array([row.ceiling for row in bounded])
        self.domain = Domain(np.array([row.low for row in bounded]), self.ceiling, shares)
        ends = [(row.low, row.ceiling) for row in bounded] + [row.ends for row in free]
        self.ends: Array = np.transpose(ends)
        self.moves, self.reacts, self.cross = map(column, ["moves", "reacts", "cross"])
        self.barrier, self.curved = column("barrier"), column("curved")
        self.can_vanish, self.shared = column("can_vanish"), column("shared")
        self.continuous = [i for i, row in enumerate(bounded) if row.continuous]
        own = [i for i, row in enumerate(free, len(bounded)) if row.continuous]
        self.smooth = [*self.continuous, *own, *range(len(self.evolving), self.count)]
        first, self.components = len(self.continuous) + len(own), len(self.smooth)
        self.thetas, self.phis = slice(len(self.continuous), first), slice(first, None)
        self.kept = slice(first, first + sum(row.kept for row in elliptic))
        self.floating = [c for c, row in enumerate(elliptic, first) if row.floating]
        self.floats = [self.smooth[c] for c in self.floating]
        self.frozen = ~(column("continuous") | self.reacts)
        self.uniform_modes = bool(self.barrier.all()) and self.count == len(bounded)
        self.emptiest = self.domain.low * (1 + 2 * tuning.BELOW_CEILING) + tuning.LEAST_DENSITY
        self.fullest = self.ceiling * (1 - tuning.BELOW_CEILING)

    def inside(self, density: Array) -> Array:
        """Move densities just off the ends of their range, where a law such as ρ log ρ is NaN."""
        return density.clip(self.emptiest[:, None], self.fullest[:, None])
