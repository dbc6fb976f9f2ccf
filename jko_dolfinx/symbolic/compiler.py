"""Compile C at run time, and keep the result between runs."""

import ctypes
import functools
import hashlib
import os
import platform
import shlex
import signal
import subprocess
import tempfile
import uuid
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from ..runtime.parallel import together

# Laws test for NaN and infinity. Intel's compiler assumes by default that there are none.
_FLAGS = ["-std=gnu11", "-O3", "-fno-fast-math", "-fno-finite-math-only"]
_FLAGS += ["-fno-math-errno", "-fno-trapping-math", "-fopenmp-simd"]
# The time of optimising grows far faster than the number of lines, so long code gets less of it.
_LONG, _HUGE = 2700, 30_000
_GUARD = """#if __FINITE_MATH_ONLY__
#error "the compiler insists on finite-only math: take -ffast-math out of its wrapper"
#endif
"""
# In a source whose sums are compensated. Fusing a product with a sum would undo that.
AS_WRITTEN = "/* Each operation is rounded as it is written. */"
_FIX = "Install gcc or clang (on Debian: apt-get install gcc), or name a compiler in $CC."
_loaded: dict[str, ctypes.CDLL] = {}


def shared_object(comm: MPI.Comm, source: str) -> ctypes.CDLL:
    """Return `source`, compiled. Collective."""
    # Rank 0 goes first, so that the ranks which share its cache and processor find the file.
    for my_turn in (comm.rank == 0, comm.rank != 0):
        with together(comm):
            if my_turn and source not in _loaded:
                _loaded[source] = _load(source)
    return _loaded[source]


def compiler() -> list[str]:
    """Return the command that starts the compiler."""
    try:
        return shlex.split(os.environ.get("CC", "")) or ["cc"]
    except ValueError as error:
        raise RuntimeError(f"cannot read $CC, {os.environ['CC']!r}: {error}. {_FIX}") from None


def cache_folder() -> Path:
    """Return where compiled code is kept."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("JKO_CACHE_DIR") or Path(home) / "jko_dolfinx").absolute()


def _load(source: str) -> ctypes.CDLL:
    command = [*compiler(), *_FLAGS]
    if (lines := source.count("\n")) > _LONG:
        command += ["-DLONG_SOURCE", *(["-O0", "-DHUGE_SOURCE"] if lines > _HUGE else ["-O1"])]
    if platform.machine() in ("x86_64", "AMD64"):
        command += ["-march=native", "-mtune=generic"]
    if AS_WRITTEN in source:
        command += ["-ffp-contract=off"]
    key = _digest(f"{source}{command}{_processor()}".encode())
    with suppress(OSError):
        for path in cache_folder().glob(f"{key}-*.so"):
            with suppress(OSError):
                # Mapping a truncated library would end the process with SIGBUS.
                if path.name.startswith(f"{key}-{_digest(path.read_bytes())}"):
                    return ctypes.CDLL(str(path))
                path.unlink()
    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            built = Path(folder) / "library.so"
            _compile(command, _GUARD + source, built)
            # A home that is full or read-only costs the compilation each time, and no more.
            with suppress(OSError):
                return ctypes.CDLL(str(_stored(key, built.read_bytes())))
            return ctypes.CDLL(str(built))
    except OSError as error:
        raise RuntimeError(
            f"cannot write and load compiled code: {error}. Set $TMPDIR and $JKO_CACHE_DIR to "
            "folders that have free space, and from which programs may run."
        ) from None


def _stored(key: str, content: bytes) -> Path:
    """Add a library under a new name: on NFS, replacing one would kill the jobs that use it."""
    cache_folder().mkdir(parents=True, exist_ok=True)
    draft = cache_folder() / f"{key}-{_digest(content)}-{uuid.uuid4().hex[:8]}.tmp"
    try:
        with open(draft, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        return draft.rename(draft.with_suffix(".so"))
    finally:
        draft.unlink(missing_ok=True)


def _compile(command: list[str], source: str, target: Path) -> None:
    # Not through a pipe: if the compiler ended early, PETSc would take SIGPIPE for a crash.
    (text := target.with_suffix(".c")).write_text(source, encoding="utf-8")
    try:
        result = subprocess.run(
            [*command, "-shared", "-fPIC", str(text), "-o", str(target), "-lm"],
            stdin=subprocess.DEVNULL,
            encoding="utf-8",
            errors="replace",
            capture_output=True,
            env=os.environ | {"LC_ALL": "C"},
        )
    except OSError as error:
        raise RuntimeError(f"cannot run the C compiler {command[0]!r}. {_FIX}") from error
    if result.returncode < 0 and result.returncode != -signal.SIGXFSZ:
        cause = signal.strsignal(-result.returncode)
        raise RuntimeError(f"the C compiler was ended by a signal ({cause}). Call this again.")
    if result.returncode or not target.exists():
        for fault in ("No space left", "quota exceeded", "size limit exceeded", "File too large"):
            if fault in result.stderr:
                raise OSError(f"{fault} in '{target.parents[1]}'")
        raise RuntimeError(f"the C compiler {command[0]!r} failed. {_FIX}\n{result.stderr[-2000:]}")


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


@functools.cache
def _processor() -> str:
    """Name the instruction set: the nodes of a cluster may share a cache but not a processor."""
    try:
        with open("/proc/cpuinfo") as lines:
            return next((line for line in lines if line.startswith(("flags", "Features"))), "")
    except OSError:
        return platform.platform()
