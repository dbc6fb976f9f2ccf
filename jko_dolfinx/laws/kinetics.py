"""What the reactions do at a point, at its present μ."""

import numpy as np

from ..arrays import Array
from ..equations.symbols import POINT
from ..equations.tuning import ROUNDING
from ..symbolic.codegen import definitions
from ..symbolic.expressions import ONE, ZERO, Node, apply, given, maximum, substituted
from ..symbolic.library import Routine, source_file
from ..symbolic.sparse import Graphs, assignments, derivatives, graphs, pivots_of
from . import tuning
from .laws import Laws


class Kinetics:
    """The step's source, with μ = U′(ρ) + potential. Arrays are (species, n), or places."""

    def __init__(self, laws: Laws) -> None:
        symbols, reactions, species = laws.symbols, laws.reactions, len(laws.names)
        rho, self._reactions = symbols.density, reactions
        mu = derivatives(laws.energies.graphs, rho) + graphs(species, "potential")
        driven = reactions.by_mobilities(mu)
        source = symbols.source(driven + reactions.by_rates(graphs(species) + ONE, graphs(species)))
        swaps = zip(source, rho, graphs(species, "own"), strict=True)
        writer, known = symbols.writer(), [*POINT, "const real *potential"]
        for name, more, values in (
            ("source_law", [], source),
            ("by_mobilities_law", [], symbols.source(driven)),
            ("own_law", ["const real *own"], [substituted(s, {a: b}) for s, a, b in swaps]),
        ):
            outputs = assignments("out", np.array(values))
            writer.function(name, [*known, *more, "real out[M]"], outputs)
        outputs = {"*out": _self_multiplying(laws)}
        writer.function("self_multiplying", [*POINT, "const real *mean", "real *out"], outputs)
        more = ["const real *counts", "real dt", "real *out"]
        writer.function("outgrows", [*known, *more], {"*out": _outgrows(source, rho)})
        text = source_file(__file__, "kinetics.c")
        sizes = {"HAS_RATES": int(reactions.has_rate.any())}
        library = symbols.compile(writer, f"{definitions(tuning, text)}\n{text}", sizes, wide=True)
        self._routines: dict[str, Routine] = {
            name: library[name].bind(p=writer.constants)
            for name in ("sources", "own_sources", "runaway", "joint_growth")
        }

    def sources(self, density: Array, places: Array, potential: Array) -> Array:
        """Return the rate at which the reactions make each species."""
        return self._call("sources", density, places, potential, with_rates=True)

    def by_mobilities(self, density: Array, places: Array, potential: Array) -> Array:
        """Return the same for those reactions that have a mobility."""
        return self._call("sources", density, places, potential, with_rates=False)

    def made_by_rates(self, density: Array, places: Array) -> Array:
        """Return what the others make of each species, less nothing. A rate of 0/0 makes none."""
        reactions, own = self._reactions, self._reactions.has_rate
        if not own.any():
            return np.zeros_like(density)
        rates = np.nan_to_num(reactions(density, places)[own], posinf=0, neginf=0)
        changes = reactions.changes[own].T
        return changes.clip(0) @ rates.clip(0) + changes.clip(max=0) @ rates.clip(max=0)

    def own_sources(self, density: Array, own: Array, places: Array, potential: Array) -> Array:
        """Return each species' source if its density were `own`, and the others' as they are."""
        return self._call("own_sources", density, places, potential, own=np.ascontiguousarray(own))

    def runs_away(
        self, density: Array, places: Array, potential: Array, *, mean: Array, time: float
    ) -> bool:
        """Whether species of the given `mean` multiply by e within `time`, on this rank."""
        out = np.zeros(1)
        self._routines["runaway"](
            places=places, density=density, potential=potential, mean=mean, dt=time, out=out
        )
        return bool(out[0])

    def joint_growth(
        self, density: Array, places: Array, potential: Array, *, faint: Array, time: float
    ) -> float:
        """Return this rank's fastest growth of the species that are `faint`, if by e in `time`."""
        out = np.zeros(1)
        self._routines["joint_growth"](
            places=places, density=density, potential=potential, faint=faint, time=time, out=out
        )
        return float(out[0])

    def _call(
        self, name: str, density: Array, places: Array, potential: Array, **more: object
    ) -> Array:
        out = np.empty(density.shape)
        self._routines[name](places=places, density=density, potential=potential, out=out, **more)
        return out


def _self_multiplying(laws: Laws) -> Node:
    """Whether a V2 is superlinear in the densities, or linear at vacuum."""
    found, mean = ZERO, graphs(len(laws.names), "mean")
    reactions, rho = laws.reactions, laws.symbols.density
    for r in np.flatnonzero(~reactions.has_rate):
        law, vacuum = reactions.mobility[r], ZERO
        for i in np.flatnonzero(reactions.changes[r]):
            vacuum = maximum(vacuum, apply("less", rho[i], tuning.VACUUM * mean[i]))
        degree = apply("where", vacuum, 1 - tuning.LINEAR, 1 + tuning.LINEAR)
        found = maximum(found, apply("less", degree * law, np.sum(rho * derivatives(law, rho))))
    return found


def _outgrows(source: Graphs, density: Graphs) -> Node:
    """Whether I − dt ∂source/∂ρ has a negative leading minor, among the species that count."""
    counts, slopes = graphs(len(source), "counts"), derivatives(source[:, None], density)
    matrix = graphs(slopes.shape)
    for (i, j), slope in np.ndenumerate(slopes):
        matrix[i, j] = apply("where", counts[i] * counts[j], -(given("dt") * slope), 0)
        if i == j:  # in a slope, terms of the size source/ρ cancel, and leave rounding
            matrix[i, i] += 1 + ROUNDING * Node("fabs", matrix[i, i])
    found = ZERO
    for pivot in pivots_of(matrix):
        found = maximum(found, apply("less", pivot, 0))
    return found
