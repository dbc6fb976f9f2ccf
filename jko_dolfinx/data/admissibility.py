"""Are the laws admissible: semidefinite mobilities, finite rates, and convex energies?"""

from collections.abc import Iterator, Sequence
from typing import NoReturn

import numpy as np

from ..arrays import Array, position
from ..equations.tuning import ROUNDING
from ..errors import ModelError
from ..laws.laws import Laws
from ..mesh.space import Space
from ..model.system import Model, describe
from ..runtime.parallel import largest, together
from . import tuning

# Shares of the initial maximum at which the laws are tried.
_SHARES = np.concatenate([np.geomspace(*tuning.LOW_TRIALS), np.linspace(*tuning.EVEN_TRIALS)])


def try_laws(
    laws: Laws, space: Space, model: Model, initial: Array, *, typical: Array, places: Array
) -> Array:
    """Check the laws on the `initial` densities, and on a range up to the `typical` ones.

    Rates, and mobilities that depend on other species, need only hold where the run goes.

    Returns:
        The largest density of that range, for each species.
    """
    low = laws.shared.graphs.bounds[0, : len(typical), None].clip(0)
    trial = low * (1 + ROUNDING) + (typical[:, None] - low) * _SHARES
    with together(space.comm):
        check_energies(laws, trial)
        # The laws may depend on position: try every point once, at a share that cycles.
        swept = trial[:, np.arange(initial.shape[1]) % len(_SHARES)]
        actual = np.maximum(initial, tuning.LOWEST_TRIED * typical[:, None])
        check_laws(laws, space, model, actual, places)
        for r, q in np.argwhere(
            np.isinf(laws.reactions(initial, places)) & laws.reactions.has_rate[:, None]
        ):
            raise ModelError(
                f"{describe(model.reactions[r])} is infinite for the initial densities at "
                f"{position(places[:, q], space.dimension)}. Start them above 0 there."
            )
        check_laws(laws, space, model, swept, places, reached=False)
        if space.cells:
            first = np.repeat(places[:, :1], trial.shape[1], axis=1)
            check_laws(laws, space, model, trial, first, reached=False)
    return trial[:, -1]


def check_range(space: Space, what: Sequence[str | None], values: Array, ends: Array) -> None:
    """Raise ModelError if initial `values` pass the `ends` of their laws. Collective.

    Args:
        what: Names each row, or is None for one that is known to be in range but for rounding.
    """
    slack = ROUNDING * largest(space.comm, np.abs(values).max(axis=1, initial=0))
    for side, limits in zip((-1, 1), ends, strict=True):
        reached = side * largest(space.comm, (side * values).max(axis=1, initial=-np.inf))
        for name, value, limit, allowed in zip(what, reached, limits, slack, strict=True):
            if name and side * (value - limit) > allowed:
                raise ModelError(
                    f"{name} reaches {value:.6g}, but its laws end at {limit:.6g}. Start within "
                    "that range."
                )


def check_rooms(
    space: Space, names: Sequence[str], shares: Array, density: Array, *, what: str, x: Array
) -> None:
    """Raise ModelError if those densities at `x` pass an end of the joint energy. Collective."""
    with together(space.comm):
        for g, q in np.argwhere(shares @ density > 1 + ROUNDING):
            raise ModelError(
                f"the JointEnergy ends where {weighted_sum(shares[g], names)} is 1, but {what} "
                f"make that {shares[g] @ density[:, q]:.6g} at "
                f"{position(x[:, q], space.dimension)}. Stay within that range."
            )


def weighted_sum(weights: Array, names: Sequence[str]) -> str:
    """Write a sum of densities, as messages do."""
    pairs = zip(weights, names, strict=True)
    return " + ".join(f"{a:.6g} × " * bool(a != 1) + repr(name) for a, name in pairs if a)


def check_advected(laws: Laws, typical: Array) -> None:
    """Raise ModelError for a velocity that no local energy is there to upwind."""
    diffuses = laws.energies(typical[:, None])[2, :, 0] > 0
    for i in np.flatnonzero(
        laws.traits.advected & ~(laws.traits.open | laws.traits.shared | diffuses)
    ):
        raise ModelError(
            f"{laws.names[i]!r} has a velocity or taxis, and no local energy. Add an Entropy, "
            "however small. For pure transport, keep the default one and give mobility=None."
        )


def vanishing(laws: Laws, typical: Array) -> np.ndarray:
    """Return which species have a finite U′(0): then ρU″ is integrable at 0, and falls with ρ."""
    small = typical[:, None] * tuning.NEAR_ZERO
    pressure = np.abs(small * laws.energies(small)[2])
    reaches = laws.shared.graphs.bounds[0, : len(typical)] <= 0
    return reaches & (pressure[:, 0] <= pressure[:, 1] / 2)


def check_laws(
    laws: Laws,
    space: Space,
    model: Model,
    density: Array,
    places: Array,
    *,
    t: float = 0,
    reached: bool = True,
) -> None:
    """Raise ModelError, on this rank alone, for a mobility or a rate that is wrong at `density`."""

    def refuse(what: str, value: str, wrong: np.ndarray, fix: str) -> NoReturn:
        q = np.argmax(wrong)
        at = ", ".join(f"{n} = {rho:.4g}" for n, rho in zip(laws.names, density[:, q], strict=True))
        when = f" and t = {t:.6g}" if t else ""
        raise ModelError(
            f"{what} is {value} for {at} at {position(places[:, q], space.dimension)}{when}. {fix}"
        )

    mobility = laws.mobilities.graphs
    for i in np.flatnonzero(mobility.skewed & (reached | ~mobility.coupled)):
        tensor = np.moveaxis(laws.mobilities.tensors(density, places)[i], 2, 0)
        slack = tuning.OVERFILLED if mobility.coupled[i] else ROUNDING
        for fault, wrong in tensor_faults(tensor, slack):
            if wrong.any():
                value = f"{np.array2string(tensor[wrong][0], precision=4)}, which is {fault},"
                fix = "A tensor must be symmetric and positive semidefinite: check its entries."
                refuse(f"the mobility of {laws.names[i]!r}", " ".join(value.split()), wrong, fix)

    values = laws.mobilities(density, places).min(axis=1)
    if model.reactions:
        values = np.concatenate([values, laws.reactions(density, places)])
    signed = np.append(np.zeros_like(mobility.coupled), laws.reactions.has_rate)
    if values[~signed].min(initial=0) >= 0 and np.isfinite(values.sum()):
        return
    labels = [f"the mobility of {name!r}" for name in laws.names]
    labels += [describe(reaction) for reaction in model.reactions]
    coupled = np.append(mobility.coupled, np.zeros_like(laws.reactions.has_rate))
    for k in np.flatnonzero(reached | ~(signed | coupled)):
        wrong = ~np.isfinite(values[k])
        fix = "A rate cannot be NaN or infinite: clip its law."
        if not signed[k]:
            slack = tuning.OVERFILLED if coupled[k] else ROUNDING
            wrong |= values[k] < -slack * np.abs(values[k, ~wrong]).max(initial=0)
            fix = (
                "A mobility must be finite and never negative: check its sign, or clip it with "
                "np.maximum(..., 0)."
            )
        if wrong.any():
            refuse(labels[k], f"{values[k, wrong][0]:.4g}", wrong, fix)


def tensor_faults(tensor: Array, slack: float) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each fault, and where tensors of shape (n, axes, axes) have it, in any units."""
    yield "not finite", ~np.isfinite(tensor).all(axis=(1, 2))
    roots = np.sqrt(np.abs(tensor.diagonal(axis1=1, axis2=2)))
    sizes, transposed = roots[:, None] * roots[..., None], tensor.swapaxes(1, 2)
    uneven = np.abs(tensor - transposed) > tuning.SKEW * (sizes + np.abs(tensor))
    yield "not symmetric", uneven.any(axis=(1, 2))
    # Rounding may leave an entry beside a diagonal one that is exactly 0.
    floor = ROUNDING * sizes.max(axis=(1, 2), keepdims=True) + np.finfo(float).tiny
    beyond = (np.abs(tensor) > (1 + tuning.SKEW) * sizes + floor).any(axis=(1, 2))
    if tensor.shape[1] == 3:
        beyond |= np.linalg.det(tensor / (sizes + floor)) < -max(slack, tuning.SKEW)
    yield "not positive semidefinite", beyond


def check_energies(laws: Laws, trial: Array) -> None:
    """Raise ModelError, on this rank alone, unless U is convex along the rising `trial`.

    A species with a shared energy is left to `check_convex`.
    """
    values = laws.energies(trial)
    for i, name in enumerate(laws.names):
        rho, (_, slope, bend) = trial[i], values[:, i]
        if not (finite := np.isfinite(values[:, i]).all(axis=0)).all():
            raise ModelError(
                f"the energy of {name!r}, or a derivative of it, is NaN or infinite at the density "
                f"{rho[np.argmin(finite)]:.4g}. It must be defined from 0 to the initial maximum."
            )
        concave = rho * bend < -tuning.CONCAVITY * np.abs(slope).max(initial=0)
        concave[1:] |= np.diff(slope) < -tuning.CONCAVITY * np.abs(slope).max(initial=0)
        if concave.any() and not laws.traits.shared[i]:
            raise ModelError(
                f"the energy of {name!r} is not convex at the density {rho[concave][0]:.4g}, so "
                "its diffusion would run backwards. Give a convex law, or add a GradientEnergy. "
                "Write attraction from afar as an Interaction."
            )
