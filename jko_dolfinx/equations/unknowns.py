"""The table of unknowns, which is all that the solvers and the stepper know of a model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from . import tuning


@dataclass(frozen=True, kw_only=True)
class Evolving:
    """A row with a time derivative. Its value ρ lives at the points, from 0 to `ceiling`.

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
    """

    name: str
    ceiling: float
    moves: bool
    reacts: bool
    continuous: bool
    barrier: bool
    curved: bool
    can_vanish: bool
    cross: bool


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
    """The rows, with each attribute of the evolving ones as an array.

    Attributes:
        names: Those of the evolving rows.
        continuous: The numbers of the evolving rows whose ψ lives in Q^k.
        components: How many functions of Q^k a step solves for: those ψ, and then each φ.
        kept: The place among them of the φ that a state holds.
        floating: The components that float.
        floats: The rows of a state's values that do.
        frozen: The rows that no step changes.
        uniform_modes: Whether a uniform change of each ψ moves no mass about, and so changes only
            the conserved totals.
    """

    def __init__(self, evolving: Sequence[Evolving], elliptic: Sequence[Elliptic]) -> None:
        def column(name: str) -> np.ndarray:
            return np.array([getattr(row, name) for row in evolving])

        self.names, self.elliptic = [row.name for row in evolving], elliptic
        self.ceiling: Array = column("ceiling")
        self.moves, self.reacts, self.cross = map(column, ["moves", "reacts", "cross"])
        self.barrier, self.curved = column("barrier"), column("curved")
        self.can_vanish = column("can_vanish")
        self.continuous = [i for i, row in enumerate(evolving) if row.continuous]
        first = len(self.continuous)
        self.components = first + len(elliptic)
        self.kept = slice(first, first + sum(row.kept for row in elliptic))
        self.floating = [c for c, row in enumerate(elliptic, first) if row.floating]
        self.floats = [i for i, row in enumerate(elliptic, len(evolving)) if row.floating]
        self.frozen = ~(column("continuous") | self.reacts)
        self.uniform_modes = bool(self.barrier.all()) and not elliptic
        self.fullest = self.ceiling * (1 - tuning.BELOW_CEILING)

    def inside(self, density: Array) -> Array:
        """Move densities just off the ends of their range, where a law such as ρ log ρ is NaN."""
        return density.clip(tuning.LEAST_DENSITY, self.fullest[:, None])
