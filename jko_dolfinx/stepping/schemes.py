"""Single steps: the paper's first-order scheme, backward Euler and BDF2."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import ConvergenceError
from ..flow.flow import Flow, State
from ..flow.problem import Problem
from ..flow.upwinding import upwind_mobility
from ..flow.viscosity import Viscosity
from ..solvers.interface import Report, Solution, Solver
from . import tuning
from .bdf2 import Formula, bdf2
from .descent import lowering


@dataclass(frozen=True)
class Carry:
    """What one step hands to the next, beside its state.

    Attributes:
        memory: The solver's.
        implicit: Whether the interactions have become too stiff to extrapolate.
    """

    memory: Any
    implicit: bool = False


@dataclass(frozen=True)
class Step:
    """A step that has been solved, and may yet be rejected.

    Attributes:
        order: The order that it had in the end.
        lowers: Whether it lowers the energy.
    """

    state: State
    report: Report
    carry: Carry
    order: int
    lowers: bool


class Schemes:
    """Takes steps that keep densities in range and, with the default solver, lower the energy."""

    def __init__(self, flow: Flow, solver: Solver) -> None:
        self.flow, self.solver = flow, solver
        self._viscosity = Viscosity(flow)

    def step(
        self, past: Sequence[State], carry: Carry, end: float, *, order: int, adaptive: bool
    ) -> Step:
        """Step from `past[-1]` to the time `end`, or raise ConvergenceError."""
        state, accurate = past[-1], order == 2 or adaptive
        if order == 2 and len(past) > 1 and (formula := bdf2(self.flow, past[-2], state, end)):
            if (step := self._solve(formula, carry, accurate=accurate)).lowers:
                return step
            carry = replace(carry, implicit=step.carry.implicit)
        # At order 2 the variational terms would spoil the order, even in a single step.
        formula = Formula(state, end, end - state.t, state.density, variational=order == 1)
        step = self._solve(formula, carry, accurate=accurate)
        if not step.lowers and self._viscosity.acts_on(state):
            step = self._solve(replace(formula, viscous=False), carry, accurate=accurate)
        if step.lowers:
            return step
        raise ConvergenceError(f"the energy would rise by {step.state.energy - state.energy:.2e}")

    def _solve(self, formula: Formula, carry: Carry, *, accurate: bool) -> Step:
        """Solve with the interactions explicit, and again with them implicit if that was unsafe.

        An `accurate` step also counts it as unsafe if they spoil its gain in energy.
        """
        flow, state, tolerance = self.flow, formula.state, self.solver.tolerance
        problem, spent = self._problem(formula), 0
        explicit_only = not flow.kernels or tolerance is None  # as ALG2 is
        known_stiff = carry.implicit and accurate
        if explicit_only or not (known_stiff or self._viscosity.kernel_dominates(state)):
            solution = self.solver.solve(self._explicit(problem, formula), carry.memory)
            new = flow.successor(state, formula.end, solution.density)
            if accurate and not explicit_only and self._kernel_is_stiff(state, new):
                carry = replace(carry, implicit=True)
            else:
                step = self._checked(formula, new, solution, carry)
                if step.lowers or explicit_only:
                    return step
            spent = solution.report.iterations
        solution = self.solver.solve(replace(problem, implicit=True), carry.memory)
        step = self._checked(
            formula, flow.successor(state, formula.end, solution.density), solution, carry
        )
        return replace(step, report=Report(spent + step.report.iterations, step.report.residual))

    def _checked(self, formula: Formula, new: State, solution: Solution, carry: Carry) -> Step:
        # BDF2 may not even raise the energy harmlessly, since a first-order step can replace it.
        order = 2 if formula.before else 1
        settled = lowering(self.flow, formula.state, new, self.solver.tolerance, strict=order == 2)
        return Step(
            state=settled or new,
            report=solution.report,
            carry=replace(carry, memory=solution.memory),
            order=order,
            lowers=settled is not None,
        )

    def _problem(self, formula: Formula) -> Problem:
        """Return the step without its interactions."""
        flow, state, potential = self.flow, formula.state, self.flow.potential
        factor, floor = upwind_mobility(flow, state)
        stiffness = np.zeros_like(potential)
        if damping := self._viscosity.of(state):
            stiffness = damping.stiffness
            centre = damping.centre if formula.viscous else state.density
            if formula.before:  # only a smooth extrapolation leaves the hold on ripples intact
                change = flow.fits.linear(
                    state.density - formula.before.density, sweeps=tuning.SMOOTHING_SWEEPS
                )
                centre = centre + formula.ahead * change
            potential = potential - stiffness * centre
        return Problem(
            flow=self.flow,
            state=state,
            end=formula.end,
            dt=formula.dt,
            old=formula.old,
            potential=potential,
            stiffness=stiffness,
            factor=factor,
            floor=floor,
            variational=formula.variational,
            implicit=False,
        )

    def _explicit(self, problem: Problem, formula: Formula) -> Problem:
        """Add the interactions as a known potential."""
        if not self.flow.kernels:
            return problem
        attraction = formula.state.attraction
        if formula.before:
            attraction = attraction + formula.ahead * (attraction - formula.before.attraction)
        return replace(problem, potential=problem.potential + attraction)

    def _kernel_is_stiff(self, state: State, new: State) -> bool:
        product = (new.density - state.density) * (new.attraction - state.attraction)
        missed = self.flow.space.integrate(product).sum() / 2
        gain, noise = state.energy - new.energy, tuning.KERNEL_ROUNDING * state.energy_scale
        return bool(missed > max(tuning.STIFF_KERNEL * gain, noise))
