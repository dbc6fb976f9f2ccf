"""How fast a mixture separates where its local energy is concave.

A wave of the number k grows at the rate (M k² + V2) κ (q − k²), where −qκ is the least curvature of
that energy. It needs room for that. An interface is concave too, and is stable. So a point counts
with the least q within a quarter of the fastest wave's length.
"""

import numpy as np

from ..arrays import Array
from ..data.mixture import Mixture
from ..equations.tuning import FAINT, ROUNDING
from ..runtime.parallel import largest


def spinodal_rate(
    mixture: Mixture, values: Array, places: Array, gradient: Array, laplacian: Array
) -> float:
    """Return the largest such rate, or 0. Collective.

    Args:
        values: Those of the evolving rows.
        gradient, laplacian: Those of the rows with a gradient energy.
    """
    points = np.arange(0, values.shape[1], mixture.space.degree + 2)
    concavity = _concavity(mixture, values[:, points], places[:, points])
    points, concavity, rate = points[concavity > 0], concavity[concavity > 0], 0.0
    if len(points):
        values, places, gradient = values[:, points], places[:, points], gradient[..., points]
        kappa = mixture.laws.shared.graphs.kappa
        sizes = np.linalg.norm(gradient, axis=1)
        leading = (kappa[kappa > 0, None] * sizes**2).argmax(axis=0)
        steepest = gradient[leading, :, range(len(points))].T
        slope = sizes * np.sign((gradient * steepest).sum(axis=1))
        reach = np.pi / np.sqrt(2 * concavity)
        for side in (-1, 1):
            beside = values.copy()
            beside[kappa > 0] += side * slope * reach + laplacian[:, points] * reach**2 / 2
            concavity = np.minimum(concavity, _concavity(mixture, beside, places))
        waves = np.maximum(concavity / 2, (np.pi / mixture.space.extent) ** 2)
        moving, reacting = (kappa[:, None] * _mobilities(mixture, values, places)).max(axis=1)
        rates = moving * waves * (concavity - waves).clip(0) + reacting * concavity
        rate = np.nanmax(rates, initial=0)
    return float(largest(mixture.space.comm, rate))


def _concavity(mixture: Mixture, values: Array, places: Array) -> Array:
    """Return q, or 0 where the energy is convex, or a value rests on an end of its range."""
    law, (low, high), count = mixture.laws.shared, mixture.unknowns.ends, len(mixture.laws.names)
    places, kappa = places.copy(), law.graphs.kappa[law.rows]
    if variables := mixture.laws.variables:
        places[variables.rows] = values[count:]
    hessian = law.hessian(*mixture.in_range(values[:count], places))
    hessian = np.nan_to_num(hessian, posinf=0, neginf=0)
    # The other unknowns may follow, which softens the mixture.
    for k in np.flatnonzero(kappa == 0):
        pivot = np.where(hessian[:, k, k] > 0, (1 + ROUNDING) * hessian[:, k, k], np.inf)
        hessian = hessian - hessian[:, k, None] * (hessian[:, k] / pivot[:, None])[..., None]
    own = np.flatnonzero(kappa)
    scaled = hessian[:, own][:, :, own] / np.sqrt(np.outer(kappa[own], kappa[own]))
    least = scaled[:, 0, 0] if len(own) == 1 else np.linalg.eigvalsh(scaled)[:, 0]
    margin = FAINT * np.nan_to_num(high - low, posinf=0)[:, None]
    free = ((low[:, None] + margin < values) & (values < high[:, None] - margin))[law.rows[own]]
    return np.where(free.any(axis=0), -least, 0).clip(0)


def _mobilities(mixture: Mixture, values: Array, places: Array) -> Array:
    """Return each evolving row's M, and under that its V2, per square of its storage."""
    laws, density = mixture.laws, mixture.unknowns.inside(values[: len(mixture.laws.names)])
    moving, capacity = mixture.mobility(density, places).max(axis=1), np.ones_like(values)
    changes = laws.reactions.changes
    if laws.variables:
        found = laws.variables(density, places)
        moving = np.vstack([moving, found.rest])
        changes = np.hstack([changes, laws.variables.changes])
        capacity[len(density) :] = np.where(found.capacity > 0, found.capacity, np.inf)
    reacting, driven = 0 * moving, ~laws.reactions.has_rate
    if driven.any():
        reacting = changes[driven].T ** 2 @ laws.reactions(density, places)[driven]
    return np.array([moving, reacting]) / capacity**2
