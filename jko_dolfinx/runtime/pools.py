"""The processes of mpi4py.futures, which share MPI.COMM_WORLD but each work alone."""

import sys
from contextlib import suppress

from mpi4py import MPI

from ..errors import ModelError


def shares_world_with_pool() -> bool:
    """Whether this process is in a pool's task, or was started by a pool's own command."""
    command = sys.orig_argv[: len(sys.orig_argv) - len(sys.argv) + 1]
    if any(word.removeprefix("-m").startswith("mpi4py.futures") for word in command):
        return True
    with suppress(KeyError, AttributeError, RuntimeError):
        return sys.modules["mpi4py.futures"].get_comm_workers() is not None
    return False


def check_not_pooled(comm: MPI.Comm) -> None:
    """Refuse a communicator on which a pool's other processes would never answer."""
    if comm == MPI.COMM_WORLD and comm.size > 1 and shares_world_with_pool():
        raise ModelError(
            "the mesh would be shared by all the processes of mpi4py.futures, which work on other "
            "cases. Give each case a communicator of its own: box(..., comm=MPI.COMM_SELF)."
        )
