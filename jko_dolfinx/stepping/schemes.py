"""Single steps: the paper's first-order scheme, and BDF of orders 1 to 5."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError
from ..flow.advection import as_diffusing, places_with_eddies, stirred
from ..flow.exhaustion import check_supply
from ..flow.flow import Flow
from ..flow.problem import Problem
from ..flow.relief import Reliefs
from ..flow.state import State
from ..flow.upwinding import upwind_mobility
from ..flow.viscosity import Viscosity
from ..flow.wall_limits import check_conditions, check_start, check_walls
from ..solvers.interface import Report, Solution, Solver
from ..solvers.poisson import fields_of
from ..solvers.projection import Projector
from . import tuning
from .bdf import Formula, bdf, onward
from .descent import lowering
from .self_consistent import self_consistent


@dataclass(frozen=True)
class Carry:
    """What one step hands to the next, beside its state.

    Attributes:
        memory: The solver's.
        implicit: Whether the interactions have become too stiff to extrapolate.
        peaks: The largest mass that each species has had.
    """

    memory: Any
    implicit: bool = False
    peaks: Array | float = 0.0


@dataclass(frozen=True)
class Step:
    """A step that has been solved, and may yet be rejected.

    Attributes:
        order: The order that it had in the end.
        lowers: Whether it lowers the energy.
        lag: What it makes of an error in the densities that explicit interactions saw, as a share.
        faint: The rate at which each species could gain mass from its reactants' faint tails.
        limited: The mass of each species that was moved to keep it in range.
    """

    state: State
    report: Report
    carry: Carry
    order: int
    lowers: bool
    faint: Array
    limited: Array | float
    lag: float = 0.0


@dataclass(frozen=True)
class Method:
    """How a run steps.

    Attributes:
        highest: Its order, or the highest that it may choose. 1 is the paper's scheme.
        rtol: Its tolerance, or None if the steps are fixed.
    """

    highest: int
    rtol: float | None = None


class Schemes:
    """Takes steps that keep densities in range and, with the default solver, lower the energy."""

    def __init__(self, flow: Flow, solver: Solver) -> None:
        self.flow, self.solver = flow, solver
        self._viscosity = Viscosity(flow)
        self._projector = Projector(flow)
        self._reliefs = Reliefs(flow, self._projector)
        self._iterated = any(flow.laws.open[[i, j]].any() for i, j, _ in flow.kernels)

    def start(self) -> State:
        """Return the state at t = 0."""
        flow = self.flow
        return flow.state(0.0, flow.initial, fields_of(flow, flow.initial, 0.0))

    def release(self) -> None:
        """Drop the factorisations, which hold communicators. All ranks must, before a next step."""
        self.solver.release()
        self._projector.release()

    def inflow(self, state: State) -> Array:
        """Return each species' inflow per area at the points of the open walls."""
        if state.inflow is not None:
            return state.inflow
        formula = Formula(
            known=[state], end=state.t, dt=0, old=state.density, entered=state.entered
        )
        problem = self._explicit(self._problem(formula, Carry(None)), formula)
        return problem.wall_fluxes.of_densities(state.density, state.fields)

    def step(
        self, past: Sequence[State], carry: Carry, end: float, method: Method, *, order: int
    ) -> Step:
        """Step from `past[-1]` to the time `end`, at up to `order`, or raise ConvergenceError."""
        state, accurate = past[-1], method.highest > 1 or method.rtol is not None
        # With one state more than the formula has, explicit terms add no error of its order.
        spare = method.highest > (1 if method.rtol else 2)
        order = min(order, len(past))
        while order > 1:
            clip = tuning.LARGEST_CLIP if order == 2 else method.rtol or tuning.HIGH_ORDER_CLIP
            if formula := bdf(self.flow, past[-order - spare :], end, order, clip=clip):
                if (step := self._solve(formula, carry, accurate=accurate)).lowers:
                    return step
                carry, order = replace(carry, implicit=step.carry.implicit), min(order, 3)
            order -= 1
        # The variational terms would spoil a higher order, even in a single step.
        formula = Formula(
            known=past[-1:],
            end=end,
            dt=end - state.t,
            old=state.density,
            entered=state.entered,
            variational=method.highest == 1 and self.flow.is_gradient,
        )
        step = self._solve(formula, carry, accurate=accurate)
        if not step.lowers and self._viscosity.acts_on(state):
            step = self._solve(replace(formula, viscous=False), carry, accurate=accurate)
        if step.lowers:
            return step
        raise ConvergenceError(f"the energy would rise by {step.state.energy - state.energy:.2e}")

    def held(self, state: State, carry: Carry, dt: float, *, hold: float) -> Step:
        """Take a first-order step of `dt` in which the time, and so the data, stand still."""
        plain = self.flow.is_gradient and not self.flow.reacts.any()
        formula = Formula(
            known=[state],
            end=state.t,
            dt=dt,
            old=state.density,
            entered=state.entered,
            variational=plain,
            viscous=False,
            hold=hold,
        )
        if (step := self._solve(formula, carry, accurate=True)).lowers:
            return step
        raise ConvergenceError(f"the energy would rise by {step.state.energy - state.energy:.2e}")

    def _solve(self, formula: Formula, carry: Carry, *, accurate: bool) -> Step:
        """Solve with the interactions explicit, and again with them implicit if that was unsafe.

        An `accurate` step also counts it as unsafe if they spoil its gain in energy.
        """
        flow, state, tolerance = self.flow, formula.state, self.solver.tolerance
        problem, spent = self._problem(formula, carry), 0
        if flow.walls:
            check_conditions(flow, state, formula.end)
            check_start(problem)
        explicit_only = not flow.kernels or tolerance is None  # as ALG2 is
        known_stiff = carry.implicit and accurate
        if explicit_only or not (known_stiff or self._viscosity.kernel_dominates(state)):
            solution = self.solver.solve(self._explicit(problem, formula), carry.memory)
            new = self._successor(formula, solution)
            stiff, lag = self._feedback(state, new)
            if (accurate or not flow.is_gradient) and not explicit_only and stiff:
                carry = replace(carry, implicit=True)
            else:
                step = self._checked(problem, formula, new, solution=solution, carry=carry)
                if step.lowers or explicit_only:
                    return replace(step, lag=lag)
            spent = solution.report.iterations
        if self._iterated and tolerance:
            solve = partial(self.solver.solve, memory=carry.memory)
            solution = self_consistent(problem, solve, tolerance)
        else:
            solution = self.solver.solve(replace(problem, implicit=True), carry.memory)
        new = self._successor(formula, solution)
        step = self._checked(problem, formula, new, solution=solution, carry=carry)
        return replace(step, report=Report(spent + step.report.iterations, step.report.residual))

    def _successor(self, formula: Formula, solution: Solution) -> State:
        flow, density, fields = self.flow, solution.density, solution.fields
        fields = fields_of(flow, density, formula.end) if fields is None else fields
        return flow.successor(formula.state, formula.end, density, fields)

    def _checked(
        self, problem: Problem, formula: Formula, new: State, *, solution: Solution, carry: Carry
    ) -> Step:
        # A higher order may not even raise the energy harmlessly, since a lower one can replace it.
        order = formula.order
        if walls := self.flow.walls:
            assert solution.inflow is not None
            gained = formula.dt * walls.through(solution.inflow)
            new = replace(new, entered=formula.entered + gained, inflow=solution.inflow)
            new = replace(new, inflow_scale=solution.inflow_scale)
            check_walls(problem, new)
        check_supply(problem, new)
        new = stirred(self.flow, formula.state, new)
        settled = lowering(self.flow, formula.state, new, self.solver.tolerance, strict=order > 1)
        return Step(
            state=settled or new,
            report=solution.report,
            carry=replace(carry, memory=solution.memory, peaks=problem.peaks),
            order=order,
            lowers=settled is not None,
            faint=problem.scales.least * self.flow.space.volume / problem.dt,
            limited=solution.limited,
        )

    def _problem(self, formula: Formula, carry: Carry) -> Problem:
        """Return the step without its interactions."""
        flow, state, potential = self.flow, formula.state, self.flow.data.potential(formula.end)
        places = places_with_eddies(flow, state, formula.end)
        if flow.data.unsteady:
            flow.check(replace(state, t=formula.end, places=places))
        factor, floor = upwind_mobility(flow, as_diffusing(flow, state, places))
        stiffness = np.broadcast_to(0.0, potential.shape)
        if damping := self._viscosity.of(state):
            stiffness = formula.hold * damping.stiffness
            centre = damping.centre if formula.viscous else state.density
            if formula.order > 1:  # only a smooth extrapolation leaves the hold on ripples intact
                change = onward(formula.known[-formula.order :], formula.end)
                centre = centre + flow.fits.linear(change, sweeps=tuning.SMOOTHING_SWEEPS)
            potential = potential - stiffness * centre
        return Problem(
            flow=self.flow,
            state=state,
            end=formula.end,
            dt=formula.dt,
            old=formula.old,
            places=places,
            peaks=np.maximum(carry.peaks, state.masses),
            potential=potential,
            stiffness=stiffness,
            factor=factor,
            floor=floor,
            variational=formula.variational,
            implicit=False,
            split=self._reliefs.of,
            expected=formula.expected if len(formula.known) > 1 else None,
        )

    def _explicit(self, problem: Problem, formula: Formula) -> Problem:
        """Add the interactions as a known potential."""
        if not self.flow.kernels:
            return problem
        attraction = formula.state.attraction + onward(formula.known, formula.end, "attraction")
        return replace(problem, potential=problem.potential + attraction)

    def _feedback(self, state: State, new: State) -> tuple[bool, float]:
        """Return whether the interactions were too stiff to be explicit, and the step's `lag`."""
        flow = self.flow
        if not flow.kernels:
            return False, 0.0
        local = flow.local_potential(new) - flow.local_potential(state)
        rises = np.array([new.attraction - state.attraction, local])
        kernel, own = flow.space.integrate((new.density - state.density) * rises).sum(axis=1)
        gain, noise = state.energy - new.energy, tuning.KERNEL_ROUNDING * state.energy_scale
        gain = gain if flow.is_gradient else abs(own)
        # The step is one pass of a fixed-point iteration. If W attracts, more would add to it.
        rest = max(max(gain, 0) + abs(own) + min(kernel, 0), abs(kernel) / tuning.LARGEST_LAG)
        stiff = kernel / 2 > max(tuning.STIFF_KERNEL * gain, noise)
        return bool(stiff), float(abs(kernel) / rest) if kernel else 0.0
