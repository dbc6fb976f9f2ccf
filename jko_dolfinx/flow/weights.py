"""The weights that a flow's rows supply to the norm of a step's error."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, ramp, share
from ..equations.problem import Problem
from ..equations.state import State
from ..equations.tuning import RESOLUTION
from ..nonlinear.interface import Solution, Solver
from ..nonlinear.newton.tuning import NEGLIGIBLE
from ..runtime.parallel import total
from ..stabilization.tuning import RIPPLED
from ..stepping.dynamics import Formula, Weights
from ..stepping.tuning import DIED_OUT
from ..terms.field_sizes import FieldSizes
from ..terms.tails import growth_of_tails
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
        self._fading = np.where(reacts | laws.traits.open, tuning.WATCHED_FADING, tuning.FADING)
        # Mass that the limiter moves disturbs its partners in reactions, and as much other charge.
        z = np.abs(laws.forces)
        charges = (z[:, None] / np.where(z > 0, z, np.inf)[..., None]).max(axis=0, initial=0)
        self._disturbs = np.maximum(
            charges, laws.reactions.partners | np.eye(len(start), dtype=bool)
        )
        self._owners = walls.owners if walls else np.zeros((len(start), 0))
        self._unstable = reacts | laws.traits.has_taxis | laws.mobilities.graphs.coupled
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
        walls, cancelling = self._flow.given.walls, np.asarray(new.inflow_scale)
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
        limited = (self._disturbs * solution.limited).max(axis=1)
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
            growth=growth_of_tails(mixture, new, dt),
            unstable=self._unstable,
            born=bool(born.any() and (laws.reactions.has_rate.any() or walls)),
            waves=bool((laws.traits.upwinded & (limited <= tolerance * new.masses)).any()),
        )
        if not (self._flow.fields and len(new.fields)):
            return weights
        stray = tuning.LEAST_ERROR * new.masses + tuning.ABOVE_NOISE * limited
        sizes = self._flow.fields.sizes
        return self._with_fields(weights, sizes, (state, new), tolerance=tolerance, stray=stray)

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
            points=np.vstack([np.ones_like(new.density), counts]),
            fading=np.append(weights.fading, [tuning.WATCHED_FADING] * len(size)),
        )
