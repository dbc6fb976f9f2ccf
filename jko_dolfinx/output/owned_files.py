"""The list of the files that the package wrote in a folder, which is also the folder's lock."""

import fcntl
import io
import os
import re
import warnings
from collections.abc import Iterable
from pathlib import Path

from ..errors import ModelError
from . import files

FILE_LIST = "jko-files.txt"
_HEADER = "# The files that jko-dolfinx wrote here. It never changes or deletes any other.\n"
_CHECKPOINTED = "# A checkpoint was completed."
# In the order of deletion: first the files that refer to others.
_FIXED = (
    files.XDMF,
    files.CHECKPOINT,
    files.CSV,
    files.TABLE,
    files.ADDED,
    files.FURTHER,
    files.TIMES,
    files.DRAFT,
)
_PIECE = re.compile(rf"{files.DATA}/(mesh|frame|checkpoint)-\d+-rank\d+\.h5")


class OwnedFiles:
    """Holds a folder for one run, on one rank. A name is entered before its file is made.

    The lock belongs to the open file, so it ends with the process, however that ends.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except (FileExistsError, NotADirectoryError):
            raise ModelError(
                f"the output '{folder}' is not a folder: a file is in the way. Name a folder."
            ) from None
        if not (folder / FILE_LIST).exists():
            self._refuse_foreign(_FIXED)
        self.open()
        try:
            self._file.seek(0)
            lines = self._file.readall().decode(errors="replace").splitlines()
        except BaseException:
            self.close()
            raise
        # Other lines are ignored, so that an edited list cannot reach outside the run.
        self._names = {line for line in lines if line in _FIXED or _PIECE.fullmatch(line)}
        self.checkpointed = _CHECKPOINTED in lines

    def open(self) -> None:
        """Take the lock."""
        self._file = io.FileIO(self._folder / FILE_LIST, "a+")
        try:
            self._lock()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Release the lock."""
        self._file.close()

    def holds_run(self) -> bool:
        """Say whether any file of an earlier run is still there."""
        return any((self._folder / name).exists() for name in self._names)

    def claim(self, names: Iterable[str] = _FIXED) -> None:
        """Enter files that are about to be written, unless one is somebody else's."""
        new = [name for name in names if name not in self._names]
        if new:
            self._refuse_foreign(new)
            self._add(new)
            self._names.update(new)

    def note_checkpoint(self) -> None:
        """Record that there was a checkpoint, to tell a deleted one from one never written."""
        if not self.checkpointed:
            self._add([_CHECKPOINTED])
            self.checkpointed = True

    def keep_pieces(self, wanted: set[str]) -> None:
        """Delete the run's HDF5 files, except the wanted ones."""
        self.delete(self._names - wanted - set(_FIXED))

    def delete(self, names: Iterable[str]) -> None:
        """Delete those of some files that are the run's."""
        for name in self._names.intersection(names):
            (self._folder / name).unlink(missing_ok=True)
            self._names.remove(name)

    def clear(self) -> None:
        """Delete the run."""
        self._refuse_foreign(name for name in _FIXED if name not in self._names)
        for name in _FIXED:
            (self._folder / name).unlink(missing_ok=True)
        self.keep_pieces(set())
        self._file.truncate(0)
        self._names.clear()
        self.checkpointed = False

    def _add(self, lines: list[str]) -> None:
        start = "" if self._file.seek(0, os.SEEK_END) else _HEADER
        files.append(self._file, (start + "\n".join(lines) + "\n").encode())
        files.sync(self._file)

    def _refuse_foreign(self, names: Iterable[str]) -> None:
        taken = [name for name in names if os.path.lexists(self._folder / name)]
        if (self._folder / files.DATA).is_file():
            taken.append(files.DATA)
        if taken:
            raise ModelError(
                f"the output folder '{self._folder}' holds a file '{taken[0]}' that is not listed "
                f"in its {FILE_LIST} as written by this package, and the run needs that name. Move "
                "the file, or choose another folder."
            )

    def _lock(self) -> None:
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ModelError(
                f"the output folder '{self._folder}' is locked: another run is writing to it. "
                "Wait for that run to end, or choose another folder."
            ) from None
        except OSError:  # each file system without locks has a code of its own for that
            warnings.warn(
                f"the file system of '{self._folder}' has no locks, so nothing stops a second run "
                "from writing there.",
                stacklevel=2,
            )
