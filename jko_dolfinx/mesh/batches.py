"""Some cells, in the batches that cells.c takes at a time."""

from functools import cache

import numpy as np

from ..symbolic.codegen import VECTORS, definitions
from ..symbolic.library import Library, Routine, lane_count, source_file
from . import tuning
from .space import Space


class Batches:
    """Gives the routines of cells.c and of the files that follow it. Collective.

    Attributes:
        count, width: The number of batches, and of the cells in one.
        inverse: ∂X/∂x, as those routines read it.
    """

    def __init__(self, space: Space, cells: np.ndarray) -> None:
        self.width = width = lane_count(space.comm)
        sizes = {**space.basis.sizes, "DIM": space.dimension, "WIDTH": width}
        self._library = Library(space.comm, _source(), sizes)
        self._cells, self.count = len(cells), -(-len(cells) // width)
        batches = cells[np.arange(self.count * width).clip(max=len(cells) - 1)].reshape(-1, width)
        self.inverse = np.moveaxis(space.inverse_by_cell[batches], 1, -1).copy()

    def __getitem__(self, name: str) -> Routine:
        return self._library[name].bind(cells=self._cells, batches=self.count)


@cache
def _source() -> str:
    names = "cells.c", "condensation.c", "fits.c"
    text = "\n".join(source_file(__file__, name) for name in names)
    return f"{VECTORS}{definitions(tuning, text)}\n{text}"
