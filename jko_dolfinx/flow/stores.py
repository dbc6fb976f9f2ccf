"""What a state knows of its variables, and the exact balance of what they store."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Array, ramp
from ..data.mixture import Mixture
from ..equations.problem import Problem
from ..equations.state import Record, State, Stores
from ..equations.totals import solve_scaled
from ..runtime.parallel import largest
from ..stabilization.diffusion import following
from ..stabilization.signed import within
from ..stabilization.tuning import ROUGH
from ..symbolic.conservation import null_space
from ..terms.variable_bounds import ends_of
from ..terms.variables import Variables
from . import tuning


class Storekeeper:
    """Everything is collective."""

    def __init__(self, mixture: Mixture, variables: Variables) -> None:
        self._mixture, self._variables, self._laws = mixture, variables, variables.laws
        self._count, reactions = len(variables.laws.rows), mixture.laws.reactions
        # A given source of variables alone is known exactly, and so ends no conservation law.
        constant = np.array([not rate.variables for rate in reactions.rate], dtype=bool)
        self._given = constant & reactions.has_rate & ~reactions.changes.any(axis=1)
        changes = np.hstack([variables.laws.changes, reactions.changes])[~self._given]
        laws = null_space(changes, range(changes.shape[1]))
        self._conserved = laws[laws[:, : self._count].any(axis=1)]

    def measured(self, state: State, amounts: Array | None, record: Record | None) -> Stores:
        """Return it. By default the `amounts` are those of the values, and there is no past."""
        mixture, space, value = self._mixture, self._mixture.space, state.fields[: self._count]
        amounts = self._variables.at_state(state).storage if amounts is None else amounts
        low, high = ends_of(mixture, value)
        totals, mean = space.integrate(np.array([amounts, value / space.volume]))
        past = record or Record(low, high, 0 * mean, mean, 0 * mean)
        level = np.max([past.level, -low, high], axis=0)
        drift = np.maximum(past.drift, np.abs(mean - past.origin))
        record = Record(
            np.minimum(past.low, low), np.maximum(past.high, high), level, past.origin, drift
        )
        spread = space.integrate(np.abs(value - mean[:, None]))
        roughness = self._variables.roughness(state.t, value, record.width)
        varied = record.high - record.low > tuning.LEAST_ERROR * level
        upwinded = self._laws.graphs.carried & mixture.stabilize
        return Stores(
            amounts=amounts,
            totals=totals,
            lowest=low,
            highest=high,
            record=record,
            sizes=record.width * space.volume * varied,
            spread=np.maximum(spread, drift * space.volume),
            roughness=roughness,
            upwinding=ramp(roughness, ROUGH) * upwinded[:, None],
        )

    def delayed(self, state: State, new: State, *, restless: bool = False) -> State:
        """Return `new`, with upwinding that lags behind its roughness, as a density's does.

        On the way to a steady state there is none, but once that is `restless` it no longer falls.
        """
        assert state.stores is not None and new.stores is not None
        if not (self._laws.graphs.carried.any() and self._mixture.stabilize):
            return new
        shares = np.maximum(new.stores.upwinding, state.stores.upwinding * restless)
        if new.t > state.t:
            found = self._variables.at_state(new)
            capacity = np.maximum(found.capacity, np.finfo(float).tiny)[:, None]
            with np.errstate(over="ignore"):
                travel = (new.t - state.t) * np.abs(self._variables.speeds(new.t, found)) / capacity
            travel = np.minimum(travel, self._mixture.space.extent)
            shares = following(
                self._mixture.space, state.stores.upwinding, new.stores.roughness, travel
            )
        return replace(new, stores=replace(new.stores, upwinding=shares))

    def limited(self, problem: Problem, density: Array, fields: Array) -> tuple[Array, Array]:
        """Bring a step's variables within their bounds in place.

        Returns:
            Their amounts, and the L¹ norm of each one's change.
        """
        mixture, value = self._mixture, fields[: self._count]
        low, high, slope = bounds = self._variables.of(problem).bounds
        beyond = value - value.clip(low[:, None], high[:, None])
        value -= beyond
        places = mixture.data.with_unknowns(problem.places, density, fields)
        inside = mixture.unknowns.inside(density)
        amounts = self._laws(inside, places).storage + slope[:, None] * beyond
        before = amounts.copy()

        def law(i: int, own: Array) -> Array:
            chosen = np.arange(len(value))[:, None] == i
            found = self._laws(inside, places, np.where(chosen, own, value))
            return np.array([found.storage[i], found.capacity[i]])

        for i in np.flatnonzero(largest(mixture.space.comm, beyond.any(axis=1))).tolist():
            amounts[i], value[i] = within(
                mixture.grid, amounts[i], value[i], bounds[:2, i], partial(law, i)
            )
        return amounts, mixture.space.integrate(np.abs(amounts - before))

    def balance(
        self, problem: Problem, values: tuple[Array, Array, Array], gained: Array, sizes: Array
    ) -> Array:
        """Make each conserved total that holds a variable exact, by shifting those in place.

        In a long step a shift would change the inflows far more than the amounts. It is then they
        that are corrected.

        Args:
            values: The new densities, whose own totals are exact, the other rows, and the amounts.
            gained: What each evolving row has gained through the walls.
            sizes: For each variable, the size of the parts of that.

        Returns:
            The multiple of those by which each gain is to be lowered.
        """
        mixture, space, count = self._mixture, self._mixture.space, self._count
        (density, fields, amounts), step = values, self._variables.of(problem)
        places = mixture.data.with_unknowns(problem.places, density, fields)
        inside, old = mixture.unknowns.inside(density), problem.stored
        capacity = np.nan_to_num(self._laws(inside, places).capacity, posinf=0)
        value = fields[:count]
        free = (step.bounds[0, :, None] < value) & (value < step.bounds[1, :, None])
        free |= ~self._laws.graphs.driven[:, None]  # a value on an obstacle stays there
        capacity *= free
        if self._given.any():
            rates = mixture.laws.reactions(inside, places)[self._given]
            old = old + problem.dt * self._laws.changes[self._given].T @ rates
        changes = space.integrate(np.vstack([old - amounts, problem.old - density]))
        missing = self._conserved @ (changes + np.roll(gained, count))
        # What the amounts and the gains would change by, if a variable were doubled.
        level = np.maximum(step.level, np.abs(ends_of(mixture, fields[:count])).max(axis=0))
        laws, room = self._conserved[:, :count], space.integrate(capacity) * level
        factors = solve_scaled((laws * (room + sizes)) @ laws.T, missing) @ laws
        shifts = (factors * level)[:, None]
        fields[:count] = (value + shifts * free).clip(*step.bounds[:2, :, None])
        amounts += shifts * capacity
        return factors
