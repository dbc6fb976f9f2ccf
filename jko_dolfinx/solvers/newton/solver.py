"""The default solver: it chooses the cells and the strategy, and leaves exact totals."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import Array
from ...errors import ConvergenceError, ModelError, positive_number
from ...flow.flow import Flow
from ...flow.limiter import limit
from ...flow.problem import Problem
from ..interface import Need, Report, Solution
from ..linear import LinearSolver
from . import tuning
from .path import CentralPath
from .predictor import Predictor, is_smooth
from .region import Region, Regions
from .tuning import Strategy
from .vacuum import check_growth, clear_vacuum


class _Default(float):
    """A tolerance that the user has not chosen."""


@dataclass(frozen=True)
class Newton:
    """The default solver, which solves every step or raises ConvergenceError.

    Args:
        tolerance: The largest residual of a step: the mass that is out of place, as a share of
            its species' own mass. It has no units. If it is not given, adaptive steps may stop
            sooner, far below their own error.
    """

    tolerance: float = _Default(tuning.TOLERANCE)

    def __post_init__(self) -> None:
        low, high = tuning.TOLERANCES
        if not low <= positive_number(self.tolerance, "the solver's tolerance") <= high:
            raise ModelError(
                f"the solver's tolerance is {self.tolerance:g}. Give one from 1e-13, which is near "
                "round-off, to 1e-3."
            )


@dataclass(frozen=True)
class _Memory:
    """What the last steps say about solving the next. It changes the work, and not the answer.

    Attributes:
        masses: Those of the first step. Aiming at their totals keeps rounding from adding up.
        failures: How often each strategy has failed of late.
        rest: For how many more steps each is skipped.
    """

    predictor: Predictor = Predictor()
    masses: Array | None = None
    failures: Counter[Strategy] = field(default_factory=Counter)
    rest: Counter[Strategy] = field(default_factory=Counter)


class NewtonSolver:
    """The default solver on one flow."""

    def __init__(self, settings: Newton, flow: Flow, linear_solver: LinearSolver) -> None:
        self._asked, self._flow = settings.tolerance, flow
        self._regions = Regions(flow, linear_solver)
        self._path = CentralPath(float(self._asked))

    @property
    def tolerance(self) -> float:
        """The one that the next step is solved to."""
        return self._path.tolerance

    def require(self, need: Need) -> None:
        """Follow `need`. A tolerance that the user gave is never loosened, nor a loose one cut."""
        tied = isinstance(self._asked, _Default)
        loosens = tied and need.suffices > tuning.WORTH_LOOSENING
        loosest = min(need.suffices, tuning.LOOSEST) if loosens else float(self._asked)
        wanted = max(need.tolerance, tuning.TOLERANCES[0])
        self._path.tolerance = min(loosest, wanted if self._asked <= tuning.TOLERANCE else np.inf)
        self._path.enough = need.enough * tied

    def release(self) -> None:
        """Drop the arrays and the elliptic solver."""
        self._regions.release()

    def solve(self, problem: Problem, memory: _Memory) -> Solution:
        """Solve the step to the tolerance."""
        state, tolerance = problem.state, self.tolerance
        masses = state.masses if memory.masses is None else memory.masses
        memory = _Memory(memory.predictor, masses, memory.failures.copy(), memory.rest.copy())
        self._path.iterations = 0
        with np.errstate(all="ignore"):
            check_growth(problem)
            while True:
                region = self._regions.choose(state, tolerance)
                solution = self._solve_in(region, problem, memory)
                if _gives_birth(problem, solution.density, tolerance):
                    problem = replace(problem, foreseen=solution.density)
                elif not self._regions.widen(region, solution.density, state.masses, tolerance):
                    break
        if solution.inflow is None:
            defect = self._flow.totals.restore(solution.density, masses)
        else:
            defect, solution = _balanced(problem, solution)
        if not defect <= tuning.LARGEST_DEFECT * max(tolerance, solution.report.residual):
            raise ConvergenceError(f"a conserved total is off by {defect:.1e}")
        return solution

    def stored(self, memory: _Memory) -> Mapping[str, Array]:
        """Nothing: the starting guess changes an answer by less than the tolerance."""
        return {}

    def recalled(self, stored: Mapping[str, Array]) -> _Memory:
        """Return the memory of no steps."""
        return _Memory()

    def _solve_in(self, region: Region, problem: Problem, memory: _Memory) -> Solution:
        """Try the strategies in turn, and count their failures in `memory`."""
        if not problem.scales.present.any():
            inflow = np.zeros_like(problem.wall_fluxes.value) if self._flow.walls else None
            return Solution(problem.state.density.copy(), Report(0, 0.0), memory, inflow)
        predictor = memory.predictor.within(region)
        for strategy in self._strategies(region, problem, predictor):
            if memory.rest[strategy]:
                memory.rest[strategy] -= 1
                continue
            try:
                iterate, residual = self._path.follow(strategy, region, problem, predictor)
            except ConvergenceError:
                if strategy is tuning.MEHROTRA:
                    raise
                memory.rest[strategy] = min(memory.failures[strategy], tuning.LONGEST_REST)
                memory.failures[strategy] += 1
            else:
                memory.failures[strategy] //= 2
                break
        report = Report(self._path.iterations, residual)
        predictor = predictor.after(
            problem.end, iterate.unknowns, report.iterations, smooth=is_smooth(problem.state)
        )
        density = iterate.unknowns.density - iterate.background(iterate.delta)
        density = region.put(density, problem.old)
        limited = limit(self._flow, density) if iterate.walls else 0.0
        clear_vacuum(iterate, density, self.tolerance)
        inflow = iterate.walls.fluxes.inflow[0] if iterate.walls else None
        memory = replace(memory, predictor=predictor)
        return Solution(density, report, memory, inflow, limited, fields=iterate.field_values())

    def _strategies(self, region: Region, problem: Problem, predictor: Predictor) -> list[Strategy]:
        flow, scales = self._flow, problem.scales
        tailed = scales.present & ~flow.laws.open
        smooth = (problem.state.lowest > tuning.WITHOUT_VACUUM * scales.top)[tailed].all()
        # A loosened step depends on its start, and a resumed run would lack the predictor.
        near = self.tolerance <= self._asked and (predictor.past or _is_brief(region, problem))
        strategies = [tuning.WARM] if smooth or near else []
        if flow.can_vanish.all() and not flow.reacts.any():
            strategies.append(tuning.FRONTS)
        return [*strategies, tuning.LONG_STEP, tuning.MEHROTRA]


def _is_brief(region: Region, problem: Problem) -> bool:
    """Whether there is no vacuum, and the step is too short for mass to diffuse far into a tail."""
    scales, spacing = problem.scales, region.workspace(problem.terms).spacing
    diffusivity = scales.mobility * scales.pressure / scales.top * problem.flow.moves
    stays = problem.dt * diffusivity < tuning.BRIEF * spacing**2
    return bool((stays & (problem.state.lowest > 0)).all())


def _balanced(problem: Problem, solution: Solution) -> tuple[float, Solution]:
    """Close the balances, and return by how much they are still off."""
    flow, scales, walls = problem.flow, problem.scales, problem.flow.walls
    assert walls is not None
    if not scales.present.any():
        return 0.0, solution
    inflow, size = problem.wall_fluxes.inflow * scales.present[:, None]
    gained, slack = problem.dt * walls.integrate(np.array([inflow, size]))
    target = flow.space.integrate(problem.old) + gained
    least = tuning.LEAST_MASS * scales.mean * flow.space.volume
    # The densities take it, unless the step is so long that it is the rounding of the inflows.
    for share in (tuning.INFLOWS_SHARE, 1):
        factors = share * flow.totals.share_out(solution.density, target, share * slack)[1]
        inflow, target = inflow - factors[:, None] * size, target - factors * slack
        left = flow.totals.defect(flow.space.integrate(solution.density), target, slack + least)
        if left <= tuning.TOLERANCES[0]:
            break
    return left, replace(solution, inflow=inflow, inflow_scale=size)


def _gives_birth(problem: Problem, density: Array, tolerance: float) -> bool:
    """Whether at the step's end a rate or a wall makes a species that was taken to stay absent."""
    flow, scales = problem.flow, problem.scales
    if scales.present.all() or not (flow.laws.has_rate.any() or flow.walls):
        return False
    made = np.zeros_like(scales.mean)
    if flow.kinetics:
        made += flow.space.integrate(flow.kinetics.made_by_rates(density, problem.places))
    if walls := flow.walls:
        rates = walls.influxes(density[:, walls.facets.nearest], problem.state.fields, problem.end)
        made += walls.owners @ walls.integrate(np.fmax(rates, 0))
    made *= problem.dt
    born = ~scales.present & (made > tolerance * scales.mean * flow.space.volume)
    return bool(born.any()) and (
        replace(problem, foreseen=density).scales.present.sum() > scales.present.sum()
    )
