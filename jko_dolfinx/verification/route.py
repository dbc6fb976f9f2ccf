"""The way that a run has taken, as far as a second one needs to know it."""

import itertools
from dataclasses import dataclass, field

import numpy as np

from ..equations.state import State
from ..flow.flow import Flow
from ..nonlinear.newton.solver import Newton
from ..stepping.dynamics import Method
from ..stepping.tuning import BELOW_PULSE


@dataclass
class Leg:
    """What a run did from one stop to the next.

    Attributes:
        method: How it stepped, or None if it went to the steady state.
        span: The length of a run whose adaptive steps would see the same pulses in the data.
        times: The ends of its steps.
    """

    method: Method | None
    start: float
    span: float = 0.0
    times: list[float] = field(default_factory=list)

    def spaced(self) -> list[float]:
        """Return times back from its end, of which one lies in any pulse that a run must see."""
        if not self.times:
            return [self.start]
        gap = BELOW_PULSE * max(self.span, self.times[-1] - self.start)
        return np.arange(self.times[-1], self.start, -gap).tolist()


class Route:
    """The legs of a run of `flow`.

    Attributes:
        newton: The solver for second runs.
        origin: The state at which they start, or None for the initial data.
        steps: How many the run has taken since.
    """

    def __init__(self, flow: Flow, newton: Newton, origin: State | None = None) -> None:
        self.flow, self.newton, self.origin = flow, newton, origin
        self.legs: list[Leg] = []
        self.steps, self._t, self._stopped = 0, origin.t if origin else 0.0, True

    @property
    def fixed_order(self) -> int | None:
        """The lowest order of the steps that were fixed, if any were."""
        methods = [leg.method for leg in self.legs if leg.method]
        return min((method.highest for method in methods if method.rtol is None), default=None)

    def retrace(self, times: list[float], method: Method) -> None:
        """Add the `times` of a history, in which a repeated time is that of a steady state."""
        for before, t in itertools.pairwise(times):
            self.add(t, method if t > before else None, times[-1])

    def add(self, t: float, method: Method | None, span: float) -> None:
        """Add a step to `t` in a run of `span`, or with no `method`, a steady state."""
        if self._stopped or method is None or method != self.legs[-1].method:
            self.legs.append(Leg(method, self._t))
        leg, dt = self.legs[-1], t - self._t
        self.steps, self._t, self._stopped = self.steps + 1, t, False
        if method is None:
            return
        if method.rtol is None:  # a second run has to see every pulse that these steps see
            span = min(span, dt / BELOW_PULSE)
        leg.span = max(leg.span, span)
        leg.times.append(t)

    def stop(self) -> Method | None:
        """End the last leg, so that second runs land there too, and return its method."""
        self._stopped = True
        return self.legs[-1].method
