"""A run's output folder.

Every rank writes new HDF5 files, and only then does rank 0 change the XML or the JSON that refers
to them. So whenever the job dies, those two files describe something complete.
"""

import hashlib
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from ..arrays import Array
from ..errors import ModelError
from ..mesh.space import Space
from ..runtime.parallel import together
from . import checkpoint as stored
from . import files, history_files, subcells, xdmf
from .checkpoint import Checkpoint, Record, refusal
from .frames import Frames, Group, Piece
from .history import History
from .identity import Description, Identity, Objection, describe, difference
from .ledgers import Ledger
from .names import Names
from .owned_files import FILE_LIST, OwnedFiles


def check_if_exists(if_exists: object) -> None:
    """Refuse an unknown way to treat a folder that holds a run."""
    if if_exists not in ("fail", "replace", "resume"):
        raise ModelError(f'if_exists is {if_exists!r}. Give "fail", "replace" or "resume".')


class Folder:
    """The locked folder of one run. All is collective, except `close`.

    Args:
        path: The folder, which is made if need be. Only rank 0's counts.
        space: Where the values live.
        names: The species.
        identity: Describes the model, by phrases such as "the energy of 'u'". To resume, a string
            must be equal, and numbers equal to 1e-10 of the largest in their list.
        if_exists: "fail", "replace" or "resume", for a folder that holds a run.
        t: The simulation's time. An earlier checkpoint is refused.
        fields, variables: The names of those.
        further: The history's columns for the open walls and the observables.
        objection: Says from a checkpoint's scalars how else the model has changed, if it has.

    Attributes:
        restored: The checkpoint and its history, if the run was resumed.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | None,
        space: Space,
        names: Sequence[str],
        identity: Identity,
        if_exists: str,
        *,
        t: float = 0.0,
        fields: Sequence[str] = (),
        variables: Sequence[str] = (),
        further: Sequence[str] = (),
        objection: Objection = lambda _: None,
    ) -> None:
        self._rows = Names(tuple(names), tuple(fields), tuple(variables))
        self._space, self._comm, self._names = space, space.comm, self._rows.evolving
        self._root = self._comm.rank == 0
        with together(self._comm):
            self._rows.check()
            check_if_exists(if_exists)
            # Rank 0 decides, as a name made from the clock or by mkdtemp differs between ranks.
            if (whole := _absolute(path)) is None and self._root:
                raise ModelError(f"the output is {path!r}. Give the path of a folder.")
        self.path: Path = self._comm.bcast(whole)
        self._identity = describe(space, self._names, identity)
        self._frames, self._document = Frames(), xdmf.Document(self.path, self._rows)
        self._times = Ledger(self.path, files.TIMES)
        self._mesh: Group | None = None
        self._checkpoints = 0
        self._checkpoint_files: list[str] = []  # which the next checkpoint makes needless
        self._owned: OwnedFiles
        self._held: ExitStack | None = None
        self.restored: tuple[Checkpoint, History] | None = None
        with self._opening(again=False) as held:
            with self._writing():
                record = self._inspect(if_exists, t) if self._root else None
            if record := self._comm.bcast(record):
                self._restore(record, objection)
            with self._writing():
                if self._root:
                    self._tidy(record)
                    history = self.restored[1] if self.restored else History(self._names, further)
                    self._history_files = history_files.HistoryFiles(self.path, history)
                    held.callback(self._history_files.close)
                    self._history_files.extend(history)

    @property
    def last_frame_time(self) -> float | None:
        """The time of the last frame, if there is one."""
        return self._frames.times[-1] if self._frames.times else None

    def is_at(self, path: object) -> bool:
        """Say whether `path` names this folder. This does not communicate."""
        whole = _absolute(path)
        return whole is not None and os.path.realpath(whole) == os.path.realpath(self.path)

    def write_frame(self, t: float, rows: Array) -> None:
        """Add the values of all unknowns, of shape (rows, n), to solution.xdmf."""
        number = len(self._frames.times)
        self._mesh = self._mesh or self._write_mesh(number)
        self._write_pieces("frame", number, dict(zip(self._rows.datasets, rows, strict=True)))
        self._frames.add(t, self._mesh)
        try:
            with self._writing():
                if self._root:
                    self._document.update(self._frames)
        except BaseException:
            self._frames.drop_last()
            raise

    def write_history(self, history: History) -> None:
        """Append the rows that are not yet written."""
        with self._writing():
            if self._root:
                self._history_files.extend(history)

    def write_checkpoint(self, checkpoint: Checkpoint, history: History) -> None:
        """Replace the checkpoint, in one step."""
        # A number is never used twice: a write that raised may have got as far as the swap.
        number, self._checkpoints = self._checkpoints, self._checkpoints + 1
        digest = self._write_pieces("checkpoint", number, stored.pack(self._space, checkpoint))
        digests, frames = self._comm.gather(digest), self._frames
        with self._writing():
            if digests is not None:
                self._history_files.extend(history)
                self._times.extend(len(frames.times), partial(stored.encoded_times, frames))
                self._times.sync()
                record = Record.of(
                    number,
                    checkpoint,
                    history,
                    description=self._identity,
                    digests=digests,
                    frames=frames,
                    checksums=[*self._history_files.sync(), self._times.checksum],
                )
                files.replace(self.path, files.CHECKPOINT, stored.encode(record))
                self._owned.note_checkpoint()
                self._owned.delete({*self._checkpoint_files} - {*record.data_files()})
                self._checkpoint_files = [*record.data_files()]

    def close(self) -> None:
        """Release the lock. This does not communicate, so it is safe after any error."""
        held, self._held = self._held, None
        if held is not None:
            with held:
                self._left_as = self._state() if self._root else None

    def reopen(self) -> None:
        """Take the lock again, in order to append."""
        self.close()
        with self._writing():
            if self._root and not (self.path / FILE_LIST).exists():
                raise self._changed()
        with self._opening(again=True) as held, self._writing():
            if self._root:
                if self._state() != self._left_as:
                    raise self._changed()
                held.callback(self._history_files.close)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with together(self._comm), files.explained(self.path):
            yield

    @contextmanager
    def _opening(self, *, again: bool) -> Iterator[ExitStack]:
        """Take the lock, and keep it unless the block fails."""
        with ExitStack() as held:
            with self._writing():
                if self._root:
                    if again:
                        self._owned.open()
                    else:
                        self._owned = OwnedFiles(self.path)
                    held.callback(self._owned.close)
                    held.callback(self._times.close)
            yield held
            self._held = held.pop_all()

    def _inspect(self, if_exists: str, t: float) -> Record | None:
        """Return the record to resume from, or None to start afresh, and change nothing."""
        if if_exists == "replace" or not self._owned.holds_run():
            return None
        if if_exists == "fail":
            raise ModelError(
                f"the output folder '{self.path}' already holds a run. Pass "
                'if_exists="replace" to delete it, give `run` if_exists="resume" to continue it, '
                "or choose another folder."
            )
        if not (self.path / files.CHECKPOINT).exists():
            # The first frame precedes the first checkpoint, so a kill can leave it alone.
            spared = 0 if self._owned.checkpointed else 1
            if xdmf.count_frames(self.path) > spared:
                raise refusal(self.path, f"{files.CHECKPOINT} is missing, but there are results")
            return None
        record = stored.read_record(self.path)
        discretization = describe(self._space, self._names, {})
        keys = {*discretization, "the symmetry"}
        self._compare({k: v for k, v in record.identity.items() if k in keys}, discretization)
        if record.t < t:
            reason = f"it is at t = {record.t:g}, and this simulation is already at {t:g}"
            raise refusal(self.path, reason, "Resume with a new Simulation")
        return record

    def _compare(self, old: Description, new: Description) -> None:
        self._refuse(difference(old, new))

    def _refuse(self, change: str | None) -> None:
        if change:
            reason = f"it is from another mesh, degree or model: {change}"
            raise refusal(self.path, reason, "Undo the change")

    def _restore(self, record: Record, objection: Objection) -> None:
        with together(self._comm):
            stored.verify(self.path, record, self._comm.rank, self._comm.size)
            history = stored.read_history(self.path, record, self._names) if self._root else None
            frames = stored.read_frames(self.path, record) if self._root else None
        with together(self._comm):
            checkpoint = stored.unpack(self.path, record, self._space)
        # The model comes last, since on a moved mesh all its integrals would take the blame.
        with together(self._comm):
            self._compare(record.identity, self._identity)
            self._refuse(objection({name: float(text) for name, text in record.scalars.items()}))
        self.restored = checkpoint, self._comm.bcast(history)
        self._frames, self._checkpoints = self._comm.bcast(frames), record.number + 1
        self._checkpoint_files = [*record.data_files()]

    def _tidy(self, record: Record | None) -> None:
        """Delete what the record does not cover: without one, the whole run."""
        if record is None:
            self._owned.clear()
        self._owned.claim()
        (self.path / files.DATA).mkdir(exist_ok=True)
        if self._frames.times:
            self._document.update(self._frames)
        else:
            (self.path / files.XDMF).unlink(missing_ok=True)
        self._owned.keep_pieces(self._frames.data_files().union(self._checkpoint_files))

    def _write_mesh(self, number: int) -> Group:
        arrays = subcells.geometry(self._space)
        self._write_pieces("mesh", number, arrays)
        mine = Piece(self._comm.rank, len(arrays["vertices"]), *arrays["corners"].shape)
        pieces = tuple(own for own in self._comm.allgather(mine) if own.subcells)
        return Group(number, pieces, "regions" in arrays)

    def _write_pieces(self, kind: str, number: int, arrays: files.Arrays) -> str | None:
        """Write a file on each rank that has cells, and return the SHA-256 of this rank's."""
        name = files.piece(kind, number, self._comm.rank) if self._space.cells else None
        names = self._comm.gather(name)
        with self._writing():
            if names is not None:
                self._owned.claim(filter(None, names))
                if kind == "checkpoint":
                    self._checkpoint_files += filter(None, names)
        with self._writing():
            if name is not None:
                content = files.hdf5(arrays)
                files.create(self.path / name, content)
        return hashlib.sha256(content).hexdigest() if name else None

    def _state(self) -> list[object]:
        """Return something that any other run's writing would change."""
        grown = (self.path / name for name in (FILE_LIST, files.TABLE, files.ADDED))
        sizes = [path.exists() and path.stat().st_size for path in grown]
        return [*sizes, files.sha256(self.path / files.CHECKPOINT)]

    def _changed(self) -> ModelError:
        return ModelError(
            f"the output folder '{self.path}' was changed or removed since this simulation last "
            "wrote to it, perhaps by another run. Choose another folder."
        )


def _absolute(path: object) -> Path | None:
    if not isinstance(path, str | os.PathLike) or path == "" or "\0" in str(path):
        return None
    return Path(os.path.expanduser(path)).absolute()
