"""The default solver: it chooses the cells and the strategy."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import Array
from ...equations.problem import Problem
from ...equations.system import System
from ...errors import ConvergenceError, ModelError, positive_number
from ...linear.options import LinearSolver
from ..interface import Need, Report, Solution
from . import tuning
from .path import CentralPath
from .predictor import Predictor, is_smooth
from .region import Region, Regions
from .tuning import Strategy
from .vacuum import clear_vacuum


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
        failures: How often each strategy has failed of late.
        rest: For how many more steps each is skipped.
    """

    predictor: Predictor = Predictor()
    failures: Counter[Strategy] = field(default_factory=Counter)
    rest: Counter[Strategy] = field(default_factory=Counter)


class NewtonSolver:
    """The default solver on one system."""

    converges = True

    def __init__(self, settings: Newton, system: System, linear_solver: LinearSolver) -> None:
        self._asked, self._system = settings.tolerance, system
        self._regions = Regions(system, linear_solver)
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
        memory = _Memory(memory.predictor, memory.failures.copy(), memory.rest.copy())
        self._path.iterations = 0
        with np.errstate(all="ignore"):
            while True:
                region = self._regions.choose(state, tolerance)
                solution = self._solve_in(region, problem, memory)
                if not self._regions.widen(region, solution.density, state.masses, tolerance):
                    return solution

    def stored(self, memory: _Memory) -> Mapping[str, Array]:
        """Nothing: the starting guess changes an answer by less than the tolerance."""
        return {}

    def recalled(self, stored: Mapping[str, Array]) -> _Memory:
        """Return the memory of no steps."""
        return _Memory()

    def _solve_in(self, region: Region, problem: Problem, memory: _Memory) -> Solution:
        """Try the strategies in turn, and count their failures in `memory`."""
        predictor = memory.predictor.within(region)
        for strategy in (strategies := self._strategies(problem, predictor)):
            if memory.rest[strategy]:
                memory.rest[strategy] -= 1
                continue
            try:
                iterate, residual = self._path.follow(strategy, region, problem, predictor)
            except ConvergenceError:
                if strategy is strategies[-1]:
                    raise
                if strategy is not tuning.MEHROTRA:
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
        limited = sum(closure.limit(density) for closure in self._system.closures)
        clear_vacuum(iterate, density, self.tolerance)
        fields = iterate.fields(iterate.unknowns) if len(problem.state.fields) else None
        response = None if problem.implicit else self._path.response(iterate)
        return Solution(
            density, report, replace(memory, predictor=predictor), limited, fields, response
        )

    def _strategies(self, problem: Problem, predictor: Predictor) -> list[Strategy]:
        unknowns, scales = self._system.unknowns, problem.scales
        tailed = scales.present & unknowns.barrier
        smooth = (problem.state.lowest > tuning.WITHOUT_VACUUM * scales.top)[tailed].all()
        # A loosened step depends on its start, and a resumed run would lack the predictor.
        near = self.tolerance <= self._asked and predictor.past
        strategies = [tuning.WARM] if smooth or near else []
        if not unknowns.names:  # so there is no central path, and only the patience differs
            return [*strategies, tuning.MEHROTRA]
        if unknowns.can_vanish.all() and not unknowns.reacts.any():
            strategies.append(tuning.FRONTS)
        return [*strategies, tuning.LONG_STEP, tuning.MEHROTRA] + [tuning.BLURRED] * (not smooth)
