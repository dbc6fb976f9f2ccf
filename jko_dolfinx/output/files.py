"""The names of a run's files, and writing them so that a fault spoils nothing."""

import errno
import hashlib
import io
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

Arrays: TypeAlias = Mapping[str, np.ndarray]
Stamp: TypeAlias = tuple[int, ...] | None

XDMF = "solution.xdmf"
CSV = "history.csv"
CHECKPOINT = "checkpoint.json"
DATA = "data"
TABLE = f"{DATA}/history.f64"
ADDED = f"{DATA}/history-added.f64"
FURTHER = f"{DATA}/history-inflows.json"
TIMES = f"{DATA}/times.f64"
DRAFT = f"{DATA}/draft.tmp"
_KERNELS_ENOTSUPP = 524  # Linux's own code, which Cray's DVS and some others let out


def piece(kind: str, number: int, rank: int) -> str:
    """Name one rank's part of a mesh, a frame or a checkpoint."""
    return f"{DATA}/{kind}-{number:05d}-rank{rank}.h5"


def hdf5(arrays: Arrays) -> bytes:
    """Build an HDF5 file in memory, since the library does not recover from a full disk."""
    import h5py

    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        for name, values in arrays.items():
            file[name] = values
    return buffer.getvalue()


@contextmanager
def opened_hdf5(path: Path) -> Iterator[Any]:
    """Open one to read, in a way that neither takes a lock nor minds a user's own."""
    import h5py

    with open(path, "rb") as raw, h5py.File(raw, "r") as file:
        yield file


def stamp(file: Path | int) -> Stamp:
    """Return what an edit, a replacement or a hard link changes, or None if there is no file."""
    try:
        found = os.stat(file)
    except FileNotFoundError:
        return None
    return found.st_ino, found.st_nlink, found.st_size, found.st_mtime_ns


def create(path: Path, content: bytes) -> None:
    """Write a file that nothing refers to yet, through to the disk."""
    path.unlink(missing_ok=True)  # a reader or a hard-linked backup may still hold the old one
    try:
        with open(path, "xb") as file:
            file.write(content)
            file.flush()
            sync(file)
    except OSError:
        with suppress(OSError):
            path.unlink()
        raise


def replace(folder: Path, name: str, content: bytes) -> None:
    """Swap a file's content in one step: a reader or a crash finds the old or the new."""
    create(folder / DRAFT, content)
    _sync_names(folder / DATA)
    os.replace(folder / DRAFT, folder / name)
    _sync_names(folder)


def append(file: io.FileIO, content: bytes) -> None:
    """Add all of `content` to the end of a file, or none of it."""
    end = file.seek(0, os.SEEK_END)
    try:
        while content:
            content = content[file.write(content) :]
    except OSError:
        with suppress(OSError):
            file.truncate(end)
        raise


def sync(file: io.IOBase) -> None:
    """Write a file through to the disk, if its file system can."""
    try:
        os.fsync(file.fileno())
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, _KERNELS_ENOTSUPP):
            raise


def sha256(path: Path) -> str | None:
    """Return a file's checksum, or None if it cannot be read."""
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def _sync_names(directory: Path) -> None:
    with suppress(OSError):  # some network file systems cannot sync a directory
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def explained(folder: Path) -> Iterator[None]:
    """Give a disk fault a message that names the folder and the way out."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        fix = "Free some disk space" if full else "Make it writable, or choose another folder"
        raise OSError(
            error.errno,
            f"cannot write to the output folder '{folder}': {error.strerror or error}. {fix}. "
            'What was written is kept, and if_exists="resume" goes on from the last checkpoint.',
        ) from None
