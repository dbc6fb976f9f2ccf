"""Pictures of a run, without a screen.

Each function takes a `source`: an output folder, or what `load` returns. `density` and `curves`
also take a simulation, and must then be called on all its ranks. Rank 0 draws, and the other ranks
do not wait for it.

With `file`, each function returns the path of the picture on rank 0; without, it shows the picture
in the notebook. If a graphics library is missing, it warns and returns None.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol, TypeAlias

from mpi4py import MPI

import numpy as np

from ..errors import ModelError, finite_number, positive_number
from ..output.result import Result, load
from ..runtime.pools import shares_world_with_pool
from .lattice import Lattice

__all__ = ["animation", "curves", "density", "snapshots"]


class _Simulation(Protocol):
    def _result(self) -> Result | None: ...


_File: TypeAlias = str | os.PathLike[str]
_Source: TypeAlias = _File | Result | _Simulation
_Limits: TypeAlias = tuple[float, float] | None

_STILLS = (".png", ".jpg", ".jpeg", ".pdf", ".svg")
_SNAPSHOTS = 5
_GRAPHICS = (
    "PyVista needs libEGL or OSMesa to draw without a screen. On Debian or Ubuntu: "
    "apt install libegl1 libgl1-mesa-dri (or libosmesa6)"
)


def density(
    source: _Source,
    file: _File | None = None,
    *,
    name: str | None = None,
    t: float | None = None,
    limits: _Limits = None,
    cmap: str = "viridis",
    title: str = "",
    mesh: bool = False,
) -> Path | None:
    """Draw the density at one time: a line in 1D, a colour map in 2D, three slices in 3D.

    Args:
        source: An output folder, a loaded result or a simulation.
        file: A .png, .jpg, .pdf or .svg file.
        name: A species or a field. By default all of them, side by side.
        t: A saved time. By default the last.
        limits: The ends of the colour scale. By default the range of each species.
        cmap: The name of a Matplotlib colour map.
        title: Text above the picture.
        mesh: Whether to draw the cells' faces too.
    """
    target, style = _target(file, _STILLS), _style(limits, cmap, title, mesh)
    if (result := _open(source)) is None:
        return None
    return _draw("row", target, style, _frames(result, name, [t]))


def snapshots(
    source: _File | Result,
    file: _File | None = None,
    *,
    name: str | None = None,
    times: Sequence[float] | None = None,
    shared: bool = True,
    limits: _Limits = None,
    cmap: str = "viridis",
    title: str = "",
    mesh: bool = False,
) -> Path | None:
    """Draw a row of frames on one colour scale, for each species.

    `times` are saved times: by default five frames from the first to the last. With `shared=False`
    each frame has its own scale, for a density whose height changes a lot. The other arguments are
    those of `density`.
    """
    target, style = (
        _target(file, _STILLS),
        _style(limits, cmap, title, mesh) | {"shared": bool(shared)},
    )
    if times is not None and (np.ndim(times) != 1 or len(times) == 0):
        raise ModelError(f"times is {times!r}. Give a list of saved times.")
    if (result := _open(source, over_time=True)) is None:
        return None
    if times is None:
        spread = np.linspace(0, result.times.size - 1, _SNAPSHOTS).round().astype(int)
        times = result.times[np.unique(spread)].tolist()
    return _draw("row", target, style, _frames(result, name, times))


def animation(
    source: _File | Result,
    file: _File | None = None,
    *,
    name: str | None = None,
    fps: float = 8,
    limits: _Limits = None,
    cmap: str = "viridis",
    title: str = "",
    mesh: bool = False,
) -> Path | None:
    """Draw every saved frame, on one colour scale, into a .gif file.

    `fps` is the number of frames per second. The other arguments are those of `density`.
    """
    target = _target(file, (".gif",))
    style = _style(limits, cmap, title, mesh) | {"fps": positive_number(fps, "fps")}
    if (result := _open(source, over_time=True)) is None:
        return None
    return _draw("animation", target, style, _frames(result, name, result.times.tolist()))


def curves(
    source: _Source | Mapping[str, _Source],
    file: _File | None = None,
    *,
    name: str | None = None,
    title: str = "",
) -> Path | None:
    """Draw the energy, and the mass of each species or of `name` alone, against time.

    To compare several runs, give a mapping from their labels to their sources.
    """
    target = _target(file, _STILLS)
    sources = source if isinstance(source, Mapping) else {"": source}
    if not sources:
        raise ModelError("there is no run to draw. Give a mapping from labels to output folders.")
    data: dict[str, Any] = {"labels": [str(label) for label in sources]}
    for run, result in enumerate([_open(each) for each in sources.values()]):
        if result is None:
            return None
        names = result._species if name is None else (result.names[result._row(name)],)
        if name is not None and name not in result._species:
            raise ModelError(f"{name!r} is a field, and has no mass. Name a species, or none.")
        columns = ["t", "energy", *(f"mass_{species}" for species in names)]
        data |= {f"names{run}": names, f"columns{run}": [result.history[key] for key in columns]}
    return _draw("curves", target, {"title": str(title)}, data)


def _target(file: _File | None, suffixes: tuple[str, ...]) -> Path | None:
    if file is None:
        return None
    if not isinstance(file, str | os.PathLike) or Path(file).suffix.lower() not in suffixes:
        raise ModelError(f"the file is {file!r}. Give a path that ends in {' or '.join(suffixes)}.")
    return Path(os.path.expanduser(file))


def _style(limits: _Limits, cmap: str, title: str, mesh: bool) -> dict[str, Any]:
    ends = None
    if limits is not None:
        ends = [finite_number(end, "a limit") for end in limits] if np.iterable(limits) else []
        if len(ends) != 2 or ends[0] >= ends[1]:
            raise ModelError(f"limits is {limits!r}. Give (low, high) with low < high.")
    return {"limits": ends, "cmap": str(cmap), "title": str(title), "mesh": bool(mesh)}


def _open(source: _Source, over_time: bool = False) -> Result | None:
    """Return the result on the rank that draws, and None on the others."""
    draws = MPI.COMM_WORLD.rank == 0 or shares_world_with_pool()
    if isinstance(source, str | os.PathLike):
        return load(source) if draws else None
    if isinstance(source, Result):
        return source if draws else None
    if not hasattr(source, "_result"):
        raise ModelError(f"cannot draw {source!r}. Give an output folder or a simulation.")
    if over_time:
        raise ModelError(
            "a simulation holds only its present state. Run it with output=..., and give that "
            "folder."
        )
    return source._result()


def _frames(result: Result, name: str | None, times: Sequence[float | None]) -> dict[str, Any]:
    names = result.names if name is None else (name,)
    lattice = Lattice(result._vertices, result._axes)
    return {
        "values": [[lattice.values(result.values(row, t)) for t in times] for row in names],
        "names": names,
        "labels": ["density" if row in result._species else "field" for row in names],
        "times": [result.times[result._frame(t)] for t in times],
        "order": lattice.order,
        "vertices": lattice.vertices,
        "corners": lattice.corners,
        "faces": lattice.faces,
    }


def _draw(
    kind: str, target: Path | None, style: dict[str, Any], data: dict[str, Any]
) -> Path | None:
    """Draw in a child process, because VTK crashes where it finds no OpenGL."""
    ipython = sys.modules.get("IPython")
    if target is None and not (ipython and ipython.get_ipython()):
        _warn("there is no notebook to show it in. Pass the name of a file")
        return None
    suffix = target.suffix.lower() if target else ".gif" if kind == "animation" else ".png"
    try:
        with tempfile.TemporaryDirectory() as scratch:
            arrays, picture = Path(scratch, "arrays.npz"), Path(scratch, "picture" + suffix)
            np.savez(arrays, **data)
            # As a script, it does not import the package, which would start MPI.
            script = Path(__file__).with_name("drawing.py")
            arguments = map(str, [script, kind, arrays, picture, json.dumps(style)])
            command = [sys.executable, "-P", *arguments]
            child = subprocess.run(command, input=b"", capture_output=True, cwd=scratch)
            if child.returncode != 0:
                _warn(_diagnosis(child.returncode, child.stderr.decode(errors="replace")))
                return None
            content = picture.read_bytes()
        if target is not None:
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(content)
    except OSError as error:
        _warn(f"{error}. Check that the folder is writable and the disk is not full")
        return None
    if target is None:
        from IPython.display import Image, display

        display(Image(content))
    return target


def _diagnosis(status: int, log: str) -> str:
    last_line = log.strip().rpartition("\n")[2][:300]
    if last_line.startswith("ModuleNotFoundError"):
        return f"{last_line}. Install the plotting libraries: pip install pyvista matplotlib"
    if status == -signal.SIGKILL:
        return "the drawing process was killed, perhaps for lack of memory. Draw fewer frames"
    if status < 0:
        return f"the drawing process crashed ({signal.strsignal(-status)}). {_GRAPHICS}"
    return f"{last_line}. {_GRAPHICS}" if last_line.startswith("ImportError") else last_line


def _warn(reason: str) -> None:
    warnings.warn(f"no picture was drawn: {reason}.", stacklevel=4)
