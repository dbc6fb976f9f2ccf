"""The weights that a flow's rows supply to the norm of a step's error."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, ramp, share
from ..equations.problem import Problem
from ..equations.state import State
from ..equations.tuning import RESOLUTION
from ..nonlinear.interface import Solution, Solver
from ..nonlinear.newton.tuning import NEGLIGIBLE, ROUNDING_OF_MU
from ..runtime.parallel import largest, total
from ..stabilization.tuning import RIPPLED
from ..stepping.dynamics import Formula, Weights
from ..stepping.tuning import DIED_OUT
from ..terms.field_sizes import FieldSizes
from ..terms.tails import growth_of_tails
from ..terms.variable_gauge import rounding
from ..terms.variables import Variables
from . import tuning
from .flow import Flow
from .needs import at_bounds


class Weigher:
    """Finds them. Collective."""

    def __init__(self, flow: Flow) -> None:
        self._flow, self._mixture, self._space = flow, flow.mixture, flow.space
        laws, walls, reacts = flow.mixture.laws, flow.given.walls, flow.mixture.unknowns.reacts
        self._died_out = np.where(laws.reactions.regrows, tuning.DORMANT, DIED_OUT)
        # A product is first made where tails overlap, which is in the reactants' noise.
        start = flow.space.integrate(flow.given.initial)
        self._starts_empty = start == 0
        self._newborn = tuning.NEWBORN * (start == 0) * min(start[reacts & (start > 0)], default=0)
        self._fading = np.where(reacts | laws.traits.walled, tuning.WATCHED_FADING, tuning.FADING)
        # Mass that the limiter moves disturbs its partners in reactions, and as much other charge.
        z = np.abs(laws.forces)
        charges = (z[:, None] / np.where(z > 0, z, np.inf)[..., None]).max(axis=0, initial=0)
        self._disturbs = np.maximum(
            charges, laws.reactions.partners | np.eye(len(start), dtype=bool)
        )
        boundary, rows = flow.given.boundary, len(flow.system.unknowns.evolving)
        self._owners = boundary.owners if boundary else np.zeros((rows, 0))
        self._unstable = reacts | laws.traits.has_flux | laws.mobilities.graphs.coupled
        self._unstable |= laws.forces.any(axis=0) | bool(walls and walls.has_influx)
        self._unstable[[i for *pair, _ in flow.given.interactions.kernels for i in pair]] = True

    def __call__(
        self,
        formula: Formula,
        problem: Problem,
        new: State,
        solution: Solution,
        rtol: float,
        *,
        solver: Solver,
    ) -> Weights:
        """Return those for the step that led to `new`."""
        mixture, state, peaks = self._mixture, formula.state, formula.peaks
        laws, dt, tolerance = mixture.laws, new.t - state.t, solver.tolerance
        walls, cancelling = self._flow.given.boundary, np.asarray(new.inflow_scale)
        faint = problem.scales.least * self._space.volume / problem.dt
        least = np.maximum(self._died_out * peaks, np.minimum(self._newborn, faint * new.t))
        # The far end of a chain of reactions grows as a high power of t, from next to nothing.
        slight = tuning.DORMANT * self._flow.families.largest(peaks) * self._starts_empty
        size = np.max([least, slight, *(s.masses for s in (*formula.known[-2:], new))], axis=0)
        relative = tuning.ABOVE_NOISE * tolerance
        if not solver.converges:  # its error does not fall with the step
            relative = rtol + tuning.ABOVE_NOISE * solution.report.residual
        cut = max(NEGLIGIBLE * tolerance, tuning.AT_BOUNDS * rtol) * at_bounds(mixture, new)
        rough, unresolved = self._roughness(new)
        noise = (relative + cut + tuning.LEAST_ERROR) * size + tuning.BELOW_MESH * unresolved
        # A steep sink fades out at the resolution, so its species is not followed below that.
        noise += NEGLIGIBLE * RESOLUTION * peaks * laws.reactions.steep.any(axis=0)
        if laws.traits.shared.any():
            noise += np.minimum(self._wandering(problem), tuning.WANDERING * rtol * size)
        limited, of_variables = np.split(solution.limited + 0 * new.sizes, [len(size)])
        limited = (self._disturbs * limited).max(axis=1, initial=0)
        born = (state.masses == 0) & (
            new.masses > np.max([faint * dt, tuning.REBORN * peaks, slight], axis=0)
        )
        weights = Weights(
            size=size,
            noise=noise + tuning.ABOVE_NOISE * limited,
            rough=rough,
            fading=self._fading,
            owners=self._owners,
            lost=tuning.NO_INFLOW * dt * walls.through(cancelling) if walls else new.integrals,
            growth=max(growth_of_tails(mixture, new, dt), new.separation),
            unstable=self._unstable,
            born=bool(born.any() and (laws.reactions.has_rate.any() or walls)),
            waves=bool((laws.traits.upwinded & (limited <= tolerance * new.masses)).any()),
        )
        if variables := self._flow.variables:
            weights = self._with_variables(
                weights, variables, problem, new, tolerance=tolerance, limited=of_variables
            )
        if not self._flow.fields:
            return weights
        stray = tuning.LEAST_ERROR * new.masses + tuning.ABOVE_NOISE * limited
        sizes = self._flow.fields.sizes
        return self._with_fields(weights, sizes, (state, new), tolerance=tolerance, stray=stray)

    def _wandering(self, problem: Problem) -> Array:
        """Return the mass that the rounding of κΔρ moves in a step.

        Interfaces that are far apart feel next to no force, so nothing holds them against that.
        """
        space, scales = self._space, problem.scales
        force = self._mixture.laws.shared.graphs.kappa[: len(scales.top)] * scales.top
        force *= ROUNDING_OF_MU * space.integrate(space.steepness**2)
        return problem.dt * scales.mobility * force / space.extent**2

    def _roughness(self, new: State) -> tuple[Array | None, Array | float]:
        """Return `Weights.rough`, and each species' mass that the mesh gets wrong."""
        if not new.roughest > RIPPLED[0]:
            return None, 0.0
        space, reacts = self._space, self._mixture.unknowns.reacts
        rough = ramp(new.roughness, RIPPLED)
        masses = space.by_cell(new.density * space.weights).sum(axis=2)
        unresolved = total(space.comm, (masses * rough * new.roughness).sum(axis=1))
        # An error at a front that drifts or reacts moves that front, and no diffusion heals it.
        lasts = np.maximum(self._mixture.drift_share(new), reacts[:, None])
        rough /= (tuning.MOVING_FRONT * lasts).clip(1)
        rough[reacts] = rough[reacts].max(axis=0, initial=0)
        return rough, unresolved

    def _with_variables(
        self,
        weights: Weights,
        variables: Variables,
        problem: Problem,
        new: State,
        *,
        tolerance: float,
        limited: Array,
    ) -> Weights:
        """Add their rows, in the units of their amounts.

        Where a variable stores nothing it follows the other unknowns at once, and has no error of
        its own.
        """
        space, state, own, step = self._space, problem.state, new.stores, variables.of(problem)
        assert state.stores is not None and own is not None
        given, value = variables.laws.graphs, new.fields[: len(own.totals)]
        found = variables.at_state(new)
        capacities = np.nan_to_num([step.known.capacity, found.capacity], posinf=0)
        capacity = space.integrate(capacities).max(axis=0) / space.volume
        rough, width = ramp(own.roughness, RIPPLED), own.record.width
        moved = np.abs(value - state.fields[: len(value)])
        unresolved = (rough * own.roughness).repeat(len(space.rule.weights), axis=1)
        rows = np.array([moved, unresolved, rounding(step, value)])
        moved, unresolved, lost = space.integrate(rows)
        noise = tuning.ABOVE_NOISE * (space.volume * tolerance * width + lost)
        noise += tuning.LEAST_ERROR * space.volume * step.level
        noise += tuning.BELOW_MESH * unresolved * (own.highest - own.lowest)
        # At a front, a value that stores next to nothing leaps as soon as anything arrives.
        slight = 1 - share(capacities.min(axis=0), step.bounds[2, :, None])
        slight *= rough.repeat(len(space.rule.weights), axis=1) * (step.bounds[2] > 0)[:, None]
        counts = (capacities > 0).all(axis=0) * (1 - slight * ~given.linear[:, None])
        reacts = variables.laws.changes.any(axis=0)
        rough /= np.where(reacts | given.carried, tuning.MOVING_FRONT, 1)[:, None]
        others = 0 * new.roughness if weights.rough is None else weights.rough
        is_rough = weights.rough is not None or largest(space.comm, rough.any())
        size = np.max([state.stores.spread, own.spread, moved], axis=0)
        return replace(
            weights,
            size=np.append(weights.size, capacity * size),
            noise=np.append(weights.noise, capacity * noise + tuning.ABOVE_NOISE * limited),
            rough=np.vstack([others, rough]) if is_rough else None,
            points=np.vstack([np.ones_like(new.density), capacity[:, None] * counts]),
            fading=np.append(weights.fading, [tuning.WATCHED_FADING] * len(size)),
            unstable=np.append(weights.unstable, reacts & (capacity > 0)),
            waves=weights.waves or bool((given.carried & (limited <= capacity * noise)).any()),
        )

    def _with_fields(
        self,
        weights: Weights,
        sizes: FieldSizes,
        states: tuple[State, State],
        *,
        tolerance: float,
        stray: Array,
    ) -> Weights:
        """Add their rows. They count where charge can move, and above what `stray` masses make."""
        (state, new), space, forces = states, self._space, self._mixture.laws.forces
        mobilities = self._mixture.mobility(new.density, new.places).min(axis=1)
        conductivity = forces**2 @ mobilities
        usual = space.integrate(conductivity)[:, None] / space.volume
        counts = share(conductivity, tuning.CONDUCTS * usual) + (usual == 0)
        capacity = sizes.capacity(new.t, new.t - state.t, space.integrate(mobilities))
        noise = NEGLIGIBLE * tolerance * sizes.scale(new) + np.abs(forces) @ stray / capacity
        size, volume = np.maximum(*(sizes.range(s.fields) for s in states)), space.integrate(counts)
        if (rough := weights.rough) is not None:
            level = ramp(np.array(new.roughest), RIPPLED) / tuning.MOVING_FRONT
            rough = np.vstack([rough, np.full((len(size), space.cells), level)])
        return replace(
            weights,
            size=np.append(weights.size, size * volume),
            noise=np.append(weights.noise, noise * volume),
            rough=rough,
            points=np.vstack([weights.points * np.ones_like(new.evolving), counts]),
            fading=np.append(weights.fading, [tuning.WATCHED_FADING] * len(size)),
        )
