"""The leaves of a model's graphs, and the compiling of functions that hold them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..symbolic.codegen import ONE_POINT, PRELUDE, Writer
from ..symbolic.expressions import Node, accurate_sum
from ..symbolic.library import Library, Routine, source_file
from ..symbolic.sparse import Graphs, assignments, graphs
from .tables import lookups_for

POINT = ("const double *p", "const real *rho", "const real *x")  # the arguments of every law


@dataclass(frozen=True, kw_only=True, eq=False)
class Symbols:
    """What graphs may hold.

    Compiled laws take densities of shape (rows, n), and *places* of shape (3 + leaves, n): the
    coordinates, and under them the values of `leaves`.

    Attributes:
        density: The leaves of the bounded rows.
        others: Those by which laws name the free rows, and then the first elliptic ones.
        axes: How many the mesh has.
        changes: ν, of shape (reactions, rows). The source is ν·rate, and so keeps the totals.
        free_changes: The same for the free rows.
        signed: Which of those rates may be large and cancel each other.
    """

    comm: MPI.Comm
    density: Graphs
    others: Sequence[Node]
    leaves: Sequence[Node]
    axes: int
    changes: Array
    free_changes: Array
    signed: np.ndarray

    def source(self, rates: Graphs, changes: Array | None = None) -> Graphs:
        """Return ν·rate. Fast rates that cancel must leave the slow ones their digits."""
        changes = self.changes if changes is None else changes
        if not self.signed.any():
            return graphs(changes.shape[1]) + changes.T @ rates
        return np.array([accurate_sum(nu.tolist(), rates) for nu in changes.T], dtype=object)

    def writer(self) -> Writer:
        """Return a writer for such graphs."""
        return Writer([leaf.value for leaf in self.density], self.leaves)

    def compile(
        self,
        writer: Writer,
        source: str,
        sizes: Mapping[str, int] | None = None,
        *,
        wide: bool = False,
    ) -> Library:
        """Compile `source` after the functions of `writer`, whose constants have the size P.

        Unless it is `wide`, it takes one point at a time, and a `real` is a double.
        """
        whole = {"M": len(self.density), "R": len(self.changes), "DIM": self.axes}
        whole |= {"X": 3 + len(self.leaves), "P": len(writer.constants), **(sizes or {})}
        prelude = ONE_POINT * (not wide) + PRELUDE + lookups_for(writer)
        return Library(self.comm, f"{prelude}{writer.text}\n{source.lstrip()}", whole)

    def evaluator(self, laws: Graphs) -> Callable[[Array, Array], Array]:
        """Compile any laws, as a function of densities and places."""
        writer = self.writer()
        writer.function("laws", [*POINT, "double *value"], assignments("value", laws.ravel()))
        library = self.compile(writer, source_file(__file__, "values.c"), {"LAWS": laws.size})
        return partial(_in_shape, library["values"].bind(p=writer.constants), laws.shape)


def evaluated(
    routine: Routine, shape: tuple[int, ...], density: Array, places: Array | None = None
) -> Array:
    """Return what a compiled law writes into its `out`, which has that `shape` at each point."""
    count = density.shape[1]
    out = np.empty((*shape, count))
    given = {} if places is None else {"places": np.ascontiguousarray(places)}
    routine(n=count, density=np.ascontiguousarray(density), out=out, **given)
    return out


def _in_shape(routine: Routine, shape: tuple[int, ...], density: Array, places: Array) -> Array:
    values = evaluated(routine, (math.prod(shape),), density, places)
    return values.reshape(*shape, density.shape[1])
