"""Start-up: find DOLFINx, check the launcher, and make one rank's crash or exit end the job."""

import signal
import sys
from contextlib import suppress
from types import TracebackType

from . import environment

environment.check_before_mpi()
try:
    from mpi4py import MPI

    import petsc4py

    from .pools import shares_world_with_pool

    # A pool's processes import at different times, or never, so nothing may wait for the others.
    if _POOLED := shares_world_with_pool():
        petsc4py.init(comm=MPI.COMM_SELF)
    import dolfinx  # noqa: F401
    from petsc4py import PETSc
except ImportError as error:
    raise ImportError(
        f"jko_dolfinx needs DOLFINx 0.11 with mpi4py and petsc4py ({error}). "
        f"{environment.WAYS_TO_INSTALL}"
    ) from error

import numpy as np  # noqa: E402

from ..errors import ConvergenceError, ModelError  # noqa: E402
from .departures import Watch  # noqa: E402
from .parallel import abort, completes, meet  # noqa: E402

_WORLD = MPI.COMM_WORLD
_PATIENCE = 3.0  # seconds that a failed rank waits for the others to fail too
_previous_hook = sys.excepthook


def _end_job(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    """Print an uncaught exception once, and abort if other ranks would wait for this one."""
    if isinstance(error, ModelError | ConvergenceError):
        error.__suppress_context__ = True
    if not completes(_farewell.Ibarrier(), _PATIENCE):
        abort(_farewell, lambda: _previous_hook(kind, error, trace))
    elif _WORLD.rank == 0:
        _previous_hook(kind, error, trace)


if np.dtype(PETSc.ScalarType) != np.float64:
    raise ImportError(
        f"PETSc is built for {np.dtype(PETSc.ScalarType)}, and jko_dolfinx needs real, "
        f"double-precision builds of it and of DOLFINx. {environment.WAYS_TO_INSTALL}"
    )
environment.check_launcher(_WORLD.size)
# PETSc would abort the run when a pipe closes, or on a hang-up even under nohup.
with suppress(ValueError):  # imported outside the main thread
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)
    signal.signal(signal.SIGHUP, signal.getsignal(signal.SIGHUP) or signal.SIG_DFL)
if _WORLD.size > 1 and not _POOLED:
    _farewell = _WORLD.Dup()
    sys.excepthook = _end_job
    if MPI.Query_thread() == MPI.THREAD_MULTIPLE:
        meet(_WORLD)
        Watch().start()
