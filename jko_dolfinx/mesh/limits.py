"""The sizes past which a problem is refused before it exhausts the memory, or MPI."""

import gc
import os

from mpi4py import MPI

from ..errors import ModelError
from ..runtime.parallel import largest

MAX_DEGREE = 8
MAX_CELLS = 1_000_000_000
_NUMBERS_PER_MESH_CELL = 50
_SPARE_COMMUNICATORS = 24  # what making a mesh and its solvers takes at most


def check_communicators(comm: MPI.Comm) -> None:
    """Refuse to go on with so few communicators left that DOLFINx or MUMPS would abort."""
    if largest(comm, not _enough_communicators()):
        gc.collect()
        if largest(comm, not _enough_communicators()):
            raise ModelError(
                "MPI has too few communicators left, which is the limit. Each DOLFINx mesh holds "
                "four or five, also through a Function on it, and MPICH has 2,048. Keep fewer "
                "meshes, share one between simulations, or free your own communicators."
            )


def _enough_communicators() -> bool:
    taken = []
    try:
        for _ in range(_SPARE_COMMUNICATORS):
            taken.append(MPI.COMM_SELF.Dup())
    except MPI.Exception:
        return False
    finally:
        for comm in taken:
            comm.Free()
    return True


def check_mesh_memory(comm: MPI.Comm, cells: int) -> None:
    """Refuse a mesh that cannot be built."""
    if cells > MAX_CELLS:
        raise ModelError(
            f"the box would have {cells:,} cells, and the limit is {MAX_CELLS:,}. Use fewer cells: "
            "at degree 4, a few dozen along each axis usually serve."
        )
    check_memory(comm, cells * _NUMBERS_PER_MESH_CELL / comm.size, f"a mesh of {cells:,} cells")


def check_memory(comm: MPI.Comm, numbers: float, what: str) -> None:
    """Refuse `what` if the ranks of any one machine, each needing so many `numbers`, exceed it."""
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    assert isinstance(machine, MPI.Comm)
    needed = machine.allreduce(8 * numbers)
    machine.Free()
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if (share := float(largest(comm, needed / installed))) > 1:
        raise ModelError(
            f"{what} needs at least {share:.3g} times the memory of a machine "
            f"({installed / 1e9:.0f} GB), which is the limit. Use fewer cells, a lower degree, "
            "or more machines."
        )
