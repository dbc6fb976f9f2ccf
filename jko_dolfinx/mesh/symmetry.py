"""Bodies of revolution, of which only the radius x[0], and perhaps the axis x[1], is meshed."""

import math

from ..arrays import Array
from ..errors import ModelError
from . import tuning

# The factor and the power of the radius in the area, and the most axes that the mesh may have.
_KINDS = {None: (1.0, 0, 3), "cylindrical": (2 * math.pi, 1, 2), "spherical": (4 * math.pi, 2, 1)}


class Symmetry:
    """The area factor·r^power that each point of the mesh stands for. Without any, it is 1."""

    def __init__(self, name: str | None) -> None:
        if not isinstance(name, str | None) or name not in _KINDS:
            raise ModelError(f"the symmetry is {name!r}. Give 'cylindrical', 'spherical' or None.")
        self.name, (self.factor, self.power, self._axes) = name, _KINDS[name]

    def area(self, radius: Array) -> Array | float:
        """Return that area."""
        return self.factor * abs(radius) ** self.power if self.power else 1.0

    def check(self, axes: int, low: float, extent: float, periodic: tuple[int, ...]) -> None:
        """Raise ModelError unless x[0], which runs over `extent` from `low`, can be a radius."""
        if not self.power:
            return
        if axes > self._axes:
            raise ModelError(
                f"the mesh has {axes} axes, and a {self.name} symmetry allows {self._axes}. Mesh "
                "only the radius, and for 'cylindrical' perhaps the axis as x[1]."
            )
        if low < -tuning.FLAT * extent or low + extent <= 0:
            raise ModelError(
                f"with a symmetry x[0] is the radius, but the mesh starts at the negative radius "
                f"{low:.4g}. Mesh only the half with x[0] ≥ 0."
            )
        if 0 in periodic:
            raise ModelError("with a symmetry x[0] is the radius, so axis 0 cannot be periodic.")
