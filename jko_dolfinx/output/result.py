"""A run's densities and fields as arrays over the whole mesh."""

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import AccuracyWarning, ModelError, finite_number, rounding_of
from ..mesh.space import Space
from ..model.coefficients import is_reading_data
from . import checkpoint, files, history_files, subcells, xdmf
from .history import History
from .names import Names
from .stored_mesh import StoredMesh

_SAME_TIME = 1e-9


class Result:
    """The saved frames of a run. The order of the points does not depend on the ranks.

    Attributes:
        times: The saved times.
        names: The species, then the variables, and then the fields.
        points: The quadrature points, of shape (3, N).
        weights: Their weights: `weights @ values()` is the mass.
        history: One row for the start, and one per step.
    """

    _variables: tuple[str, ...] = ()  # which are the last of `_species`
    _regions: np.ndarray | None = None  # each cell's number, if the mesh has any

    def __init__(
        self,
        names: Names,
        times: Sequence[float],
        history: History,
        pieces: Sequence[files.Arrays],
        read: Callable[[int, int], Array],
    ) -> None:
        """Join the ranks' pieces of the mesh. `read(frame, row)` returns ordered values."""
        self.names, self._species, self._variables = names.all, names.evolving, names.variables
        self.times: Array = np.array(times, dtype=np.float64)
        self.history = history
        order = _order(pieces)
        self.points: Array = np.hstack([piece["points"] for piece in pieces])[:, order]
        self.weights: Array = np.hstack([piece["weights"] for piece in pieces])[order]
        ids = np.hstack([piece["cell_ids"] for piece in pieces])
        vertices = np.vstack([piece["vertices"] for piece in pieces]).reshape(len(ids), -1, 3)
        self._vertices = vertices[np.argsort(ids, kind="stable")]
        if "regions" in pieces[0]:
            numbers = np.hstack([piece["regions"] for piece in pieces])[order]
            self._regions = numbers.reshape(len(ids), -1)[:, 0]
        self._axes: int = pieces[0]["corners"].shape[1].bit_length() - 1
        self._read = read
        self._mesh: StoredMesh | None = None

    def __repr__(self) -> str:
        return (
            f"<Result of {list(self.names)} at {self.weights.size} points: {self.times.size} "
            f"frames from t = {self.times[0]:g} to {self.times[-1]:g}>"
        )

    def __getstate__(self) -> dict[str, object]:
        """A pickle holds every frame, so that it outlives the folder."""
        frames = [
            [self._read(f, s) for s in range(len(self.names))] for f in range(self.times.size)
        ]
        return vars(self) | {"_read": partial(_from_array, np.array(frames)), "_mesh": None}

    def values(self, name: str | None = None, t: float | None = None) -> Array:
        """Return a species' density, a variable or a field at the points.

        Args:
            name: It may be left out for the only species.
            t: One of `times`, to within round-off. By default the last.
        """
        return self._read(self._frame(t), self._row(name))

    def sample(self, x: Array, name: str | None = None, t: float | None = None) -> Array:
        """Return any unknown at any points `x`, of shape (3, n) or (axes, n).

        `lambda x: result.sample(x)` starts a new model on any mesh. This does not communicate.
        """
        self._mesh = self._mesh or StoredMesh(self._vertices, self._axes)
        values = self._mesh.sample(self.values(name, t), x)
        if not is_reading_data() and (doubt := self._mesh.doubt_about(x)):
            warnings.warn(AccuracyWarning(doubt), stacklevel=2)
        is_density = self._row(name) < len(self._species) - len(self._variables)
        return np.maximum(values, 0) if is_density else values

    def _row(self, name: str | None) -> int:
        if name is None and len(self._species) == 1:
            return 0
        if name not in self.names:
            fault = "no species was named" if name is None else f"there is no species {name!r}"
            raise ModelError(f"{fault}. Give one of {list(self.names)}.")
        return self.names.index(name)

    def _frame(self, t: float | None) -> int:
        if t is None:
            return self.times.size - 1
        distance = np.abs(self.times - finite_number(t, "the time"))
        nearest = int(distance.argmin())
        single = self.times[nearest] == np.float32(t)  # as save_at may have been
        if not single and distance[nearest] > max(_SAME_TIME, rounding_of(t)) * abs(float(t)):
            raise ModelError(
                f"no frame was saved at t = {t}; the nearest is at {self.times[nearest]}. Take a "
                "time from the result's `times`, or ask for it with run(save_at=...)."
            )
        return nearest


def load(folder: str | os.PathLike[str]) -> Result:
    """Read an output folder, also of a run that is still going or was killed.

    This does not communicate: whichever rank calls it gets the whole mesh. Frames before the last
    are read when they are asked for.

    Raises:
        ModelError: if the folder holds no frame, or a file is damaged.
    """
    if not isinstance(folder, str | os.PathLike):
        raise ModelError(f"the folder is {folder!r}. Give the path of a run's output folder.")
    path = Path(os.path.expanduser(folder)).absolute()
    if path.name == files.XDMF and path.is_file():
        path = path.parent
    if not (path / files.XDMF).is_file():
        raise ModelError(
            f"'{path}' holds no {files.XDMF}. Give the output folder of a run that has saved a "
            "frame."
        )

    def arrays(name: str, *keys: str) -> files.Arrays:
        with files.opened_hdf5(path / name) as file:
            return {key: file[key][()] for key in keys or file}

    def written(frame: int) -> int:
        return (path / frames[frame][2][0]).stat().st_mtime_ns

    @cache
    def order(meshes: tuple[str, ...]) -> np.ndarray:
        return _order([arrays(name, "cell_ids", "weights") for name in meshes])

    def read(frame: int, row: int) -> Array:
        if (frame, row) in in_memory:
            return in_memory[frame, row].copy()
        _, meshes, sources = frames[frame]
        key = names.datasets[row]
        with _reading(path):
            if written(frame) != stamps[frame]:
                raise ValueError("another run has written there since it was loaded")
            return np.hstack([arrays(name, key)[key] for name in sources])[order(tuple(meshes))]

    in_memory: dict[tuple[int, int], Array] = {}
    with _reading(path):
        names, frames = xdmf.read(path)
        last = len(frames) - 1
        stamps = [written(frame) for frame in range(len(frames))]
        pieces = [arrays(name) for name in frames[last][1]]
        history = _history(path, names.evolving)
    in_memory.update({(last, row): read(last, row) for row in range(len(names.all))})
    return Result(names, [t for t, _, _ in frames], history, pieces, read)


def _history(folder: Path, names: Sequence[str]) -> History:
    """Return what is left of it, with a warning if the checkpoint knows of more."""
    record = None
    with suppress(ModelError):  # first, since a run that is still going only adds rows
        record = checkpoint.read_record(folder)
    history = history_files.read(folder, names)
    if record and (damaged := checkpoint.damaged_part(record, history)):
        message = (
            f"{damaged} in '{folder}' is truncated or damaged, so the history cannot be trusted. "
            f"It has {len(history['t'])} rows, and {record.history_rows} were written. Copy the "
            f"folder again, or read {files.CSV}."
        )
        warnings.warn(AccuracyWarning(message), stacklevel=3)
    return history


def gather(space: Space, names: Names, t: float, rows: Array, history: History) -> Result | None:
    """Return the present state as a result of one frame on rank 0, and None on the others."""
    pieces = space.comm.gather(subcells.geometry(space) | {"rows": rows})
    if pieces is None:
        return None
    values = np.hstack([piece["rows"] for piece in pieces])[:, _order(pieces)]
    return Result(names, [t], history.copy(), pieces, partial(_from_array, values[None]))


def _from_array(frames: Array, frame: int, row: int) -> Array:
    return frames[frame, row].copy()


def _order(pieces: Sequence[files.Arrays]) -> np.ndarray:
    """Return the permutation that sorts the pieces' points by the number of their cell."""
    ids = np.hstack([piece["cell_ids"] for piece in pieces])
    points = np.arange(sum(len(piece["weights"]) for piece in pieces))
    return points.reshape(len(ids), -1)[np.argsort(ids, kind="stable")].ravel()


@contextmanager
def _reading(folder: Path) -> Iterator[None]:
    try:
        yield
    except ModelError:
        raise
    except (OSError, ValueError, LookupError) as error:
        raise ModelError(
            f"cannot read the run in '{folder}': {error}. Check that the whole folder is there, "
            f"with {files.DATA}/, and load it again."
        ) from None
