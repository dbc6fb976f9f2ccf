"""The error that an adaptive step may make.

It is a share of the step's own change, and so an error in the rate. Such errors sum to that share
of the whole change, however many steps there are, and however small the part that changes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..discretization.operators import Operators
from ..flow.floors import share
from ..flow.flow import Flow
from ..flow.roughness import ramp
from ..flow.state import State
from ..flow.tuning import RESOLUTION, RIPPLED
from ..parallel import largest, total
from ..solvers.interface import Need
from . import tuning
from .bdf import local_errors


@dataclass(frozen=True)
class Swings:
    """What the masses have done so far.

    Attributes:
        peaks: The largest that each species has had.
        folds: By how many factors of e they have fallen, or grown back. Errors add up over those.
    """

    peaks: Array
    folds: float = 0.0

    def after(self, state: State, new: State) -> "Swings":
        """Add a step."""
        ends = np.array([state.masses, new.masses])
        counts = (new.masses < self.peaks) & (ends > tuning.DIED_OUT * self.peaks).all(axis=0)
        folds = np.ptp(np.log(ends[:, counts]), axis=0).max(initial=0)
        return Swings(np.maximum(self.peaks, new.masses), self.folds + float(folds))


@dataclass(frozen=True)
class Tolerances:
    """A run's `rtol` and its solver's tolerance, and the step's `faint` and `limited`.

    Attributes:
        noise: The relative error that is put down to the solver, in any step.
    """

    rtol: float
    solver: float
    noise: float
    faint: Array
    limited: Array | float
    swings: Swings


class Allowance:
    """Judges errors in a run that began at `start`. Everything is collective."""

    def __init__(self, flow: Flow, start: State) -> None:
        self._flow = flow
        self._is_continuous = np.isin(range(len(flow.names)), flow.continuous)
        self._died_out = np.where(flow.laws.regrows, tuning.DORMANT, tuning.DIED_OUT)
        # A product is first made where tails overlap, which is in the reactants' noise.
        given = start.masses[flow.reacts & (start.masses > 0)]
        self._least = tuning.NEWBORN * (start.masses == 0) * min(given, default=0)

    def for_solver(self, past: Sequence[State], end: float, rtol: float) -> Need:
        """Return what keeps the solver's noise out of the error of the step to `end`."""
        flow, state = self._flow, past[-1]
        wanted, at_bounds = tuning.SOLVER_BELOW * rtol, self._at_bounds(state)
        if at_bounds.any():
            # Fronts alone have no tails, and nothing that could grow from a trace.
            plain = flow.can_vanish.all() and not (flow.reacts.any() or flow.walls or flow.fields)
            # Attraction would let the solver's noise grow, as it does any other unevenness.
            plain &= not (flow.laws.attractions or flow.kernels)
            if not (plain and at_bounds.all()):
                return Need(wanted)
            return Need(wanted, suffices=wanted * self._lowest_peak(state) ** 2)
        before = past[-2:][0]
        moved, uneven = share(self._norms(state.density - before.density), state.masses)
        if not state.roughest > RIPPLED[0]:
            for_seeds = max(tuning.SOLVER_BELOW_CHANGE * rtol * moved.max(), tuning.FOR_SEEDS)
            wanted = min(wanted, for_seeds)
        if len(past) == 1 or flow.walls or flow.fields:
            return Need(wanted)
        shorter = min((end - state.t) / (state.t - before.t), 1)
        depth = share(state.lowest, tuning.TAIL * state.highest)
        least = shorter * depth * np.minimum(moved, uneven)
        return Need(wanted, enough=tuning.ENOUGH * rtol * least)

    def changes(self, state: State, new: State, limited: Array | float) -> tuple[float, float]:
        """Return the largest relative change of a species: whole, and as `_tested` sees it."""
        change = new.density - state.density
        size = np.where(state.masses > 0, np.maximum(state.masses, new.masses), np.inf)
        whole = np.abs(change) @ self._flow.space.weights
        (tested,) = np.where(self._is_continuous, self._tested(change[None]), whole)
        norms = total(self._flow.comm, [whole, tested])
        norms[1] = np.maximum(norms[1] - tuning.ABOVE_LIMITER * limited, 0)
        whole, tested = (norms / size).max(axis=1)
        return float(whole), float(tested)

    def used(
        self, errors: list[Array], states: Sequence[State], tolerances: Tolerances
    ) -> list[float]:
        """Return the share of the allowance that each error of the last of two steps uses.

        Each is measured whole, and without its mean, so that a uniform change hides no pattern.
        """
        flow, space, (before, state, new) = self._flow, self._flow.space, states
        rows = np.empty((3 + len(errors), *new.density.shape))
        change = np.subtract(new.density, state.density, out=rows[0])
        earlier = np.subtract(state.density, before.density, out=rows[1])
        # A species that dies away keeps its relative error.
        dying = np.where(new.masses < state.masses, share(new.masses, state.masses), 1)
        earlier *= dying[:, None] * ((new.t - state.t) / (state.t - before.t))
        np.subtract(change, earlier, out=rows[2])
        np.stack(errors, out=rows[3:])
        whole, uneven = self._norms(rows)
        tested = total(flow.comm, self._tested(rows[3:]))
        tested = np.where(self._is_continuous, tested, whole[3:])
        at_fronts, unresolved = np.zeros_like(whole), np.zeros_like(new.masses)
        if new.roughest > RIPPLED[0]:
            rough, count = ramp(new.roughness, RIPPLED), len(space.rule.weights)
            at_fronts = space.integrate(
                np.abs(rows) * (rough / self._weights(new)).repeat(count, 1)
            )
            unresolved = space.integrate(new.density * (rough * new.roughness).repeat(count, 1))

        masses = np.array([s.masses for s in states])
        least = np.minimum(self._least, tolerances.faint * new.t)
        least = np.maximum(self._died_out * tolerances.swings.peaks, least)
        # A species that was 0 a moment ago has no size to compare with yet.
        size = np.where(masses[0] > 0, np.maximum(masses.max(axis=0), least), np.inf)
        norms = np.array([whole, uneven]) / size
        moved = norms[:, :2].max(axis=1)
        moved[0] += tuning.POOLED * moved[0].max()
        # An error fades with the part that it is in, and lasts in one that travels or grows.
        fading = share(norms[:, 1] - norms[:, 0], norms[:, 2]) ** 2
        most = np.where(flow.reacts, tuning.FADING_IN_REACTIONS, tuning.FADING)
        allowed = tolerances.rtol * (tuning.LASTING + (most - tuning.LASTING) * fading) * moved
        allowed /= 1 + tolerances.swings.folds / tuning.FOLDS
        # At a front the steps are of first order, and the mesh makes a larger error than they do.
        fronts = share(at_fronts, whole)
        floor = tolerances.rtol * tuning.AT_FRONTS * np.maximum(fronts[0], fronts[3:])
        noise = tolerances.noise + tuning.LEAST_ERROR
        at_bounds = max(tuning.ABOVE_CUT * tolerances.solver, tuning.AT_BOUNDS * tolerances.rtol)
        floor += tuning.BELOW_MESH * unresolved / size + noise + at_bounds * self._at_bounds(new)
        floor[:, flow.reacts] = floor[:, flow.reacts].max(axis=1, keepdims=True, initial=0)
        faded = RESOLUTION * tolerances.swings.peaks * flow.laws.steep.any(axis=0)
        floor += (tuning.ABOVE_FADING * faded + tuning.ABOVE_LIMITER * tolerances.limited) / size
        ratios = norms[:, 3:] * share(tested, whole[3:]) / (allowed[:, None] + floor)
        return [float(ratio) for ratio in ratios.max(axis=(0, 2))]

    def for_inflows(
        self, past: Sequence[State], new: State, order: int, tolerances: Tolerances
    ) -> float:
        """Return the share that the inflows use. Data can change them and leave the densities."""
        walls, state = self._flow.walls, past[-1]
        assert walls is not None
        errors, passed, earlier = (
            np.abs(
                [
                    *local_errors(past, new, [order], name="entered"),
                    new.entered - state.entered,
                    new.entered * (new.t - state.t) / new.t,
                ]
            )
            @ walls.owners.T
        )
        rough = max(state.roughest, new.roughest) > RIPPLED[0]
        noise = tuning.ABOVE_CUT * tolerances.solver + tuning.AT_FRONTS * tolerances.rtol * rough
        allowed = tolerances.rtol * tuning.LASTING * np.maximum(passed, earlier)
        allowed += noise * new.masses + tuning.ABOVE_LIMITER * tolerances.limited
        return float((errors / np.where(new.masses > 0, allowed, np.inf)).max())

    def for_fields(
        self, errors: list[Array], states: Sequence[State], tolerances: Tolerances
    ) -> Array:
        """Return the share that each of the fields' errors uses.

        A layer that holds next to none of the mass can screen a whole field.
        """
        flow, fields, (before, state, new) = self._flow, self._flow.fields, states
        assert fields is not None
        dt, space = new.t - state.t, flow.space
        change = new.fields - state.fields
        earlier = (state.fields - before.fields) * (dt / (state.t - before.t))
        mobilities = flow.mobilities(new.density, new.places).min(axis=1)
        mobility, weights = space.integrate(mobilities), self._conducting(mobilities)
        rows, volumes = (
            np.array([change, earlier, change - earlier, *errors]),
            space.integrate(weights),
        )
        if own := fields.floating:
            rows[:, own] -= (space.integrate(rows * weights) / volumes)[:, own, None]
        norms = space.integrate(np.abs(rows) * weights) / volumes
        fading = share(norms[1] - norms[0], norms[2]) ** 2
        rate = tuning.LASTING + (tuning.FADING_IN_REACTIONS - tuning.LASTING) * fading
        swing = np.maximum(fields.swing(state.fields), fields.swing(new.fields))
        rough = tuning.AT_FRONTS / tuning.CARRIED_WEIGHT * ramp(np.array(new.roughest), RIPPLED)
        allowed = tolerances.rtol * (
            rate * norms[:2].max(axis=0) + (tuning.IN_FIELDS + rough) * swing
        )
        # Where charges cancel, φ follows the upwinded mobilities at once, and so their flicker.
        charged = (flow.laws.forces != 0)[..., None] * ramp(new.roughness, RIPPLED) * new.roughness
        drops = charged.max(axis=1) * np.ptp(space.by_cell(new.fields), axis=2)
        allowed += tuning.ACROSS_ROUGH * largest(flow.comm, drops.max(axis=1, initial=0))
        noise = tuning.ABOVE_CUT * tolerances.solver
        allowed += noise * fields.scale(new.fields, flow.pressure(new))
        stray = tuning.LEAST_ERROR * new.masses + tuning.ABOVE_LIMITER * tolerances.limited
        allowed += np.abs(flow.laws.forces) @ stray / fields.capacity(new.t, dt, mobility)
        return (norms[3:] / np.where(allowed > 0, allowed, np.inf)).max(axis=1)

    def _conducting(self, mobilities: Array) -> Array:
        """Return how far each point counts for each field.

        Where next to no charge can move, φ is set by the rest, and by the solver's noise in a tail.
        """
        flow = self._flow
        conductivity = flow.laws.forces**2 @ mobilities
        usual = flow.space.integrate(conductivity)[:, None] / flow.space.volume
        return share(conductivity, tuning.CONDUCTS * usual) + (usual == 0)

    def _at_bounds(self, state: State) -> np.ndarray:
        """Return the species that come near 0 or a ceiling, where values are cut off."""
        near = np.where(self._flow.can_vanish, tuning.NEAR_BARRIER, tuning.NEAR_BOUND)
        full = state.highest > (1 - tuning.NEAR_BARRIER) * self._flow.ceiling
        return full | (state.lowest < near * state.highest)

    def _lowest_peak(self, state: State) -> float:
        """Return the lowest local maximum of any density, as a share of its highest."""
        flow = self._flow
        own = flow.space.cell_max(state.density)
        peaks = (own > 0) & (own == flow.skeleton.nearby_max(own))
        heights = share(own, state.highest[:, None])[peaks]
        return -float(largest(flow.comm, -heights.min(initial=1)))

    def _norms(self, rows: Array) -> Array:
        """Return the L¹ norms of `rows`: whole, and without their means."""
        space, sizes = self._flow.space, np.abs(rows)
        means, whole = total(space.comm, [rows @ space.weights, sizes @ space.weights])
        np.subtract(rows, means[..., None] / space.volume, out=sizes)
        return np.array([whole, total(space.comm, np.abs(sizes, out=sizes) @ space.weights)])

    def _tested(self, errors: Array) -> Array:
        """Return this rank's norms of what continuous functions can test. A step resets the rest.

        They are 0 for a species whose balance holds point by point.
        """
        own, operators, norms = self._flow.continuous, self._operators, np.zeros(errors.shape[:2])
        jets = np.empty((*operators.jet_shape[:2], 1))
        for error, row in zip(errors, norms, strict=True):
            for k, i in enumerate(own):
                jets[:, k, 0] = error[i]
            row[own] = operators.own_norms(operators.test(jets))
        return norms

    def _weights(self, state: State) -> Array:
        """An error at a front that drifts or reacts moves that front, and no diffusion heals it."""
        flow = self._flow
        reacting = tuning.REACTING_WEIGHT * flow.reacts[:, None]
        return np.maximum(np.maximum(tuning.CARRIED_WEIGHT * flow.carried(state), reacting), 1)

    @cached_property
    def _operators(self) -> Operators:
        return Operators(self._flow.space, self._flow.skeleton, len(self._flow.continuous))
