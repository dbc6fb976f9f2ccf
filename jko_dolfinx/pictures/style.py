"""The arguments that say how a picture looks, checked, and the text that they give."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from ..errors import ModelError, finite_number, positive_number
from ..output.result import Result

Log: TypeAlias = bool | Literal["x", "y", "xy"]
Labels: TypeAlias = Mapping[str, str] | None
Units: TypeAlias = Mapping[str, str | tuple[str, float]] | None
Limits: TypeAlias = tuple[float, float] | None

LENGTH, TIME = "length", "time"  # the keys of `units` that name no quantity
DECADES = 8  # that a logarithmic scale spans at most, since the solver resolves little more
UNIFORM = 1e-9  # a range below this share of the values is round-off


def plain(text: object) -> str:
    """Keep Matplotlib from reading a name as a formula, or from hiding it in a legend."""
    escaped = str(text).replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" * escaped.startswith("_") + escaped


@dataclass(frozen=True, kw_only=True)
class Style:
    """Those that `plot.density` describes."""

    limits: Limits = None
    cmap: str = "viridis"
    title: str = ""
    mesh: bool = False
    regions: bool = False
    log: Log = False
    xlabel: str = ""
    ylabel: str = ""
    labels: Labels = None
    units: Units = None
    colorbar: bool = True

    def __post_init__(self) -> None:
        if self.log not in (False, True, "x", "y", "xy"):
            raise ModelError(f"log is {self.log!r}. Give True, or for a line also 'x' or 'xy'.")
        if (given := self.limits) is not None:
            ends = [finite_number(end, "a limit") for end in given] if np.iterable(given) else []
            if len(ends) != 2 or ends[0] >= ends[1] or (self.log_values and ends[0] <= 0):
                need = "0 < " * self.log_values
                raise ModelError(f"limits is {given!r}. Give (low, high) with {need}low < high.")
            object.__setattr__(self, "limits", tuple(ends))
        for name, example in (("labels", "{'u': 'oxygen'}"), ("units", "{'time': 's'}")):
            if not isinstance(given := getattr(self, name), Mapping | None):
                raise ModelError(f"{name} is {given!r}. Give a dict, such as {example}.")
        for key in self.units or {}:
            self.unit(str(key))

    @property
    def log_values(self) -> bool:
        """Whether the values get a logarithmic scale."""
        return self.log in (True, "y", "xy")

    @property
    def log_x(self) -> bool:
        """Whether the horizontal axis does."""
        return self.log in ("x", "xy")

    def check_keys(self, results: Collection[Result]) -> None:
        """Refuse a label or a unit for something that none of the runs has."""
        known = list(dict.fromkeys(k for own in results for k in (*own.names, *own.history)))
        for what, keys in (("labels", known), ("units", [LENGTH, TIME, *known])):
            for key in getattr(self, what) or {}:
                if key not in keys:
                    raise ModelError(f"{what} names {key!r}, which the run lacks. It has {keys}.")

    def unit(self, key: str) -> tuple[str, float]:
        """Return the name of the unit for `key`, and its size in the model's own units.

        A species' minimum and maximum have its unit, unless they have their own.
        """
        units, (kind, _, species) = self.units or {}, key.partition("_")
        like = TIME if key in ("t", "dt") else species if kind in ("min", "max") else key
        match given := units.get(key, units.get(like, "")):
            case str():
                return given, 1.0
            case (str(name), size):
                return name, positive_number(size, f"the size of the unit {name!r}")
        raise ModelError(
            f"the unit of {key!r} is {given!r}. Give its name, or its name and its size, such as "
            "('mm', 1e-3)."
        )

    def name(self, key: str) -> str:
        """Return what a species, a field or a column is called."""
        return str((self.labels or {}).get(key, plain(key)))

    def with_unit(self, text: str, key: str) -> str:
        """Return the label of an axis."""
        return f"{text} ({unit})" if (unit := self.unit(key)[0]) else str(text)
