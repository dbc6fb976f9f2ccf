"""Initial data that the points do not resolve get their true mass, and their centre of mass."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..arrays import Array, PositionFunction, evaluate
from ..mesh.cubature import Cubature, Integrals
from ..mesh.fits import Fits
from ..mesh.neighbours import Neighbours
from ..mesh.numbering import Skeleton
from ..mesh.space import Space
from ..model.initial_data import Gridded
from ..runtime.parallel import largest, total
from . import tuning
from .probe import Prober


def deposited(
    space: Space, neighbours: Callable[[], Neighbours], function: PositionFunction, sampled: Array
) -> Array:
    """Return the `sampled` values of `function`, mended in each cell whose mass they get wrong.

    Noise, a stored array, and a function that fails elsewhere have no values between the points.
    They are left as they were sampled.
    """
    probe = Prober(space.comm, space.points, function)
    if not probe.depends_on_position_alone(sampled):
        return sampled
    fine = Cubature(space, lambda x: probe(x).clip(0)).integrals()
    if largest(space.comm, probe.failed):
        return sampled
    true, found = (space.by_cell(mass).sum(axis=1) for mass in (fine.mass, sampled * space.weights))
    whole, cells = total(space.comm, [true.sum(), space.cells])
    # A jump in the middle of a cell shifts mass within it, and may leave its total right.
    arms = space.by_cell(space.points) - space.by_cell(space.points).mean(axis=2, keepdims=True)
    missing = space.by_cell(fine.mass - sampled * space.weights)
    moment = np.linalg.norm((space.by_cell(fine.moment) + missing * arms).sum(axis=2), axis=0)
    shifted = moment / np.linalg.norm(arms, axis=0).max(axis=1)
    size, doubt = np.maximum(true, whole / cells), np.linalg.norm(space.by_cell(fine.error), axis=1)
    wrong = np.flatnonzero(
        (abs(true - found) > tuning.RESOLVED * size + doubt)
        | (shifted > tuning.CENTRED * size + doubt)
    )
    if not largest(space.comm, len(wrong)):
        return sampled
    values = sampled.copy()
    means = np.clip(fine.mass / space.weights, fine.lowest, fine.highest)
    space.by_cell(values)[wrong] = space.by_cell(means)[wrong]
    return _centred(space, neighbours(), values, fine, wrong)


def with_either_sign(
    space: Space, neighbours: Callable[[], Neighbours], function: PositionFunction, sampled: Array
) -> Array:
    """Return the same for data of either sign, as heights over a level below smooth data."""
    least, most = largest(space.comm, [(sign * sampled).max(initial=-np.inf) for sign in (-1, 1)])
    level = -least - (most + least)
    heights = sampled - level
    above, below = (
        deposited(space, neighbours, partial(_beyond, function, level, side), own)
        for side, own in ((1, heights), (-1, 0 * heights))
    )
    return sampled + (above - heights) - below


def _beyond(function: PositionFunction, level: float, side: int, x: Array) -> Array:
    return (side * (evaluate(function, x, "the function") - level)).clip(0)


def with_exact_mass(space: Space, image: Gridded, values: Array) -> Array:
    """Scale the `values` of an image to its mass in each cell, or if that is not known, in all."""
    nodes, axes, weights = space.nodes(), image.values.ndim, space.by_cell(space.weights)
    if not axes <= space.rule.dimension == space.dimension:
        return values
    low, high = nodes.min(axis=1), nodes.max(axis=1)
    volumes, found = weights.sum(axis=1), (space.by_cell(values) * weights).sum(axis=1)

    def in_boxes(low: Array, high: Array) -> Array:
        return (
            space.symmetry.factor
            * image.in_boxes(low, high, space.symmetry.power)
            * (high - low)[:, axes : space.dimension].prod(axis=1)
        )

    def are_boxes(low: Array, high: Array, volumes: Array) -> bool:
        hulls = (high - low)[:, : space.dimension].prod(axis=1)
        return not largest(space.comm, (hulls > (1 + tuning.FILLED) * volumes).any())

    plain = space.widths**space.dimension
    if are_boxes(low, high, plain):
        true = in_boxes(low, high)
    elif (
        axes == space.dimension == 2 and space.mesh.element.degree == 1 and not space.symmetry.name
    ):
        true = image.in_polygons(nodes[:, [0, 1, 2] if space.rule.simplex else [0, 1, 3, 2]])
    else:
        corners, whole = (space.low[None], space.high[None]), total(space.comm, found.sum())
        known = are_boxes(*corners, total(space.comm, [plain.sum()])) and whole > 0
        return values * in_boxes(*corners) / whole if known else values
    # Differences of sums over the whole image leave rounding in its empty parts.
    true = np.where(true > tuning.PIXEL_ROUNDING * total(space.comm, true.sum()), true, found)
    factor = np.divide(true, found, out=np.zeros_like(true), where=found > 0).clip(max=2)
    rest = np.where(true > 2 * found, true - factor * found, 0) / volumes
    return (space.by_cell(values) * factor[:, None] + rest[:, None]).ravel()


def with_tails(space: Space, skeleton: Skeleton, fits: Fits, values: Array) -> Array:
    """Spread a trace of each peak that is far narrower than a simplex over the cells round it.

    There ψ has fewer coefficients than a cell has points. To hold all the mass on a few of them it
    would have to be unbounded, and Newton's method would stall.
    """
    inside, weights = space.by_cell(values), space.by_cell(space.weights)
    around = skeleton.nearby_max((inside * weights).sum(axis=1) / weights.sum(axis=1))
    narrow = inside.max(axis=1) > tuning.NARROW_RELEASE * around
    trace = tuning.SPREAD * (inside * narrow[:, None]).reshape(1, -1)
    return values + (fits.linear(trace, sweeps=1) - trace)[0]


def _centred(
    space: Space, neighbours: Neighbours, values: Array, fine: Integrals, cells: np.ndarray
) -> Array:
    """Send mass from each point of `cells` to its neighbours, so that its centre stays in place.

    No point is filled above the data that the mass came from.
    """

    def chosen(rows: Array) -> Array:
        return space.by_cell(rows)[..., cells, :]

    # The even part of a sub-cell's mass is where the Gauss rule needs it.
    even = fine.lowest * fine.lever
    moment = np.moveaxis(chosen((fine.moment - even)[: space.dimension]), 0, 2)[..., None]
    offsets = np.moveaxis(neighbours.offsets(cells), 0, 2)
    down, up = offsets[..., ::2], offsets[..., 1::2]
    upward = (np.linalg.pinv(up - down) @ moment).swapaxes(-1, -2) > 0
    amounts = (np.linalg.pinv(np.where(upward, up, down)) @ moment)[..., 0].clip(0)
    sent = np.stack([amounts * ~upward[..., 0, :], amounts * upward[..., 0, :]], axis=-1)
    sent = sent.reshape(offsets[:, :, 0].shape)

    their_values, their_weights = neighbours.values(np.array([values, space.weights]), cells)
    room = (chosen(fine.highest)[..., None] - their_values) * their_weights
    givers = neighbours.values(neighbours.collect(sent > 0, cells)[None], cells)[0]
    sent = np.minimum(sent, room.clip(0) / givers.clip(1))
    spare, wanted = chosen((values - fine.lowest) * space.weights), sent.sum(axis=2)
    sent *= np.divide(spare, wanted, out=np.ones_like(spare), where=wanted > spare)[..., None]
    change = neighbours.collect(sent, cells)
    space.by_cell(change)[cells] -= sent.sum(axis=2)
    top = largest(space.comm, np.maximum(values, fine.highest).max(initial=0))
    return np.clip(values + change / space.weights, 0, top)
