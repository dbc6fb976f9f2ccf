"""What the Gauss points miss of rates that depend on position, such as a narrow source."""

import numpy as np

from ..arrays import Array
from ..flow.flow import Flow, State
from ..model.expressions import in_order
from ..parallel import total
from .eddies import flushing
from .landscape import finer_rule, in_chunks, places_between


def uneven_rates(flow: Flow) -> np.ndarray:
    """Return which reactions have a rate that depends on position or on data."""
    leaves = ({node.op for node in in_order([rate])} for rate in flow.laws.rate)
    return np.array([bool(ops & {"x", "datum"}) for ops in leaves], dtype=bool)


def missed_sources(flow: Flow, state: State, uneven: np.ndarray) -> tuple[Array, Array, Array]:
    """Compare the `uneven` rates with a finer rule, at each cell's mean densities. Collective.

    Returns:
        The error of each species' whole source, the size of each cell's part in it, and the rate
        at which reactions and walls take that species away, and so its error.
    """
    space, laws, rule = flow.space, flow.laws, finer_rule(flow.space)
    weights, mean = space.by_cell(space.weights), space.by_cell(flow.inside(state.density)).mean(2)

    def means(places: Array, cells: slice, shares: Array) -> Array:
        density = mean[:, cells].repeat(len(shares), axis=1)
        rates = laws.reactions(density, places.reshape(len(places), -1))[uneven]
        rates = np.nan_to_num(rates, posinf=0, neginf=0).reshape(len(rates), -1, len(shares))
        return rates @ shares / shares.sum()

    parts = [
        means(places_between(flow, state, rule, cells, x), cells, rule.weights)
        - means(space.by_cell(state.places)[:, cells], cells, space.rule.weights)
        for cells, x in in_chunks(space, rule)
    ]
    missed, sizes = np.hstack(parts) * weights.sum(axis=1), np.abs(laws.changes[uneven].T)
    rates = np.nan_to_num(laws.reactions(flow.inside(state.density), state.places)[laws.has_rate])
    losses = (-laws.changes[laws.has_rate].T * space.integrate(rates)).clip(0).sum(axis=1)
    errors = sizes @ np.abs(total(flow.comm, missed.sum(axis=1)))
    decay = losses / np.where(state.masses, state.masses, np.inf) + flushing(flow, state)
    return errors, sizes @ np.abs(missed), decay
