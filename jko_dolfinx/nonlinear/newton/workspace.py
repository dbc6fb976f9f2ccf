"""The arrays that Newton's method works in. They are kept, since fresh pages are slow to touch."""

from functools import cached_property

import numpy as np

from ...arrays import aligned
from ...equations.curves import COLUMNS
from ...linear.levels import Levelled
from ...linear.options import LinearSolver
from ...mesh.operators import Operators
from ...runtime.parallel import largest
from .pointwise import SIZE_ROWS, Pointwise


class Workspace:
    """The routines of interior_point.c, bound to their arrays, for one region and set of terms."""

    def __init__(self, pointwise: Pointwise, operators: Operators, choice: LinearSolver) -> None:
        self.equations, self._operators, self._choice = pointwise.equations, operators, choice
        self._pointwise = pointwise
        space, count = operators.space, len(operators.weights)
        species = len(self.equations.convexity)
        self.sizes, self.zeros = np.empty((len(SIZE_ROWS), species)), np.zeros((species, count))
        self.table = np.zeros((species, COLUMNS))
        self.no_extra, self.pattern = self.zeros[:0], pointwise.pattern
        groups = -(-count // pointwise.group)
        padded = groups * pointwise.group
        self.tangent = aligned(groups, pointwise.entries, pointwise.group)
        self.load, self.start = np.empty(operators.jet_shape), aligned(pointwise.local, count)
        self.sums, self.rounding = np.empty((2, species)), np.empty(species)
        self.reach = np.empty(1)
        self.steepness = np.ascontiguousarray(space.steepness[operators.points])
        steepest = float(largest(space.comm, self.steepness.max(initial=0)))
        self.least_width = (space.degree + 1) ** 2 / steepest
        self.spacing = self.least_width / (space.degree + 1)

        shared = {"n": count, "sizes": self.sizes}
        factored = shared | {"factors": aligned(padded, pointwise.factors)}
        residuals = aligned(padded, len(self.equations.residual) + species)
        linear = factored | {"weights": operators.weights, "residuals": residuals}
        self.linearize = pointwise.linearize.bind(
            steepness=self.steepness,
            tangent=self.tangent.reshape(padded, pointwise.entries),
            rounding=self.rounding,
            **linear,
        )
        self.aim = pointwise.aim.bind(load=self.load, start=self.start, sums=self.sums, **linear)
        self.push = pointwise.push.bind(
            load=self.load, start=self.start, n=count, factors=factored["factors"]
        )
        self.complete = pointwise.complete.bind(start=self.start, reach=self.reach, **factored)
        self.advance = pointwise.advance.bind(table=self.table, **shared)

    @cached_property
    def elliptic(self) -> Levelled:
        """The solver for the jets, which is the paper's Step A."""
        pointwise = self._pointwise
        return Levelled(
            self._operators,
            self._choice,
            symmetric=pointwise.symmetric,
            floating=pointwise.floating,
            coupled=pointwise.coupled,
        )
