"""A uniform box mesh seen as a lattice of cells, whatever its numbering and partition."""

import math

import numpy as np

from ..arrays import Array, position
from ..errors import ModelError
from ..mesh.space import Space
from ..runtime.parallel import largest, together
from . import tuning
from .legendre import gauss


class Lattice:
    """Where the cells and the Gauss points of a uniform box lie. Collective.

    Attributes:
        shape: The number of cells along each axis.
        spacing: The cells' widths.
        order: Shape (own cells, points per cell). Each cell's points, with the last axis running
            fastest, as indices into `space.points`.
        sites: The flat lattice index of every cell: first those of rank 0, then rank 1, and so on.

    Raises:
        ModelError: if the mesh is not a uniform box, which `what` needs.
    """

    def __init__(self, space: Space, what: str) -> None:
        self.degree, self.periodic, self.dimension = space.degree, space.periodic, space.dimension
        self._what = what
        if space.rule.simplex:
            raise self._refusal(f"it has {space.mesh.cell_name} cells")
        if space.dimension != space.rule.dimension:
            raise self._refusal("it is a curve or a surface that leaves the first axes")

        nodes, _ = gauss(space.degree + 1)
        points = space.by_cell(space.points[: self.dimension])
        widths = np.ptp(points, axis=2).max(axis=1, initial=0) / np.ptp(nodes)
        extent = (space.high - space.low)[: self.dimension]
        self.shape = tuple(max(1, round(n)) for n in extent / largest(space.comm, widths))
        self.spacing: Array = extent / self.shape

        with together(space.comm):
            sites, slots = self._locate(space, nodes)
        self.order = np.argsort(slots, axis=1) + slots.shape[1] * np.arange(space.cells)[:, None]
        self.sites = np.concatenate(space.comm.allgather(sites))
        if not len(self.sites) == len(np.unique(self.sites)) == math.prod(self.shape):
            raise self._refusal("it has holes or overlapping cells")

    def _locate(self, space: Space, nodes: Array) -> tuple[np.ndarray, np.ndarray]:
        """Return each cell's place in the box, and each point's place in its cell."""
        points = space.by_cell(space.points)
        sites = np.zeros(space.cells, dtype=np.int64)
        slots = np.zeros(points.shape[1:], dtype=np.int16)
        for axis, (count, width) in enumerate(zip(self.shape, self.spacing, strict=True)):
            local = (points[axis] - space.low[axis]) / width
            cell = np.floor(local.mean(axis=1)).astype(np.int64)
            local -= cell[:, None]
            nearest = np.searchsorted((nodes[1:] + nodes[:-1]) / 2, local)
            local -= nodes[nearest]
            last_place = np.spacing(max(abs(space.low[axis]), abs(space.high[axis])))
            round_off = tuning.COORDINATE_ROUNDING * last_place / width
            astray = np.flatnonzero((np.abs(local) > tuning.OFF_LATTICE + round_off).any(axis=1))
            if astray.size:
                centre = position(points[:, astray[0]].mean(axis=1), self.dimension)
                raise self._refusal(f"it is graded, distorted or rotated, as at {centre}")
            sites = sites * count + cell
            slots *= len(nodes)
            slots += nearest
        return sites, slots

    def _refusal(self, reason: str) -> ModelError:
        return ModelError(
            f"{self._what} is applied by FFT, which needs a uniform box of intervals, "
            f"quadrilaterals or hexahedra, and this mesh is not one: {reason}. Make the mesh with "
            "box(bounds, cells), and confine the density with a Potential if need be."
        )
