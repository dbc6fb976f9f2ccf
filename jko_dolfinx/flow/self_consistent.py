"""Implicit interactions for species with open walls, whose solver takes only known potentials."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..equations.problem import Problem
from ..equations.totals import solve_scaled
from ..errors import ConvergenceError
from ..nonlinear.interface import Report
from ..runtime.parallel import total
from . import tuning
from .flow import Flow
from .solving import Solved


def self_consistent(
    flow: Flow, problem: Problem, solve: Callable[[Problem], Solved], tolerance: float
) -> Solved:
    """Solve until the step gives the densities that its interactions saw, by Anderson's method."""
    seen, spent = problem.state.density, 0
    unit = np.sqrt(flow.space.weights) / problem.scales.top[:, None]
    results: list[Array] = []
    misses: list[Array] = []
    for _ in range(tuning.SELF_CONSISTENT_SOLVES):
        solved = solve(
            replace(problem, potential=problem.potential + flow.given.interactions(seen))
        )
        solution = solved.solution
        spent += solution.report.iterations
        miss, masses = flow.space.integrate(np.abs([solution.density - seen, solution.density]))
        if (miss <= tuning.SELF_CONSISTENT * tolerance * masses).all():
            report = Report(spent, solution.report.residual)
            return solved._replace(solution=replace(solution, report=report, response=None))
        results = [*results[-tuning.ANDERSON :], solution.density]
        misses = [*misses[-tuning.ANDERSON :], ((solution.density - seen) * unit).ravel()]
        changes = np.diff(misses, axis=0)
        products = total(flow.space.comm, changes @ np.vstack([changes, misses[-1]]).T)
        weights = solve_scaled(products[:, :-1], products[:, -1])
        seen = results[-1] - np.tensordot(weights, np.diff(results, axis=0), 1)
    raise ConvergenceError("the densities and their interactions did not come to agree")
