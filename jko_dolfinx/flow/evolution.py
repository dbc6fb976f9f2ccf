"""A flow with its solver: the implicit steps that the stepper asks for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..equations.problem import Problem
from ..equations.state import State
from ..equations.tuning import FAINT
from ..errors import ConvergenceError, ModelError
from ..nonlinear.interface import Need, Report, Solver
from ..nonlinear.newton.solver import Newton, NewtonSolver
from ..runtime.parallel import largest
from ..stabilization.diffusion import delayed, needed, transport
from ..stabilization.tuning import ROUGH
from ..stepping.bdf import onward
from ..stepping.dynamics import Formula, Method, Step
from ..terms.jams import refuse_jam
from . import tuning
from .descent import lowering
from .first_values import elliptic_part
from .flow import Flow
from .needs import need_of
from .posing import Poser
from .self_consistent import self_consistent
from .solving import Solved, solve
from .weights import Weigher


@dataclass(frozen=True)
class Memory:
    """What one step hands to the next, beside its state.

    Attributes:
        solver: The solver's own.
        implicit: Whether the interactions have become too stiff to extrapolate.
        masses: Those before the first step. Aiming at their totals keeps rounding from adding up.
        floor: What upwinding added to the mobility, if any cell was rough.
    """

    solver: Any
    implicit: bool = False
    masses: Array | None = None
    floor: Array | None = None


class Evolution:
    """The `Dynamics` of a flow. Its steps keep densities in range, and lower any energy."""

    def __init__(self, flow: Flow, solver: Solver) -> None:
        self.flow, self.solver, self.system = flow, solver, flow.system
        data = flow.mixture.data
        self.unsteady, self.may_pulse, self.breaks = data.unsteady, data.may_pulse, data.breaks
        self._pose, self._weigher = Poser(flow), Weigher(flow)
        self._interactions = flow.given.interactions

    def start(self) -> State:
        """Return the state at t = 0."""
        flow, density = self.flow, self.flow.given.initial
        state = flow.state(0.0, density, flow.fields_of(0.0, density, flow.given.variables))
        if flow.variables is None:
            return state
        capacity = flow.variables.at_state(state).capacity
        # A storage that is only flat at these values still holds what the user gave.
        stores = largest(
            flow.space.comm, capacity.any(axis=1) | ~flow.variables.laws.graphs.proportional
        )
        if rows := np.flatnonzero(stores == 0).tolist():
            variables = flow.given.variables.copy()
            variables[rows] = _solved_for(elliptic_part(flow, state, rows))
            state = flow.state(0.0, density, flow.fields_of(0.0, density, variables))
        return state

    def fresh_memory(self) -> Memory:
        """Return that of no steps."""
        return Memory(self.solver.recalled({}))

    def release(self) -> None:
        """Drop the factorisations, which hold communicators. All ranks must, before a next step."""
        self.solver.release()
        self.flow.release()

    def inflow(self, state: State) -> Array:
        """Return each evolving row's inflow per area at the points of the open walls."""
        if state.inflow is not None:
            return state.inflow
        formula = _at_rest(state, state.masses, 0)
        problem = self._explicit(self._pose(formula, variational=False), formula)
        return self.flow.inflow(problem)

    def advance(self, formula: Formula, memory: Memory) -> Step:
        """Solve a step, or raise ConvergenceError."""
        method, state = formula.method, formula.state
        self.solver.require(need_of(self.flow, formula) if method.rtol else Need())
        # The variational terms would spoil a higher order, even in a single step.
        variational = method.highest == 1 and self.flow.is_gradient
        pose = partial(self._pose, formula, memory.floor, variational=variational)
        step = self._step(formula, pose(), memory)
        if formula.order > 1:
            return step
        if not step.admissible and self._pose.viscosity.acts_on(state):
            step = self._step(formula, pose(viscous=False), memory)
        return _admitted(state, step)

    def relax(self, state: State, peaks: Array, dt: float, *, hold: float, restless: bool) -> Step:
        """Take a first-order step in which the time stands still."""
        self.solver.require(Need())
        mixture, formula = self.flow.mixture, _at_rest(state, peaks, dt)
        plain = self.flow.is_gradient and not (mixture.kinetics or mixture.laws.traits.held.any())
        problem = self._pose(formula, variational=plain, viscous=False, hold=hold)
        step = self._step(formula, problem, replace(self.fresh_memory(), implicit=True))
        new = _admitted(state, step).state
        if mixture.laws.traits.upwinded.any():
            least = state.upwinding if restless and state.upwinding is not None else 0
            new = replace(new, upwinding=np.maximum(needed(mixture, new), least))
        if keeper := self.flow.keeper:
            new = keeper.delayed(state, new, restless=restless)
        return replace(step, state=new)

    def check(self, state: State) -> None:
        """Raise ModelError if a law is inadmissible at densities that the run has come to."""
        for term in self.system.terms:
            term.check(state)

    def explain(self, state: State) -> None:
        """Raise ModelError if a failed step is due to laws that end just beyond where it leads."""
        for term in self.system.terms:
            if ahead := term.beyond(state):
                self.check(ahead)

    def blame(self, state: State) -> None:
        """Raise ModelError if a run has had to give up since mass has nowhere to go."""
        refuse_jam(self.flow.mixture, self.flow.given.boundary, state)

    def sampler(self, state: State) -> Callable[[float], Array]:
        """Return a function of the time whose rows at the points change when the data do."""
        mixture, terms = self.flow.mixture, self.system.terms
        density = mixture.unknowns.inside(
            np.maximum(state.density, FAINT * mixture.typical[:, None])
        )

        def sampled(t: float) -> Array:
            rows = [row for term in terms for row in term.sampled(t, density, state.fields)]
            return np.nan_to_num(rows, posinf=0, neginf=0)

        return sampled

    def time_scale(self, state: State) -> float:
        """Return the time of the fastest change of a whole species."""
        mixture, walls = self.flow.mixture, self.flow.given.walls
        top = np.maximum(state.highest, walls.reservoirs(state.t) if walls else 0)
        top = mixture.level(np.where(top > 0, top, mixture.typical))
        paces = sum(term.pace(state, top) for term in self.system.terms) if len(top) else 0
        return 1 / float(np.max(paces, initial=self.free_pace(state)) or 1)

    def free_pace(self, state: State) -> float:
        """Return the rate of the fastest change of a whole variable."""
        return self.flow.variables.fastest(state) if self.flow.variables else 0.0

    def mesh_time(self, state: State) -> float:
        """Return the time in which rough densities diffuse to the next point, or 0 if none are."""
        if not state.roughest > ROUGH[0]:
            return 0.0
        space = self.flow.space
        diffusivity = transport(self.flow.mixture, state)[1].max(axis=(0, 1))
        crossings = space.cell_max(diffusivity) * ((space.degree + 1) / space.widths) ** 2
        rate = float(largest(space.comm, np.nanmax(crossings, initial=0)))
        return 1 / rate if rate else np.inf

    def _step(self, formula: Formula, problem: Problem, memory: Memory) -> Step:
        """Solve with the interactions explicit, and again with them implicit if that was unsafe.

        Any step but the paper's also counts it as unsafe if they spoil its gain in energy.
        """
        flow, state, kernels = self.flow, formula.state, self._interactions
        if self.unsteady:
            self.check(replace(state, t=formula.end, places=problem.places))
        masses = state.masses if memory.masses is None else memory.masses
        memory = replace(memory, masses=masses)
        solver = partial(solve, flow, self.solver, memory=memory.solver, masses=masses)
        if not kernels.kernels:
            return self._finished(formula, problem, solver(problem), memory)
        accurate, spent = formula.method != Method(1), 0
        may_imply = self.solver.converges
        if not (
            may_imply and ((memory.implicit and accurate) or kernels.dominate(flow.mixture, state))
        ):
            solved = solver(explicit := self._explicit(problem, formula))
            new = self._successor(formula, solved)
            stiff, lag = kernels.feedback(flow.mixture, state, new, descends=flow.is_gradient)
            if not stiff and may_imply and formula.method.rtol and problem.expected:
                felt = new.attraction - (explicit.potential - problem.potential)
                missed = new.density - problem.expected()
                stiff = kernels.unstable(flow.mixture, new, missed, felt, formula.dt)
            if stiff and may_imply and (accurate or not flow.is_gradient):
                memory = replace(memory, implicit=True)
            elif (step := self._finished(formula, problem, solved, memory, new)).admissible:
                return replace(step, lag=lag)
            spent = solved.solution.report.iterations
        if any(flow.mixture.laws.traits.open[[i, j]].any() for i, j, _ in kernels.kernels):
            solved = self_consistent(flow, problem, solver, self.solver.tolerance)
        else:
            solved = solver(replace(problem, implicit=True))
        step = self._finished(formula, problem, solved, memory)
        return replace(step, report=Report(spent + step.report.iterations, step.report.residual))

    def _explicit(self, problem: Problem, formula: Formula) -> Problem:
        """Add the interactions as a known potential."""
        if not self._interactions.kernels:
            return problem
        attraction = formula.state.attraction + onward(formula.known, formula.end, "attraction")
        return replace(problem, potential=problem.potential + attraction)

    def _successor(self, formula: Formula, solved: Solved) -> State:
        solution = solved.solution
        values = solution.density, solution.fields, solved.amounts, solved.record
        new = self.flow.successor(formula.state, formula.end, *values)
        if (walls := self.flow.given.boundary) is None or solved.inflow is None:
            return new
        integrals = formula.integrals + formula.dt * walls.through(solved.inflow)
        return replace(
            new, integrals=integrals, inflow=solved.inflow, inflow_scale=solved.inflow_scale
        )

    def _finished(
        self,
        formula: Formula,
        problem: Problem,
        solved: Solved,
        memory: Memory,
        new: State | None = None,
    ) -> Step:
        solution, solver, state = solved.solution, self.solver, formula.state
        new = new or self._successor(formula, solved)
        for term in self.system.terms:
            term.check_after(problem, new)
        new = delayed(self.flow.mixture, state, new)
        new = self.flow.keeper.delayed(state, new) if self.flow.keeper else new
        # A higher order may not even raise the energy harmlessly, since a lower one can replace it.
        # On the way to a steady state, only the last energy is recorded.
        slack = tuning.HARMLESS_RISE * (formula.order == 1) if formula.end > state.t else 1
        settled = lowering(self.flow, state, new, solver, slack=slack)
        new, floor = settled or new, problem.floor if state.roughest > ROUGH[0] else None
        if new.instability:
            length = max(formula.dt, formula.end - state.t)
            new = replace(new, exposure=state.exposure + length * new.instability)
        return Step(
            state=new,
            report=solution.report,
            memory=replace(memory, solver=solution.memory, floor=floor) if settled else memory,
            order=formula.order,
            tolerance=solver.tolerance,
            admissible=settled is not None,
            lag=0.0,
            weigh=partial(self._weigher, formula, problem, new, solution, solver=solver),
            response=solution.response,
        )


def _solved_for(flow: Flow) -> Array:
    """Return the variables of a flow that stores nothing, or raise ModelError."""
    evolution = Evolution(flow, NewtonSolver(Newton(), flow.system, "auto"))
    state = flow.state(0.0, flow.given.initial, flow.given.variables)
    try:
        return evolution.relax(state, state.masses, 1, hold=1, restless=False).state.fields
    except ConvergenceError as error:
        raise ModelError(
            f"the first values of {flow.system.unknowns.evolving}, which store nothing, could not "
            f"be found: {error}. Check that their equations have a solution, and give an `initial` "
            "that is nearer to it. Or give them a storage, and call `steady`."
        ) from None
    finally:
        evolution.release()


def _at_rest(state: State, peaks: Array, dt: float) -> Formula:
    """Return a backward Euler step in which the time stands still."""
    return Formula(
        known=[state],
        end=state.t,
        dt=dt,
        old=state.density,
        stored=state.stored,
        integrals=state.integrals,
        order=1,
        method=Method(2),
        peaks=peaks,
    )


def _admitted(state: State, step: Step) -> Step:
    if not step.admissible:
        raise ConvergenceError(f"the energy would rise by {step.state.energy - state.energy:.2e}")
    return step
