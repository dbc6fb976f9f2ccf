"""What the package runs on: the launcher, and the versions of its libraries. No MPI starts here."""

import importlib.metadata
import os
import re
import sys
import warnings

DOLFINX = (0, 11)
WAYS_TO_INSTALL = (
    "Get them by one of:\n"
    "  pip install '.[dolfinx]'   in the jko-dolfinx folder (Linux x86-64, Python 3.12+)\n"
    "  conda install -c conda-forge fenics-dolfinx=0.11 petsc4py mpich\n"
    "  spack install py-fenics-dolfinx@0.11 +petsc4py ^petsc+mumps\n"
    "  the container image dolfinx/dolfinx:v0.11.0"
)
_FOREIGN_MPIRUN = (
    "this mpirun belongs to another MPI than mpi4py does, so every process would believe it is "
    f"alone. Activate the environment, or call the mpirun in {os.path.dirname(sys.executable)}."
)
_PLAIN_SRUN = (
    "srun has started {} tasks without MPI, so each would run the whole script alone. Give it the "
    "plugin for your MPI, such as --mpi=pmix or --mpi=pmi2 (srun --mpi=list shows them), or use "
    "mpirun. If they are meant to be separate runs, start each with env -u SLURM_STEP_NUM_TASKS."
)


def check_before_mpi() -> None:
    """Refuse Open MPI's launcher for MPICH, which would abort on import."""
    if "OMPI_COMM_WORLD_SIZE" in os.environ and any(importlib.metadata.distributions(name="mpich")):
        raise ImportError(_FOREIGN_MPIRUN)


def check_launcher(ranks: int) -> None:
    """Refuse a job of several processes, each of which MPI tells that it is the only one."""
    # An mpirun inside a Slurm job is itself started by srun, so its own count comes first.
    for name in (
        "OMPI_COMM_WORLD_SIZE",
        "PMI_SIZE",
        "MV2_COMM_WORLD_SIZE",
        "SLURM_STEP_NUM_TASKS",
    ):
        if (count := os.environ.get(name, "")).isdecimal():
            if ranks == 1 < int(count):
                raise ImportError(_PLAIN_SRUN.format(count) if "SLURM" in name else _FOREIGN_MPIRUN)
            return


def check_dolfinx(version: str) -> None:
    """Refuse a DOLFINx that is too old to solve with, and warn of one that has not been tried."""
    found = tuple(map(int, re.findall(r"\d+", version)[:2]))
    needed = ".".join(map(str, DOLFINX))
    if found < DOLFINX:
        raise RuntimeError(
            f"DOLFINx {version} is installed, and jko_dolfinx needs DOLFINx {needed} with mpi4py "
            f"and petsc4py. {WAYS_TO_INSTALL}"
        )
    if found > DOLFINX:
        warnings.warn(
            f"DOLFINx {version} is newer than {needed}, for which jko_dolfinx was written. If it "
            f"fails, install DOLFINx {needed}.",
            stacklevel=3,
        )
