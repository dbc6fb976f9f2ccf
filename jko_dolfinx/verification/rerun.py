"""A second run, which follows the first on other points or in other steps."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError
from ..flow.evolution import Evolution
from ..flow.flow import Flow
from ..mesh.space import Space
from ..nonlinear.interface import Report
from ..nonlinear.newton.solver import NewtonSolver
from ..stepping.control import Clock
from ..stepping.tuning import HIGHEST_ORDER
from . import tuning
from .borrowed import BorrowingReader, Loans
from .route import Leg, Route


class Rerun:
    """The first run's model on `space`. Everything is collective.

    Args:
        replays: Whether to take the first run's fixed steps too. Otherwise all steps adapt.
        sharper: A factor on the `rtol` of the first run's adaptive steps.
        sites: As for `BorrowingReader`.
    """

    def __init__(
        self,
        route: Route,
        loans: Loans,
        space: Space,
        *,
        replays: bool = False,
        sharper: float = 1,
        sites: Mapping[Hashable, Array] | None = None,
    ) -> None:
        self._route, self._replays, self._sharper, first = route, replays, sharper, route.flow
        reader = BorrowingReader(first.mixture.data.reader, space, loans, sites or {})
        transfer, initial = reader.transfer, np.vstack([first.given.initial, first.given.variables])
        ceiling = np.append(first.system.unknowns.ceiling, [np.inf] * len(first.given.variables))
        flow = Flow(
            first.mixture.model,
            reader,
            # Without it, adaptive steps crawl at a front. The limit on fine meshes is the same.
            stabilize=first.mixture.stabilize or not replays,
            parts=first.parts and first.parts.on(space),
            initial={i: transfer(initial[i], ceiling[i]) for i in loans.initial},
            laws=first.mixture.laws,
            observables=first.observer.observables,
        )
        evolution = Evolution(flow, NewtonSolver(route.newton, flow.system, "auto"))
        if (origin := route.origin) is None:
            state = evolution.start()
        else:
            density = flow.system.unknowns.domain.clipped(
                transfer(origin.density, first.system.unknowns.ceiling)
            )
            density[flow.mixture.unknowns.frozen] = flow.given.initial[flow.mixture.unknowns.frozen]
            stores = (transfer(origin.stored), origin.stores.record) if origin.stores else ()
            state = flow.state(origin.t, density, transfer(origin.fields), *stores)
            state = replace(state, integrals=origin.integrals)
        self.clock, self.start = Clock(evolution, state), state.masses
        self.clock.began = state.t
        self._legs, self._spare = 0, tuning.SPARE_STEPS

    def catch_up(self, watch: Callable[[float], None]) -> None:
        """Go on to where the first run is, and tell `watch` the time after each step.

        Raises:
            ConvergenceError: if it fails, or takes far more steps than the first run did.
        """
        watch(self.clock.state.t)
        most = round(tuning.CRAWL / self._sharper**0.5)  # as the steps of order 2 would grow
        for leg in self._route.legs[self._legs :]:
            self._legs, self._spare = self._legs + 1, self._spare + most * len(leg.times)
            for _ in self._steps(leg):
                watch(t := self.clock.state.t)
                self._spare -= 1
                if self._spare < 0:
                    raise ConvergenceError(
                        f"it took over {most} times the steps of the first, and was cut short "
                        f"at t = {t:.4g}"
                    )

    def _steps(self, leg: Leg) -> Iterator[Report]:
        clock, method = self.clock, leg.method
        if method is None:
            yield clock.settle()[0]
        elif method.rtol is not None:
            rtol = self._sharper * method.rtol
            yield from clock.adaptive(leg.times[-1], rtol, method.highest, span=leg.span)
        elif self._replays:
            for t in leg.times:
                yield from clock.fixed(t, t - clock.state.t, method.highest, lambda _: None)
        else:
            yield from clock.adaptive(leg.times[-1], tuning.RTOL, HIGHEST_ORDER, span=leg.span)
