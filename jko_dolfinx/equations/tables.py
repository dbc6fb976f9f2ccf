"""The rising curves θ = Θ(v) of the free rows, as polynomials in pieces.

A curve has a row for each piece: its first v and Θ, the centre and the scale that map v to
u = (v − centre) × scale, and the coefficients of the powers of u. The first piece and the last are
straight, and go on for ever. A step's *tables* are one flat array. For each row it holds where the
curve starts, how many pieces it has, and that row's three `limits`. The pieces follow.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import polynomial

from ..arrays import Array
from ..symbolic.codegen import Writer, definitions
from ..symbolic.expressions import Node, apply, given, maximum
from ..symbolic.library import source_file
from ..symbolic.sparse import Graphs
from . import tuning

_FIRST_VALUE, _FIRST_THETA, _CENTRE, _SCALE, _COEFFICIENTS = 0, 1, 2, 3, 4  # as in tables.h


def curve_of(ends: Array, slopes: Array) -> Array:
    """Return the one with Θ = 0 at the first of the pieces' `ends`.

    Args:
        slopes: The coefficients of Θ′ on each piece, as a polynomial in u from −1 to 1.
    """
    halves = np.diff(ends) / 2
    own = polynomial.polyint(slopes, lbnd=-1, axis=1) * halves[:, None]
    thetas = np.append(0, own.sum(axis=1).cumsum())
    own[:, 0] += thetas[:-1]
    inner = np.column_stack([ends[:-1], thetas[:-1], ends[:-1] + halves, 1 / halves, own])
    curve = np.vstack([_tangent(inner[0], ends[0]), inner, _tangent(inner[-1], ends[-1])])
    curve[0, :_CENTRE] = -np.inf
    return curve


def straight(slope: float, origin: float = 0) -> Array:
    """Return the curve Θ = slope × (v − origin)."""
    row = np.zeros((1, _COEFFICIENTS + tuning.TABLE_DEGREE + 1))
    row[0, : _COEFFICIENTS + 2] = -np.inf, -np.inf, origin, 1, 0, slope
    return row


def steepened(curve: Array, slope: float) -> Array:
    """Return the curve with that added to Θ′."""
    result, origin = curve.copy(), curve[0, _CENTRE]
    result[1:, _FIRST_THETA] += slope * (curve[1:, _FIRST_VALUE] - origin)
    result[:, _COEFFICIENTS] += slope * (curve[:, _CENTRE] - origin)
    result[:, _COEFFICIENTS + 1] += slope / curve[:, _SCALE]
    return result


def _tangent(piece: Array, value: float) -> Array:
    u, own = (value - piece[_CENTRE]) * piece[_SCALE], piece[_COEFFICIENTS:]
    theta, row = polynomial.polyval(u, own), np.zeros_like(piece)
    slope = polynomial.polyval(u, polynomial.polyder(own)) * piece[_SCALE]
    row[: _COEFFICIENTS + 2] = value, theta, value, 1, theta, slope
    return row


def along(curve: Array, values: Array, derivatives: int = 0) -> Array:
    """Return Θ at `values`, or its slope."""
    pieces = curve[np.searchsorted(curve[:, _FIRST_VALUE], values, side="right") - 1]
    own = polynomial.polyder(pieces[:, _COEFFICIENTS:].T, derivatives)
    u = (values - pieces[:, _CENTRE]) * pieces[:, _SCALE]
    result: Array = polynomial.polyval(u, own, tensor=False) * pieces[:, _SCALE] ** derivatives
    return result


def limits(i: int) -> list[Node]:
    """Return the leaves for the range in which laws see a row, and for the slope of S beyond it."""
    return [
        given(f"wide(tables[{tuning.TABLE_HEAD * i + k}])") for k in range(2, tuning.TABLE_HEAD)
    ]


def seen(i: int, value: Node) -> Node:
    """Return a value, cut off at the ends of that range."""
    low, high, _ = limits(i)
    return apply("where", apply("less", high, value), high, maximum(value, low))


def stored_beyond(values: Graphs) -> Graphs:
    """Return what each S gains where its law sees a value cut off: there it goes on straight."""
    return np.array([limits(i)[2] * (own - seen(i, own)) for i, own in enumerate(values)])


def tables_of(curves: Sequence[Array], bounds: Array | None = None) -> Array:
    """Return the flat array. Its length is a power of 2, since C is bound anew for each length.

    Args:
        bounds: The three `limits`, with a column for each row. By default there are none.
    """
    bounds = np.tile([[-np.inf], [np.inf], [0]], len(curves)) if bounds is None else bounds
    starts = tuning.TABLE_HEAD * len(curves) + np.cumsum([0, *(curve.size for curve in curves)])
    index = np.column_stack([starts[:-1], [len(curve) for curve in curves], *bounds])
    flat = np.concatenate([own.ravel() for own in (index, *curves)])
    return np.pad(flat, (0, 2 ** len(flat).bit_length() - len(flat)))


def lookups_for(writer: Writer) -> str:
    """Return tables.h with its constants, if the functions of `writer` need it."""
    if not writer.reads_tables:
        return ""
    header = source_file(__file__, "tables.h")
    sizes = f"enum {{ DEGREE = {tuning.TABLE_DEGREE}, HEAD = {tuning.TABLE_HEAD} }};"
    return f"\n{sizes}\n{definitions(tuning, header)}\n{header}"
