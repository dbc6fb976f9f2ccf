"""Bring a density into its range, and move as little mass as short a way as that takes.

The density of an open species is a polynomial, which swings below 0 beside an unresolved front.
"""

import numpy as np

from ..arrays import Array
from ..parallel import largest, total
from . import tuning
from .flow import Flow


def limit(flow: Flow, density: Array) -> Array:
    """Change the open species in place. Collective.

    Returns:
        For each species, the L¹ norm of its change, or of a larger one in one that it reacts with.
    """
    below, above = largest(
        flow.comm, [(density < 0).any(axis=1), (density > flow.ceiling[:, None]).any(axis=1)]
    )
    if not (below + above)[flow.laws.open].any():
        return np.zeros(len(density))
    before = density.copy()
    resting = flow.laws.open & ~flow.moves
    for i in np.flatnonzero(flow.laws.open & (below + above > 0)).tolist():
        own = _non_negative(flow, density[i]) if below[i] else density[i]
        if above[i]:
            own = flow.ceiling[i] - _non_negative(flow, flow.ceiling[i] - own)
        if resting[i]:
            density[resting] += np.outer(_along_reactions(flow, resting, i), own - density[i])
        density[i] = own
    moved = flow.space.integrate(np.abs(density - before))
    return np.maximum(moved, (flow.partners * moved).max(axis=1))


def _along_reactions(flow: Flow, resting: np.ndarray, i: int) -> Array:
    """Return how the species at rest change with one of them, if each point keeps its totals."""
    changes = flow.changes[:, resting]
    projection = np.linalg.pinv(changes) @ changes
    own = np.count_nonzero(resting[:i])
    return projection[own] / projection[own, own]


def _non_negative(flow: Flow, density: Array) -> Array:
    values, weights = flow.space.by_cell(density.copy()), flow.space.by_cell(flow.space.weights)
    masses = own = (values * weights).sum(axis=1)
    for _ in range(tuning.BORROWINGS):
        if largest(flow.comm, (masses < 0).any()):
            masses = _after_borrowing(flow, masses)
    changed = (masses != own) | (values < 0).any(axis=1)
    values[changed] = _lowered(values[changed], weights[changed], masses[changed].clip(0))
    # What no cell nearby could give comes from all the others.
    wanted, held = total(flow.comm, [own.sum(), masses.clip(0).sum()])
    return values.ravel() * (max(wanted, 0) / (held or 1))


def _after_borrowing(flow: Flow, masses: Array) -> Array:
    """Let the cells round each negative one pay its debt, in proportion to what they have."""
    sums, corners = flow.skeleton.vertex_sums, len(flow.space.element.entity_dofs[0])
    have, debt = masses.clip(0), -masses.clip(max=0)
    nearby = sums(np.repeat(have[:, None], corners, axis=1))
    reach = nearby.sum(axis=1)
    lent = reach > tuning.ROUNDING * debt
    asked = sums(np.repeat((debt / np.where(lent, reach, np.inf))[:, None], corners, axis=1))
    return have * (1 - asked.sum(axis=1)) - debt * ~lent


def _lowered(values: Array, weights: Array, masses: Array) -> Array:
    """Return the nearest non-negative values with those masses: max(values − constant, 0)."""
    for _ in range(tuning.LOWERINGS):
        values = values.clip(0)
        held, volumes = (values * weights).sum(axis=1), ((values > 0) * weights).sum(axis=1)
        values = values - ((held - masses).clip(0) / np.where(volumes > 0, volumes, 1))[:, None]
    values = values.clip(0)
    held = (values * weights).sum(axis=1)
    return values * (masses / np.where(held > 0, held, np.inf))[:, None]
