"""The density at which a species' laws end, and which it must then never pass."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..arrays import Array
from ..equations.tuning import LEAST_VACANCY, ROUNDING
from ..errors import ModelError
from ..laws.kinetics import Kinetics
from ..laws.laws import Laws
from ..mesh.space import Space
from ..runtime.parallel import largest
from . import tuning


def find_ceilings(
    laws: Laws,
    kinetics: Kinetics | None,
    space: Space,
    *,
    start: Array,
    places: Array,
    potential: Array | None,
) -> Array:
    """Return for each species where, above `start`, its energy or its mobility ends, or infinity.

    The end of a mobility counts only if it is the same everywhere, and no reaction can carry the
    density past it. Otherwise a mobility that turns negative is an error when it does.
    `potential` is all of μ beyond U′, or None if that changes with time.
    """

    unbounded = laws.mobilities.graphs.coupled | laws.traits.advected

    def mobile(density: Array, points: Array) -> np.ndarray:
        mobility = laws.mobilities(density, points)
        return (mobility >= 0).all(axis=1) & (mobility > 0).any(axis=1) | unbounded[:, None]

    def mobile_here(density: Array) -> np.ndarray:
        return mobile(density, np.repeat(places[:, :1], density.shape[1], axis=1))

    by_energy = _first_failure(lambda density: ~np.isnan(laws.energies(density)[0]), start)
    # A law such as √(1 − ρ) has a value at its end, but no slope.
    for _ in range(tuning.SINGULAR_FLOATS if np.isfinite(by_energy).any() else 0):
        last = np.nextafter(by_energy, 0)
        singular = ~np.isfinite(laws.energies(last[:, None])[1:, :, 0]).all(axis=0)
        by_energy = np.where(singular & np.isfinite(by_energy), last, by_energy)
    given = laws.shared.graphs
    with np.errstate(divide="ignore"):
        filling = 1 / given.shares.max(axis=0, initial=0)
    by_energy = np.min([by_energy, filling, given.bounds[1, : len(start)]], axis=0)
    own = _first_failure(mobile_here, start) if space.cells else np.full_like(start, np.inf)
    by_mobility = -largest(space.comm, -own)
    if np.isinf(by_mobility).all():
        return by_energy

    at = np.where(np.isinf(by_mobility), start, by_mobility)[:, None] + 0 * space.weights
    under, over = at * (1 - tuning.BESIDE_CEILING), at * (1 + tuning.BESIDE_CEILING)
    below, above = mobile(under, places), mobile(over, places)
    doubtful = above | (below != mobile(at / 2, places))
    if kinetics and len(start) == 1 and potential is not None:
        doubtful |= kinetics.sources(over, places, potential) > 0
    else:
        doubtful[laws.reactions.changes.any(axis=0)] = True
    dropped = largest(space.comm, doubtful.any(axis=1)) > 0
    return np.minimum(by_energy, np.where(dropped, np.inf, by_mobility))


def find_ends(laws: Laws, space: Space, density: Array, places: Array) -> Array:
    """Return the lower ends of the variables' ranges, and under them the upper ones. Collective.

    Those are their obstacles, or lie just inside the values at which an energy ends.
    """
    given, count = laws.shared.graphs, len(density)
    ends = given.bounds[:, count:].copy()
    if laws.variables is None or not given.members[count:].any():
        return ends
    value = places[laws.variables.rows]
    mean, sizes = space.integrate(np.array([value, np.abs(value)])) / space.volume

    def admissible(i: int, side: int, distance: Array) -> np.ndarray:
        there = np.zeros((len(places), distance.size))
        assert laws.variables is not None
        there[laws.variables.rows] = mean[:, None]
        there[laws.variables.rows[i]] += side * distance[0]
        return ~np.isnan(laws.shared.own_energies(there)[i, None])

    for i in np.flatnonzero(given.members[count:]).tolist():
        for k, side in enumerate((-1, 1)):
            start = np.array([ROUNDING * (sizes[i] or 1)])
            (reach,) = _first_failure(partial(admissible, i, side), start, 2 * tuning.DOUBLINGS)
            inside = reach - LEAST_VACANCY * (reach + abs(mean[i])) if reach < np.inf else reach
            ends[k, i] = side * min(side * ends[k, i], side * mean[i] + inside)
    return ends


def check_fixed(laws: Laws, ceiling: Array, highest: Array, places: Array) -> None:
    """Raise ModelError, on this rank alone, if a ceiling that holds a density back has risen."""
    if not (near := highest > (1 - tuning.BESIDE_FULL) * ceiling).any():
        return
    over = np.where(near, ceiling * (1 + tuning.BESIDE_FULL), highest)[:, None]
    mobile = (laws.mobilities(over + 0 * places[0], places) > 0).any(axis=(1, 2))
    for i in np.flatnonzero(near & mobile & ~np.isnan(laws.energies(over)[0, :, 0])):
        raise ModelError(
            f"the mobility of {laws.names[i]!r} ended at the density {ceiling[i]:.6g} at t = 0, "
            "and no longer does. A ceiling cannot move: end the run there, and make a new model."
        )


def _first_failure(
    admissible: Callable[[Array], np.ndarray], start: Array, doublings: int = tuning.DOUBLINGS
) -> Array:
    """Return for each species the least density above an admissible `start` that is not."""
    rows = np.arange(len(start))
    ladder = start[:, None] * 2.0 ** np.arange(doublings + 1)
    passed = admissible(ladder)
    ends = passed[:, 0] & ~passed.all(axis=1)
    for _ in range(tuning.CEILING_PASSES if ends.any() else 0):
        first = np.argmin(admissible(ladder), axis=1).clip(min=1)
        low, high = ladder[rows, first - 1], ladder[rows, first]
        ladder = np.linspace(low, high, tuning.CEILING_DIVISIONS + 1, axis=1)
    return np.where(ends, ladder[:, -1], np.inf)
