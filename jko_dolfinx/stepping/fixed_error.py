"""What a fixed dt costs.

A step's error over its change is an error in the rate. Summed over time that is a lag τ, which
costs τ‖∂ρ/∂t‖. In a linear flow that decays, the error is simply the present rate's error × t.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from ..accuracy.tuning import RESOLVED
from ..arrays import Array
from ..flow.floors import share
from ..flow.flow import Flow
from ..flow.state import State
from . import tuning
from .bdf import local_errors
from .leaks import may_leak
from .schemes import Step


@dataclass(frozen=True)
class FixedError:
    """Arrays with an entry for each species, and then for each field.

    Attributes:
        span: The time that fixed steps have covered.
        lag: τ.
        lasting: The part of τ from times at which the flow did not slow down.
        error: The estimate, over the `sizes`.
        leaked: 1 once mass may have crossed a barrier too fast, which that estimate cannot see.
    """

    span: Array
    lag: Array
    lasting: Array
    error: Array
    leaked: Array

    @classmethod
    def recalled(cls, scalars: Mapping[str, float], flow: Flow) -> "FixedError":
        """Undo `stored`. What is missing is 0."""
        count = len(flow.names) + len(flow.laws.fields)
        keys = [[f"fixed_{f.name}{i}" for i in range(count)] for f in fields(cls)]
        return cls(*(np.array([scalars.get(key, 0.0) for key in row]) for row in keys))

    def stored(self) -> dict[str, float]:
        """Return the numbers, by name."""
        return {f"fixed_{k}{i}": x for k, row in vars(self).items() for i, x in enumerate(row)}

    def after(
        self, flow: Flow, past: Sequence[State], step: Step, *, variational: bool
    ) -> "FixedError":
        """Add `step`, which went on from `past`. A first step counts together with the second."""
        new, state = step.state, past[-1]
        dt = new.t - state.t
        span, leaked = self.span + dt, self.leaked
        if variational and (self.span[0] == 0 or np.frexp(span[0])[1] > np.frexp(self.span[0])[1]):
            leaks = np.pad(may_leak(flow, new, dt), (0, len(new.fields)))
            leaked = np.maximum(leaked, leaks)  # each time that the span doubles
        if len(past) == 1:
            return replace(self, span=span, leaked=leaked)
        change = new.rows - state.rows
        earlier = (state.rows - past[-2].rows) * (dt / (state.t - past[-2].t))
        order = min(step.order, len(past) - 1)
        (error,) = local_errors(past, new, [order], lag=step.lag, name="rows")
        if variational and flow.kinetics:
            error[: len(flow.names)] += dt * flow.kinetics.bias(
                flow.inside(new.density), new.places, state.outer, dt=dt
            )
        size = sizes(flow, state, new)
        moved, before, wrong = flow.space.integrate(np.abs([change, earlier, error])) / size
        slip = share(wrong, moved + tuning.NO_CHANGE)
        delay = slip * dt * (2 if len(past) == 2 and step.order == 1 else 1)
        lag = self.lag + delay
        lasting = self.lasting + delay * (before - moved < tuning.SLOWING * wrong / step.order)
        worst = np.maximum(tuning.HEALED * np.minimum(span * slip, lag), tuning.AMPLIFIED * lasting)
        # A pattern that is still faint is judged by its own size.
        growth = np.log((moved + tuning.NO_CHANGE) / (before + tuning.NO_CHANGE))
        error = np.maximum(worst * moved, lasting * growth / 2) / dt
        return FixedError(span, lag, lasting, error, leaked)


def sizes(flow: Flow, state: State, new: State) -> Array:
    """Return each mass, and then the mean deviation of a linear field with each field's range."""
    size = np.maximum(new.masses, state.masses) * (new.masses > 0)
    if flow.fields and len(new.fields):
        swing = flow.fields.swing(new.fields) + RESOLVED * flow.fields.scale(
            new.fields, flow.pressure(new)
        )
        size = np.append(size, swing * flow.space.volume / 4)
    return np.where(size > 0, size, np.inf)
