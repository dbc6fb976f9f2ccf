"""A potential's values at the Gauss points, also where one falls on a singularity."""

import itertools

import numpy as np

from ..arrays import Array, PositionFunction, evaluate, position
from ..convolution.legendre import gauss
from ..equations.tuning import ROUNDING
from ..errors import ModelError
from ..mesh.space import Space
from ..runtime.parallel import together
from . import tuning


def sample_potential(space: Space, function: PositionFunction, what: str) -> Array:
    """Return the values of `function` at this rank's points, on any mesh. Collective.

    A point that lies on an integrable singularity, exactly or within round-off, gets the mean over
    a box around it that is about as large as its weight.

    Raises:
        ModelError: if the function is not finite on a region, or not integrable around a point.
    """
    with together(space.comm):
        values = _Sampler(space, function, what).values()
    return values


class _Sampler:
    def __init__(self, space: Space, function: PositionFunction, what: str) -> None:
        self._space, self._function, self._what = space, function, what

    def values(self) -> Array:
        space = self._space
        values = self._at(space.points)
        nudged = space.map(
            space.rule.points + tuning.NUDGE * np.array(tuning.SLANT[: space.rule.dimension])
        )
        beside = self._at(nudged.reshape(-1, 3).T)
        self._require_finite(np.where(np.isfinite(beside), 0, values), space.points)

        with np.errstate(all="ignore"):
            cells = space.by_cell(np.where(np.isfinite(beside), beside, 0))
            scale = tuning.SUSPECT * np.ptp(cells, axis=1) + ROUNDING * np.abs(cells).max(axis=1)
            steady = space.by_cell(np.abs(values - beside)) <= scale[:, None]
        suspects = np.flatnonzero(~steady)
        for start in range(0, len(suspects), tuning.AVERAGED_AT_ONCE):
            self._mend(values, suspects[start : start + tuning.AVERAGED_AT_ONCE])
        return values

    def _at(self, x: Array) -> Array:
        return evaluate(self._function, x.reshape(3, -1), self._what).reshape(x.shape[1:])

    def _mend(self, values: Array, points: np.ndarray) -> None:
        """Replace the values at those of `points` that lie on a singularity."""
        x, frame = self._space.points[:, points], self._frame(points)
        step = tuning.NUDGE * frame @ tuning.SLANT[: frame.shape[2]]
        singular = ~np.isfinite(values[points]) | self._is_spike(x, step)
        # Along a singular line or plane only the axes across it decide what is integrable.
        across = np.stack(
            [~self._is_spike(x + edge / 2, step) for edge in np.moveaxis(frame, 2, 0)], axis=1
        )
        across[~across.any(axis=1)] = True
        for axes in np.unique(across[singular], axis=0):
            group = singular & (across == axes).all(axis=1)
            values[points[group]] = self._mean(x[:, group], frame[:, group][..., axes])

    def _frame(self, points: np.ndarray) -> Array:
        """Return the half-edges of a box around each point, of shape (3, points, axes)."""
        space, rule = self._space, self._space.rule
        margin = np.minimum(rule.points, 1 - rule.points).min(axis=1)
        if rule.simplex:
            margin = np.minimum(margin, 1 - rule.points.sum(axis=1)) / 2
        radius = np.minimum(rule.weights ** (1 / rule.dimension) / 2, margin)
        edges = np.linalg.pinv(space.inverse_jacobian[points])
        if space.dimension == rule.dimension:  # singular lines follow the axes, not the cells
            edges = np.linalg.norm(edges, axis=2)[..., None] * np.eye(rule.dimension)
        frame = np.zeros((3, len(points), rule.dimension))
        frame[: space.dimension] = edges.swapaxes(0, 1) * radius[points % len(radius), None]
        return frame

    def _is_spike(self, x: Array, step: Array) -> np.ndarray:
        """Whether the value stands out from both sides, which at a jump or a kink it does not."""
        samples = self._at(x[:, None] + np.arange(-2, 3)[:, None] * step[:, None])
        with np.errstate(all="ignore"):
            rise = samples[2] - samples[[1, 3]]
            slope = np.abs(samples[[1, 3]] - samples[[0, 4]]).max(axis=0)
            spike = (
                (rise.prod(axis=0) > 0)
                & (np.abs(rise).min(axis=0) > tuning.SPIKE * slope)
                & (slope > 0)
            )
        return spike | ~np.isfinite(samples[2])

    def _mean(self, x: Array, frame: Array) -> Array:
        """Average over the boxes, in shells that halve towards their centres `x`."""
        axes = frame.shape[2]
        offsets, weights = _shell_rule(axes)
        scales = 0.5 ** np.arange(tuning.SHELLS)
        points = x[..., None, None] + (frame @ offsets)[:, :, None] * scales[:, None]
        samples = self._at(points)
        self._require_finite(samples.ravel(), points.reshape(3, -1))
        means, shrink = samples @ weights, 0.5**axes

        growth = np.abs(samples - means[:, :1, None]) @ weights
        inner, outer = growth[:, -1] * shrink**tuning.TREND, growth[:, -1 - tuning.TREND]
        diverges = (inner >= tuning.SHRINKING * outer) & (outer > 0)
        if diverges.any():
            raise ModelError(
                f"{self._what} is infinite at {self._position(x[:, np.argmax(diverges)])}, and "
                "not integrable there. Weaken the singularity, or cap it with np.clip."
            )

        # The shells further in continue a geometric series, exactly so for c + |x|^a and log|x|.
        before, last = np.diff(means[:, -3:]).T
        ratio = np.divide(last, before, out=np.zeros_like(last), where=before != 0)
        ratio = np.where((ratio > 0) & (ratio * shrink < tuning.GEOMETRIC), ratio, 0)
        core = means[:, -1] + last * ratio / (1 - shrink * ratio)
        return (1 - shrink) * means @ scales**axes + shrink**tuning.SHELLS * core

    def _require_finite(self, values: Array, x: Array) -> None:
        bad = np.flatnonzero(~np.isfinite(values))
        if not bad.size:
            return
        where = f"on a region around {self._position(x[:, bad[0]])}"
        if np.isnan(values[bad[0]]):
            raise ModelError(
                f"{self._what} is NaN {where}. Look for a logarithm or a root of a negative "
                "number, and define the function on the whole mesh."
            )
        raise ModelError(
            f"{self._what} is infinite {where}, so it is not integrable. For a wall, use a large "
            "finite value, or leave that region out of the mesh."
        )

    def _position(self, x: Array) -> str:
        return position(x, self._space.dimension)


def _shell_rule(axes: int) -> tuple[Array, Array]:
    """Return points (axes, n), and weights that sum to 1, for ½ < max|x_i| < 1."""
    nodes, weights = gauss(tuning.SHELL_POINTS)
    face = list(itertools.product(range(len(nodes)), repeat=axes - 1))
    rays = np.array([[side, *(2 * nodes[list(i)] - 1)] for side in (-1, 1) for i in face]).T
    rays = np.hstack([np.roll(rays, axis, axis=0) for axis in range(axes)])
    ray_weights = np.tile([weights[list(i)].prod() for i in face], 2 * axes)
    radii = (1 + nodes) / 2
    product = np.outer(ray_weights, weights * radii ** (axes - 1)).ravel()
    return (rays[..., None] * radii).reshape(axes, -1), product / product.sum()
