"""Compile C at run time, and keep the result between runs."""

import ctypes
import functools
import hashlib
import os
import platform
import shlex
import subprocess
import tempfile
from pathlib import Path

from mpi4py import MPI

from ..parallel import together

_FLAGS = ["-std=gnu11", "-O3", "-fno-math-errno", "-fno-trapping-math", "-fopenmp-simd"]
_loaded: dict[str, ctypes.CDLL] = {}


def shared_object(comm: MPI.Comm, source: str) -> ctypes.CDLL:
    """Return `source`, compiled. Collective."""
    # Rank 0 goes first, so that the ranks which share its cache and processor find the file.
    for my_turn in (comm.rank == 0, comm.rank != 0):
        with together(comm):
            if my_turn and source not in _loaded:
                _loaded[source] = _load(source)
    return _loaded[source]


def _load(source: str) -> ctypes.CDLL:
    command = [*shlex.split(os.environ.get("CC", "cc")), *_FLAGS]
    if platform.machine() in ("x86_64", "AMD64"):
        command += ["-march=native", "-mtune=generic"]
    key = hashlib.sha256(f"{source}{command}{_processor()}".encode()).hexdigest()[:32]
    cache = _cache()
    try:
        return ctypes.CDLL(str(cache / f"{key}.so"))
    except OSError:  # not there yet, or damaged
        pass
    try:
        cache.mkdir(parents=True, exist_ok=True)
        workspace = tempfile.TemporaryDirectory(dir=cache)
        keep = True
    except OSError:  # a read-only home costs the compilation each time, and no more
        workspace, keep = tempfile.TemporaryDirectory(), False
    with workspace as folder:
        built = Path(folder) / "library.so"
        _compile(command, source, built)
        library = ctypes.CDLL(str(built))
        if keep:  # the rename is atomic, so jobs that start together never see half a file
            built.replace(cache / f"{key}.so")
    return library


def _compile(command: list[str], source: str, target: Path) -> None:
    fix = "Install gcc or clang (on Debian: apt-get install gcc), or name a compiler in $CC."
    try:
        result = subprocess.run(
            [*command, "-shared", "-fPIC", "-x", "c", "-", "-o", str(target), "-lm"],
            input=source,
            encoding="utf-8",
            capture_output=True,
        )
    except OSError as error:
        raise RuntimeError(f"cannot run the C compiler {command[0]!r}. {fix}") from error
    if result.returncode:
        raise RuntimeError(f"the C compiler failed. {fix}\n{result.stderr[-2000:]}")


def _cache() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("JKO_CACHE_DIR") or Path(home) / "jko_dolfinx").absolute()


@functools.cache
def _processor() -> str:
    """Name the instruction set: the nodes of a cluster may share a cache but not a processor."""
    try:
        with open("/proc/cpuinfo") as lines:
            return next((line for line in lines if line.startswith(("flags", "Features"))), "")
    except OSError:
        return platform.platform()
