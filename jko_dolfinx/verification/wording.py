"""The size and the place of an error, as a warning gives them."""

import numpy as np

from ..arrays import Array
from ..mesh.space import Space


def percent(error: float) -> str:
    """One digit is all that an estimate has, and Python then drops repeats of the warning."""
    return f"{float(f'{min(error, 1):.0e}'):.0%}"


def detail(space: Space, values: Array) -> Array:
    """Return each cell's L¹ norm of what polynomials of the next lower degree cannot hold.

    An error spreads far from the cells that cause it, and this does not.
    """
    cells, modes = space.by_cell(values), space.rule.modes(space.degree - 1)
    rest = cells - (cells * space.rule.weights) @ modes.T @ modes
    return (np.abs(rest) * space.by_cell(space.weights)).sum(axis=-1)
