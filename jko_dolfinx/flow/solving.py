"""A step's problem, solved until no species is born unforeseen, and with exact balances."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..equations.problem import Problem
from ..equations.tuning import FAINT, ROUNDING
from ..errors import ConvergenceError
from ..nonlinear.interface import Report, Solution, Solver
from ..nonlinear.newton.tuning import LEAST_MASS, TOLERANCES
from ..terms.walls import WallFlux
from . import tuning
from .flow import Flow
from .ranges import keep_range


class Solved(NamedTuple):
    """A solution, with each species' inflow per area on the walls and the size of its parts."""

    solution: Solution
    inflow: Array | None = None
    inflow_scale: Array | float = 0.0


def solve(flow: Flow, solver: Solver, problem: Problem, memory: Any, masses: Array) -> Solved:
    """Return it, or raise ConvergenceError. Between closed walls it has the totals of `masses`."""
    if not solver.converges:
        return Solved(solver.solve(problem, memory))
    with np.errstate(all="ignore"):
        for term in flow.system.terms:
            term.check_before(problem)
        spent = 0
        while True:
            if problem.scales.present.any():
                solution = solver.solve(problem, memory)
            else:
                solution = Solution(problem.state.density.copy(), Report(0, 0.0), memory)
            spent += solution.report.iterations
            if not _gives_birth(flow, problem, solution.density, solver.tolerance):
                break
            problem = replace(problem, foreseen=solution.density)
    solved = Solved(replace(solution, report=Report(spent, solution.report.residual)))
    if flow.walls:
        limited = solution.limited + keep_range(flow, flow.walls, problem, solution.density)
        defect, solved = _balanced(
            flow, flow.walls, problem, replace(solved.solution, limited=limited), solver.tolerance
        )
    else:
        defect = flow.system.totals.restore(solution.density, masses)
    if not defect <= tuning.LARGEST_DEFECT * max(solver.tolerance, solution.report.residual):
        raise ConvergenceError(f"a conserved total is off by {defect:.1e}")
    return solved


def _balanced(
    flow: Flow, term: WallFlux, problem: Problem, solution: Solution, tolerance: float
) -> tuple[float, Solved]:
    """Close the balances, and return by how much they are still off."""
    scales, space, totals = problem.scales, flow.space, flow.system.totals
    inflow, size = term.on_facets(problem).inflow * scales.present[:, None]
    inflow[np.abs(inflow) < tuning.NO_INFLOW * size] = 0
    inflow += (
        _missing(flow, problem, solution, *term.walls.integrate(np.array([inflow, size]))) * size
    )
    gained, slack = problem.dt * term.walls.integrate(np.array([inflow, size]))
    target = space.integrate(problem.old) + gained
    least = LEAST_MASS * scales.mean * space.volume
    # The densities take it, unless the step is so long that it is the rounding of the inflows.
    for share in (tuning.NO_INFLOW / tolerance, 1):
        factors = share * totals.share_out(solution.density, target, share * slack)[1]
        inflow, target = inflow - factors[:, None] * size, target - factors * slack
        left = totals.defect(space.integrate(solution.density), target, slack + least)
        if left <= TOLERANCES[0]:
            break
    return left, Solved(solution, inflow, size)


def _missing(flow: Flow, problem: Problem, solution: Solution, inflow: Array, size: Array) -> Array:
    """Return what each reacting species' own balance lacks, as a share of its inflow's `size`.

    An inflow that is the rounding of its terms, as that of a diode's majority carriers, is known
    far better from what the reactions take.
    """
    mixture, density, noise = flow.mixture, solution.density, ROUNDING * size
    lost = mixture.unknowns.reacts & (np.abs(inflow) < noise / FAINT)
    if mixture.kinetics is None or not lost.any():
        return np.zeros((len(size), 1))
    fields = problem.state.fields if solution.elliptic is None else solution.elliptic
    outer = problem.potential + mixture.laws.forces.T @ fields
    places = mixture.data.places(problem.end, density, fields)
    source = mixture.kinetics.sources(mixture.unknowns.inside(density), places, outer)
    missing = flow.space.integrate((density - problem.old) / problem.dt - source) - inflow
    return np.divide(missing, size, out=0 * size, where=lost & (np.abs(missing) < noise))[:, None]


def _gives_birth(flow: Flow, problem: Problem, density: Array, tolerance: float) -> bool:
    """Whether at the step's end a term makes a species that was taken to stay absent."""
    scales = problem.scales
    if scales.present.all():
        return False
    made = problem.dt * sum(term.made(problem, density) for term in flow.system.terms)
    born = ~scales.present & (made > tolerance * scales.mean * flow.space.volume)
    return bool(born.any()) and (
        replace(problem, foreseen=density).scales.present.sum() > scales.present.sum()
    )
