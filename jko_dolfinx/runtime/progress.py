"""A progress bar on a terminal, and a few plain lines anywhere else."""

import sys
import time
from contextlib import suppress
from typing import Any, Self

from mpi4py import MPI

FIRST_LINE, _LONGEST_GAP = 2.0, 60.0  # in seconds. The gaps between lines double up to the second


class Progress:
    """Reports on rank 0, to stderr, if it is `wanted`. Nothing here communicates."""

    def __init__(self, comm: MPI.Comm, t_start: float, t_end: float, *, wanted: bool) -> None:
        self._speaks = wanted and comm.rank == 0
        self._t_start, self._t_end = t_start, t_end
        self._bar: Any = None
        self._state = ""
        self._steps = self._steps_shown = 0
        self._began = self._shown = time.monotonic()
        self._gap, self._has_checked = FIRST_LINE, False

    def __enter__(self) -> Self:
        if self._speaks and sys.stderr.isatty():
            from tqdm import tqdm

            layout = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
            self._bar = tqdm(total=1.0, bar_format=layout, dynamic_ncols=True, miniters=0)
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.set_postfix_str(self._state, refresh=False)
            self._bar.close()
        elif self._steps > self._steps_shown:
            self._line()

    def update(self, t: float, dt: float, energy: float) -> None:
        """Note a finished step."""
        if not self._speaks:
            return
        self._steps += 1
        span = self._t_end - self._t_start
        self._done = min((t - self._t_start) / span, 1.0) if span > 0 else 1.0
        self._state = f"t = {t:.6g}, dt = {dt:.3g}, energy = {energy:.8g}"
        if self._bar is not None:
            self._bar.set_postfix_str(self._state, refresh=False)
            self._bar.n = self._done  # a sum of increments could pass the total by round-off
            self._bar.update(0)
        elif self._is_due():
            self._line()

    def checking(self, t: float, goal: float) -> None:
        """Note that a second run has come to `t`, on its way to check the state at `goal`."""
        if not self._speaks:
            return
        text = f"checking t = {goal:.6g} by a second run, which is at t = {t:.6g}"
        if self._bar is not None:
            self._bar.set_postfix_str(text, refresh=not self._has_checked)
            self._bar.update(0)
        elif not self._has_checked or self._is_due():
            self._shown = time.monotonic()
            self.say(text)
        self._has_checked = True

    def now_and_then(self, text: str) -> None:
        """Print a line, if it is time for one."""
        if self._speaks and self._is_due():
            self._shown = time.monotonic()
            self.say(text)

    def say(self, text: str) -> None:
        """Print a line, above the bar if there is one."""
        if self._bar is not None:
            with suppress(OSError):
                self._bar.write(text, file=sys.stderr)
        elif self._speaks:
            with suppress(OSError):  # a closed terminal or a full log is no reason to lose the run
                print(text, file=sys.stderr, flush=True)

    def _is_due(self) -> bool:
        """Whether it is time for a plain line. Each is followed by a longer gap."""
        if due := time.monotonic() - self._shown >= self._gap:
            self._gap = min(2 * self._gap, _LONGEST_GAP)
        return due

    def _line(self) -> None:
        self._shown, self._steps_shown = time.monotonic(), self._steps
        seconds = self._shown - self._began
        self.say(f"{self._done:4.0%}  step {self._steps}, {self._state}, {seconds:.1f} s")
