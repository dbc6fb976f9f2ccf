"""A step's problem, solved until no species is born unforeseen, and with exact balances."""

import itertools
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..equations.problem import Problem
from ..equations.state import Record
from ..equations.tuning import FAINT, ROUNDING
from ..errors import ConvergenceError
from ..nonlinear.interface import Report, Solution, Solver
from ..nonlinear.newton.tuning import LEAST_MASS, TOLERANCES
from . import tuning
from .flow import Flow
from .ranges import keep_range


class Solved(NamedTuple):
    """A solution, with what its state needs beside the values.

    Attributes:
        inflow, inflow_scale: Each evolving row's inflow per area, and the size of its parts.
        amounts, record: Those of the variables.
    """

    solution: Solution
    inflow: Array | None = None
    inflow_scale: Array | float = 0.0
    amounts: Array | None = None
    record: Record | None = None


def solve(flow: Flow, solver: Solver, problem: Problem, memory: Any, masses: Array) -> Solved:
    """Return it, or raise ConvergenceError. Between closed walls it has the totals of `masses`."""
    if not solver.converges:
        return Solved(solver.solve(problem, memory))
    with np.errstate(all="ignore"):
        for term in flow.system.terms:
            term.check_before(problem)
        spent = 0
        for passes in itertools.count(1):
            if problem.scales.present.any() or flow.variables:
                solution = solver.solve(problem, memory)
            else:
                fields = flow.fields_of(problem.end, problem.state.density, problem.stored)
                solution = Solution(
                    problem.state.density.copy(), Report(0, 0.0), memory, fields=fields
                )
            spent += solution.report.iterations
            if (again := _foreseeing(flow, problem, solution, solver.tolerance)) is None:
                break
            if passes > len(flow.names) + tuning.MOST_TABLES:
                raise ConvergenceError("the range of a variable does not settle")
            problem = again
    solution = replace(solution, report=Report(spent, solution.report.residual))
    inflows = flow.inflows(problem) if flow.given.boundary else None
    if flow.walls and inflows is not None:
        limited = solution.limited + keep_range(flow, flow.walls, problem, solution.density)
        solution = replace(solution, limited=limited)
        defect = _balanced(flow, problem, solution, inflows[:, : len(flow.names)], solver.tolerance)
    else:
        defect = flow.system.totals.restore(solution.density, masses) if flow.names else 0
    if not defect <= tuning.LARGEST_DEFECT * max(solver.tolerance, solution.report.residual):
        raise ConvergenceError(f"a conserved total is off by {defect:.1e}")
    solved = Solved(solution) if inflows is None else Solved(solution, *inflows)
    return _with_amounts(flow, problem, solved) if flow.variables else solved


def _with_amounts(flow: Flow, problem: Problem, solved: Solved) -> Solved:
    """Close the variables' balances, as `_balanced` does those of the densities."""
    density, fields, stores = solved.solution.density, solved.solution.fields, problem.state.stores
    assert flow.keeper and flow.variables and stores and fields is not None
    own, size = slice(len(flow.names), None), np.asarray(solved.inflow_scale)
    gained, slack = np.zeros((2, len(flow.system.unknowns.evolving)))
    if flow.given.boundary and solved.inflow is not None:
        solved.inflow[own][np.abs(solved.inflow[own]) < tuning.NO_INFLOW * size[own]] = 0
        gained, slack = problem.dt * flow.given.boundary.integrate(np.array([solved.inflow, size]))
    amounts, limited = flow.keeper.limited(problem, density, fields)
    factors = flow.keeper.balance(problem, (density, fields, amounts), gained, slack[own])
    if solved.inflow is not None:
        solved.inflow[own] -= factors[:, None] * size[own]
    limited = np.append(solved.solution.limited + np.zeros(len(density)), limited)
    level = np.maximum(stores.record.level, flow.variables.of(problem).level)
    return solved._replace(
        solution=replace(solved.solution, limited=limited),
        amounts=amounts,
        record=stores.record._replace(level=level),
    )


def _balanced(
    flow: Flow, problem: Problem, solution: Solution, inflows: Array, tolerance: float
) -> float:
    """Close the densities' balances in place, and return by how much they are still off."""
    scales, space, totals, walls = problem.scales, flow.space, flow.system.totals, flow.given.walls
    assert walls is not None
    inflows *= scales.present[:, None]
    inflow, size = inflows
    inflow[np.abs(inflow) < tuning.NO_INFLOW * size] = 0
    inflow += _missing(flow, problem, solution, *walls.integrate(np.array([inflow, size]))) * size
    gained, slack = problem.dt * walls.integrate(np.array([inflow, size]))
    target = space.integrate(problem.old) + gained
    least = LEAST_MASS * scales.mean * space.volume
    # The densities take it, unless the step is so long that it is the rounding of the inflows.
    for share in (tuning.NO_INFLOW / tolerance, 1):
        factors = share * totals.share_out(solution.density, target, share * slack)[1]
        inflow -= factors[:, None] * size
        target -= factors * slack
        left = totals.defect(space.integrate(solution.density), target, slack + least)
        if left <= TOLERANCES[0]:
            break
    return left


def _missing(flow: Flow, problem: Problem, solution: Solution, inflow: Array, size: Array) -> Array:
    """Return what each reacting species' own balance lacks, as a share of its inflow's `size`.

    An inflow that is the rounding of its terms, as that of a diode's majority carriers, is known
    far better from what the reactions take.
    """
    mixture, density, noise = flow.mixture, solution.density, ROUNDING * size
    lost = mixture.unknowns.reacts & (np.abs(inflow) < noise / FAINT)
    if mixture.kinetics is None or not lost.any():
        return np.zeros((len(size), 1))
    fields = problem.state.fields if solution.fields is None else solution.fields
    outer = problem.potential + mixture.laws.coupling(fields)
    places = mixture.data.places(problem.end, density, fields)
    source = mixture.kinetics.sources(mixture.unknowns.inside(density), places, outer)
    missing = flow.space.integrate((density - problem.old) / problem.dt - source) - inflow
    return np.divide(missing, size, out=0 * size, where=lost & (np.abs(missing) < noise))[:, None]


def _foreseeing(
    flow: Flow, problem: Problem, solution: Solution, tolerance: float
) -> Problem | None:
    """Return the problem anew, if it has not allowed for its own solution.

    There a term may make a species that was taken to stay absent, or a variable may have left the
    range of its curve, or need other bounds.
    """
    scales, density, fields = problem.scales, solution.density, solution.fields
    if scales.present.all() and not flow.variables:
        return None
    places = flow.mixture.data.with_unknowns(problem.places, problem.state.density, fields)
    again = replace(problem, foreseen=density, foreseen_fields=fields, places=places)
    if flow.variables and not flow.variables.allow_for(problem, again):
        return again
    if scales.present.all():
        return None
    made = problem.dt * sum(term.made(again, density) for term in flow.system.terms)
    born = ~scales.present & (made > tolerance * scales.mean * flow.space.volume)
    return again if born.any() and again.scales.present.sum() > scales.present.sum() else None
