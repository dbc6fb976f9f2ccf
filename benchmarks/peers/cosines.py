"""Cosine series on the unit interval or square, for reference solutions between closed walls.

Coefficients are those of SciPy's `dctn` with `norm="forward"`, of values at the centres of cells.
"""

import hashlib
import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

Array = NDArray[np.float64]

CACHE = Path(__file__).resolve().parents[2] / "results" / "references"


def reference(problem: Any) -> Array:
    """Return `problem.solve()`, which is kept on disk until the problem's source changes."""
    source = inspect.getsource(problem) + Path(__file__).read_text(encoding="utf-8")
    path = CACHE / f"{problem.__name__}-{hashlib.sha256(source.encode()).hexdigest()[:12]}.npy"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(f".{os.getpid()}.npy")  # other processes may be reading
        np.save(unfinished, problem.solve())
        unfinished.replace(path)
    return np.load(path)


def evaluate(series: Array, x: Array, refinement: int) -> Array:
    """Return the sum at x of shape (dimension, ...), by a quintic spline on a finer grid."""
    cells = refinement * len(series)
    nodes = fft.idctn(series, type=1, s=[cells + 1] * series.ndim, norm="forward")
    return ndimage.map_coordinates(nodes, cells * x, order=5, mode="mirror")


def integrate(linear: Array, rest: Callable[[Array], Array], y: Array, dt: float, n: int) -> Array:
    """Take n steps of y' = linear·y + rest(y) with Cox and Matthews' ETDRK4."""
    half, a, b, c = np.zeros((4, *y.shape))
    # The weights cancel near z = 0, so they are taken as means over a circle about z.
    for shift in np.exp(1j * np.pi * np.arange(0.5, 16) / 16):
        z = dt * linear + shift
        half += dt / 16 * (np.expm1(z / 2) / z).real
        a += dt / 16 * ((np.exp(z) * (4 - 3 * z + z**2) - 4 - z) / z**3).real
        b += dt / 8 * ((np.exp(z) * (z - 2) + 2 + z) / z**3).real
        c += dt / 16 * ((np.exp(z) * (4 - z) - 4 - 3 * z - z**2) / z**3).real
    decay = np.exp(dt / 2 * linear)
    for _ in range(n):
        first, free = rest(y), decay * y
        second = rest(midway := free + half * first)
        third = rest(free + half * second)
        fourth = rest(decay * midway + half * (2 * third - first))
        y = decay * free + a * first + b * (second + third) + c * fourth
    return y
