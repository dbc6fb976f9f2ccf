"""What a run has to say about the accuracy of its steps."""

import numpy as np

from ..accuracy.tuning import WARNED
from ..accuracy.wording import percent, worst_cell
from ..errors import ConvergenceError
from ..solvers.interface import Solver
from . import tuning
from .control import Clock
from .schemes import Carry, Method


def usable_rtol(solver: Solver, rtol: float, order: int) -> tuple[float, str | None]:
    """Return the nearest `rtol` that a run can meet, and a complaint if that is another."""
    solver.tighten(0)
    by_solver = tuning.RTOL_ABOVE_SOLVER * (solver.tolerance or 0)
    by_order = tuning.LEAST_MET[min(order, len(tuning.LEAST_MET)) - 1]
    if (used := max(by_solver, by_order)) <= rtol * (1 + tuning.SAME_TIME):
        return rtol, None
    if by_solver > by_order:
        reason = "That is as near as the solver's tolerance allows: tighten it, or leave it out"
    elif order < len(tuning.LEAST_MET):
        reason = f"At order {order} it would take too many steps: leave `order` out"
    else:
        reason = "Below that, rounding rules"
    return used, f"rtol = {rtol:g} cannot be met, so the run used rtol = {used:g}. {reason}."


def about_dt(clock: Clock, order: int, when: str, *, final: bool) -> str | None:
    """Complain if fixed steps have spoilt the present state. Collective."""
    flow, errors = clock.schemes.flow, clock.fixed_error.error
    if final and len(clock.past) == 2 and order <= 2:
        errors = _by_halves(clock, order)
    if not errors.max() > WARNED:
        return None
    i, space = int(errors.argmax()), flow.space
    change = np.abs(clock.state.density[i] - clock.past[-2].density[i]) * space.weights
    cure = "Leave dt out for steps that adapt, or make it smaller"
    return (
        f"the fixed dt is too long: {when}, it leaves an error of about "
        f"{percent(min(errors[i], 1))} in {flow.names[i]!r}, most of all in "
        f"{worst_cell(space, space.by_cell(change).sum(axis=1))[1]}. {cure}"
        f"{', or give `run` a higher order' if order == 1 else ''}."
    )


def _by_halves(clock: Clock, order: int) -> np.ndarray:
    """A single step has no past to be compared with, so take it again in two."""
    (start, end), schemes = clock.past, clock.schemes
    state, carry = start, Carry(schemes.solver.recalled({}), clock.carry.implicit)
    try:
        for t in ((start.t + end.t) / 2, end.t):
            step = schemes.step([state], carry, t, Method(order), order=1)
            state, carry = step.state, step.carry
    except ConvergenceError:
        state = start
    rows = np.abs([state.density - end.density, end.density - start.density])
    size = np.where(end.masses > 0, np.maximum(end.masses, start.masses), np.inf)
    distance, moved = schemes.flow.space.integrate(rows) / size
    # If the halves go far further, a faint pattern is growing, and is judged by its own size.
    return np.maximum(2 * distance, distance > moved / 4 + tuning.NO_CHANGE)
