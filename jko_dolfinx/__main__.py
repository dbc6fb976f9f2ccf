"""`python -m jko_dolfinx`: describe the installation, and check it on a small problem."""

import argparse
import importlib.metadata
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path

from mpi4py import MPI

import basix
import dolfinx
import numpy as np
from petsc4py import PETSc

from .linear.options import has_mumps
from .mesh.meshes import box
from .model.species import Species
from .model.system import Model
from .simulation import Simulation
from .symbolic.compiler import cache_folder, compiler

_WORLD = MPI.COMM_WORLD
_PACKAGES = ("jko-dolfinx", "mpi4py", "petsc4py", "numpy", "scipy", "h5py", "pyvista", "matplotlib")
_BOUND = 1e-3


def _facts() -> Iterator[tuple[str, str]]:
    yield "Python", f"{platform.python_version()} on {platform.platform()}, at {sys.executable}"
    for name in _PACKAGES:
        try:
            yield name, importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            yield name, getattr(sys.modules.get(name), "__version__", "not installed")
    yield "source", _source()
    yield "DOLFINx", dolfinx.__version__
    yield "Basix", basix.__version__
    version = ".".join(map(str, PETSc.Sys.getVersion()))
    yield "PETSc", f"{version}, with {np.dtype(PETSc.IntType)} indices"
    library = " ".join(MPI.Get_library_version().strip("\0").splitlines()[0].split())
    yield "MPI", f"{library}, on {_WORLD.size} rank{'s' * (_WORLD.size > 1)}"
    threads = MPI.Query_thread() == MPI.THREAD_MULTIPLE
    yield "threads", "MPI_THREAD_MULTIPLE" if threads else "too few to see a rank that has exited"
    yield "mpirun", shutil.which("mpirun") or "none on the path"
    yield "compiler", _compiler()
    yield "cache", _cache()
    others = [name for name in ("superlu_dist", "hypre") if PETSc.Sys.hasExternalPackage(name)]
    direct = "MUMPS" if has_mumps() else "no MUMPS (what ranks share is factorised serially)"
    yield "solvers", ", ".join([direct, "GAMG", *others])


def _source() -> str:
    """Say where the package lies, and which commit it is if that is a checkout."""
    root = Path(__file__).parents[1]
    if not ((root / ".git").exists() and shutil.which("git")):
        return str(root)
    command = ["git", "-C", str(root), "describe", "--always", "--dirty"]
    commit = subprocess.run(command, capture_output=True, errors="replace").stdout.strip()
    return f"{root}, at commit {commit or 'unknown'}"


def _compiler() -> str:
    try:
        command = compiler()
        answer = subprocess.run([*command, "--version"], capture_output=True, errors="replace")
    except (OSError, RuntimeError) as error:
        return f"none: {error}"
    return f"{' '.join(command)}: " + (answer.stdout or answer.stderr).partition("\n")[0]


def _cache() -> str:
    folder = cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            file.write(b"0")
            os.fsync(file.fileno())
    except OSError as error:
        return f"{folder} cannot be written ({error.strerror}), so every run compiles again"
    return f"{folder}, with {len(list(folder.glob('*.so')))} libraries"


def _check() -> str:
    """Follow one mode of the heat equation."""
    began = time.perf_counter()
    sim = Simulation(Model([Species("rho", lambda x: 2 + np.cos(x[0]))]), box([(0, np.pi)], 8))
    with redirect_stderr(StringIO()):
        sim.run(1.0)
    wrong = np.abs(sim.values() - 2 - np.cos(sim.points[0]) / np.e)
    if not (error := _WORLD.allreduce(sim.weights @ wrong) / sim.mass()) < _BOUND:
        raise RuntimeError(f"the heat equation is solved with an error of {error:.1e}")
    return f"passed in {time.perf_counter() - began:.1f} s, with an error of {error:.1e}"


def _say(name: str, text: str) -> None:
    if _WORLD.rank == 0:
        print(f"{name:12} {text}", flush=True)


def main() -> int:
    """Print the report, and return the exit status."""
    argparse.ArgumentParser("python -m jko_dolfinx", description=__doc__).parse_args()
    if _WORLD.rank == 0:
        for fact in _facts():
            _say(*fact)
    try:
        _say("check", _check())
    except RuntimeError as error:
        _say("check", f"FAILED: {error}")
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
