"""The checkpoint's format: a JSON record that names one HDF5 file per rank."""

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import ModelError
from ..mesh.space import Space
from . import files, history_files, identity, xdmf
from .history import History
from .identity import Description
from .xdmf import Frame, Piece

VERSION = 2
_BLOCK = 1024  # cells read at a time, so that no rank holds the whole mesh's values


@dataclass
class Checkpoint:
    """All that a run needs to go on.

    Attributes:
        t: The time.
        fields: Arrays of shape (k, n): k rows of values at this rank's points.
        scalars: Numbers that are the same on every rank. They are restored exactly.
    """

    t: float
    fields: dict[str, Array]
    scalars: dict[str, float]


@dataclass
class Record:
    """The content of checkpoint.json. docs/checkpoints.md describes each entry."""

    number: int
    t: float
    scalars: dict[str, str]
    fields: list[tuple[str, int]]
    identity: Description
    sha256: list[str | None]
    history_rows: int
    history_crc32: int
    frames: list[Frame]
    added_crc32: int | None = None  # format 1 has none

    @classmethod
    def of(
        cls,
        number: int,
        checkpoint: Checkpoint,
        history: History,
        *,
        description: Description,
        digests: list[str | None],
        frames: list[Frame],
    ) -> "Record":
        """Describe a checkpoint whose HDF5 files have been written."""
        return cls(
            number=number,
            t=float(checkpoint.t),
            scalars={name: repr(float(value)) for name, value in checkpoint.scalars.items()},
            fields=[(name, len(values)) for name, values in checkpoint.fields.items()],
            identity=description,
            sha256=digests,
            history_rows=len(history["t"]),
            history_crc32=history_files.checksum(files.TABLE, history),
            frames=frames,
            added_crc32=history_files.checksum(files.ADDED, history),
        )

    def data_files(self) -> dict[str, str]:
        """Map the checkpoint's HDF5 files to their checksums. A rank without cells has none."""
        return {
            files.piece("checkpoint", self.number, rank): digest
            for rank, digest in enumerate(self.sha256)
            if digest is not None
        }

    def needed_files(self) -> set[str]:
        """Name the HDF5 files of the checkpoint, and of the frames up to it."""
        return xdmf.data_files(self.frames).union(self.data_files())


def refusal(folder: Path, reason: str, fix: str = "Restore the folder from a backup") -> ModelError:
    """Return the error for a checkpoint that cannot be used."""
    return ModelError(
        f"cannot resume from the checkpoint in '{folder}': {reason}. {fix}, choose another "
        'folder, or start again with if_exists="replace".'
    )


def encode(record: Record) -> bytes:
    """Return the content of checkpoint.json."""
    content = vars(record) | {
        "frames": [
            {"mesh": mesh, "pieces": pieces, "times": [frame.t for frame in frames]}
            for (mesh, pieces), frames in groupby(record.frames, lambda f: (f.mesh, f.pieces))
        ]
    }
    whole = {"version": VERSION, "checksum": _checksum(content), "content": content}
    return json.dumps(whole, indent=1).encode()


def read_record(folder: Path) -> Record:
    """Read checkpoint.json, or raise ModelError if it is damaged or newer."""
    try:
        whole = json.loads((folder / files.CHECKPOINT).read_bytes())
        if not (newer := whole["version"] > VERSION):
            content = whole["content"]
            if whole["version"] < 1 or whole["checksum"] != _checksum(content):
                raise ValueError("its checksum does not match")
            frames = [
                Frame(float(t), group["mesh"], tuple(Piece(*sizes) for sizes in group["pieces"]))
                for group in content["frames"]
                for t in group["times"]
            ]
            record = Record(**content | {"frames": frames})
    except (OSError, ValueError, LookupError, TypeError, RecursionError) as error:
        raise refusal(folder, f"{files.CHECKPOINT} is damaged ({error})") from None
    if newer:
        raise refusal(
            folder,
            f"its format, version {whole['version']}, is newer than version {VERSION}, which "
            "this release reads",
            "Upgrade jko-dolfinx",
        )
    return record


def read_history(folder: Path, record: Record, names: Sequence[str]) -> History:
    """Return the history up to the checkpoint."""
    damaged = files.TABLE
    with suppress(OSError):
        try:
            history = history_files.read(folder, names, record.history_rows)
        except (ValueError, TypeError):
            raise refusal(folder, f"{files.INFLOWS} is damaged") from None
        if history_files.checksum(files.TABLE, history) == record.history_crc32:
            if record.added_crc32 in (None, history_files.checksum(files.ADDED, history)):
                return history
            damaged = f"{files.ADDED}, or the list of its columns,"
    raise refusal(folder, f"{damaged} is damaged or missing")


def pack(space: Space, checkpoint: Checkpoint) -> files.Arrays:
    """Return the content of this rank's HDF5 file."""
    values = space.by_cell(np.concatenate(list(checkpoint.fields.values())))
    return {
        "cell_ids": space.mesh.ids,
        "landmarks": identity.landmarks(space),
        "values": values.swapaxes(0, 1),
    }


def verify(folder: Path, record: Record, rank: int, ranks: int) -> None:
    """Check this rank's share of the HDF5 files against their checksums."""
    for name, expected in list(record.data_files().items())[rank::ranks]:
        if (found := files.sha256(folder / name)) != expected:
            fault = "fails its checksum" if found else "is missing or unreadable"
            raise refusal(folder, f"it is damaged, as {name} {fault}")


def unpack(folder: Path, record: Record, space: Space) -> Checkpoint:
    """Collect this rank's cells from the files of however many ranks wrote them."""
    import h5py

    rows = [count for _, count in record.fields]
    values = np.empty((space.cells, sum(rows), len(space.rule.weights)))
    landmarks = np.full((space.cells, 3), np.nan)
    ids = space.mesh.ids
    order = np.argsort(ids)
    ids, missing = ids[order], space.cells
    names = list(record.data_files())
    # With an unchanged partition, a rank's own file is the only one that it has to open.
    for name in names[space.comm.rank :] + names[: space.comm.rank]:
        if missing == 0:
            break
        with h5py.File(folder / name, "r", locking=False) as file:
            for start in range(0, len(file["cell_ids"]), _BLOCK):
                block = slice(start, start + _BLOCK)
                stored = file["cell_ids"][block]
                place = np.searchsorted(ids, stored).clip(max=space.cells - 1)
                if (mine := ids[place] == stored).any():
                    values[order[place[mine]]] = file["values"][block][mine]
                    landmarks[order[place[mine]]] = file["landmarks"][block][mine]
                    missing -= int(mine.sum())
    if not identity.same_cells(space, landmarks):
        reason = "the mesh has changed: its cells lie elsewhere, or are numbered differently"
        raise refusal(folder, reason, "Use the mesh of that run")
    by_row = values.swapaxes(0, 1).reshape(sum(rows), space.weights.size)
    parts = np.split(np.ascontiguousarray(by_row), np.cumsum(rows)[:-1])
    return Checkpoint(
        record.t,
        {name: part for (name, _), part in zip(record.fields, parts, strict=True)},
        {name: float(text) for name, text in record.scalars.items()},
    )


def _checksum(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
