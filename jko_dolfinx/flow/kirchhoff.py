"""The function Θ(ρ) that is a polynomial in space, for a species with open walls.

μ is infinite on a wall that absorbs, and a density with nonlinear diffusion has an infinite slope
there. Kirchhoff's variable ∫D dρ, with D = V1·U″, is smooth in both cases. Any increasing Θ gives
the same equations, so it need only be near that one:

    Θ = r^p Σ c_k r^k + ερ,    r = ρ/reference,    c ≥ 0.

The tiny ε is a diffusivity that the model does not have. Without it, the rounding of ψ would make
a large density in vacuum.
"""

from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..compiled.codegen import definitions
from ..compiled.laws import Laws
from ..compiled.library import source_file
from ..parallel import largest
from . import tuning

if TYPE_CHECKING:
    from .flow import Flow

COLUMNS = 3 + tuning.THETA_TERMS  # of a species' row: the reference, p, the c_k and ε


def theta_in_c() -> str:
    """Return kirchhoff.h with its constants. It needs the size COLUMNS."""
    header = source_file(__file__, "kirchhoff.h")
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


class Kirchhoff:
    """Fits Θ to each species' D. It depends on the model and the range alone. Collective."""

    def __init__(self, flow: "Flow") -> None:
        space, laws = flow.space, flow.laws
        self._fitted = np.flatnonzero(laws.curved)
        usual = np.minimum(flow.typical, flow.ceiling / 2)[:, None] * np.ones_like(space.weights)
        places = space.by_cell(flow.data.places(0.0, usual))[:, :, 0]
        self._plain = np.zeros((len(laws.names), COLUMNS))
        self._plain[:, :3] = 1
        self._fit = lru_cache(partial(_fit, laws, space.comm, places=places, ceiling=flow.ceiling))

    def table(self, top: Array) -> Array:
        """Return each species' row, for densities up to `top`."""
        table = self._plain.copy()
        for i in self._fitted:
            table[i] = self._fit(i, np.ldexp(1.0, np.frexp(top[i])[1]))
        return table


def _fit(
    laws: Laws, comm: MPI.Comm, i: int, reference: float, *, places: Array, ceiling: Array
) -> Array:
    from scipy.optimize import nnls  # slow to import, and most runs never get here

    r = np.concatenate([np.geomspace(*tuning.LOW_TRIALS), np.linspace(*tuning.EVEN_TRIALS)])
    r *= min(1, tuning.FITTED_SHARE * ceiling[i] / reference)
    if not (laws.uneven[i] or laws.coupled[i]):
        places = places[:, :1]
    own = np.tile(reference * r, (len(ceiling), 1))
    mobility = laws.mobilities(own.repeat(places.shape[1], axis=1), np.tile(places, len(r)))[i]
    mobility = mobility.reshape(len(mobility), len(r), -1).max(axis=(0, 2), initial=0)
    diffusivity = np.nan_to_num(largest(comm, mobility) * laws.energies(own)[2, i]).clip(0)
    row = np.zeros(COLUMNS)
    row[:3] = reference, 1, reference
    if not diffusivity.any():
        return row
    with np.errstate(all="ignore"):
        order = np.log(diffusivity[1] / diffusivity[0]) / np.log(r[1] / r[0])
    power = np.clip(np.nan_to_num(1 + order, nan=np.inf), *tuning.THETA_POWERS)
    powers = power + np.arange(tuning.THETA_TERMS)
    wanted = diffusivity / r ** (power - 1)
    weights = 1 / (wanted + tuning.FAINT * wanted.max())
    slopes = powers * r[:, None] ** (powers - power)
    c = nnls(slopes * (weights * wanted.max())[:, None], wanted * weights)[0]
    c[0] = max(c[0], tuning.LEAST_THETA_TERM * c.sum())
    row[1], row[2:-1] = power, c * wanted.max() * reference
    row[-1] = tuning.LEAST_THETA_TERM * row[2:-1].sum() / reference * (power > 1)
    return row
