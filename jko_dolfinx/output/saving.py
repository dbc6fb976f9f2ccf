"""What a simulation keeps of itself: its history, and the frames and checkpoints in its folder."""

import math
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress

import numpy as np

from ..arrays import Array
from ..errors import ModelError
from ..mesh.space import Space
from ..runtime.parallel import largest, together
from .checkpoint import Checkpoint
from .folder import Folder, check_if_exists
from .history import History
from .identity import Identity, Objection
from .names import Names

_INTERVAL = "JKO_CHECKPOINT_SECONDS"
_DEFAULT_INTERVAL = 300.0


class Saver:
    """Decides what is written when. All but `add` is collective.

    Args:
        space: Where the values live.
        names: Those of the unknowns.
        identity: Describes the model. It is called only when a folder is opened.
        snapshot: Returns the present arrays, among them "density" and any "fields", and scalars.
        further: The history's columns for the open walls and the observables.
        objection: Says from such scalars how else the model has changed, if it has.
    """

    def __init__(
        self,
        space: Space,
        names: Names,
        identity: Callable[[], Identity],
        snapshot: Callable[[], tuple[dict[str, Array], dict[str, float]]],
        *,
        further: Sequence[str],
        objection: Objection,
    ) -> None:
        self._space, self._comm, self._names = space, space.comm, names
        self._identity, self._snapshot = identity, snapshot
        self._further, self._objection = further, objection
        self.history = History(names.evolving, further)
        self._t = 0.0
        self._folder: Folder | None = None
        self._saved: float | None = None  # the time of the folder's checkpoint
        self._framed = 0  # how many rows the history had at the folder's last frame
        self._writable = True

    @property
    def has_folder(self) -> bool:
        """Whether one has been opened."""
        return self._folder is not None

    def add(self, t: float, species: Mapping[str, Array], further: Array, **columns: float) -> None:
        """Add a row to the history. Each array in `species` fills one column per species."""
        row = {
            "t": t,
            "dt": t - self._t,
            **columns,
            **dict(zip(self._further, further, strict=True)),
        }
        for kind, values in species.items():
            row |= zip([f"{kind}_{name}" for name in self._names.evolving], values, strict=True)
        self.history.append(row)
        self._t, self._saved = t, None

    @contextmanager
    def writing_to(
        self, output: str | os.PathLike[str] | None, if_exists: str
    ) -> Iterator[Checkpoint | None]:
        """Lock the folder, by default the last one used, and yield any checkpoint to go on from."""
        with together(self._comm):
            check_if_exists(if_exists)
            self._interval = _interval()
        own, checkpoint = self._folder, None
        # Rank 0 decides, as it does on the path.
        if self._comm.bcast(output is not None and not (own and own.is_at(output))):
            identity = self._identity()
            folder = Folder(
                output,
                self._space,
                self._names.species,
                identity,
                if_exists,
                t=self._t,
                fields=self._names.fields,
                variables=self._names.variables,
                further=self._further,
                objection=self._objection,
            )
            self._folder, self._saved, self._framed = folder, None, 0
            if folder.restored:
                (checkpoint, self.history), folder.restored = folder.restored, None
                self._t = self._saved = checkpoint.t
                # In an older checkpoint, a frame of this time was made before any steady state.
                first = self.history["t"].searchsorted(self._t) + 1
                framed = first * (folder.last_frame_time == self._t)
                self._framed = int(checkpoint.scalars.get("framed", framed))
        elif own:
            own.reopen()
        self._writable, self._due = True, time.monotonic() + self._interval
        try:
            yield checkpoint
        finally:
            if self._folder:
                self._folder.close()

    def write(self, *, frame: bool, checkpoint: bool) -> None:
        """Bring the folder up to date. A frame, or the wall clock, also brings a checkpoint."""
        if (folder := self._folder) is None:
            return
        self._writable = False
        overdue = largest(self._comm, time.monotonic() >= self._due)
        frame = frame and self._framed != len(self.history["t"])
        if frame or ((checkpoint or overdue) and self._saved != self._t):
            arrays, scalars = self._snapshot()
            if frame:
                folder.write_frame(
                    self._t, np.vstack([arrays["density"], *arrays.get("fields", ())])
                )
                self._framed = len(self.history["t"])
            scalars["framed"] = self._framed
            folder.write_checkpoint(Checkpoint(self._t, arrays, scalars), self.history)
            self._saved, self._due = self._t, time.monotonic() + self._interval
        else:
            folder.write_history(self.history)
        self._writable = True

    def rescue(self) -> None:
        """Try to leave a checkpoint after an error, without hiding that error behind another."""
        # After a failed write, a checkpoint could put the resumed run past a frame that it lacks.
        if self._writable:
            with suppress(OSError):
                self.write(frame=False, checkpoint=True)


def _interval() -> float:
    text = os.environ.get(_INTERVAL) or _DEFAULT_INTERVAL
    seconds = math.nan
    with suppress(ValueError):
        seconds = float(text)
    if not seconds >= 0:
        raise ModelError(
            f"${_INTERVAL} is {text!r}. Give the seconds between checkpoints, such as 600, or "
            "unset it."
        )
    return seconds
