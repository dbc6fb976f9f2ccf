"""A model's laws as compiled code, evaluated on a rank's arrays of points."""

from collections.abc import Mapping

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..model.expressions import ZERO, Node, in_order
from ..model.system import Model, names_of, stoichiometry
from .codegen import PRELUDE, Writer
from .library import Library, Routine, source_file
from .sparse import Graphs, assignments, derivatives, graphs

POINT = ("const double *p", "const double *rho", "const double *x")


class Laws:
    """U, V1 and V2. Densities have the shape (species, n), and points (3, n).

    Attributes:
        constants: The array `p` that the compiled laws take.
        density, energy, mobility, rate: The graphs of ρ, U, V1 (by species and axis) and V2.
        changes: ν, of shape (reactions, species).
        uneven: Which species' mobilities depend on the position.
    """

    def __init__(self, comm: MPI.Comm, model: Model, dimension: int) -> None:
        self._comm, self.names, self.changes = comm, names_of(model), stoichiometry(model)
        self.density = np.array([Node("density", value=name) for name in self.names])
        self.energy = np.array([species._local_energy for species in model.species])
        self.mobility = np.array(
            [np.resize(np.array(s._mobilities or ZERO), dimension) for s in model.species]
        )
        self.rate = np.array(model._rates, dtype=object)
        self.uneven = np.array([any(n.op == "x" for n in in_order(v)) for v in self.mobility])

        writer, rho = Writer(self.names), self.density
        energy = assignments("u", _with_derivatives(self.energy, rho))
        mobility = assignments("v", _with_derivatives(self.mobility, rho[:, None]))
        rate = assignments("w", _with_derivatives(self.rate[:, None], rho))
        changes = assignments("nu", graphs(self.changes.shape) + self.changes)
        writer.function("energy_law", [*POINT[:2], "double u[M][3]"], energy)
        writer.function("mobility_law", [*POINT, "double v[M][DIM][3]"], mobility)
        writer.function("reaction_law", [*POINT, "double (*w)[M][3]"], rate)
        writer.function("stoichiometry", ["double (*nu)[M]"], changes)
        self.constants = writer.constants
        self._header = PRELUDE + writer.text + "\n" + source_file(__file__, "laws.h")
        self._sizes = {"M": len(self.names), "R": len(self.rate), "DIM": dimension}
        library = self.compile(source_file(__file__, "laws.c"))
        self._energies, self._mobilities, self._rates = (
            library[name].bind(p=self.constants) for name in ("energies", "mobilities", "rates")
        )

    def compile(self, source: str, sizes: Mapping[str, int] | None = None) -> Library:
        """Compile `source` with the laws inlined."""
        whole = {**self._sizes, "P": len(self.constants), **(sizes or {})}
        return Library(self._comm, f"{self._header}\n{source.lstrip()}", whole)

    def energies(self, density: Array) -> Array:
        """Return U, U′ and U″, of shape (3, species, n)."""
        return self._call(self._energies, (3, len(self.names)), density)

    def mobilities(self, density: Array, points: Array) -> Array:
        """Return V1, of shape (species, axes, n)."""
        return self._call(self._mobilities, self.mobility.shape, density, points)

    def rates(self, density: Array, points: Array) -> Array:
        """Return V2, of shape (reactions, n)."""
        return self._call(self._rates, self.rate.shape, density, points)

    def _call(
        self, routine: Routine, shape: tuple[int, ...], density: Array, points: Array | None = None
    ) -> Array:
        count = density.shape[1]
        out = np.empty((*shape, count))
        given = {} if points is None else {"points": np.ascontiguousarray(points)}
        routine(n=count, density=np.ascontiguousarray(density), out=out, **given)
        return out


def _with_derivatives(laws: Graphs, densities: Graphs) -> Graphs:
    """Return each law and its first two derivatives in its density, along a new last axis."""
    slopes = derivatives(laws, densities)
    return np.stack(np.broadcast_arrays(laws, slopes, derivatives(slopes, densities)), axis=-1)
