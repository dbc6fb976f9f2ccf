"""The closure Θ(ρ) = wψ, for the species with open walls, and their flux.

μ is infinite on a wall that absorbs, and a density with nonlinear diffusion has an infinite slope
there. Kirchhoff's variable Θ = ∫V1·U″ dρ is smooth in both cases, and w is Slotboom's weight.
Within a step such a ρ may leave its range, and the limiter then makes that good.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..data.mixture import Mixture
from ..equations.point import Part, Point, replaced
from ..equations.problem import Problem, Scales, old
from ..equations.term import Closure, Sizes, Term
from ..equations.tuning import LEAST_DENSITY
from ..stabilization.limiter import limit
from ..symbolic.expressions import ONE, Node, apply, is_proportional, maximum, number, substituted
from ..symbolic.sparse import Graphs, graphs
from . import tuning
from .kirchhoff_fit import KirchhoffFit
from .open_laws import OpenLaws
from .open_species import OpenSpecies
from .slotboom import Splitter


class Kirchhoff(Closure):
    """Everything is collective."""

    def __init__(self, mixture: Mixture) -> None:
        self._mixture, self.rows = mixture, ~mixture.unknowns.barrier
        self._fit, self.splitter = KirchhoffFit(mixture), Splitter(mixture)

    def of(self, problem: Problem) -> OpenSpecies:
        """Return what a step knows beforehand of these species."""
        return problem.once(self._prepared)

    def laws(self, at: Point) -> OpenLaws:
        """Return their laws at a point in the cells."""
        return OpenLaws(self._mixture, at, self._numbers)

    def weight(self, at: Point, i: int) -> Node:
        """Return w."""
        node: Node = at.array(self._weight)[i] if self._mixture.laws.traits.forced[i] else ONE
        return node

    def relation(self, at: Point, i: int, mu: list[Node]) -> list[Node]:
        return [self.laws(at).theta(i, at.density[i]), -(self.weight(at, i) * at.psi[i])]

    def extended(self, at: Point, part: Part) -> Part:
        """The laws see each density cut off at the ends of its range."""
        leaves, fullest = dict(zip(at.signed, at.density, strict=True)), self.laws(at).fullest
        for i in np.flatnonzero(self.rows):
            rho = at.density[i]
            over = apply("less", fullest[i], rho)
            leaves[rho] = apply("where", over, fullest[i], maximum(rho, LEAST_DENSITY))
        rates = graphs(len(self._mixture.laws.reactions.rate)) + part.rate
        part = replace(part, rate=self._continued(at, rates))
        return part.map(lambda values: replaced(values, leaves))

    def multipliers(self, problem: Problem, density: Array) -> Array:
        known = self.of(problem)
        return known.theta(density) / known.weight

    def size(self, problem: Problem, scales: Scales, sizes: Sizes) -> None:
        known = self.of(problem)
        sizes.multiplier[self.rows] = known.theta(scales.top)[self.rows]
        sizes.curves, sizes.least = known.table, known.least
        sizes.pivots = tuning.FOR_PIVOTS * problem.dt * known.upwinding

    def limit(self, density: Array) -> Array:
        return limit(self._mixture, density)

    def _continued(self, at: Point, rates: Graphs) -> Graphs:
        """Continue each sink linearly, from a trace of the species down past 0.

        A stiff sink on one side of 0 alone would leave Newton's method an obstacle problem, and one
        that is steeper than that line would make it cycle. Below 0 a species that moves meets the
        partners at rest at their old densities, or they would soar.
        """
        changes, moves = self._mixture.laws.reactions.changes, self._mixture.unknowns.moves
        result, traces = rates.copy(), self.laws(at).trace
        resting = {
            at.density[j]: maximum(at.array(old)[j], LEAST_DENSITY)
            for j in np.flatnonzero(self.rows & ~moves)
        }
        for r, i in np.argwhere((changes != 0) & self.rows):
            rho, trace, nu, own = at.density[i], traces[i], changes[r, i], at.signed[i]
            if rho.variables <= rates[r].variables:
                ends = number(LEAST_DENSITY), trace
                none, some = (substituted(rates[r], {rho: end}) for end in ends)
                excess = rates[r] - none - (some - none) / trace * rho
                steeper = apply("less", own, trace) * apply("less", excess * nu, 0)
                if not is_proportional(rates[r], rho):
                    result[r] -= apply("where", steeper, excess, 0)
                slope = substituted((some - none) / trace, resting if moves[i] else {})
                takes = apply("less", own, 0) * apply("less", slope * nu, 0)
                result[r] += apply("where", takes, slope * own, 0)
        return result

    def _prepared(self, problem: Problem) -> OpenSpecies:
        return OpenSpecies(self._mixture, problem, self._fit, self.splitter)

    def _numbers(self, problem: Problem) -> Array:
        return self.of(problem).numbers

    def _weight(self, problem: Problem) -> Array:
        return self.of(problem).weight


class OpenTransport(Term):
    """The flux −(wA + artificial conductance)∇ψ − V1 ∇(V̄ ± zφ), with A = V1·U″/Θ′."""

    def __init__(self, mixture: Mixture, closure: Kirchhoff) -> None:
        self._laws, self._closure = mixture.laws, closure

    def part(self, at: Point) -> Part:
        laws, traits, own = self._laws, self._laws.traits, self._closure.laws(at)
        flux = graphs(at.gradient.shape)
        for i in np.flatnonzero(traits.open & traits.moves).tolist():
            rho, gradient = at.density[i], at.gradient[i]
            flux[i] = -(own.conductance(i, rho) @ gradient) * self._closure.weight(at, i)
            if traits.forced[i]:
                mobility = (
                    own.mobility(i, ONE) * at.signed[i] if laws.ideal[i] else own.mobility(i, rho)
                )
                force = at.array(self._slope, axes=1) + laws.felt(at.gradient_of_phi)
                flux[i] -= mobility @ force[i]
            if traits.upwinded[i]:
                flux[i] -= at.array(self._artificial, axes=2)[i] @ gradient
        return Part(flux=flux)

    def _slope(self, problem: Problem) -> Array:
        return self._closure.of(problem).split.slope

    def _artificial(self, problem: Problem) -> Array:
        return self._closure.of(problem).artificial
