"""From a result to the arrays and the text that draw its densities and fields."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import ModelError
from ..mesh.tuning import FLAT
from ..output.result import Result
from .lattice import Lattice
from .style import DECADES, LENGTH, TIME, UNIFORM, Style, plain


def frames_of(
    result: Result, name: str | None, times: Sequence[float | None], style: Style, *, shared: bool
) -> dict[str, Any]:
    """Return what `drawing/densities.py` takes. With `shared`, all times have one scale."""
    style.check_keys([result])
    names = result.names if name is None else (result.names[result._row(name)],)
    lattice, shared = Lattice(result._vertices, result._axes), shared or bool(style.limits)
    data = _geometry(result, lattice, style)
    rows = [np.array([result.values(row, t) for t in times]) / style.unit(row)[1] for row in names]
    # A field that changes its sign keeps a linear scale.
    logs = [style.log_values and row.min() >= 0 < row.max() for row in rows]
    drawn = [
        _drawn(lattice, row, style, log=log, shared=shared)
        for row, log in zip(rows, logs, strict=True)
    ]
    labels = [style.with_unit(style.name(row), row) for row in names]
    ylabel = style.with_unit(style.ylabel or "y", LENGTH) if data["spanned"] > 1 else style.ylabel
    return data | {
        "values": [values for values, _ in drawn],
        "limits": np.array([limits for _, limits in drawn]),
        "has_limits": bool(style.limits),
        "log": logs,
        "log_x": style.log_x,
        "shared": shared,
        "names": [style.name(row) for row in names],
        "scale_labels": labels,
        "units": [style.unit(row)[0] for row in names],
        "length_unit": style.unit(LENGTH)[0],
        "times": [_moment(result, result._frame(t), style) for t in times],
        "title": plain(style.title),
        "xlabel": style.with_unit(style.xlabel or "x", LENGTH),
        "ylabel": ylabel,
        "cmap": str(style.cmap),
        "colorbar": bool(style.colorbar),
    }


def _geometry(result: Result, lattice: Lattice, style: Style) -> dict[str, Any]:
    extent, faces = np.ptp(lattice.vertices, axis=0), lattice.faces
    spanned = int(np.flatnonzero(extent > FLAT * extent.max()).max()) + 1
    spanned = 3 if spanned == 2 and not extent[0] > FLAT * extent.max() else spanned
    if style.log_x and spanned > 1:
        raise ModelError(f"log is {style.log!r}, which only a line can have. Give log=True.")
    shown = np.full(faces.shape[:2], bool(style.mesh))
    borders = np.zeros_like(shown)
    if style.regions:
        if result._regions is None:
            raise ModelError("this run's mesh has no regions to outline. Leave `regions` out.")
        borders = lattice.borders(result._regions)
    return {
        "spanned": spanned,
        "vertices": lattice.vertices / style.unit(LENGTH)[1],
        "order": lattice.order,
        "corners": lattice.corners,
        "faces": faces[shown].reshape(-1, faces.shape[3]),
        "depths": lattice.depths()[shown].repeat(faces.shape[2]),
        "outlines": faces[borders].reshape(-1, faces.shape[3]),
    }


def _drawn(
    lattice: Lattice, frames: Array, style: Style, *, log: bool, shared: bool
) -> tuple[Array, Array]:
    """Return the frames at the lattice's vertices, and the ends of each one's scale."""

    def ends(values: Array) -> Array:
        pools = [values] if shared else list(values)
        found = [style.limits or _range(pool, values, log=log) for pool in pools]
        return np.full((len(values), 2), found)

    if log:
        # What lies below the scale stays below it.
        lowest = ends(frames)[:, :1]
        logarithms = np.log(np.maximum(frames, lowest / 10))
        drawn = np.exp([lattice.values(frame) for frame in logarithms])
        return drawn, np.hstack([lowest, ends(drawn)[:, 1:]])
    drawn = np.array([lattice.values(frame) for frame in frames])
    drawn = np.maximum(drawn, 0) if frames.min() >= 0 else drawn
    return drawn, ends(drawn)


def _range(values: Array, whole: Array, *, log: bool) -> tuple[float, float]:
    low, high = float(values.min()), float(values.max())
    if log:
        high = high or float(whole.max())
        low = max(low, high / 10**DECADES)
    if high - low > UNIFORM * abs(high):
        return low, high
    return (high / 10, high * 10) if log else (min(0, 2 * high), max(0, 2 * high or 1))


def _moment(result: Result, frame: int, style: Style) -> str:
    t, history, (unit, size) = result.times[frame], result.history, style.unit(TIME)
    settled = len(history["t"]) > 1 and history["dt"][-1] == 0 and frame == len(result.times) - 1
    if settled and math.isclose(t, history["t"][-1], rel_tol=1e-6, abs_tol=1e-14):
        return "steady state"
    return f"t = {t / size:.4g} {unit}".rstrip()
