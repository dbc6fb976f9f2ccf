"""Implicit interactions for species with open walls, whose solver takes only known potentials."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError
from ..flow.problem import Problem
from ..flow.totals import solve_scaled
from ..parallel import total
from ..solvers.interface import Report, Solution
from . import tuning


def self_consistent(
    problem: Problem, solve: Callable[[Problem], Solution], tolerance: float
) -> Solution:
    """Solve until the step gives the densities that its interactions saw, by Anderson's method."""
    flow, spent = problem.flow, 0
    seen = problem.state.density
    unit = np.sqrt(flow.space.weights) / problem.scales.top[:, None]
    results: list[Array] = []
    misses: list[Array] = []
    for _ in range(tuning.SELF_CONSISTENT_SOLVES):
        solution = solve(replace(problem, potential=problem.potential + flow.attraction(seen)))
        spent += solution.report.iterations
        miss, masses = flow.space.integrate(np.abs([solution.density - seen, solution.density]))
        if (miss <= tuning.SELF_CONSISTENT * tolerance * masses).all():
            return replace(solution, report=Report(spent, solution.report.residual))
        results = [*results[-tuning.ANDERSON :], solution.density]
        misses = [*misses[-tuning.ANDERSON :], ((solution.density - seen) * unit).ravel()]
        changes = np.diff(misses, axis=0)
        products = total(flow.comm, changes @ np.vstack([changes, misses[-1]]).T)
        weights = solve_scaled(products[:, :-1], products[:, -1])
        seen = results[-1] - np.tensordot(weights, np.diff(results, axis=0), 1)
    raise ConvergenceError("the densities and their interactions did not come to agree")
