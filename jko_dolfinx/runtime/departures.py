"""End a job in which some ranks have exited, and all the others wait for them.

An exit alone is no fault, whatever its status: the others may have work of their own. MPI cannot
say who waits, so a thread looks at the call that its own process is in. A rank speaks up only once
it has exited or has long been waiting, and the job ends only when all of them have. A call that
holds the GIL while it waits, as DOLFINx's do, cannot be seen, nor one whose source is not at hand.
"""

import ast
import atexit
import functools
import inspect
import linecache
import os
import re
import sys
import threading
import time
import traceback
from contextlib import suppress
from types import CodeType, FrameType

from mpi4py import MPI

import numpy as np

from .parallel import abort

_LOOK = 0.25  # seconds between two looks
_ROUNDS = 20  # of looks, in which all must wait in the same calls: longer than a message takes
_BUSY, _WAITING, _LEFT = range(3)


class Watch(threading.Thread):
    """Watches the main thread of this rank. Making one is collective over MPI.COMM_WORLD."""

    def __init__(self) -> None:
        super().__init__(name="jko_dolfinx.departures", daemon=True)
        self._comm, self._process = MPI.COMM_WORLD.Dup(), os.getpid()
        self._leaving = threading.Event()
        self._states = np.full(self._comm.size, _BUSY, dtype=np.int8)
        self._round: MPI.Request | None = None
        atexit.register(self._leave)
        # A script may end MPI itself, which first deletes the attributes of this communicator.
        key = MPI.Comm.Create_keyval(delete_fn=lambda *_: self._leave())
        MPI.COMM_SELF.Set_attr(key, attrval=self)

    def run(self) -> None:
        """Look, until the process exits."""
        place, looks, rounds = None, 0, 0
        while not self._leaving.wait(_LOOK):
            frame = sys._current_frames().get(threading.main_thread().ident or 0)
            last, place = place, frame and (id(frame), frame.f_code, frame.f_lasti)
            looks, rounds = (looks + 1, rounds) if place == last else (0, 0)
            comm = _called_on(frame) if frame and looks > 3 else None
            if self._round is None:
                if comm is not None:
                    self._speak(_WAITING if self._departed(comm) else _BUSY)
            elif self._round.Test():
                self._round = None
                rounds = rounds + 1 if comm is not None and self._states.all() else 0
                if comm is not None and rounds > _ROUNDS / 2:
                    abort(self._comm, functools.partial(self._report, frame, comm))
            del frame, comm  # or they would keep the script's objects alive

    def _speak(self, state: int) -> None:
        self._states[self._comm.rank] = state
        self._round = self._comm.Iallgather(MPI.IN_PLACE, self._states)

    def _departed(self, comm: MPI.Intracomm) -> list[int]:
        """Return the ranks of the world that are in `comm`, and have exited."""
        left = np.flatnonzero(self._states == _LEFT).tolist()
        groups = self._comm.Get_group(), comm.Get_group()
        places = groups[0].Translate_ranks(left, groups[1])
        for group in groups:
            group.Free()
        return [rank for rank, place in zip(left, places, strict=True) if place != MPI.UNDEFINED]

    def _leave(self) -> None:
        """Answer the others until all have left, as MPI_Finalize would wait for them anyway."""
        if self._leaving.is_set() or os.getpid() != self._process:
            return
        self._leaving.set()
        self.join()
        pause = 1e-4
        while self._round is not None or (self._states != _LEFT).any():
            if self._round is None:
                self._speak(_LEFT)
            elif self._round.Test():
                self._round = None
            else:
                time.sleep(pause := min(2 * pause, 0.02))

    def _report(self, frame: FrameType | None, comm: MPI.Intracomm) -> None:
        traceback.print_stack(frame)
        first, *more = self._departed(comm)
        print(
            f"RuntimeError: rank {first}{f' and {len(more)} more' if more else ''} exited, while "
            f"rank {self._comm.rank} waits in the call above. Call sys.exit on every rank, or give "
            "the work of the others a communicator of their own, such as MPI.COMM_SELF.",
            file=sys.stderr,
        )


def _called_on(frame: FrameType) -> MPI.Intracomm | None:
    """Return the communicator whose method `frame` is calling, as in `mesh.comm.barrier()`."""
    names = _dotted_name(frame.f_code, frame.f_lasti)
    found = {**frame.f_globals, **frame.f_locals}.get(names[0]) if len(names) > 1 else None
    for name in names[1:]:
        if isinstance(found, MPI.Intracomm):
            return found if found != MPI.COMM_NULL else None
        if isinstance(found, MPI.Request) or found is MPI.Request:  # which does not tell its own
            return MPI.COMM_WORLD
        # No code of the user's may run in this thread, so of all properties only a mesh's is read.
        own = name == "comm" and type(found).__module__.startswith("dolfinx.")
        found = getattr(found, name) if own else inspect.getattr_static(found, name, None)
    return None


@functools.lru_cache(maxsize=1)
def _dotted_name(code: CodeType, offset: int) -> list[str]:
    """Return the names with which the source of the call at `offset` starts, if there is any."""
    _, line, _, column = list(code.co_positions())[offset // 2]
    source = "".join(linecache.getlines(code.co_filename))
    if code.co_filename == "<string>" and sys.argv[0] == "-c":
        source = sys.orig_argv[-len(sys.argv)]
    with suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Call) and (node.end_lineno, node.end_col_offset) == (
                line,
                column,
            ):
                return re.split(r"[^\w.]", ast.unparse(node.func))[0].split(".")
    return []
