"""Explicit Euler in py-pde, with right-hand sides written for Numba.

The pointwise terms are fused loops, which py-pde runs faster than its own parsed expressions.
The Laplacian is by finite differences or, with `--spectral`, by FFT on a periodic box.
"""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
import pde

from . import command
from .exact import CASES, Array, GrayScott

Rate = Callable[[Array, float], Array]
Operator = Callable[[Array], Array]


def drift(laplace: Operator, grid: pde.CartesianGrid) -> Rate:
    x, y = grid.axes_coords
    scale = 0.5 / grid.discretization[0]

    def rate(rho: Array, t: float) -> Array:
        result = laplace(rho)
        # Central differences for div(ρx), which is negligible in the cells at the walls.
        for i in range(1, x.size - 1):
            for j in range(1, y.size - 1):
                along_x = x[i + 1] * rho[i + 1, j] - x[i - 1] * rho[i - 1, j]
                along_y = y[j + 1] * rho[i, j + 1] - y[j - 1] * rho[i, j - 1]
                result[i, j] += scale * (along_x + along_y)
        return result

    return rate


def porous(laplace: Operator, grid: pde.CartesianGrid) -> Rate:
    return lambda rho, t: laplace(rho * rho)


def gray_scott(laplace: Operator, grid: pde.CartesianGrid) -> Rate:
    diffusivity, forward, backward = GrayScott.diffusivity, GrayScott.forward, GrayScott.backward

    def rate(c: Array, t: float) -> Array:
        result = np.empty_like(c)
        laplace_u, laplace_v = laplace(c[0]), laplace(c[1])
        for i in range(c.shape[1]):
            for j in range(c.shape[2]):
                u, v, p, q = c[0, i, j], c[1, i, j], c[2, i, j], c[3, i, j]
                u_to_v = (forward[0] * u - backward[0] * v) * v * v
                v_to_p = forward[1] * v - backward[1] * p
                u_to_q = forward[2] * u - backward[2] * q
                result[0, i, j] = diffusivity[0] * laplace_u[i, j] - u_to_v - u_to_q
                result[1, i, j] = diffusivity[1] * laplace_v[i, j] + u_to_v - v_to_p
                result[2, i, j] = v_to_p
                result[3, i, j] = u_to_q
        return result

    return rate


RATES = {"drift": drift, "porous": porous, "gray_scott": gray_scott, "pattern": gray_scott}
DURATIONS = {name: case.duration for name, case in CASES.items()}
DURATIONS |= {"gray_scott": GrayScott.end, "pattern": GrayScott.pattern_time}


class Equation(pde.PDEBase):
    explicit_time_dependence = False

    def __init__(self, case: str, *, spectral: bool) -> None:
        super().__init__()
        self.case, self.spectral = case, spectral

    def evolution_rate(self, state: Any, t: float = 0) -> Any:
        result = state.copy()
        result.data = self.make_evolution_rate(state, "numba")(state.data, t)
        return result

    def make_evolution_rate(self, state: Any, backend: Any) -> Rate:
        laplace = state.grid.make_operator(
            "laplace", bc="auto_periodic_neumann", backend=backend, spectral=self.spectral
        )
        return RATES[self.case](laplace, state.grid)


def initial_state(name: str, cells: int, *, spectral: bool) -> tuple[Any, Array]:
    case = CASES.get(name)
    grid = pde.CartesianGrid((case or GrayScott).bounds, cells, periodic=spectral)
    x = np.moveaxis(grid.cell_coords, -1, 0)
    if case:
        return pde.ScalarField(grid, case.initial(x)), x
    values = GrayScott.filtered(cells) if spectral else GrayScott.initial(x)
    return pde.FieldCollection([pde.ScalarField(grid, c) for c in values]), x


def main() -> None:
    parser = command.parser(__doc__, RATES)
    parser.add_argument("--spectral", action="store_true")
    options = parser.parse_args()
    name, duration = options.case, DURATIONS[options.case]
    dt = duration / options.steps
    pde.config["backend.numba.multithreading"] = "never"

    (state, x), set_up = command.timed(
        lambda: initial_state(name, options.cells, spectral=options.spectral)
    )
    started = perf_counter()
    equation = Equation(name, spectral=options.spectral)
    advance = pde.EulerSolver(equation, backend="numba", adaptive=False).make_stepper(state, dt)
    advance(state.copy(), 0.0, dt)  # some of the compilation waits for the first call
    compile_seconds = perf_counter() - started

    def solve() -> Any:
        advance(result := state.copy(), 0.0, duration)
        return result

    final, seconds = command.timed(solve)
    if name in CASES:
        error = CASES[name].error(final.data, x)
    elif name == "pattern":
        error = GrayScott.error(final[1].data, x)
    else:
        error = abs(float(final[1].integral) / GrayScott.mass - 1)
    command.report(error=error, seconds=set_up + seconds, compile_seconds=compile_seconds)


if __name__ == "__main__":
    main()
