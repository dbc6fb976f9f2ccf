"""The checks of the variables' laws: a storage must not fall, nor a diffusivity be negative."""

from collections.abc import Iterator
from typing import NoReturn

import numpy as np

from ..arrays import Array, place_and_time
from ..equations.tuning import ROUNDING
from ..errors import AccuracyWarning, ModelError
from ..laws.laws import Laws
from ..laws.variables import Evaluated, VariableLaws
from ..mesh.space import Space
from ..model.boundaries import Fixed, Outflow
from ..model.coefficients import holds_time
from ..model.system import Model, describe_owned, variables_of
from ..runtime.parallel import largest, together, warn
from ..symbolic.expressions import ZERO, derivative
from . import tuning
from .admissibility import tensor_faults

_FIXES = {
    "storage": "A storage must be finite, and must not fall as the value rises: check its sign.",
    "diffusivity": (
        "A diffusivity must be finite, and no factor of it negative: check its sign, or clip it "
        "with np.maximum(..., 0)."
    ),
    "flux": "It cannot be NaN or infinite: clip its law.",
}


class Admissible:
    """Checks the laws of `variables`. Each method is collective, and may raise ModelError."""

    def __init__(self, space: Space, variables: VariableLaws) -> None:
        self._space, self._laws, self._names = space, variables, variables.graphs.names

    def at(self, t: float, density: Array, places: Array, value: Array) -> None:
        """Check them for that `value` at the points."""
        found = self._laws(density, places, value)
        with together(self._space.comm):
            for i in range(len(value)):
                for kind, phrase, numbers, wrong in _faults(found, i):
                    for q in np.flatnonzero(wrong):
                        where = place_and_time(places[:, q], self._space.dimension, t)
                        text = np.array2string(numbers[q], precision=4)
                        said = phrase.format(" ".join(text.split()))
                        self._refuse(i, kind, f"{said} at {where}", value[i, q])

    def between(self, density: Array, places: Array, ends: Array, *, jumps_only: bool) -> None:
        """Check them for the values from one of the `ends` to the other, at a rank's first point.

        Only what depends on a variable's own value need hold there.
        """
        with together(self._space.comm):
            for i in range(len(self._names) * bool(self._space.cells)):
                self._along(i, density[:, :1], places[:, :1], ends[:, i], jumps_only=jumps_only)

    def _along(
        self, i: int, density: Array, places: Array, ends: Array, *, jumps_only: bool
    ) -> None:
        def evaluated(low: float, high: float) -> tuple[Array, Evaluated]:
            value = places[self._laws.rows].repeat(tuning.RUNGS, axis=1)
            value[i] = np.linspace(low, high, tuning.RUNGS)
            densities, there = (own.repeat(tuning.RUNGS, axis=1) for own in (density, places))
            return value[i], self._laws(densities, there, value)

        given, (value, found) = self._laws.graphs, evaluated(*ends)
        factor, stored = found.factor[i], found.storage[i]
        least = tuning.JUMP * np.ptp(stored) + ROUNDING * np.abs(stored).max()
        if not jumps_only:
            for q in np.flatnonzero(~(factor >= -ROUNDING * np.abs(factor).max())):
                self._refuse(i, "diffusivity", f"has the factor {factor[q]:.4g}", value[q])
            alone = given.storage[i].variables == given.value[i].variables
            for q in np.flatnonzero(~(np.diff(stored) >= -least) & alone):
                said = f"goes from {stored[q]:.4g} to {stored[q + 1]:.4g}"
                self._refuse(i, "storage", said, value[q])
        for _ in range(tuning.NARROWINGS * bool(given.bends[i])):
            rises = np.diff(found.storage[i])
            q = np.abs(np.nan_to_num(rises - found.capacity[i, 1:] * np.diff(value))).argmax()
            if not abs(rises[q]) > least:
                return
            value, found = evaluated(*value[q : q + 2])
        if given.bends[i]:
            name, at = self._names[i], value[0] * (abs(value[0]) > ROUNDING * np.ptp(ends))
            raise ModelError(
                f"{describe_owned(name, 'storage')} jumps by {rises[q]:.4g} at {name} = {at:.6g}, "
                "and no value can hold an amount in between. Spread the jump over a narrow range, "
                "as by np.clip, or take the stored amount as the variable, with a diffusivity that "
                "is 0 across the jump."
            )

    def _refuse(self, i: int, kind: str, said: str, value: float) -> NoReturn:
        name = self._names[i]
        raise ModelError(
            f"{describe_owned(name, kind)} {said}, for {name} = {value:.6g}. {_FIXES[kind]}"
        )


def _faults(found: Evaluated, i: int) -> Iterator[tuple[str, str, Array, np.ndarray]]:
    """Yield a kind of law, a phrase with a gap, the numbers for it, and where those are wrong."""

    def negative(values: Array) -> np.ndarray:
        size = np.abs(values[np.isfinite(values)]).max(initial=0)
        return ~(np.isfinite(values) & (values >= -ROUNDING * size))

    capacity, factor = found.capacity[i], found.factor[i]
    tensor = np.moveaxis(found.tensor[i], 2, 0)
    least = tensor.diagonal(axis1=1, axis2=2).min(axis=1)
    yield "storage", "is {}", found.storage[i], ~np.isfinite(found.storage[i])
    yield "storage", "has the slope {}", capacity, negative(capacity)
    yield "diffusivity", "is {}", factor * least, negative(factor) | negative(least)
    for fault, wrong in tensor_faults(tensor, ROUNDING) if len(tensor.T) > 1 else ():
        yield "diffusivity", f"is {{}}, which is {fault},", factor[:, None, None] * tensor, wrong
    yield "flux", "is {}", found.flux[i].T, ~np.isfinite(found.flux[i]).all(axis=0)


def check_levels(space: Space, model: Model, laws: Laws, capacity: Array) -> None:
    """Raise ModelError for a variable that stores nothing, and needs to.

    It does if it has an energy, or if nothing else sets its level.
    """
    assert laws.variables is not None
    given, changes = laws.variables.graphs, laws.variables.changes
    stores = largest(space.comm, capacity.any(axis=1)) > 0
    for i, own in enumerate(variables_of(model)):
        varies = given.capacity[i].variables or holds_time([given.capacity[i]])
        if given.driven[i] and (varies or largest(space.comm, not capacity[i].all())):
            raise ModelError(
                f"{own.name!r} has an energy, so its storage must be a positive number, or such a "
                "Coefficient that is constant in time. Take the stored amount as the variable."
            )
        conditions = own.boundary.values()
        setting = [law for (name, _), law in model._influxes.items() if name == own.name]
        setting += [*laws.reactions.rate[changes[:, i] != 0]]
        setting += [*given.flux[i]] * any(isinstance(c, Outflow) for c in conditions)
        setting += [given.storage[i]] * (
            not given.proportional[i]
        )  # which may be flat only at first
        levelled = any(derivative(law, given.value[i]) is not ZERO for law in setting)
        levelled |= changes[~laws.reactions.has_rate, i].any()
        if given.storage[i] is not ZERO and not (
            given.storage[i].variables or holds_time([given.storage[i]])
        ):
            doubt = (
                f"{describe_owned(own.name, 'storage')} does not depend on any unknown, so nothing "
                f"is stored. A law is the amount S itself, as in lambda c: 4.2 * c[{own.name!r}]. "
                "For a capacity give a number or a Coefficient, and for an elliptic equation 0."
            )
            warn(space.comm, AccuracyWarning(doubt), stacklevel=1)
        if not (stores[i] or levelled or any(isinstance(c, Fixed) for c in conditions)):
            raise ModelError(
                f"{own.name!r} has no storage, and nothing sets its level: any constant could be "
                "added to it. Give it a Fixed value on a wall, or an Influx or a rate that depends "
                "on it. A Field has the mean 0 in that case."
            )
