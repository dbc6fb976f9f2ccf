"""What the reactions do at a point, at its present μ."""

import numpy as np

from ..arrays import Array
from ..compiled.codegen import Writer, definitions
from ..compiled.laws import POINT, Laws
from ..compiled.library import source_file
from ..compiled.sparse import Graphs, assignments, graphs
from . import terms, tuning
from .equations import Point, source_of


class Kinetics:
    """The step's source, with ψ = U′(ρ) + potential. All arrays are (species, n), or (3, n)."""

    def __init__(self, laws: Laws) -> None:
        species = len(laws.names)
        at = Point(laws, graphs(species), graphs(laws.mobility.shape))
        at.psi = terms.local_energy(at).mu + graphs(species, "potential")
        source: Graphs = sum(source_of(laws, term(at)) for term in terms.TERMS)
        outputs = assignments("source", source)
        outputs |= assignments("slope", np.array([at.slopes(node) for node in source]))
        writer = Writer(laws.names)
        results = ["const double *potential", "double source[M]", "double slope[M][M]"]
        writer.function("source_law", [*POINT, *results], outputs)
        shift = assignments("shift", terms.reaction_cost(at).mu)
        writer.function(
            "cost_law", [*POINT, results[0], "const double *numbers", "double shift[M]"], shift
        )
        text = source_file(__file__, "kinetics.c")
        text = f"{writer.text}\n{definitions(tuning, text)}\n{text}"
        library = laws.compile(text, {"CONSTANTS": len(writer.constants)})
        self._sources = library["sources"].bind(constants=writer.constants)
        self._bias = library["bias"].bind(constants=writer.constants)
        self._runaway = library["runaway"].bind(p=laws.constants, constants=writer.constants)

    def sources(self, density: Array, points: Array, potential: Array) -> Array:
        """Return the rate at which the reactions make each species."""
        out = np.empty_like(density)
        self._sources(points=points, density=density, potential=potential, out=out)
        return out

    def own_sources(self, density: Array, own: Array, points: Array, potential: Array) -> Array:
        """Return each species' source if its density were `own`, and the others' as they are."""
        count = len(density)
        trials = np.where(np.eye(count, dtype=bool)[:, :, None], own[:, None], density[:, None])
        tiled = (np.tile(rows, count) for rows in (points, potential))
        sources = self.sources(trials.reshape(count, -1), *tiled)
        return sources.reshape(trials.shape).diagonal().T

    def bias(self, density: Array, points: Array, potential: Array, *, dt: float) -> Array:
        """Return what the reactions' cost in the paper's step of `dt` adds to those rates."""
        out = np.empty_like(density)
        self._bias(points=points, density=density, potential=potential, dt=dt, out=out)
        return np.where(np.isfinite(out), out, 0)

    def runs_away(
        self, density: Array, points: Array, potential: Array, *, mean: Array, time: float
    ) -> bool:
        """Whether species of the given `mean` multiply by e within `time`, on this rank."""
        out = np.zeros(1)
        self._runaway(
            points=points, density=density, potential=potential, mean=mean, dt=time, out=out
        )
        return bool(out[0])
