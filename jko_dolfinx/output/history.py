"""The table of a run: one row for the start, and one per step."""

import copy
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..arrays import Array
from ..errors import ModelError
from ..model.system import Model
from .names import check_name


def first_columns(names: Sequence[str]) -> list[str]:
    """Return the columns that every format has. Any others follow them."""
    per_species = [f"{kind}_{name}" for kind in ("mass", "min", "max") for name in names]
    return ["t", "dt", "energy", *per_species, "iterations", "residual", "seconds"]


def inflow_columns(model: Model) -> list[str]:
    """Return those for the model's conditions, or raise ModelError if their names cannot serve."""
    for part in (part for species in model.species for part in species.boundary):
        check_name(str(part), "part")
    columns = [f"inflow_{s.name}_{part}" for s in model.species for part in s.boundary]
    for column in columns:
        if columns.count(column) > 1:
            raise ModelError(
                f"two conditions would share the history's column {column!r}. Rename a species or "
                "a part."
            )
    return columns


class History(Mapping[str, Array]):
    """A run's columns as read-only arrays, such as `history["energy"]`.

    The columns are `t`, `dt`, `energy`, `mass_<name>`, `min_<name>`, `max_<name>`, `iterations`,
    `residual`, `seconds`, `space_error` and `inflow_<name>_<part>`. As for any mapping,
    `len(history)` counts them, and not the rows.
    """

    def __init__(self, names: Sequence[str], inflows: Sequence[str] = ()) -> None:
        self._names, self._inflows = tuple(names), tuple(inflows)
        columns = [*first_columns(names), "space_error", *inflows]
        self._columns = {column: index for index, column in enumerate(columns)}
        self._table = np.empty((0, len(columns)))
        self._rows = 0

    def __getitem__(self, column: str) -> Array:
        if column not in self._columns:
            raise KeyError(f"the history has no column {column!r}. It has {list(self)}.")
        return as_table(self)[:, self._columns[column]]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, History):
            return NotImplemented
        same_values = np.array_equal(as_table(self), as_table(other), equal_nan=True)
        return list(self) == list(other) and same_values

    def __repr__(self) -> str:
        return f"<History of {self._rows} rows: {', '.join(self)}>"

    def append(self, row: Mapping[str, float]) -> None:
        """Add a row, which has a value for every column."""
        if self._rows == len(self._table):
            self._table = np.vstack([self._table, np.empty((self._rows + 16, len(self)))])
        self._table[self._rows] = [row[column] for column in self._columns]
        self._rows += 1

    def copy(self) -> "History":
        """Return a history that later rows do not change."""
        other = copy.copy(self)
        other._table = as_table(self)  # rows are only ever added, so the two can share these
        return other


def as_table(history: History) -> Array:
    """Return a read-only view of shape (rows, columns)."""
    table = history._table[: history._rows]
    table.flags.writeable = False
    return table


def from_table(names: Sequence[str], table: Array, inflows: Sequence[str] = ()) -> History:
    """Return the history with a copy of `table`, of shape (rows, columns)."""
    history = History(names, inflows)
    history._table, history._rows = np.array(table, dtype=np.float64), len(table)
    return history
