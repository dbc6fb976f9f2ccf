"""What a step knows beforehand of the variables."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..data.mixture import Mixture
from ..equations.problem import Problem
from ..equations.tables import along, steepened, straight, tables_of
from ..equations.tuning import FAINT
from ..laws.variables import Evaluated, VariableLaws
from ..runtime.parallel import largest
from ..stabilization.diffusion import along_edges, lacking
from . import tuning
from .tabulation import rounded_range


class VariableStep:
    """Arrays have a row for each variable. Everything is collective.

    Args:
        ends: The lowest and the highest value that the step is known to meet.
        bounds: As `Bounder` gives them.
        curve: Returns a variable's Kirchhoff transform on a range, if it diffuses there.

    Attributes:
        known: The laws at the old values, with the data of the step's end.
        velocity: u.
        artificial: The diffusivity that upwinds u and the flux, or None.
        added: A κ. Each curve has the slope f + κ, so that θ can carry that diffusivity too.
        curves, ranges, tables: Those curves, the values that each holds for, and their flat form.
        resistance: The source that shifts a variable by 1 throughout, as an integral.
        level: The value that its rounding in this step is a share of.
    """

    def __init__(
        self,
        mixture: Mixture,
        laws: VariableLaws,
        problem: Problem,
        *,
        ends: Array,
        bounds: Array,
        curve: Callable[[int, float, float], Array | None],
    ) -> None:
        self.bounds = bounds
        ends = ends.clip(*bounds[:2])
        state, count, space = problem.state, len(laws.rows), mixture.space
        assert state.stores is not None
        self._mixture, self._laws = mixture, laws
        self._places, self._stores = problem.places, state.stores
        self._density, self._value = mixture.unknowns.inside(state.density), state.fields[:count]
        self.dt, self.known = (
            problem.dt,
            as_diffusing(mixture, laws(self._density, problem.places, self._value)),
        )
        self.velocity = mixture.data.velocities(problem.end)[-count:]
        self.artificial = self._artificial()

        self.added, self.curves = np.zeros(count), [straight(1)] * count
        self.ranges = np.tile([[-np.inf], [np.inf]], count)
        diffusivity = self.known.diffusivity
        for i in np.flatnonzero(laws.graphs.curved).tolist():
            self._tabulate(i, ends[:, i], curve)
            own = self.ranges[:, i]
            mean = np.ptp(along(self.curves[i], own)) / (np.ptp(own) or 1)
            diffusivity[i] = np.minimum(diffusivity[i], self.known.rest[i] * mean)
        self.tables = tables_of(self.curves, bounds)
        storing = self.known.capacity / (problem.dt or np.inf) + np.abs(self.known.damping)
        self.resistance = space.integrate(
            np.nan_to_num(storing + diffusivity / space.extent**2, posinf=0)
        )
        self.level = np.abs(ends).max(axis=0) + self._stirred()

    def thetas(self, value: Array, derivatives: int = 0) -> Array:
        """Return each one's θ at the points, or its slope."""
        rows = value.copy() if derivatives == 0 else np.ones_like(value)
        for i in np.flatnonzero(self._laws.graphs.curved):
            rows[i] = along(self.curves[i], value[i], derivatives)
        return rows

    @cached_property
    def spacing(self) -> Array:
        """That of the points, at each of them."""
        space = self._mixture.space
        return (space.widths / (space.degree + 1)).repeat(len(space.rule.weights))

    @cached_property
    def stiffness(self) -> Array:
        """For a variable with an energy, the size of ∂μ/∂v at the scale of the points."""
        mixture, driven = self._mixture, self._laws.graphs.driven[:, None]
        kappa = mixture.laws.shared.graphs.kappa[len(self._density) :, None]
        steep = kappa * mixture.space.steepness**2 / np.where(driven, self.known.capacity, 1)
        return steep + np.where(self.known.factor > 0, self.known.factor, 1)

    @cached_property
    def floor(self) -> Array:
        """A further mobility, where that of a variable with an energy all but vanishes.

        Without it, μ is not determined on an obstacle. It is of second order in the cell size, so
        the check sees what it changes.
        """
        space, own = self._mixture.space, self.known.rest
        ends = self._laws.graphs.driven & np.isfinite(self.bounds[:2]).any(axis=0)
        if not ends.any():
            return np.broadcast_to(0.0, own.shape)
        most = largest(space.comm, own.max(axis=1, initial=0)) * ends
        return (most[:, None] * (tuning.LEAKS * self.spacing / space.extent) ** 2 - own).clip(0)

    @cached_property
    def hold(self) -> Array:
        """The η in θ = Θ(v) + η(S − old), for a variable that is rough and stores nonlinearly.

        Where S rises at a constant θ, as in melting, more points can hold θ than a cell has
        coefficients, and Newton's method would cycle. The term ends with the change, and spreads
        that over less than the spacing of the points, as a lumped mass matrix does.
        """
        space, rows = self._mixture.space, (self.bounds[2] > 0) & self._laws.graphs.bends
        if not rows.any():
            return np.broadcast_to(0.0, self._value.shape)
        conductance = self.known.rest
        if self.artificial is not None:
            straight_rows = ~self._laws.graphs.curved[:, None]
            conductance += np.einsum("iaan->in", self.artificial) * straight_rows
        near = self._mixture.grid.fits.envelope(space.cell_max(conductance)) * rows[:, None]
        return tuning.HOLD * self.spacing**2 / np.where(near > 0, self.dt * near, np.inf)

    @cached_property
    def numbers(self) -> Array:
        """For each: κ, a conductance for the pivots of transport, and whether it has none."""
        speeds = np.abs(self.velocity * self.known.capacity[:, None] + self.known.speed).max(axis=1)
        swept = np.nan_to_num(speeds * self.spacing, posinf=0).max(axis=1, initial=0)
        speeds = largest(self._mixture.space.comm, swept)
        conductance = (
            tuning.FOR_PIVOTS * speeds * ~(self._laws.graphs.curved | self._laws.graphs.driven)
        )
        return np.column_stack([self.added, conductance, self.resistance + speeds == 0])

    def _tabulate(
        self, i: int, ends: Array, curve: Callable[[int, float, float], Array | None]
    ) -> None:
        margin = FAINT * self._stores.record.width[i]
        low, high = ends[0] - margin, ends[1] + margin
        self.ranges[:, i] = rounded_range(low, high) if low < high else (low, high)
        own = curve(i, *self.ranges[:, i].tolist())
        if self.artificial is not None:
            rest, added = self.known.rest[i], np.einsum("aan->an", self.artificial[i]).max(axis=0)
            ratios = np.divide(added, rest, out=np.zeros_like(rest), where=rest > 0)
            self.added[i] = largest(self._mixture.space.comm, ratios.max(initial=0))
        if own is None:  # so any slope serves
            self.added[i] = self.added[i] or 1
            own = straight(0, ends[0])
        self.curves[i] = steepened(own, self.added[i])

    def _artificial(self) -> Array | None:
        """Upwind the fastest wave among the values near each point, where a variable is rough."""
        space, fits = self._mixture.space, self._mixture.grid.fits
        shares = self._stores.upwinding
        if not (self._laws.graphs.carried.any() and largest(space.comm, shares.any())):
            return None
        low, high = (sign * fits.envelope(space.cell_max(sign * self._value)) for sign in (-1, 1))
        rise = np.maximum(high - low, FAINT * self._stores.record.width[:, None]) / tuning.SECANTS
        count, wanted = len(rise), np.zeros_like(self.velocity)
        slopes = np.zeros((count, *self.velocity.shape))  # by the variable that is varied
        for j in np.flatnonzero(self._laws.graphs.carried).tolist():
            value, last = self._value.copy(), None
            for k in range(tuning.SECANTS + 1):
                value[j] = low[j] + k * rise[j]
                found = as_diffusing(self._mixture, self._laws(self._density, self._places, value))
                flux = self.velocity * found.storage[:, None] + found.flux
                own = np.fmax(found.factor, 0)[:, None] * np.einsum("iaan->ian", found.tensor)
                if last:
                    speed = np.abs(np.nan_to_num(flux - last[0])) / np.where(rise, rise, np.inf)[j]
                    slopes[j] = np.maximum(slopes[j], speed)
                    wanted[j] = np.fmax(wanted, lacking(space, speed, np.minimum(own, last[1])))[j]
                last = flux, own
        wanted = np.fmax(wanted, self._for_other_waves(slopes))
        return along_edges(space, wanted * fits.envelope(shares)[:, None])

    def _for_other_waves(self, slopes: Array) -> Array:
        """Return what upwinds those of a rate that reads a gradient, and of pairs of variables.

        The fluxes of a pair read each other, as those of pressure and velocity do.
        """
        space, fits, count = self._mixture.space, self._mixture.grid.fits, len(slopes)
        capacity = self.known.capacity[:, None]
        pairs = np.sqrt(slopes * slopes.swapaxes(0, 1) / np.where(capacity > 0, capacity, np.inf))
        pairs[range(count), range(count)] = 0
        steering = np.abs(space.by_cell(self.known.steering)).max(axis=-1)
        more = pairs.sum(axis=1) * np.sqrt(capacity.clip(0))
        more += fits.envelope(np.concatenate(steering)).reshape(more.shape)
        own = np.einsum("iaan->ian", self.known.tensor) * self.known.factor[:, None]
        speed = np.einsum("iian->ian", slopes) + more
        return lacking(space, speed * (more > 0), own)

    def _stirred(self) -> Array:
        """Return the change that the other unknowns would make, if no terms cancelled."""
        space, known, laws = self._mixture.space, self.known, self._laws
        by_value, by_gradient, resting = np.moveaxis(known.rate_parts, 1, 0)
        rates = (by_value + by_gradient / space.extent) / (1 + self.dt * resting)
        fluxes = (known.flux_parts[:, 0] + known.flux_parts[:, 1] / space.extent) / space.extent
        gross = np.nan_to_num(np.abs(laws.changes[laws.acting].T) @ rates + fluxes, posinf=0)
        return space.integrate(gross) / np.where(self.resistance > 0, self.resistance, np.inf)


def as_diffusing(mixture: Mixture, found: Evaluated) -> Evaluated:
    """Return laws in which the factor of a variable with an energy is the size of its ∂μ/∂v."""
    assert mixture.laws.variables is not None
    if not (driven := mixture.laws.variables.graphs.driven).any():
        return found
    factor = found.factor.copy()
    factor[driven] = (
        mixture.stiffness[len(mixture.laws.names) :][driven, None] / found.capacity[driven]
    )
    return found._replace(factor=factor)
