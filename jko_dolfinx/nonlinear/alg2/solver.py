"""ALG2, the augmented Lagrangian iteration of Fu, Osher and Li."""

import warnings
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from ...arrays import Array
from ...equations.problem import Problem
from ...equations.symbols import POINT, Symbols
from ...equations.system import System
from ...errors import ConvergenceError, ModelError, positive_number, whole_number
from ...linear.elliptic import Elliptic
from ...linear.options import LinearSolver
from ...mesh.operators import Operators
from ...runtime.parallel import total
from ...symbolic.codegen import definitions
from ...symbolic.library import Routine, source_file
from ...symbolic.sparse import Graphs, assignments, graphs, with_derivatives
from ..interface import Need, Report, Solution
from . import tuning

_Memory: TypeAlias = Mapping[str, Array]


@dataclass(frozen=True)
class ALG2:
    """The paper's Algorithms 2 and 3: a fixed number of iterations, converged or not.

    Args:
        r: The augmentation parameter. The best value depends on the units of ρ, x and t.
        iterations: How many iterations each step takes.
        gauss_seidel: Whether each species' Step A uses the Φ just found for those before it,
            and not the last iteration's (the Jacobi form).
    """

    r: float = 1
    iterations: int = tuning.ITERATIONS
    _: KW_ONLY
    gauss_seidel: bool = False

    def __post_init__(self) -> None:
        positive_number(self.r, "the r of ALG2")
        whole_number(self.iterations, "the number of iterations of ALG2", 1, tuning.MOST_ITERATIONS)


class Minimisation(NamedTuple):
    """The graphs of the paper's U, of the diagonal of its V1, and of its V2."""

    energy: Graphs
    mobility: Graphs
    reaction_mobility: Graphs


class ALG2Solver:
    """ALG2 on one system. Each step starts from the last one's flux, source and dual variables."""

    converges, tolerance = False, 0.0

    def __init__(
        self, settings: ALG2, system: System, laws: Minimisation, linear_solver: LinearSolver
    ) -> None:
        for what in filter(None, (term.foreign for term in system.terms)):
            raise ModelError(f"ALG2 cannot solve {what}. Use the default solver.")
        self._settings, self._system, self._unknowns = settings, system, system.unknowns
        grid, changes, unknowns = system.grid, system.symbols.changes, system.unknowns
        self._operators = Operators(grid.space, grid.skeleton, 1)
        self._step_b = _compile(system.symbols, laws).bind(
            r=settings.r, ceiling=unknowns.ceiling, can_vanish=unknowns.can_vanish.astype(float)
        )
        self._warned = False
        coupling = changes.T @ changes
        self._diagonal = 1 + coupling.diagonal()
        self._coupling = coupling - np.diag(coupling.diagonal())

        count, _, jet = self._operators.jet_shape
        self._linear_solver = linear_solver
        self._elliptic: dict[int, Elliptic] = {}
        species = len(unknowns.names)
        rows = {
            "flux": species * (jet - 1),
            "source": len(changes),
            "phi": species,
            "load": species * jet,
        }
        self._shapes = {name: (size, count) for name, size in rows.items()}

    def require(self, need: Need) -> None:
        """Do nothing: the number of iterations is fixed."""

    def release(self) -> None:
        """Drop the solvers of Step A."""
        self._elliptic.clear()

    def stored(self, memory: _Memory) -> _Memory:
        """Return all of `memory`."""
        return {name: rows for name, rows in memory.items() if len(rows)}

    def recalled(self, stored: Mapping[str, Array]) -> _Memory:
        """Return the `stored` variables, and 0 for the others."""
        return {name: stored.get(name, np.zeros(shape)) for name, shape in self._shapes.items()}

    def solve(self, problem: Problem, memory: _Memory) -> Solution:
        """Run the iterations."""
        terms = self._system.terms_of(problem)
        if foreign := [type(term).__name__ for term in terms if not term.minimises]:
            raise ModelError(f"ALG2 cannot solve the terms {foreign}. Use the default solver.")
        r = float(self._settings.r)
        self._elliptic = self._elliptic or {
            i: self._solver_of(i) for i in self._unknowns.continuous
        }
        count, _, jet = self._operators.jet_shape
        density = problem.state.density.copy()
        flux, source = memory["flux"].copy(), memory["source"].copy()
        load = memory["load"].reshape(len(density), jet, count).swapaxes(1, 2).copy()
        load[:, :, 0] += (density - problem.old) / r
        jets = np.zeros_like(load)
        jets[:, :, 0] = memory["phi"]
        data = ("stiffness", "old", "potential", "factor", "floor", "places")
        step_b = self._step_b.bind(
            jets=jets,
            density=density,
            flux=flux,
            source=source,
            load=load,
            dt=problem.dt,
            variational=problem.variational,
            **{name: np.ascontiguousarray(getattr(problem, name)) for name in data},
        )

        before = density
        for iteration in range(self._settings.iterations):
            self._step_a(load, jets)
            if iteration == self._settings.iterations - 1:
                before = density.copy()
            step_b()

        residual = self._residual(problem, before, density, flux=flux, source=source)
        if not np.isfinite(residual):
            raise ConvergenceError("ALG2 diverged")
        self._warn(residual)
        load[:, :, 0] -= (density - problem.old) / r
        rows = load.swapaxes(1, 2).reshape(len(density) * jet, count)
        new = {"flux": flux, "source": source, "phi": jets[:, :, 0].copy(), "load": rows}
        return Solution(density, Report(self._settings.iterations, residual), new)

    def _solver_of(self, i: int) -> Elliptic:
        count, _, jet = self._operators.jet_shape
        tangent = np.diag([self._diagonal[i]] + [float(self._unknowns.moves[i])] * (jet - 1))
        elliptic = Elliptic(self._operators, self._linear_solver, symmetric=True, constant=True)
        elliptic.update(np.tile(tangent[..., None], (count, 1, 1, 1)))
        return elliptic

    def _step_a(self, load: Array, jets: Array) -> None:
        """Update the jets of Φ, species by species. It uses up `load`."""
        operators, phi = self._operators, jets[:, :, 0]
        coupled = len(jets) > 1
        if coupled and not self._settings.gauss_seidel:
            load[:, :, 0] -= self._coupling @ phi
        for i in range(len(jets)):
            if coupled and self._settings.gauss_seidel:
                load[i, :, 0] -= self._coupling[i] @ phi
            if i in self._elliptic:
                solution = self._elliptic[i].solve(operators.test(load[i, :, None]))
                jets[i] = operators.evaluate(solution)[:, 0]
                if not self._unknowns.moves[i]:
                    jets[i, :, 1:] = 0
            else:
                phi[i] = load[i, :, 0] / self._diagonal[i]

    def _residual(
        self, problem: Problem, before: Array, density: Array, *, flux: Array, source: Array
    ) -> float:
        """The larger of the constraint's defect and the last change of ρ, relative to the mass."""
        changes, operators = self._system.symbols.changes, self._operators
        weights = operators.space.weights
        gained = density - problem.old
        if len(changes):
            gained -= changes.T @ source
        flux = flux.reshape(len(density), operators.space.dimension, len(weights))
        defects = np.abs(gained) @ weights
        for i in self._elliptic:
            jets = np.ascontiguousarray(np.vstack([gained[i], -flux[i]]).T)
            defects[i] = operators.own_norms(operators.test(jets[:, None]))[0]
        sums = total(
            operators.space.comm, [defects, np.abs(density - before) @ weights, density @ weights]
        )
        masses = np.maximum(sums[2], problem.state.masses)
        return float((sums[:2] / np.where(masses == 0, 1, masses)).max())

    def _warn(self, residual: float) -> None:
        if residual > tuning.LARGE_RESIDUAL and not self._warned:
            self._warned = True
            if self._system.symbols.comm.rank == 0:
                warnings.warn(
                    f"ALG2 has not converged: after {self._settings.iterations} iterations its "
                    f"residual is {residual:.1e}, so mass and energy may drift. Raise "
                    "`iterations`, or use the default solver.",
                    RuntimeWarning,
                    stacklevel=2,
                )


def _compile(symbols: Symbols, laws: Minimisation) -> Routine:
    """Return Steps B and C."""
    writer, rho = symbols.writer(), symbols.density
    for name, parameters, output, values in (
        ("energy_law", [*POINT[:2], "double u[M][3]"], "u", (laws.energy, rho)),
        ("mobility_law", [*POINT, "double v[M][DIM][3]"], "v", (laws.mobility, rho[:, None])),
        (
            "reaction_law",
            [*POINT, "double (*w)[M][3]"],
            "w",
            (laws.reaction_mobility[:, None], rho),
        ),
    ):
        writer.function(name, parameters, assignments(output, with_derivatives(*values)))
    changes = assignments("nu", graphs(symbols.changes.shape) + symbols.changes)
    writer.function("stoichiometry", ["double (*nu)[M]"], changes)
    source = source_file(__file__, "proximal.c")
    library = symbols.compile(writer, f"{definitions(tuning, source)}\n{source}")
    return library["step_b"].bind(p=writer.constants)
