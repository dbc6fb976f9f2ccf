"""Places: what compiled laws take beside the densities. `Symbols` describes their rows."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..arrays import Array
from ..symbolic.expressions import TIME, Node
from . import tuning


def given_places(
    x: Array, leaves: Sequence[Node], t: float, datum: Callable[[Node], Array]
) -> Array:
    """Return those of the points `x` at the time `t`, with 0 for the unknowns among `leaves`."""
    rows = [
        datum(leaf)
        if leaf.op == "datum"
        else np.full(x.shape[1], t * tuning.JUST_BEFORE * (leaf is TIME))
        for leaf in leaves
    ]
    return np.vstack([x, *rows])


def with_unknowns(
    places: Array,
    leaves: Sequence[Node],
    values: Mapping[str, Array],
    gradient: Callable[[Array], Array] | None = None,
) -> Array:
    """Return `places` with these `values` for the unknowns among its leaves.

    Args:
        gradient: Returns that of some rows of values, of shape (axes, rows, n).
    """
    rows: dict[int, Array] = {}
    slopes: dict[str, Array] = {}
    for row, leaf in enumerate(leaves, 3):
        if leaf.op in ("frozen", "field") and leaf.value in values:
            rows[row] = values[leaf.value]
        elif leaf.op == "gradient" and gradient and (name := leaf.value[0]) in values:
            if name not in slopes:
                slopes[name] = gradient(values[name][None])[:, 0]
            rows[row] = slopes[name][leaf.value[1]]
    if rows:
        places = places.copy()
        places[list(rows)] = list(rows.values())
    return places
