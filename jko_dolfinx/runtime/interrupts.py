"""Ctrl-C, SIGTERM and a closed terminal, put off until the run has written a checkpoint."""

import signal as signals
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, NoReturn, Self

from mpi4py import MPI

from .parallel import largest

_EXIT_BY_SIGNAL = 128  # plus the signal's number, as shells report it
_ECHO = 0.2  # seconds within which a second signal is the launcher's copy of the first
_HELD = [
    getattr(signals, f"SIG{name}")
    for name in ("INT", "TERM", "HUP", "ALRM", "XCPU", "USR1", "USR2")
]


class Interrupts:
    """Notes the signals that would end a run, and acts on none but a second Ctrl-C.

    Leaving the block normally is collective: it acts on a signal that came too late to be seen.

    Attributes:
        signal: This rank's pending signal, or 0.
    """

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self._previous: dict[int, Any] = {}
        self._noted_at = 0.0
        self.signal = 0

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            # A script's own handler for the rarer ones may not mean to end the run.
            rarer = signals.SIGHUP, signals.SIGXCPU
            fatal = [number for number in rarer if signals.getsignal(number) == signals.SIG_DFL]
            for number in (signals.SIGINT, signals.SIGTERM, *fatal):
                # None is a handler set outside Python, which could not be put back.
                if signals.getsignal(number) not in (signals.SIG_IGN, None):
                    self._previous[number] = signals.signal(number, self._note)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        while self._previous:
            signals.signal(*self._previous.popitem())
        if kind is None and (late := int(largest(self._comm, self.signal))):
            self.stop(late)
        # The signal may be what has caused the error, by ending a child such as the compiler.
        if self.signal and kind is not None and issubclass(kind, Exception):
            self.stop(self.signal)

    def stop(self, signal: int) -> NoReturn:
        """End as the signal would have: by KeyboardInterrupt, or with the shell's exit status."""
        if int(signal) == signals.SIGINT:
            raise KeyboardInterrupt
        raise SystemExit(_EXIT_BY_SIGNAL + int(signal))

    def _note(self, number: int, _: FrameType | None) -> None:
        if not self.signal:
            self.signal, self._noted_at = int(number), time.monotonic()
        elif number == signals.SIGINT and time.monotonic() - self._noted_at > _ECHO:
            raise KeyboardInterrupt


@contextmanager
def signals_held() -> Iterator[None]:
    """Put off Python's handlers, whose exceptions must not unwind through PETSc's C code."""
    handlers: dict[int, Any] = {}
    held: list[int] = []
    try:
        if threading.current_thread() is threading.main_thread():
            for number in _HELD:
                if callable(handler := signals.getsignal(number)):
                    handlers[number] = handler
                    signals.signal(number, lambda number, _: held.append(number))
        yield
    finally:
        for number, handler in handlers.items():
            signals.signal(number, handler)
        for number in held:
            handlers[number](number, None)
