"""ALG2, the augmented Lagrangian iteration of Fu, Osher and Li."""

import warnings
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias

import numpy as np

from ...arrays import Array
from ...compiled.codegen import definitions
from ...compiled.laws import POINT, Laws, with_derivatives
from ...compiled.library import Routine, source_file
from ...compiled.sparse import assignments, graphs
from ...discretization.operators import Operators
from ...errors import ConvergenceError, ModelError, positive_number, whole_number
from ...flow.flow import Flow
from ...flow.problem import Problem
from ...flow.terms import MINIMISATION
from ...parallel import total
from ..elliptic import Elliptic
from ..interface import Need, Report, Solution
from ..linear import LinearSolver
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


class ALG2Solver:
    """ALG2 on one flow. Each step starts from the last one's flux, source and dual variables."""

    tolerance: float | None = None

    def __init__(self, settings: ALG2, flow: Flow, linear_solver: LinearSolver) -> None:
        self._settings, self._flow = settings, flow
        self._operators = Operators(flow.space, flow.skeleton, 1)
        self._step_b = _compile(flow.laws).bind(
            r=settings.r, ceiling=flow.ceiling, can_vanish=flow.can_vanish.astype(float)
        )
        self._warned = False
        coupling = flow.changes.T @ flow.changes
        self._diagonal = 1 + coupling.diagonal()
        self._coupling = coupling - np.diag(coupling.diagonal())

        count, _, jet = self._operators.jet_shape
        self._linear_solver = linear_solver
        self._elliptic: dict[int, Elliptic] = {}
        species = len(flow.names)
        rows = {
            "flux": species * (jet - 1),
            "source": len(flow.changes),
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
        if self._flow.walls:
            raise ModelError("ALG2 cannot solve a model with open walls. Use the default solver.")
        if self._flow.fields or self._flow.laws.attractions:
            raise ModelError("ALG2 cannot solve fields or taxis. Use the default solver.")
        if foreign := [term.__name__ for term in problem.terms if term not in MINIMISATION]:
            raise ModelError(f"ALG2 cannot solve the terms {foreign}. Use the default solver.")
        r = float(self._settings.r)
        self._elliptic = self._elliptic or {i: self._solver_of(i) for i in self._flow.continuous}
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
        tangent = np.diag([self._diagonal[i]] + [float(self._flow.moves[i])] * (jet - 1))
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
                if not self._flow.moves[i]:
                    jets[i, :, 1:] = 0
            else:
                phi[i] = load[i, :, 0] / self._diagonal[i]

    def _residual(
        self, problem: Problem, before: Array, density: Array, *, flux: Array, source: Array
    ) -> float:
        """The larger of the constraint's defect and the last change of ρ, relative to the mass."""
        flow, operators = self._flow, self._operators
        weights = flow.space.weights
        gained = density - problem.old
        if len(flow.changes):
            gained -= flow.changes.T @ source
        flux = flux.reshape(len(density), flow.space.dimension, len(weights))
        defects = np.abs(gained) @ weights
        for i in self._elliptic:
            jets = np.ascontiguousarray(np.vstack([gained[i], -flux[i]]).T)
            defects[i] = operators.own_norms(operators.test(jets[:, None]))[0]
        sums = total(flow.comm, [defects, np.abs(density - before) @ weights, density @ weights])
        masses = np.maximum(sums[2], problem.state.masses)
        return float((sums[:2] / np.where(masses == 0, 1, masses)).max())

    def _warn(self, residual: float) -> None:
        if residual > tuning.LARGE_RESIDUAL and not self._warned:
            self._warned = True
            if self._flow.comm.rank == 0:
                warnings.warn(
                    f"ALG2 has not converged: after {self._settings.iterations} iterations its "
                    f"residual is {residual:.1e}, so mass and energy may drift. Raise "
                    "`iterations`, or use the default solver.",
                    RuntimeWarning,
                    stacklevel=2,
                )


def _compile(laws: Laws) -> Routine:
    """Return Steps B and C, for a model that they can solve."""
    for lacking, what in (
        (laws.has_rate, "a reaction with a rate, or a network out of detailed balance"),
        (laws.borne, "a velocity"),
        (laws.coupled, "a mobility that holds density_of"),
        (laws.skewed, "a tensor with entries off its diagonal"),
    ):
        if lacking.any():
            raise ModelError(f"ALG2 cannot solve {what}. Use the default solver.")
    writer, rho = laws.writer(), laws.density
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
    changes = assignments("nu", graphs(laws.changes.shape) + laws.changes)
    writer.function("stoichiometry", ["double (*nu)[M]"], changes)
    source = source_file(__file__, "proximal.c")
    library = laws.compile(writer, f"{definitions(tuning, source)}\n{source}")
    return library["step_b"].bind(p=writer.constants)
