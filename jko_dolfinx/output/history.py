"""The table of a run: one row for the start, and one per step."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from ..arrays import Array
from ..errors import ModelError
from ..model.system import Model, evolving_of
from .names import check_name


def first_columns(names: Sequence[str]) -> list[str]:
    """Return the columns that every format has. Any others follow them."""
    per_species = [f"{kind}_{name}" for kind in ("mass", "min", "max") for name in names]
    return ["t", "dt", "energy", *per_species, "iterations", "residual", "seconds"]


def further_columns(model: Model, observed: Iterable[str]) -> list[str]:
    """Return those for conditions and observables, or raise ModelError if a name cannot serve."""
    for part in (part for species in model.species for part in species.boundary):
        check_name(str(part), "part")
    columns = [f"inflow_{s.name}_{part}" for s in evolving_of(model) for part in s.boundary]
    for column in columns:
        if columns.count(column) > 1:
            raise ModelError(
                f"two conditions would share the history's column {column!r}. Rename a species or "
                "a part."
            )
    taken = History([own.name for own in model.species], columns)
    for column in observed:
        check_name(column, "observable")
        if column in taken:
            raise ModelError(
                f"the observable {column!r} would share its name with another column of the "
                f"history. Choose a name other than {', '.join(taken)}."
            )
    return [*columns, *observed]


class History(dict[str, Array]):
    """A run's columns, as a dict of arrays that cannot be changed: `history["energy"]`.

    The columns are `t`, `dt`, `energy`, `mass_<name>`, `min_<name>`, `max_<name>`, `iterations`,
    `residual`, `seconds`, `space_error`, `inflow_<name>_<part>`, and one for each observable. As
    for any dict, `len(history)` counts them, and `pandas.DataFrame(history)` makes a table of them.
    """

    def __init__(self, names: Sequence[str], further: Sequence[str] = ()) -> None:
        columns = [*first_columns(names), "space_error", *further]
        self._columns = {column: index for index, column in enumerate(columns)}
        self._show(np.empty((0, len(columns))), 0)

    def __missing__(self, column: str) -> NoReturn:
        raise KeyError(f"the history has no column {column!r}. It has {list(self)}.")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ((),), vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._columns = state["_columns"]
        dict.clear(self)
        self._show(state["_table"], state["_rows"])

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("a history cannot be changed. Take a copy with dict(history).")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, History):
            return False
        same_values = np.array_equal(as_table(self), as_table(other), equal_nan=True)
        return list(self) == list(other) and same_values

    def __repr__(self) -> str:
        return f"<History of {self._rows} rows: {', '.join(self)}>"

    def append(self, row: Mapping[str, float]) -> None:
        """Add a row, which has a value for every column."""
        table = self._table
        if self._rows == len(table):
            table = np.vstack([table, np.empty((self._rows + 16, len(self)))])
        table[self._rows] = [row[column] for column in self._columns]
        self._show(table, self._rows + 1)

    def copy(self) -> "History":
        """Return a history that later rows do not change."""
        other = copy.copy(self)
        other._table = as_table(self)  # rows are only ever added, so the two can share these
        return other

    def _show(self, table: Array, rows: int) -> None:
        """Make the first `rows` of `table` the dict's values."""
        self._table, self._rows = table, rows
        dict.update(self, zip(self._columns, as_table(self).T, strict=True))


def further_of(history: History) -> list[str]:
    """Return the columns that depend on more than the species' names."""
    return list(history)[list(history).index("space_error") + 1 :]


def as_table(history: History) -> Array:
    """Return a read-only view of shape (rows, columns)."""
    table = history._table[: history._rows]
    table.flags.writeable = False
    return table


def from_table(names: Sequence[str], table: Array, further: Sequence[str] = ()) -> History:
    """Return the history with a copy of `table`, of shape (rows, columns)."""
    history = History(names, further)
    history._show(np.array(table, dtype=np.float64), len(table))
    return history
