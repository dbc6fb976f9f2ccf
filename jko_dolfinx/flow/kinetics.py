"""What the reactions do at a point, at its present μ."""

import numpy as np

from ..arrays import Array
from ..compiled.codegen import definitions
from ..compiled.laws import POINT, Laws
from ..compiled.library import Routine, source_file
from ..compiled.sparse import Graphs, assignments, derivatives, graphs, pivots_of
from ..model.expressions import ONE, ZERO, Node, apply, given, maximum, substituted
from . import terms, tuning
from .equations import Point, empty_jets, source_of


class Kinetics:
    """The step's source, with ψ = U′(ρ) + potential. Arrays are (species, n), or places."""

    def __init__(self, laws: Laws) -> None:
        species, self._laws = len(laws.names), laws
        at = Point(laws, empty_jets(laws))
        at.psi = terms.local_energy(at).mu + graphs(species, "potential")
        at.fix("present", ONE)
        at.fix("resolution", ZERO)
        parts = [term(at) for term in terms.TERMS]
        source = source_of(laws, [*parts, terms.rates(at)])
        swaps = zip(source, at.density, graphs(species, "own"), strict=True)
        writer, known = laws.writer(), [*POINT, "const real *potential"]
        for name, more, values in (
            ("source_law", [], source),
            ("by_mobilities_law", [], source_of(laws, parts)),
            ("own_law", ["const real *own"], [substituted(s, {a: b}) for s, a, b in swaps]),
        ):
            outputs = assignments("out", np.array(values))
            writer.function(name, [*known, *more, "real out[M]"], outputs)
        outputs = {"*out": _self_multiplying(laws, at)}
        writer.function("self_multiplying", [*POINT, "const real *mean", "real *out"], outputs)
        more = ["const real *counts", "real dt", "real *out"]
        writer.function("outgrows", [*known, *more], {"*out": _outgrows(source, at)})
        text = source_file(__file__, "kinetics.c")
        sizes = {"HAS_RATES": int(laws.has_rate.any())}
        library = laws.compile(writer, f"{definitions(tuning, text)}\n{text}", sizes, wide=True)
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
        laws = self._laws
        if not laws.has_rate.any():
            return np.zeros_like(density)
        rates = np.nan_to_num(laws.reactions(density, places)[laws.has_rate], posinf=0, neginf=0)
        changes = laws.changes[laws.has_rate].T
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


def _self_multiplying(laws: Laws, at: Point) -> Node:
    """Whether a V2 is superlinear in the densities, or linear at vacuum."""
    found, mean = ZERO, graphs(len(laws.names), "mean")
    for r in np.flatnonzero(~laws.has_rate):
        law, vacuum = laws.reaction_mobility[r], ZERO
        for i in np.flatnonzero(laws.changes[r]):
            vacuum = maximum(vacuum, apply("less", at.density[i], tuning.VACUUM * mean[i]))
        degree = apply("where", vacuum, 1 - tuning.LINEAR, 1 + tuning.LINEAR)
        found = maximum(found, apply("less", degree * law, np.sum(at.density * at.slopes(law))))
    return found


def _outgrows(source: Graphs, at: Point) -> Node:
    """Whether I − dt ∂source/∂ρ has a negative leading minor, among the species that count."""
    counts, slopes = graphs(len(source), "counts"), derivatives(source[:, None], at.density)
    matrix = graphs(slopes.shape)
    for (i, j), slope in np.ndenumerate(slopes):
        matrix[i, j] = apply("where", counts[i] * counts[j], -(given("dt") * slope), 0)
        if i == j:  # in a slope, terms of the size source/ρ cancel, and leave rounding
            matrix[i, i] += 1 + tuning.ROUNDING * Node("fabs", matrix[i, i])
    found = ZERO
    for pivot in pivots_of(matrix):
        found = maximum(found, apply("less", pivot, 0))
    return found
