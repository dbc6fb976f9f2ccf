"""The size and the place of an error, as a warning gives them."""

import numpy as np

from ..arrays import Array, position
from ..discretization.space import Space


def percent(error: float) -> str:
    """One digit is all that an estimate has, and Python then drops repeats of the warning."""
    return f"{float(f'{error:.0e}'):.0%}"


def worst_cell(space: Space, per_cell: Array) -> tuple[float, str]:
    """Return the largest value on any rank, and name its cell. Collective."""
    mine = []
    if len(per_cell):
        cell = per_cell.argmax()
        mine = [(per_cell[cell], *space.by_cell(space.points)[:, cell].mean(axis=1))]
    size, *x = max(found for part in space.comm.allgather(mine) for found in part)
    return float(size), f"the cell round {position(np.array(x), space.dimension)}"
