"""Reductions, and errors that reach every rank."""

import io
import pickle
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, suppress

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike
from petsc4py import PETSc

from ..arrays import Array
from ..errors import ConvergenceError, ModelError

_PATIENCE = 10.0  # seconds that a failed rank waits for the others to finish a block
_FAILED = 32767  # the tag of a rank's notice that it will print the error


def total(comm: MPI.Comm, values: ArrayLike) -> Array:
    """Sum `values` over the ranks, entry by entry."""
    return _reduce(comm, values, MPI.SUM)


def largest(comm: MPI.Comm, values: ArrayLike) -> Array:
    """Take the maximum of `values` over the ranks, entry by entry."""
    return _reduce(comm, values, MPI.MAX)


def _reduce(comm: MPI.Comm, values: ArrayLike, operation: MPI.Op) -> Array:
    result = np.array(values, dtype=np.float64, order="C")
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, result, operation)
    return result


_lasting: list[MPI.Intracomm] = []


def lasting(comm: MPI.Intracomm) -> MPI.Intracomm:
    """Return the one communicator that the package keeps for the ranks of `comm`.

    PETSc frees parallel objects only when asked to, communicator by communicator. On each mesh's
    own, a sweep over many meshes would leak them until MPI ran out of communicators.
    """
    for known in _lasting:
        if known.Compare(comm) in (MPI.IDENT, MPI.CONGRUENT):
            return known
    _lasting.append(comm.Dup())
    return _lasting[-1]


def meet(comm: MPI.Comm) -> None:
    """Wait for all ranks in a way in which one that has exited is missed: see `departures`."""
    comm.Barrier()
    if comm.size > 1:
        # mpi4py's first reduction of an object holds the GIL while it waits, so get that done.
        comm.allreduce(0)


def collect_garbage(comm: MPI.Comm) -> None:
    """Free the PETSc objects on `comm` that every rank has dropped. petsc4py only queues them."""
    PETSc.garbage_cleanup(comm)


_SIDE_CHANNEL = MPI.Comm.Create_keyval(delete_fn=lambda comm, key, twin: twin.Free())


def side_channel(comm: MPI.Comm) -> MPI.Comm:
    """Return a duplicate of `comm` that no user's code can be waiting on. It is freed with it."""
    if comm.Get_attr(_SIDE_CHANNEL) is None:
        comm.Set_attr(_SIDE_CHANNEL, comm.Dup())
    twin = comm.Get_attr(_SIDE_CHANNEL)
    assert isinstance(twin, MPI.Comm)
    return twin


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank the exception that the block raises on any.

    All ranks of `comm` must enter the block. If it communicates, as a user's function may, a failed
    rank can leave the others waiting inside it. No exception reaches them there, so the job ends.
    """
    if comm.size == 1:
        yield
        return
    failure: BaseException | None = None
    try:
        yield
    except GeneratorExit:
        raise
    except BaseException as error:
        failure = error
    # The first rank that failed, and the first that did not.
    first = np.full(2, comm.size, dtype=np.int32)
    first[int(failure is None)] = comm.rank
    request = comm.Iallreduce(MPI.IN_PLACE, first, MPI.MIN)
    if failure is None:
        request.Wait()
    elif not completes(request, _PATIENCE):
        abort(comm, lambda: traceback.print_exception(failure))
    root = int(first[0])
    if root < comm.size:
        mine = failure if comm.rank == root else None
        if isinstance(mine, SystemExit) and first[1] < comm.size:  # which may end in silence
            said = (
                f"Rank {MPI.COMM_WORLD.rank} called sys.exit, so the ranks that wait for it exit."
            )
            print(said, file=sys.stderr, flush=True)
        shared = comm.bcast(None if mine is None else _portable(mine, root), root=root)
        raise shared if mine is None else mine


def warn(comm: MPI.Comm, warning: Warning, *, stacklevel: int) -> None:
    """Warn on every rank, so that each can catch it or make it an error, but print on the first."""
    with redirect_stderr(io.StringIO() if comm.rank else sys.stderr):
        warnings.warn(warning, stacklevel=stacklevel + 1)


def completes(request: MPI.Request, seconds: float) -> bool:
    """Wait for `request`, but no longer than `seconds`."""
    deadline = time.monotonic() + seconds
    while not (done := request.Test()) and time.monotonic() < deadline:
        time.sleep(0.001)
    return done


def abort(comm: MPI.Comm, report: Callable[[], object]) -> None:
    """End the whole job. Of the ranks that call this at about the same time, the lowest reports."""
    try:
        # Each tells only its next few, or a large job would drown in notices.
        later = range(comm.rank + 1, comm.size)[:64]
        notices = [comm.Isend(b"", rank, _FAILED) for rank in later]
        MPI.Request.Testall(notices)
        if completes(comm.Irecv(bytearray(), tag=_FAILED), 0.5):
            time.sleep(2)  # the rank that reports ends the job first
        report()
        print(f"Rank {MPI.COMM_WORLD.rank} failed, so the job ends.", file=sys.stderr, flush=True)
        sys.stdout.flush()
        time.sleep(0.2)  # the launcher drops what it has not yet forwarded
    finally:
        MPI.COMM_WORLD.Abort(1)


def _portable(error: BaseException, rank: int) -> BaseException:
    """Return a copy of the error that survives the trip to another rank, or else a stand-in."""
    copy: BaseException = RuntimeError(f"{type(error).__name__}: {error}")
    with suppress(Exception):
        copy = pickle.loads(pickle.dumps(error))
    # A traceback does not travel, and without it nobody could find the line in their own function.
    if rank > 0 and not isinstance(error, ModelError | ConvergenceError):
        lines = traceback.format_tb(error.__traceback__)[1:]
        copy.add_note(f"It was raised on rank {rank}:\n{''.join(lines).rstrip()}")
    return copy
