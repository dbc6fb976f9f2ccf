"""The benchmark problems, with their right answers. Positions have shape (2 or 3, ...)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Case:
    """A flow on [−half_width, half_width]² from `start` to `end`, with no flux through the walls.

    With `rescaled`, the solution is compared at the discrete mass of the initial data: a
    quadrature misjudges the mass of a profile with a kink, through no fault of the solver.
    """

    half_width: float
    start: float
    end: float
    solution: Callable[[Array, float], Array]
    rescaled: bool = False

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [(-self.half_width, self.half_width)] * 2

    @property
    def duration(self) -> float:
        return self.end - self.start

    def initial(self, x: Array) -> Array:
        return self.solution(x, self.start)

    def error(self, density: Array, x: Array, weights: Array | float = 1.0) -> float:
        """Return Σw|ρ − exact| / Σw·exact at the end, given all the points of the domain."""
        exact = self.solution(x, self.end)
        if self.rescaled:
            exact *= np.sum(weights * self.initial(x)) / np.sum(weights * exact)
        return float(np.sum(weights * abs(density - exact)) / np.sum(weights * exact))


def drift(x: Array, t: float) -> Array:
    """A Gaussian that solves ∂ρ/∂t = Δρ + div(ρx)."""
    variance = 1 - 0.75 * np.exp(-2 * t)
    return np.exp(-((x[0] - np.exp(-t)) ** 2 + x[1] ** 2) / (2 * variance)) / (2 * np.pi * variance)


def porous(x: Array, t: float) -> Array:
    """Barenblatt's solution of ∂ρ/∂t = Δρ²."""
    return np.maximum(0.1 - (x[0] ** 2 + x[1] ** 2) / (16 * np.sqrt(t)), 0) / np.sqrt(t)


CASES = {"drift": Case(6, 0, 1, drift), "porous": Case(2, 0.1, 1, porous, rescaled=True)}


class GrayScott:
    """The paper's reversible network u + 2v ⇌ 3v, v ⇌ p, u ⇌ q, in which p and q do not move."""

    bounds = [(-8.0, 8.0)] * 2
    end = 500.0
    diffusivity = (1.0, 0.01)
    forward = (1.0, 8.4e-2, 2.4e-2)
    backward = (1e-3, 8.4e-5, 2.4e-5)
    mass = 63.44  # of v at the end, from a converged run of an unrelated method; good to 0.1%

    @staticmethod
    def initial(x: Array) -> Array:
        """Return u, v, p and q."""
        bumps = (abs(x[:2]) * np.maximum(1 - abs(x[:2]), 0)) ** 2
        v = 0.15 + 4 * bumps[0] * bumps[1]
        return np.array([1 - 2 * v, v, np.ones_like(v), np.full_like(v, 1000)])


class Trap:
    """m + e ⇌ c on (0, 1), from e = 1. Only m diffuses, between walls fixed at `entry` and 0."""

    capture, release, entry, end = 1e3, 1.0, 0.01, 20.0

    @classmethod
    def error(cls, held: Array, x: Array, weights: Array | float = 1.0) -> float:
        """Return the relative L¹ error of c at the end."""
        exact = np.interp(x, *cls._reference())
        return float(np.sum(weights * abs(held - exact)) / np.sum(weights * exact))

    @classmethod
    def _reference(cls, cells: int = 4000) -> tuple[Array, Array]:
        """Finite differences and SciPy's BDF, which are good to about 1e-6."""
        from scipy.integrate import solve_ivp
        from scipy.sparse import diags, eye, kron

        def rate(_: float, y: Array) -> Array:
            m, c = y.reshape(2, -1)
            trapping, result = cls.capture * m * (1 - c) - cls.release * c, np.zeros((2, cells + 1))
            result[0, 1:-1], result[1] = np.diff(m, 2) * cells**2 - trapping[1:-1], trapping
            return result.ravel()

        start, size = np.zeros(2 * cells + 2), cells + 1
        start[0] = cls.entry
        band = diags([1.0, 1.0], [-1, 1], shape=(size, size))
        pattern = kron(np.ones((2, 2)), eye(size)) + kron(np.diag([1, 0]), band)
        options = {"rtol": 1e-8, "atol": 1e-12, "jac_sparsity": pattern, "t_eval": [cls.end]}
        found = solve_ivp(rate, (0, cls.end), start, "BDF", **options)
        return np.linspace(0, 1, size), found.y[size:, 0]
