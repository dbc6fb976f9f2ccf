"""A user's interaction kernel: its checks, and how it behaves at the origin."""

import numpy as np

from ..arrays import Array, PositionFunction, evaluate, position
from ..errors import ModelError
from . import tuning
from .lattice import Lattice


class Kernel:
    """An even, integrable function of the offset z = x − y, which is given in cell widths.

    Nothing here communicates: errors are raised on this rank alone.

    Attributes:
        smooth: Whether the Gauss points resolve the kernel around z = 0.
        innermost: The distance from 0, in the mesh's units, down to which it is worth sampling.
        decay: There, its integral over one dyadic shell divided by that over the next larger.
    """

    def __init__(self, function: PositionFunction, lattice: Lattice, what: str) -> None:
        self._function, self._what, self.lattice = function, what, lattice
        self._reach = np.array(lattice.shape, dtype=np.float64)
        self._reach[list(lattice.periodic)] /= 2
        # The seed makes every rank, and every run, reach the same verdicts.
        scatter = np.random.default_rng(0).uniform(-1, 1, (lattice.dimension, tuning.PROBES))
        directions = np.hstack([np.eye(lattice.dimension), scatter[:, : tuning.RAYS]])
        directions /= np.abs(directions).max(axis=0)
        self._check_pointwise(scatter[:, : tuning.POINTWISE_PROBES] * self._reach[:, None])
        self._check_even(scatter)
        self.innermost, self.decay = self._singularity(directions)
        self.smooth = self._is_smooth(directions)

    def __call__(self, z: Array) -> Array:
        """Return the values at `z`, of shape (d, ...), after checking that they are finite."""
        values = self._unchecked(z)
        if not np.isfinite(values).all():
            first = np.argmin(np.isfinite(values))
            raise ModelError(
                f"{self._what} is {_name(values.flat[first])} at "
                f"{self._position(z.reshape(len(z), -1)[:, first])}. It must be finite at every "
                "difference of two points of the box, except x = 0: look for a logarithm or a "
                "root of a negative number, a division by zero or an overflow."
            )
        return values

    def at_nearest_image(self, z: Array) -> Array:
        """Return the values at `z`, which is wrapped in place along the periodic axes."""
        for axis in self.lattice.periodic:
            period = self.lattice.shape[axis]
            z[axis] -= period * np.round(z[axis] / period)
        return self._mean_over_ties(z, self.lattice.periodic)

    def _mean_over_ties(self, z: Array, axes: tuple[int, ...]) -> Array:
        """Half a period away two images are equally near, and the kernel may differ at them."""
        if not axes:
            return self(z)
        values = self._mean_over_ties(z, axes[1:])
        tied = np.abs(z[axes[0]]) == self._reach[axes[0]]
        opposite = z[:, tied]
        opposite[axes[0]] *= -1
        values[tied] = (values[tied] + self._mean_over_ties(opposite, axes[1:])) / 2
        return values

    def _unchecked(self, z: Array) -> Array:
        x = np.zeros((3, z[0].size))
        np.multiply(z.reshape(len(z), -1), self.lattice.spacing[:, None], out=x[: len(z)])
        return evaluate(self._function, x, self._what).reshape(z.shape[1:])

    def _position(self, z: Array) -> str:
        return position(z * self.lattice.spacing, len(z))

    def _check_pointwise(self, z: Array) -> None:
        """Catch a norm or a sum over all points at once, which would pass for a constant."""
        values, few = self(z), self(z[:, :2])
        if np.abs(values[:2] - few).max() > tuning.POINTWISE_ROUNDING * np.abs(values).max():
            raise ModelError(
                f"{self._what} gives a value at one point that depends on the other points. It "
                "gets x of shape (3, n): use radial(f) for a function of |x|, or pass axis=0 to "
                "a norm or a sum."
            )

    def _check_even(self, scatter: Array) -> None:
        wide = scatter * self._reach[:, None]
        close = scatter * np.geomspace(self._reach, tuning.CLOSEST_PROBE, tuning.PROBES).T
        z = np.hstack([wide, close])
        ahead, behind = self(z), self(-z)
        size = np.abs(ahead) + np.abs(behind)
        excess = np.abs(ahead - behind) - tuning.ODD_PART * (size + size[: tuning.PROBES].mean())
        if (excess > 0).any():
            worst = np.argmax(excess)
            odd = (np.abs(ahead + behind) <= tuning.ODD_PART * size).all()
            raise ModelError(
                f"{self._what} is {'odd, ' if odd else ''}not even: it is {ahead[worst]:.6g} at "
                f"{self._position(z[:, worst])} and {behind[worst]:.6g} at −x. Give the potential "
                "W, with W(−x) = W(x), not its force. Use (W(x) + W(−x))/2, the only part that "
                "has an energy, or radial(f) for a function of |x|."
            )

    def _singularity(self, directions: Array) -> tuple[float, float]:
        """Follow the kernel towards 0 along rays, and return `innermost` and `decay`."""
        spacing = self.lattice.spacing
        radii = spacing.min() * 0.5 ** np.arange(2, tuning.DEPTH + 1)
        z = (directions / spacing[:, None])[:, None] * radii[:, None]
        sizes = np.abs(self._unchecked(z)).max(axis=1)
        levels = len(radii)
        if not np.isfinite(sizes).all():  # as log(1 − cos x) is, well before x = 0
            levels = max(
                int(np.argmin(np.isfinite(sizes))) - tuning.CANCELLATION, tuning.SHALLOWEST
            )
            self(z[:, :levels])
        shells = sizes[:levels] * 0.5 ** (len(spacing) * np.arange(levels))
        matters = shells > tuning.ROUNDING * shells.max()
        if not matters[-2:].all():
            return radii[np.flatnonzero(matters).max(initial=tuning.SHALLOWEST - 1)], 0.0
        decay = shells[-1] / shells[-2]
        if decay > tuning.SLOWEST_DECAY:
            raise ModelError(
                f"{self._what} is not integrable: it grows like "
                f"|x|^{-np.log2(decay) - len(spacing):.3g} at x = 0, and in {len(spacing)}D the "
                f"power must be above -{len(spacing)}. Weaken the singularity, or soften it by "
                "writing sqrt(r**2 + eps**2) for r."
            )
        return radii[levels - 1], decay

    def _is_smooth(self, directions: Array) -> bool:
        """Whether Chebyshev series converge on lines through 0, a few Gauss points long."""
        count = tuning.SERIES_DEGREE
        nodes = np.sin(np.pi * np.arange(-count // 2, count // 2 + 1) / count)
        half_length = min(tuning.SERIES_REACH / (self.lattice.degree + 1), 0.5)
        values = self._unchecked(directions[:, None] * half_length * nodes[:, None])
        if not np.isfinite(values).all():
            return False
        series = np.linalg.solve(np.polynomial.chebyshev.chebvander(nodes, count), values)
        allowed = tuning.SERIES_TAIL * np.ptp(values) + tuning.ROUNDING * np.abs(values).max()
        return bool(np.abs(series[-4:]).max() <= allowed)


def _name(value: float) -> str:
    return "NaN" if np.isnan(value) else "infinite"
