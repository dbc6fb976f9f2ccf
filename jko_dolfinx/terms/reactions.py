"""Reactions that a mobility drives, their cost in the paper's step, and those with a rate."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..arrays import Array, ramp
from ..data.mixture import Mixture
from ..equations.point import Part, Point
from ..equations.problem import Problem, resolution
from ..equations.state import State
from ..equations.term import Term
from ..equations.tuning import FAINT, NOISE
from ..errors import ConvergenceError
from ..laws.kinetics import Kinetics
from ..runtime.parallel import largest
from ..symbolic.expressions import apply
from ..symbolic.sparse import Graphs, positive
from . import tuning
from .exhaustion import check_supply, refuse_overfilling
from .variables import Variables


class _Reacting(Term):
    def __init__(self, mixture: Mixture, kinetics: Kinetics, variables: Variables | None) -> None:
        self._variables = variables
        self._mixture, self._kinetics, self._laws = mixture, kinetics, mixture.laws.reactions

    def _of_variables(self, at: Point) -> Graphs:
        return self._variables.potentials(at) if self._variables else None


class Reactions(_Reacting):
    """The rates −V2 ν·μ, and what holds for all reactions together."""

    minimises = True

    def part(self, at: Point) -> Part:
        """A rate that takes a species without a barrier ends where that has run out."""
        changes, rate = self._laws.changes, self._laws.by_mobilities(at.mu, self._of_variables(at))
        unguarded = ~(self._mixture.unknowns.barrier | self._mixture.laws.ideal)
        for r, i in np.argwhere((changes != 0) & unguarded):
            fading = at.density[i] / (at.density[i] + at.numbers(resolution)[i])
            rate[r] *= apply("where", apply("less", rate[r] * changes[r, i], 0), fading, 1)
        return Part(rate=rate)

    def sampled(self, t: float, density: Array, fields: Array) -> Iterable[Array]:
        return self._laws(density, self._mixture.data.places(t, density, fields))

    def pace(self, state: State, top: Array) -> Array:
        space, unknowns = self._mixture.space, self._mixture.unknowns
        density = unknowns.inside(np.maximum(state.density, FAINT * top))
        source = np.nan_to_num(self._kinetics.sources(density, state.places, state.outer))
        return space.integrate(np.abs(source)) / (
            top[unknowns.reacts].max(initial=0) * space.volume or 1
        )

    def check_before(self, problem: Problem) -> None:
        """Growth would turn any trace of mass in vacuum into a plausible wrong answer."""
        scales, variational = problem.scales, problem.variational
        limit = tuning.GROWTH_OF_MINIMISATION if variational else tuning.GROWTH_OF_EULER
        seeded = problem.state.density + tuning.SEED * scales.mean[:, None]
        runaway = self._kinetics.runs_away(
            self._mixture.unknowns.inside(seeded),
            problem.places,
            problem.known_potential,
            mean=scales.mean * scales.present,
            time=problem.dt / limit,
        )
        if largest(self._mixture.space.comm, runaway):
            raise ConvergenceError(
                f"a density multiplies itself at a rate above {limit:.2g}/dt, so the step could "
                "make mass from nothing"
            )


class ReactionCost(_Reacting):
    """−(Δt/2) Σ V2′ (ν·μ)² in μ: the derivative of the cost s²/(2Δt V2)."""

    minimises = True

    def applies(self, *, variational: bool) -> bool:
        return variational

    def part(self, at: Point) -> Part:
        affinity = self._laws.affinity(at.mu, self._of_variables(at))
        cost = np.sum(positive(self._laws.mobility) * (affinity * affinity))
        return Part(mu=-0.5 * at.dt * at.slopes(cost))


class CostOfRunningOut(ReactionCost):
    """That cost, where a backward Euler step keeps it.

    A sink that is steeper than ρ at 0 empties a point in finite time, and Newton's method stalls
    there. The cost makes that problem convex, and those points hold next to no mass.
    """

    minimises = False

    def applies(self, *, variational: bool) -> bool:
        driven = self._laws.changes[~self._laws.has_rate].any(axis=0)
        return not variational and bool((self._mixture.unknowns.can_vanish & driven).any())

    def part(self, at: Point) -> Part:
        return Part(mu=at.array(self._weight) * super().part(at).mu)

    def _weight(self, problem: Problem) -> Array:
        unknowns, top = self._mixture.unknowns, problem.scales.top[:, None]
        density = unknowns.inside(problem.old + NOISE * top)
        source = self._kinetics.by_mobilities(density, problem.places, problem.known_potential)
        drained = ramp(np.nan_to_num(-problem.dt * source / density), tuning.DRAINED)
        return (unknowns.can_vanish[:, None] & (density < tuning.LAST_OF_IT * top)) * drained


class Rates(_Reacting):
    """The reactions' own rates."""

    conservative = False
    foreign = "a reaction with a rate, or a network out of detailed balance"

    def part(self, at: Point) -> Part:
        present = at.numbers(lambda problem: problem.scales.present)
        return Part(rate=self._laws.by_rates(present, at.numbers(resolution)))

    def made(self, problem: Problem, density: Array) -> Array:
        return self._mixture.space.integrate(self._kinetics.made_by_rates(density, problem.places))

    def check_after(self, problem: Problem, new: State) -> None:
        check_supply(self._mixture, self._kinetics, problem, new)

    def beyond(self, state: State) -> State:
        refuse_overfilling(self._mixture, self._kinetics, state, tuning.JUST_AHEAD)
        density = self._mixture.unknowns.inside(state.density)
        sign = np.sign(np.nan_to_num(self._kinetics.sources(density, state.places, state.outer)))
        return replace(state, density=state.density * (1 + tuning.JUST_AHEAD * sign))
