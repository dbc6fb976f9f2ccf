"""The history on disk: raw numbers for the package to read, and a CSV file for people.

The CSV file is never read, so a spreadsheet may do to it what it likes.
"""

import csv
import io
import os
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..arrays import Array
from . import files
from .history import History, as_table, from_table


class HistoryFiles:
    """Writes both files anew from a history, on one rank, and then appends to them."""

    def __init__(self, folder: Path, history: History) -> None:
        header = io.StringIO()
        csv.writer(header, lineterminator="\n").writerow(history)
        table = as_table(history)
        files.replace(folder, files.TABLE, _raw(table))
        files.replace(folder, files.CSV, header.getvalue().encode() + _text(table))
        self._raw = io.FileIO(folder / files.TABLE, "a")
        self._text = io.FileIO(folder / files.CSV, "a")
        self._raw_rows = self._text_rows = len(table)

    def extend(self, history: History) -> None:
        """Append the rows that each file lacks."""
        table = as_table(history)
        files.append(self._raw, _raw(table[self._raw_rows :]))
        self._raw_rows = len(table)
        files.append(self._text, _text(table[self._text_rows :]))
        self._text_rows = len(table)

    def sync(self) -> None:
        """Wait until the numbers are on the disk."""
        os.fsync(self._raw.fileno())

    def close(self) -> None:
        """Close both files."""
        self._raw.close()
        self._text.close()


def read(folder: Path, names: Sequence[str], rows: int | None = None) -> History:
    """Return the stored history, or its first rows."""
    content = (folder / files.TABLE).read_bytes()
    values = np.frombuffer(content, "<f8", len(content) // 8)
    return from_table(names, values if rows is None else values[: rows * len(History(names))])


def checksum(history: History) -> int:
    """Return the CRC-32 of the raw numbers."""
    return zlib.crc32(_raw(as_table(history)))


def _raw(table: Array) -> bytes:
    return table.astype("<f8", copy=False).tobytes()


def _text(table: Array) -> bytes:
    lines = (",".join(repr(value).removesuffix(".0") for value in row) for row in table.tolist())
    return "".join(line + "\n" for line in lines).encode()
