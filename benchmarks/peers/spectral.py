"""`pattern` in rkstiff: real Fourier series on the whole box, and an exponential integrator.

Diffusion and decay are integrated exactly. Only u and v leave Fourier space, and only the cubic
term returns to it. That term limits the step, less so once a decay of u at the rate `damping` is
added to the linear part and taken from the rest.
"""

import numpy as np
from numpy.typing import NDArray
from rkstiff.etd4 import ETD4
from rkstiff.etd5 import ETD5
from scipy import fft

from . import command
from .exact import Array, GrayScott

Modes = NDArray[np.complex128]

METHODS = {4: ETD4, 5: ETD5}


def solve(cells: int, steps: int, order: int, damping: float) -> Array:
    """Return v at the centres of the cells."""
    forward, backward = GrayScott.forward, GrayScott.backward
    rows, columns = fft.fftfreq(cells, 1 / cells), fft.rfftfreq(cells, 1 / cells)
    k_squared = (2 * np.pi / np.ptp(GrayScott.bounds[0])) ** 2 * (rows[:, None] ** 2 + columns**2)
    linear = -np.multiply.outer([*GrayScott.diffusivity, 0, 0], k_squared)
    linear -= np.reshape([forward[2] + damping, forward[1], backward[1], backward[2]], (4, 1, 1))

    def rest(flat: Modes) -> Modes:
        y = flat.reshape(linear.shape)
        u, v = fft.irfft2(y[:2], (cells, cells), norm="forward")
        u_to_v = fft.rfft2((forward[0] * u - backward[0] * v) * v * v, norm="forward")
        gains = backward[2] * y[3] + damping * y[0] - u_to_v, backward[1] * y[2] + u_to_v
        return np.concatenate([*gains, forward[1] * y[1], forward[2] * y[0]]).ravel()

    y = fft.rfft2(GrayScott.filtered(cells), norm="forward").ravel()
    solver = METHODS[order](linear.ravel(), rest)
    for _ in range(steps):  # `evolve` may take a step too many, through round-off in the time
        y = solver.step(y, GrayScott.pattern_time / steps)
    return fft.irfft2(y.reshape(linear.shape)[1], (cells, cells), norm="forward")


def main() -> None:
    parser = command.parser(__doc__, ["pattern"])
    parser.add_argument("--order", type=int, choices=list(METHODS), default=5)
    parser.add_argument("--damping", type=float, default=0.0, help="about the largest v²")
    options = parser.parse_args()
    setting = options.cells, options.steps, options.order, options.damping
    v, seconds = command.timed(lambda: solve(*setting))
    error = GrayScott.error(v, GrayScott.centres(options.cells))
    command.report(error=error, seconds=seconds, compile_seconds=0.0)


if __name__ == "__main__":
    main()
