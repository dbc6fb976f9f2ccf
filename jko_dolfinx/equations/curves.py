"""The increasing curve Θ(ρ) that a row's multiplier is in proportion to, if it has no barrier.

    Θ = r^p Σ c_k r^k + ερ,    r = ρ/reference,    c ≥ 0.

A row of a table holds the reference, p, the c_k and ε.
"""

from typing import Any

import numpy as np

from ..arrays import Array
from ..symbolic.codegen import definitions
from ..symbolic.library import source_file
from . import tuning

COLUMNS = 3 + tuning.THETA_TERMS


def identities(count: int) -> Array:
    """Return a table of so many rows, each with Θ = ρ."""
    table = np.zeros((count, COLUMNS))
    table[:, :3] = 1
    return table


def theta_in_c() -> str:
    """Return curves.h with its constants. It needs the size COLUMNS."""
    header = source_file(__file__, "curves.h")
    return f"{definitions(tuning, header)}\n{header}"


def secant(row: Any, density: Any) -> Any:
    """Return Θ/ρ, of positive numbers or of graphs."""
    r = density / row[0]
    return r ** (row[1] - 1) * _horner(row[2:-1], r) / row[0] + row[-1]


def theta_slope(row: Any, density: Any) -> Any:
    """Return Θ′ less ε, likewise."""
    slopes = [c * (row[1] + k) for k, c in enumerate(row[2:-1])]
    return secant([*row[:2], *slopes, 0], density)


def _horner(coefficients: Any, r: Any) -> Any:
    result = coefficients[-1]
    for c in coefficients[-2::-1]:
        result = result * r + c
    return result
