"""Files that only grow."""

import io
import zlib
from collections.abc import Callable
from pathlib import Path

from . import files


class Ledger:
    """Keeps a file of rows up to date on one rank, at the cost of its new rows alone.

    Attributes:
        checksum: The CRC-32 of what it holds.
    """

    def __init__(self, folder: Path, name: str, header: bytes = b"") -> None:
        self._folder, self._name, self._header = folder, name, header
        self._file: io.FileIO | None = None
        self._stamp: files.Stamp = None
        self._rows = self._size = self.checksum = 0

    def extend(self, rows: int, encoded: Callable[[int], bytes]) -> None:
        """Bring it up to so many `rows`, which `encoded` gives from any one on.

        A file that is not as it was last closed is written anew.
        """
        if self._file is None:
            path = self._folder / self._name
            if self._stamp is None or self._stamp != files.stamp(path):
                files.replace(self._folder, self._name, content := self._header + encoded(0))
                self._rows, self._size, self.checksum = rows, len(content), zlib.crc32(content)
            self._file = io.FileIO(path, "a")
        if rows > self._rows:
            files.append(self._file, content := encoded(self._rows))
            self._rows, self.checksum = rows, zlib.crc32(content, self.checksum)
            self._size += len(content)

    def sync(self) -> None:
        """Wait until the rows are on the disk."""
        assert self._file is not None
        files.sync(self._file)

    def close(self) -> None:
        """Let go of the file, until the next rows."""
        if file := self._file:
            with file:
                # An interrupt may have come between a write and its count.
                counted = file.seek(0, io.SEEK_END) == self._size
                self._file, self._stamp = None, files.stamp(file.fileno()) if counted else None
