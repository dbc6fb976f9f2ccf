"""A curve Θ(ρ) that is near Kirchhoff's variable ∫D dρ, with D = V1·U″.

Any increasing Θ gives the same equations. Its tiny ε is a diffusivity that the model does not have.
Without it, the rounding of ψ would make a large density in vacuum.
"""

from functools import lru_cache, partial

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..data.mixture import Mixture
from ..data.tuning import EVEN_TRIALS, LOW_TRIALS
from ..equations.curves import COLUMNS, identities
from ..equations.tuning import FAINT, THETA_TERMS
from ..laws.laws import Laws
from ..runtime.parallel import largest
from . import tuning


class KirchhoffFit:
    """Fits Θ to each species' D. It depends on the model and the range alone. Collective."""

    def __init__(self, mixture: Mixture) -> None:
        space, ceiling = mixture.space, mixture.unknowns.ceiling
        self._fitted = np.flatnonzero(mixture.unknowns.curved)
        usual = mixture.level(mixture.typical) * np.ones_like(space.weights)
        places = space.by_cell(mixture.data.places(0.0, usual))[:, :, 0]
        fit = partial(_fit, mixture.laws, space.comm, places=places, ceiling=ceiling)
        self._fit = lru_cache(fit)

    def table(self, top: Array) -> Array:
        """Return each species' row, for densities up to `top`."""
        table = identities(len(top))
        for i in self._fitted:
            table[i] = self._fit(i, np.ldexp(1.0, np.frexp(top[i])[1]))
        return table


def _fit(
    laws: Laws, comm: MPI.Comm, i: int, reference: float, *, places: Array, ceiling: Array
) -> Array:
    from scipy.optimize import nnls  # slow to import, and most runs never get here

    r = np.concatenate([np.geomspace(*LOW_TRIALS), np.linspace(*EVEN_TRIALS)])
    r *= min(1, tuning.FITTED_SHARE * ceiling[i] / reference)
    if not (laws.mobilities.graphs.uneven[i] or laws.mobilities.graphs.coupled[i]):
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
    powers = power + np.arange(THETA_TERMS)
    wanted = diffusivity / r ** (power - 1)
    weights = 1 / (wanted + FAINT * wanted.max())
    slopes = powers * r[:, None] ** (powers - power)
    c = nnls(slopes * (weights * wanted.max())[:, None], wanted * weights)[0]
    c[0] = max(c[0], tuning.LEAST_THETA_TERM * c.sum())
    row[1], row[2:-1] = power, c * wanted.max() * reference
    row[-1] = tuning.LEAST_THETA_TERM * row[2:-1].sum() / reference * (power > 1)
    return row
