"""One step at the highest order that serves."""

from collections.abc import Sequence
from typing import Any

from ..arrays import Array
from ..equations.state import State
from .bdf import bdf
from .dynamics import Dynamics, Formula, Method, Step


def take_step(
    dynamics: Dynamics,
    past: Sequence[State],
    memory: Any,
    end: float,
    method: Method,
    *,
    order: int,
    peaks: Array,
) -> Step:
    """Step from `past[-1]` to the time `end`, at up to `order`, or raise ConvergenceError."""
    # With one state more than the formula has, explicit terms add no error of its order.
    spare = method.rtol is not None or method.highest > 2
    state, order = past[-1], min(order, len(past))
    while order > 1:
        if formula := bdf(
            dynamics.system, past[-order - spare :], end, method, order=order, peaks=peaks
        ):
            if (step := dynamics.advance(formula, memory)).admissible:
                return step
            memory, order = step.memory, min(order, 3)  # next try 2, the highest A-stable one
        order -= 1
    formula = Formula(
        known=past[-2:] if method.rtol else past[-1:],
        end=end,
        dt=end - state.t,
        old=state.density,
        stored=state.stored,
        integrals=state.integrals,
        order=1,
        method=method,
        peaks=peaks,
    )
    return dynamics.advance(formula, memory)
