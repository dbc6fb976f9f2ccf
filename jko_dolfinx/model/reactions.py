"""A source that changes several unknowns in fixed proportions."""

import numbers
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import partial
from types import MappingProxyType
from typing import Any

from ..errors import ModelError, finite_number
from .laws import Law


@dataclass(frozen=True)
class Reaction:
    """The source ν_i·rate for each species i. Give a `rate` or a `mobility`.

    Args:
        change: Maps the names of species to their ν.
        mobility: V2, for the rate −V2 Σ_j ν_j μ_j, which lowers the energy. So a change to the
            energy also changes the kinetics.
        rate: A number, or a law of any sign. Laws take a mapping from names to densities, and may
            take x and t after it.
    """

    change: Mapping[str, float]
    mobility: Law | None = None
    _: KW_ONLY
    rate: Law | float | None = None

    def __post_init__(self) -> None:
        given = self.change.items() if isinstance(self.change, Mapping) else ()
        change = {name: finite_number(nu, f"the change of {name!r}") for name, nu in given}
        if not any(change.values()):
            raise ModelError(
                f"the change of a reaction is {self.change!r}, so it changes no species. Map "
                "names to how much of each is made, such as {'A': -1, 'B': 1}."
            )
        object.__setattr__(self, "change", MappingProxyType(change))
        if (self.mobility is None) == (self.rate is None):
            raise ModelError(
                f"the reaction {change} has {'neither' if self.rate is None else 'both'} of `rate` "
                "and `mobility`. Give exactly one, such as rate=lambda c: 2 * c['A']."
            )
        if isinstance(self.rate, numbers.Number):
            finite_number(self.rate, f"the rate of the reaction {change}")

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), rate=self.rate), (dict(self.change), self.mobility)
