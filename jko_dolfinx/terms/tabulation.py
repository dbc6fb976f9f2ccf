"""Kirchhoff's transform Θ(v) = ∫f dv of a variable, for a factor f that may jump or vanish."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from ..arrays import Array
from ..data.mixture import Mixture
from ..equations.tables import curve_of, straight
from ..equations.tuning import TABLE_DEGREE
from ..laws.variables import VariableLaws
from . import tuning

# They include the ends, so that no jump falls between two pieces. A fit has a node or two to spare.
_NODES = chebyshev.chebpts2(TABLE_DEGREE + 3)
_POWERS = polynomial.polyvander(_NODES, TABLE_DEGREE - 1)
_FIT = np.linalg.pinv(_POWERS)
_MEANS = (np.arange(TABLE_DEGREE) % 2 == 0) / (1 + np.arange(TABLE_DEGREE))  # of those powers


def rounded_range(low: float, high: float) -> tuple[float, float]:
    """Return a slightly wider range, which stays the same while the given one changes a little."""
    notch = math.ldexp(1, math.frexp(high - low)[1]) / tuning.NOTCHES
    return (math.floor(low / notch - 0.5)) * notch, (math.ceil(high / notch + 0.5)) * notch


def transform(mixture: Mixture, laws: VariableLaws, i: int, *ends: float) -> Array | None:
    """Return that of a variable between two `ends`, or None if it does not diffuse there."""

    def factor(value: Array) -> Array:
        places = np.zeros((3 + len(mixture.laws.symbols.leaves), len(value)))
        places[laws.rows[i]] = value
        return laws(np.ones((len(mixture.laws.names), len(value))), places).factor[i]

    low, high = ends
    if low < high:
        return tabulated(factor, low, high)
    return straight(slope, low) if (slope := factor(np.array([low]))[0]) > 0 else None


def tabulated(factor: Callable[[Array], Array], low: float, high: float) -> Array | None:
    """Return the curve on that range, or None if f vanishes there. This does not communicate.

    Pieces are split until a polynomial fits f, or until they are too short to matter.
    """
    ends = np.linspace(low, high, tuning.FIRST_PIECES + 1)
    starts, widths = ends[:-1], np.diff(ends)
    done: list[Array] = []
    mean = 0.0
    while len(starts):
        values = factor((starts[:, None] + widths[:, None] * (_NODES + 1) / 2).ravel())
        values = np.nan_to_num(values, posinf=0).clip(0).reshape(len(starts), len(_NODES))
        # A median of the nodes leaves out one that has met a pole.
        if not (mean := mean or float(np.median(values, axis=1).mean() or values.mean())):
            return None
        values = np.maximum(values, tuning.LEAST_SLOPE * mean)
        slopes = values @ _FIT.T
        misfit = np.abs(slopes @ _POWERS.T - values).max(axis=1)
        fits = misfit <= tuning.FITTED * np.maximum(mean, values.min(axis=1))
        short = misfit * widths <= tuning.STEPPED * mean * (high - low)
        short |= widths < len(_NODES) * tuning.SPLIT * np.spacing(np.abs(starts))
        short |= tuning.SPLIT * np.count_nonzero(~fits) > tuning.MOST_PIECES
        means = (slopes @ _MEANS).clip(values.min(axis=1), values.max(axis=1))
        slopes[~fits] = np.outer(means[~fits], np.eye(TABLE_DEGREE)[0])
        done.append(np.column_stack([starts, slopes])[fits | short])
        starts, widths = starts[~(fits | short)], widths[~(fits | short)] / tuning.SPLIT
        starts = (starts[:, None] + widths[:, None] * np.arange(tuning.SPLIT)).ravel()
        widths = widths.repeat(tuning.SPLIT)
    pieces = np.vstack(done)
    pieces = pieces[np.argsort(pieces[:, 0])]
    return curve_of(np.append(pieces[:, 0], high), pieces[:, 1:])
