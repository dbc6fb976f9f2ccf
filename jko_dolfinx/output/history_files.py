"""The history on disk: raw numbers for the package to read, and a CSV file for people.

The CSV file is never read, so a spreadsheet may do to it what it likes. The columns of format 1
keep their own file, so that a migration changes nothing that an old checkpoint refers to.
"""

import csv
import io
import json
import zlib
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from ..arrays import Array
from . import files
from .history import History, as_table, first_columns, from_table, further_of
from .ledgers import Ledger

# In the order of writing: a reader who finds a row of the first columns finds the rest of it too.
_FILES = (files.ADDED, files.TABLE, files.CSV)


class HistoryFiles:
    """Keeps the files up to date with a history, on one rank."""

    def __init__(self, folder: Path, history: History) -> None:
        if further := further_of(history):
            files.replace(folder, files.FURTHER, json.dumps(further).encode())
        header = io.StringIO()
        csv.writer(header, lineterminator="\n").writerow(history)
        headers = {files.CSV: header.getvalue().encode()}
        self._ledgers = {name: Ledger(folder, name, headers.get(name, b"")) for name in _FILES}

    def extend(self, history: History) -> None:
        """Append the rows that each file lacks."""
        for name, ledger in self._ledgers.items():
            ledger.extend(len(history["t"]), partial(_encoded, name, history))

    def sync(self) -> list[int]:
        """Wait until the numbers are on the disk, and return the checksums of the two files."""
        ledgers = [self._ledgers[name] for name in (files.TABLE, files.ADDED)]
        for ledger in ledgers:
            ledger.sync()
        return [ledger.checksum for ledger in ledgers]

    def close(self) -> None:
        """Let go of the files, until the next rows."""
        with ExitStack() as stack:
            for ledger in self._ledgers.values():
                stack.callback(ledger.close)


def read(folder: Path, names: Sequence[str], rows: int | None = None) -> History:
    """Return the stored history, or its first rows. What format 1 lacks is NaN."""
    split = len(first_columns(names))
    first = _whole_rows(folder / files.TABLE, split)[:rows]
    listed = folder / files.FURTHER
    further = [str(name) for name in json.loads(listed.read_bytes())] if listed.exists() else []
    table = np.full((len(first), len(History(names, further))), np.nan)
    table[:, :split] = first
    if (folder / files.ADDED).exists():
        added = _whole_rows(folder / files.ADDED, table.shape[1] - split)[: len(table)]
        table[: len(added), split:] = added
    return from_table(names, table, further)


def checksum(name: str, history: History, rows: int) -> int:
    """Return the CRC-32 of what the file `name` holds of the first `rows`."""
    return zlib.crc32(_encoded(name, history, 0, rows))


def _whole_rows(path: Path, columns: int) -> Array:
    content = path.read_bytes()
    rows = len(content) // (8 * columns)
    return np.frombuffer(content, "<f8", rows * columns).reshape(rows, columns)


def _encoded(name: str, history: History, start: int, end: int | None = None) -> bytes:
    table, split = as_table(history)[start:end], list(history).index("seconds") + 1
    if name == files.CSV:
        lines = (",".join(repr(v).removesuffix(".0") for v in row) for row in table.tolist())
        return "".join(line + "\n" for line in lines).encode()
    return (table[:, :split] if name == files.TABLE else table[:, split:]).astype("<f8").tobytes()
