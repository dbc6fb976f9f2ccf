"""Following the central path: the background falls until it lies far below the tolerance."""

import weakref
from collections.abc import Callable
from functools import cache

import numpy as np

from ...arrays import Array
from ...equations.problem import Problem, Scales
from ...errors import ConvergenceError
from ...runtime.parallel import largest, total
from . import tuning
from .iterate import Iterate
from .predictor import Predictor, cold_start, from_states
from .region import Region
from .tuning import Strategy
from .workspace import Workspace


class CentralPath:
    """Newton's iteration, which keeps a factorisation for as long as it serves.

    Attributes:
        enough: As in `Need`.
        iterations: A count, which the caller may reset.
    """

    def __init__(self, tolerance: float) -> None:
        self.tolerance = tolerance
        self.enough: Array | float = 0.0
        self._factorised: tuple[weakref.ref[Workspace], float, Array] | None = None
        self.iterations = 0

    def follow(
        self, strategy: Strategy, region: Region, problem: Problem, predictor: Predictor
    ) -> tuple[Iterate, float]:
        """Return the solution at the path's end, and its residual, or raise ConvergenceError."""
        warm = strategy is tuning.WARM
        scales = problem.scales if warm else problem.anticipated_scales
        final = self._final_background(region, scales, scales.mean)
        delta = np.maximum(strategy.background * _first_background(region, scales), final)
        guess = predictor.guess if warm and predictor.past else cold_start
        enough = np.full_like(delta, self.tolerance)
        if warm and problem.expected and np.any(self.enough > enough):
            enough, guess, self._factorised = np.maximum(enough, self.enough), from_states, None
        iterate = Iterate(region, problem, scales, start=guess(region, problem, delta), delta=delta)
        try:
            return iterate, self._converge(iterate, strategy, final, enough)
        except ConvergenceError:
            self._factorised = None
            raise

    def response(self, iterate: Iterate) -> Callable[[Array], Array]:
        """Return that of `Solution`. It factorises afresh, and so depends on no earlier step."""

        @cache
        def factorised() -> Iterate:
            self._factorise(iterate, may_keep=False)
            return iterate

        return lambda change: factorised().response(change)

    def _converge(self, iterate: Iterate, strategy: Strategy, final: Array, enough: Array) -> float:
        system, scales, projected = iterate.region.system, iterate.scales, strategy.projected
        volume, share = iterate.region.operators.space.volume, strategy.background
        best, best_at, last, whole = np.inf, 0, np.inf, _first_background(iterate.region, scales)
        for count in range(tuning.MOST_ITERATIONS):
            arrived = bool((iterate.delta <= 2 * final).all())
            lagging = tuning.FALL_WITH_RESIDUAL * min(last, 1) ** 2 if count > 1 else 0
            aim = min(share, max(tuning.FASTEST_FALL * share, lagging))
            # Mehrotra's predictor aims at no background at all, to see how far that would get.
            target = np.maximum(aim * whole, final) * projected
            iterate.linearize(
                tuning.DAMPING * iterate.delta if projected else None,
                background=final,
                diffusing=strategy.regularisation * final,
            )
            residuals, masses, rounding = iterate.measure(iterate.delta if arrived else target)
            least = np.maximum(tuning.LEAST_MASS * scales.mean, scales.least)
            masses = np.maximum(masses, volume * least)
            residual = float((residuals / masses)[scales.present].max(initial=0))
            final = np.minimum(
                final, self._final_background(iterate.region, scales, masses / volume)
            )
            solved = all(gauge.is_met(self.tolerance) for gauge in iterate.gauges)
            residual = float(np.max([residual, *(gauge.residual for gauge in iterate.gauges)]))
            if arrived and count and solved and (iterate.delta <= 2 * final).all():
                if (residuals <= enough * masses)[scales.present].all():
                    return residual
                # In a stiff step the residual's rounding is large, but moves next to no mass.
                if (residuals <= self.tolerance * masses + rounding)[scales.present].all():
                    weights = iterate.region.operators.weights
                    moved = total(iterate.region.operators.space.comm, iterate.correction @ weights)
                    worst = float((moved / masses)[scales.present].max(initial=0))
                    if worst <= self.tolerance:
                        return worst
            if not (projected or solved) and iterate.retreats():
                best_at += 1
                continue
            if (progress := max(residual, share)) < best / 2 or count == 1:
                best, best_at = progress, count
            if count - best_at >= strategy.patience or not np.isfinite(residual):
                break

            self.iterations += 1
            # Only the exact Jacobian keeps an elliptic row's sources in balance, where they cancel.
            # And only densities tell whether an older one is near it.
            exact = bool(system.free) or any(row.kept for row in system.unknowns.elliptic)
            fast = residual < tuning.FAST * last and not exact
            self._factorise(iterate, may_keep=arrived and fast)
            last = residual
            lost = (rounding > tuning.LOSES_TOTALS * masses).any()
            lost |= any(gauge.loses_totals for gauge in iterate.gauges)
            laws = system.totals.laws(masses) if lost else None
            step = iterate.step(laws, coupled=arrived or projected)
            if not (arrived or projected):
                aim = share * max((1 - 1 / max(step.reach, 1)) ** 2, tuning.LEAST_CENTRING)
                iterate.aim(np.maximum(aim * whole, final))
                step = iterate.step(laws, coupled=True)
            allowed = tuning.LONGEST_REACH if projected else tuning.TO_BOUNDARY
            length = allowed / step.reach if step.reach > allowed else 1.0
            share += length * (aim - share)
            iterate.advance(step, length, projected=projected)
        raise ConvergenceError(f"Newton's method stopped at a residual of {residual:.1e}")

    def _final_background(self, region: Region, scales: Scales, mean: Array) -> Array:
        ceiling, tolerance = region.system.unknowns.ceiling, self.tolerance
        near = np.where(
            ceiling < tuning.NEAR_CEILING * scales.top, ceiling, region.system.unknowns.domain.low
        )
        resolved = max(tuning.CEILING_BACKGROUND * tolerance, tuning.CEILING_ROUNDING) * near
        return np.maximum(tuning.FINAL_BACKGROUND * tolerance * mean, resolved)

    def _factorise(self, iterate: Iterate, *, may_keep: bool) -> None:
        """Renew the elliptic operator, unless it may be kept and has hardly changed."""
        problem = iterate.problem
        key = iterate.region.workspace(problem)
        padded = iterate.unknowns.density + tuning.STALE_BACKGROUNDS * iterate.delta[:, None]
        if may_keep and self._factorised and self._factorised[0]() is key:
            _, dt, then = self._factorised
            change = float(
                largest(
                    iterate.region.operators.space.comm, np.abs(padded / then - 1).max(initial=0)
                )
            )
            if max(change, abs(problem.dt / dt - 1)) < tuning.STALE:
                return
        self._factorised = None
        iterate.factorise()
        self._factorised = (weakref.ref(key), problem.dt, padded)


def _first_background(region: Region, scales: Scales) -> Array:
    return region.system.unknowns.domain.at_most(scales.mean)
