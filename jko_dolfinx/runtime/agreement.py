"""A warning for ranks that share a mesh, and were given different problems."""

import math
from collections.abc import Mapping, Sequence

from mpi4py import MPI

from ..errors import AccuracyWarning
from .parallel import largest, warn

_SAME = 1e-8  # a relative difference that sums in another order can explain


def warn_unless_agreed(comm: MPI.Comm, given: Mapping[str, Sequence[float]]) -> None:
    """Compare the numbers of a public call with those of rank 0. Collective.

    Args:
        given: The numbers in each argument, under a phrase that names it.
    """
    if comm.size == 1:
        return
    first = comm.bcast(dict(given))
    differ = largest(comm, [not _same(given.get(what), own) for what, own in first.items()])
    if differ.any():
        message = (
            f"the ranks that share this mesh disagree on {list(first)[differ.argmax()]}, so the "
            "answer is that of none of their problems. Pass the same on every rank, or give each "
            "case a communicator of its own: box(..., comm=MPI.COMM_SELF)."
        )
        warn(comm, AccuracyWarning(message), stacklevel=3)


def _same(one: Sequence[float] | None, other: Sequence[float]) -> bool:
    if one is None or len(one) != len(other):
        return False
    pairs = zip(one, other, strict=True)
    return all(math.isclose(a, b, rel_tol=_SAME) or repr(a) == repr(b) for a, b in pairs)
