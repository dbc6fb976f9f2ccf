"""Only the simulations that were used last keep what holds MPI's communicators.

MPICH has 2,048. A mesh takes four, and a parallel factorisation five.
"""

import weakref
from collections import OrderedDict
from collections.abc import Callable
from typing import ClassVar

from mpi4py import MPI

from .parallel import largest, meet

MOST_RESIDENT = 32


class Residency:
    """One simulation's place among them. `releases` drop such things, and do not communicate."""

    _recent: ClassVar[OrderedDict[int, weakref.ref["Residency"]]] = OrderedDict()

    def __init__(self, comm: MPI.Comm, *releases: Callable[[], None]) -> None:
        self._comm, self._releases, self._released = comm, releases, False
        weakref.finalize(self, self._recent.pop, id(self), None)
        self.renew()

    def renew(self) -> None:
        """Note a use. Collective, since ranks that also work alone may have dropped it apart."""
        comm = self._comm
        meet(comm)
        if largest(comm, self._released):
            self._release()
        self._released = False
        self._recent[id(self)] = weakref.ref(self)
        self._recent.move_to_end(id(self))
        while len(self._recent) > MOST_RESIDENT:
            if oldest := self._recent.popitem(last=False)[1]():
                oldest._release()

    def _release(self) -> None:
        self._released = True
        for release in self._releases:
            release()
