"""Bring a density into its range, and move as little mass as short a way as that takes.

The density of an open species is a polynomial, which swings below 0 beside an unresolved front.
"""

import numpy as np

from ..arrays import Array
from ..data.mixture import Mixture
from ..equations.tuning import ROUNDING
from ..mesh.grid import Grid
from ..runtime.parallel import largest, total
from . import tuning


def limit(mixture: Mixture, density: Array) -> Array:
    """Change the open species in place, and return the L¹ norm of each change. Collective."""
    below, above = largest(
        mixture.space.comm,
        [(density < 0).any(axis=1), (density > mixture.unknowns.ceiling[:, None]).any(axis=1)],
    )
    if not (below + above)[mixture.laws.traits.open].any():
        return np.zeros(len(density))
    before, ceiling, is_open = density.copy(), mixture.unknowns.ceiling, mixture.laws.traits.open
    resting = is_open & ~mixture.unknowns.moves
    for i in np.flatnonzero(is_open & (below + above > 0)).tolist():
        own = non_negative(mixture.grid, density[i]) if below[i] else density[i]
        if above[i]:
            own = ceiling[i] - non_negative(mixture.grid, ceiling[i] - own)
        if resting[i]:
            density[resting] += np.outer(_along_reactions(mixture, resting, i), own - density[i])
        density[i] = own
    return mixture.space.integrate(np.abs(density - before))


def _along_reactions(mixture: Mixture, resting: np.ndarray, i: int) -> Array:
    """Return how the species at rest change with one of them, if each point keeps its totals."""
    changes = mixture.laws.reactions.changes[:, resting]
    projection = np.linalg.pinv(changes) @ changes
    own = np.count_nonzero(resting[:i])
    return projection[own] / projection[own, own]


def non_negative(grid: Grid, density: Array) -> Array:
    """Return one row without negative values, and with the same mass. Collective."""
    values = grid.space.by_cell(density.copy())
    weights = grid.space.by_cell(grid.space.weights)
    masses = own = (values * weights).sum(axis=1)
    for _ in range(tuning.BORROWINGS):
        if largest(grid.space.comm, (masses < 0).any()):
            masses = _after_borrowing(grid, masses)
    changed = (masses != own) | (values < 0).any(axis=1)
    values[changed] = _lowered(values[changed], weights[changed], masses[changed].clip(0))
    # What no cell nearby could give comes from all the others.
    wanted, held = total(grid.space.comm, [own.sum(), masses.clip(0).sum()])
    return values.ravel() * (max(wanted, 0) / (held or 1))


def _after_borrowing(grid: Grid, masses: Array) -> Array:
    """Let the cells round each negative one pay its debt, in proportion to what they have."""
    sums, corners = grid.skeleton.vertex_sums, len(grid.space.element.entity_dofs[0])
    have, debt = masses.clip(0), -masses.clip(max=0)
    nearby = sums(np.repeat(have[:, None], corners, axis=1))
    reach = nearby.sum(axis=1)
    lent = reach > ROUNDING * debt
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
