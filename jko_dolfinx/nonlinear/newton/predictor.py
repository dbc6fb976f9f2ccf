"""Where Newton's method starts."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...equations.problem import Problem
from ...equations.state import State
from . import tuning
from .iterate import Values
from .region import Region


def cold_start(region: Region, problem: Problem, delta: Array) -> Values:
    """Return the present densities, moved inside their bounds by the background `delta`."""
    old, operators = region.take(problem.state.density), region.operators
    system, domain = region.system, region.system.unknowns.domain
    density = old + domain.inward(old, np.minimum(delta, domain.span / 4))
    continuous, psi = system.unknowns.continuous, np.zeros(operators.shape)
    local = np.zeros((len(old) - len(continuous), old.shape[1]))
    if not system.unknowns.uniform_modes:
        guesses = system.by_closure(lambda closure: closure.first_guess(problem, density), density)
        value = region.take(problem.state.fields[: len(system.unknowns.free)])
        psi = operators.fit(np.vstack([guesses[continuous], *system.guesses(problem, value)]))
        local = np.vstack([local, value])
    return Values(density, psi, local)


def from_states(region: Region, problem: Problem, delta: Array) -> Values:
    """Extrapolate densities that are far from their bounds, and give them their own μ for ψ.

    This needs only what a checkpoint holds, so a resumed run stops at the same iterates.
    """
    assert problem.expected is not None
    system, last = region.system, problem.state.density
    density = np.maximum(problem.expected(), tuning.LARGEST_FALL * (last + delta[:, None]))
    density = system.unknowns.domain.nearer(last, density)
    mu = system.by_closure(lambda closure: closure.multipliers(problem, density), density)
    psi = region.operators.fit(region.take(mu[system.unknowns.continuous]))
    return Values(
        region.take(density), psi, region.take(np.delete(mu, system.unknowns.continuous, axis=0))
    )


def is_smooth(state: State) -> bool:
    """Whether no density comes near vacuum."""
    return bool((state.lowest > tuning.SMOOTH_RANGE * state.highest).all())


@dataclass(frozen=True)
class Predictor:
    """The last steps' unknowns, by their times.

    Attributes:
        easy: Whether the last step took few iterations.
    """

    region: Region | None = None
    past: tuple[tuple[float, Values], ...] = ()
    easy: bool = False

    def within(self, region: Region) -> "Predictor":
        """Return what is known in `region`."""
        return self if region is self.region else Predictor(region)

    def after(self, t: float, unknowns: Values, iterations: int, *, smooth: bool) -> "Predictor":
        """Return what is known once the solution at `t` has been found."""
        past = (*self.past, (t, unknowns))[-(tuning.REMEMBERED if smooth else 2) :]
        return Predictor(self.region, past, easy=iterations <= tuning.EASY)

    def guess(self, region: Region, problem: Problem, delta: Array) -> Values:
        """Extrapolate fresh unknowns, for the background `delta`."""
        state, fall = problem.state, tuning.LARGEST_FALL
        # A smooth history is worth a cubic. Near vacuum, densities change by factors.
        smooth = self.easy and is_smooth(state)
        times, past = zip(*self.past[0 if smooth else -2 :], strict=True)
        end = min(problem.end, times[-1] + tuning.FURTHEST_AHEAD * (times[-1] - times[-2:][0]))
        weights = [math.prod((end - s) / (t - s) for s in times if s != t) for t in times]

        def ahead(values: list[Array]) -> Array:
            return functools.reduce(np.add, map(np.multiply, weights, values))

        last = past[-1].density
        if smooth:
            density = np.maximum(ahead([u.density for u in past]), fall * last)
        else:
            density = last * np.clip(last / past[0].density, fall, 1 / fall) ** (weights[-1] - 1)
        domain = region.system.unknowns.domain
        density = np.maximum(density, fall * delta[:, None])
        if domain.low.any():
            density = np.maximum(density, (1 - fall) * domain.low[:, None] + fall * last)
        density = domain.nearer(last, density)
        unbounded = ~region.system.unknowns.barrier
        if unbounded.any():  # their values near 0 have either sign
            free = ahead([u.density[unbounded] for u in past])
            density[unbounded] = np.where(free * last[unbounded] > 0, free, fall * last[unbounded])
        psi, local = ahead([u.psi for u in past]), ahead([u.local for u in past])
        if region.system.free:
            _free_rows(region, problem, psi, local)
        return Values(density, psi, local)


def _free_rows(region: Region, problem: Problem, psi: Array, local: Array) -> None:
    """Extrapolate those whose θ follows from v from the states instead, in place.

    The last steps had other curves. And one that is very long leaves their level to the balance,
    which is closed after it, so an error in the solver's own level would grow.
    """
    table, free = region.system.unknowns, region.system.free
    assert free is not None
    value = problem.expected_fields()[: len(table.free)]
    plain = [row.projection is None for row in table.free]
    local[-len(table.free) :][plain] = value[plain]
    values = np.zeros((table.components, local.shape[1]))
    values[table.thetas] = free.multipliers(problem, value)
    own = [c for c, i in enumerate(table.smooth) if i - len(table.names) in np.flatnonzero(plain)]
    psi[..., own] = region.operators.fit(values)[..., own]
