"""Are the laws admissible: mobilities that are never negative, and convex energies?"""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array, position
from ..compiled.laws import Laws
from ..discretization.space import Space
from ..errors import ModelError
from ..model.system import Model, names_of
from ..parallel import together
from . import tuning

# Shares of the initial maximum at which the laws are tried.
_SHARES = np.concatenate([np.geomspace(*tuning.LOW_TRIALS), np.linspace(*tuning.EVEN_TRIALS)])


def try_laws(laws: Laws, space: Space, model: Model, initial: Array, typical: Array) -> Array:
    """Check the laws on the `initial` densities, and on a range up to the `typical` ones.

    Returns:
        The largest density of that range, for each species.
    """
    trial = typical[:, None] * _SHARES
    with together(space.comm):
        check_energies(laws, model, trial)
        # The laws may depend on position: try every point once, at a share that cycles.
        swept = trial[:, np.arange(initial.shape[1]) % len(_SHARES)]
        actual = np.maximum(initial, tuning.LOWEST_TRIED * typical[:, None])
        for density in (actual, swept):
            check_mobilities(laws, space, model, density)
        if space.cells:
            first = np.repeat(space.points[:, :1], trial.shape[1], axis=1)
            check_mobilities(laws, space, model, trial, first)
    return trial[:, -1]


def check_ceilings(names: Sequence[str], highest: Array, ceiling: Array) -> None:
    """Raise ModelError if an initial density is above the one at which its laws end."""
    for name, top, limit in zip(names, highest, ceiling, strict=True):
        if top > limit * (1 + tuning.ROUNDING):
            raise ModelError(
                f"the initial density of {name!r} reaches {top:.6g}, but its laws end at "
                f"{limit:.6g}. Start within that range."
            )


def vanishing(laws: Laws, typical: Array) -> np.ndarray:
    """Return which species have a finite U′(0): then ρU″ is integrable at 0, and falls with ρ."""
    small = typical[:, None] * tuning.NEAR_ZERO
    pressure = small * laws.energies(small)[2]
    return pressure[:, 0] <= pressure[:, 1] / 2


def check_mobilities(
    laws: Laws, space: Space, model: Model, density: Array, points: Array | None = None
) -> None:
    """Raise ModelError, on this rank alone, if a mobility is negative or NaN at `density`."""
    points = space.points if points is None else points
    values = laws.mobilities(density, points).min(axis=1)
    if model.reactions:
        values = np.concatenate([values, laws.rates(density, points)])
    if values.min(initial=0) >= 0 and values.max(initial=0) < np.inf:
        return
    names = names_of(model)
    labels = [f"the mobility of {name!r}" for name in names]
    labels += [f"the mobility of the reaction {dict(r.change)}" for r in model.reactions]
    for what, mobility in zip(labels, values, strict=True):
        finite = np.isfinite(mobility)
        wrong = ~finite | (mobility < -tuning.ROUNDING * np.abs(mobility[finite]).max(initial=0))
        if wrong.any():
            q = np.argmax(wrong)
            at = ", ".join(f"{n} = {rho:.4g}" for n, rho in zip(names, density[:, q], strict=True))
            raise ModelError(
                f"{what} is {mobility[q]:.4g} for {at} at "
                f"{position(points[:, q], space.dimension)}. A mobility must be finite and never "
                "negative: check its sign, or clip it with np.maximum(..., 0)."
            )


def check_energies(laws: Laws, model: Model, trial: Array) -> None:
    """Raise ModelError, on this rank alone, unless U is convex along the rising `trial`."""
    values = laws.energies(trial)
    for i, name in enumerate(names_of(model)):
        rho, (_, slope, bend) = trial[i], values[:, i]
        if not (finite := np.isfinite(values[:, i]).all(axis=0)).all():
            raise ModelError(
                f"the energy of {name!r}, or a derivative of it, is NaN or infinite at the density "
                f"{rho[np.argmin(finite)]:.4g}. It must be defined from 0 to the initial maximum."
            )
        concave = rho * bend < -tuning.CONCAVITY * np.abs(slope).max(initial=0)
        concave[1:] |= np.diff(slope) < -tuning.CONCAVITY * np.abs(slope).max(initial=0)
        if concave.any():
            raise ModelError(
                f"the energy of {name!r} is not convex at the density {rho[concave][0]:.4g}, so "
                "its diffusion would run backwards. Give a convex law, and write attraction as "
                "an Interaction."
            )
