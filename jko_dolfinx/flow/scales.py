"""The sizes that a step's thresholds are relative to, so that none depends on the user's units."""

import numpy as np

from ..arrays import Array
from ..equations.problem import Problem, Scales
from ..runtime.parallel import largest
from ..terms.feeding import fed_by_walls
from . import tuning
from .flow import Flow


class Scaler:
    """Finds them for the steps of a flow. Collective."""

    def __init__(self, flow: Flow) -> None:
        self._mixture, self._walls, self._space = flow.mixture, flow.given.walls, flow.space
        self._unknowns, self._kinetics = flow.mixture.unknowns, flow.mixture.kinetics
        self._families, self._walled = flow.families, flow.mixture.laws.traits.walled
        self._capped = flow.system.totals.laws(flow.mixture.typical).any(axis=0)

    def __call__(self, problem: Problem, anticipate: bool) -> Scales:
        """Measure the old densities, and with `anticipate` also what the reactions will make."""
        state, space = problem.state, self._space
        if not len(none := state.masses):
            return Scales(none > 0, none, none, none, none, none, none)
        laws, unknowns = self._mixture.laws, self._unknowns
        mean, present, reached = self._means(problem, anticipate=anticipate)
        # The solver's background makes a product too, so one that is still absent needs a size.
        for _ in range(max(int((unknowns.reacts & ~present).sum()), 1)):
            faint = tuning.OVERLAP * self._if_mixed(problem, mean)
            mean = np.maximum(mean, faint)
        top = np.maximum(np.maximum(state.highest, mean), reached)
        typical = self._mixture.level(top)
        bend = self._mixture.curvature(typical)[:, 0]
        if largest(space.comm, problem.stiffness.any()):
            bend += space.integrate(problem.stiffness * state.density) / (mean * space.volume)
        pressure = typical[:, 0] * bend
        if not (pressure > 0).all():  # no diffusion at all: only the potential sets a scale
            outer = np.abs(problem.potential + state.coupling).max(axis=1, initial=0)
            outer = largest(space.comm, outer)
            pressure = np.where(pressure > 0, pressure, np.where(outer > 0, outer, 1))
        drive = pressure
        if laws.traits.forced.any():
            # The mean is geometric, or one cell with a jump would count as a slope everywhere.
            folds = np.log(np.maximum(self._mixture.drop(state) / pressure[:, None], 1))
            folds = folds.repeat(len(space.rule.weights), axis=1) * state.density
            masses = np.maximum(state.masses, mean * space.volume)
            drive = pressure * np.exp(space.integrate(folds) / masses)
        points = problem.places[:, :: max(1, len(space.weights) // tuning.MOBILITY_SAMPLES)]
        mobility = laws.mobilities(np.repeat(typical, points.shape[1], axis=1), points)
        mobility = largest(space.comm, mobility.max(axis=(1, 2), initial=0))
        return Scales(present, mean, faint, top, pressure, drive, mobility)

    def _means(self, problem: Problem, *, anticipate: bool) -> tuple[Array, np.ndarray, Array]:
        """Return the mean densities, which species are there or made, and the walls' largest."""
        masses, unknowns, walls = problem.state.masses, self._unknowns, self._walls
        mortal, present = unknowns.reacts | self._walled, masses > 0
        mean = np.maximum(masses / self._space.volume, self._extinct(problem) * mortal)
        reached = np.zeros_like(mean)
        if walls:
            fed, reached = fed_by_walls(self._mixture, walls, problem, mean, present)
            mean, present = np.maximum(mean, fed), present | (fed > 0)
        if anticipate:
            least = mean[present].min() if present.any() else 1
            order = np.abs(self._mixture.laws.reactions.changes).max(initial=0) + 2
            ends = tuning.STAND_IN * least, tuning.LARGEST_STAND_IN * least
            tiny = np.clip(tuning.UNDERFLOW ** (1 / order), *ends)  # whose powers do not underflow
            mean, present = self._anticipated(problem, np.maximum(mean, tiny), present)
        # What the walls or the reactions make, the walls may turn into something else.
        for _ in range(np.count_nonzero(self._walled & ~present)):
            assert walls is not None
            fed, reached = fed_by_walls(self._mixture, walls, problem, mean, present)
            if not (fed > 0)[~present].any():
                break
            mean, present = self._anticipated(problem, np.maximum(mean, fed), present | (fed > 0))
        return mean, present, reached

    def _extinct(self, problem: Problem) -> Array:
        return tuning.EXTINCT * self._families.largest(problem.peaks)

    def _if_mixed(self, problem: Problem, mean: Array) -> Array:
        """Return to a power of ten what the step would make of each, from well-mixed others."""
        kinetics, inside = self._kinetics, self._unknowns.inside
        reacting = mean[self._unknowns.reacts]
        if (
            kinetics is None
            or not len(reacting)
            or reacting.min() > tuning.OVERLAP * reacting.max()
        ):
            return np.zeros_like(mean)
        ladder = reacting.max() * np.logspace(0, -tuning.MIXED_DECADES, tuning.MIXED_DECADES + 1)
        own = inside(np.tile(ladder, (len(mean), 1)))
        made = np.full_like(mean, np.inf)
        if self._space.cells:
            where = (
                rows[:, :1].repeat(len(ladder), axis=1)
                for rows in (problem.places, problem.potential)
            )
            reached = (
                problem.dt * kinetics.own_sources(inside(mean[:, None] + 0 * own), own, *where)
                >= ladder
            )
            # A species that multiplies itself would reach a high rung too, but not each one below.
            below = np.logical_and.accumulate((reached | (ladder < mean[:, None]))[:, ::-1], axis=1)
            made = (ladder[::-1] * below).max(axis=1)
        return -largest(self._space.comm, -made)

    def _anticipated(
        self, problem: Problem, mean: Array, present: np.ndarray
    ) -> tuple[Array, np.ndarray]:
        """Raise `mean` to what an explicit step of the reactions would make, along chains too.

        Returns:
            That, and which species are there or are made.
        """
        state, space, unknowns, start = problem.state, self._space, self._unknowns, mean
        if (kinetics := self._kinetics) is None:
            return mean, present
        empty = state.masses == 0
        most = mean[unknowns.reacts].max() if state.masses[unknowns.reacts].any() else np.inf
        known = state.density if problem.foreseen is None else state.density + problem.foreseen
        for _ in range(1 + np.count_nonzero(empty & unknowns.reacts)):
            density = known + (np.where(empty, 1, tuning.STAND_IN) * mean)[:, None]
            # A rate is taken at true zeros, since a stand-in could grow from nothing.
            exact = np.where((empty & present)[:, None], density, known)
            gains = [
                kinetics.by_mobilities(
                    unknowns.inside(density), problem.places, problem.known_potential
                ),
                kinetics.made_by_rates(exact, problem.places),
            ]
            made, by_rates = problem.dt * space.integrate(np.fmax(gains, 0)) / space.volume
            # A species that only multiplies itself stays absent.
            made = np.where(
                made > np.where(empty, tuning.MADE, 1) * mean, np.minimum(made, most), 0
            )
            by_rates = np.minimum(by_rates, np.where(self._capped, most, np.inf))
            # The stand-in is in the others' units, so what a rate makes may be far below it.
            new = ~present & (by_rates > tuning.MADE * self._extinct(problem))
            before, mean = mean, np.max([np.where(new, 0, mean), made, by_rates], axis=0)
            present = present | new | (mean > tuning.MADE * start)
            if (mean == before).all():
                break
        return np.minimum(
            mean, np.maximum(unknowns.ceiling / 2, state.masses / space.volume)
        ), present
