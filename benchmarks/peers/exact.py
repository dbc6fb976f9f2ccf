"""The benchmark problems, with their right answers. Positions have shape (2 or 3, ...)."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from . import cosines
from .cosines import Array


def relative_error(found: Array, exact: Array, weights: Array | float) -> float:
    return float(np.sum(weights * abs(found - exact)) / np.sum(weights * exact))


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
        return relative_error(density, exact, weights)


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
    pattern_time = 200.0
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

    @classmethod
    def centres(cls, cells: int) -> Array:
        axis = np.linspace(*cls.bounds[0], 2 * cells + 1)[1::2]
        return np.array(np.meshgrid(axis, axis, indexing="ij"))

    @classmethod
    def filtered(cls, cells: int) -> Array:
        """Return the initial data at `centres`, without the waves that the grid would alias."""
        series = fft.dctn(cls.initial(cls.centres(4 * cells)), axes=(1, 2), norm="forward")
        return fft.idctn(series, s=(cells, cells), axes=(1, 2), norm="forward")

    @classmethod
    def error(cls, v: Array, x: Array, weights: Array | float = 1.0) -> float:
        """Return the relative L¹ error of v at `pattern_time`. The reference is good to 2e-6."""
        exact = cosines.evaluate(cosines.reference(cls), abs(x[:2]) / 8, refinement=4)
        return relative_error(v, exact, weights)

    @classmethod
    def solve(cls, modes: int = 80, steps: int = 3200) -> Array:
        """Return the cosine series of v at `pattern_time` on the quarter [0, 8]²."""
        k = np.pi * np.arange(modes) / 8
        # Sampling would alias the kinks at 0 and 1. Between them Gauss's rule is exact, and
        # beyond them the data are uniform.
        nodes, weights = np.polynomial.legendre.leggauss(modes)
        nodes, far = (nodes + 1) / 2, cls.initial(np.ones((2, 1, 1)))
        project = np.cos(np.outer(k, nodes)) * weights / 16
        y = project @ (cls.initial(np.array(np.meshgrid(nodes, nodes))) - far) @ project.T
        y[:, :1, :1] += far

        def reactions(y: Array) -> Array:
            u, v = fft.idctn(y[:2], axes=(1, 2), norm="forward")
            u_to_v = fft.dctn((cls.forward[0] * u - cls.backward[0] * v) * v * v, norm="forward")
            v_to_p = cls.forward[1] * y[1] - cls.backward[1] * y[2]
            u_to_q = cls.forward[2] * y[0] - cls.backward[2] * y[3]
            return np.array([-u_to_v - u_to_q, u_to_v - v_to_p, v_to_p, u_to_q])

        diffusion = -np.multiply.outer([*cls.diffusivity, 0, 0], k[:, None] ** 2 + k**2)
        dt = cls.pattern_time / steps
        y = cosines.integrate(diffusion, reactions, y, dt / 16, 16)  # the kinks decay quickly
        return cosines.integrate(diffusion, reactions, y, dt, steps - 1)[1]


class Robertson:
    """The stiff network a → b, 2b → b + c, b + c → a + c on (0, 1). x has shape (1 to 3, ...)."""

    bounds = [(0.0, 1.0)]
    end = 40.0
    rates = (0.04, 3e7, 1e4)
    diffusivity = (1e-4, 1e-3, 1e-5)

    @staticmethod
    def initial(x: Array) -> Array:
        """Return a, b and c."""
        a = 0.1 + np.exp(-(((x[0] - 0.5) / 0.1) ** 2))
        return np.array([a, np.zeros_like(a), np.zeros_like(a)])

    @classmethod
    def error(cls, densities: Iterable[Array], x: Array, weights: Array | float = 1.0) -> float:
        """Return the largest relative L¹ error of a, b and c. The reference is good to 1e-10."""
        exact = (cosines.evaluate(s, x[:1], refinement=32) for s in cosines.reference(cls))
        pairs = zip(densities, exact, strict=True)
        return float(np.max([relative_error(*pair, weights) for pair in pairs]))

    @classmethod
    def solve(cls, modes: int = 96, rtol: float = 1e-9) -> Array:
        """Return the cosine series of a, b and c at the end, by collocation and SciPy's Radau."""
        from scipy.integrate import solve_ivp

        basis = fft.dct(np.eye(modes), norm="ortho")
        laplace = -(basis * (np.pi * np.arange(modes)) ** 2) @ basis.T
        diffusion = np.kron(np.diag(cls.diffusivity), laplace)
        change = np.array([[-1, 0, 1], [1, -1, -1], [0, 1, 0]]) * cls.rates

        def rate(_: float, y: Array) -> Array:
            a, b, c = y.reshape(3, -1)
            return diffusion @ y + (change @ [a, b * b, b * c]).ravel()

        start = cls.initial(np.arange(0.5, modes)[None] / modes).ravel()
        atol = rtol * np.repeat([0.1, 1e-5, 0.01], modes)
        found = solve_ivp(rate, (0, cls.end), start, "Radau", rtol=rtol, atol=atol)
        return fft.dct(found.y[:, -1].reshape(3, -1), norm="forward")


class Trap:
    """m + e ⇌ c on (0, 1), from e = 1. Only m diffuses, between walls fixed at `entry` and 0."""

    capture, release, entry, end = 1e3, 1.0, 0.01, 20.0

    @classmethod
    def error(cls, held: Array, x: Array, weights: Array | float = 1.0) -> float:
        """Return the relative L¹ error of c at the end."""
        return relative_error(held, np.interp(x, *cls._reference()), weights)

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


class PFHub:
    """Benchmark 1b of PFHub: spinodal decomposition in a closed square."""

    side, mobility, kappa = 200.0, 5.0, 2.0
    times, energies = (20.0, 100.0), (209.434, 129.880)  # from a converged spectral solution

    @staticmethod
    def initial(x: Array) -> Array:
        waves = np.cos(0.105 * x[0]) * np.cos(0.11 * x[1])
        waves += (np.cos(0.13 * x[0]) * np.cos(0.087 * x[1])) ** 2
        waves += np.cos(0.025 * x[0] - 0.15 * x[1]) * np.cos(0.07 * x[0] - 0.02 * x[1])
        return 0.5 + 0.01 * waves

    @staticmethod
    def well(c: Any) -> Any:
        return 5 * (c - 0.3) ** 2 * (0.7 - c) ** 2

    @staticmethod
    def slope(c: Any) -> Any:
        return 10 * (c - 0.3) * (0.7 - c) * (1 - 2 * c)

    @staticmethod
    def bend(c: Any) -> Any:
        return 60 * (c - 0.5) ** 2 - 0.8

    @classmethod
    def steps(cls, count: int) -> list[list[float]]:
        """Return half of them up to each of the `times`, since the mixture separates early."""
        return [[span / (count // 2)] * (count // 2) for span in np.diff([0, *cls.times])]

    @classmethod
    def error(cls, energies: Iterable[float]) -> float:
        """Return the larger relative error of the energies at those times."""
        return float(np.abs(np.array([*energies]) / cls.energies - 1).max())
