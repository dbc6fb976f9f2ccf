"""`robertson` in SUNDIALS: CVODE's BDF with a banded solver, on second-order finite volumes.

The right-hand side is compiled, which is faster than NumPy on small grids. An analytic Jacobian
gains nothing: CVODE asks for fewer than ten, and scikit-sundae passes them as dense arrays.
"""

from time import perf_counter

import numba
import numpy as np
from sksundae.cvode import CVODE

from . import command
from .exact import Array, Robertson

RATES, DIFFUSIVITY = Robertson.rates, Robertson.diffusivity
SCALES = (0.1, 1e-4, 0.01)  # atol / rtol for a, b and c. With atol above 1e-6, b can blow up.


def rate(t: float, y: Array, result: Array) -> None:
    """The species are interleaved, so that the Jacobian has three bands on either side."""
    cells = y.size // 3
    for i in range(0, y.size, 3):
        a, b, c = y[i], y[i + 1], y[i + 2]
        a_to_b, b_to_c = RATES[0] * a - RATES[2] * b * c, RATES[1] * b * b
        left, right = max(i - 3, 0), min(i + 3, y.size - 3)
        for s, source in enumerate((-a_to_b, a_to_b - b_to_c, b_to_c)):
            curvature = (y[left + s] - 2 * y[i + s] + y[right + s]) * cells**2
            result[i + s] = DIFFUSIVITY[s] * curvature + source


def main() -> None:
    parser = command.parser(__doc__, ["robertson"], steps=False)
    parser.add_argument("--rtol", type=float, required=True)
    options = parser.parse_args()

    started = perf_counter()
    compiled_rate = numba.njit("void(f8, Array(f8, 1, 'C', True), f8[::1])")(rate)
    compile_seconds = perf_counter() - started

    def solve() -> tuple[Array, Array]:
        x = np.arange(0.5, options.cells)[None] / options.cells
        atol = options.rtol * np.tile(SCALES, options.cells)
        solver = CVODE(
            compiled_rate, rtol=options.rtol, atol=atol, linsolver="band", lband=3, uband=3
        )
        solver.init_step(0.0, Robertson.initial(x).T.ravel())
        found = solver.step(Robertson.end)
        if not found.success:
            raise RuntimeError(f"CVODE failed at rtol = {options.rtol}: {found.message}")
        return found.y.reshape(-1, 3).T, x

    found, seconds = command.timed(solve)
    command.report(error=Robertson.error(*found), seconds=seconds, compile_seconds=compile_seconds)


if __name__ == "__main__":
    main()
