"""The named parts of a mesh's boundary."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..arrays import Array, evaluate, position
from ..errors import ModelError
from ..model.laws import required
from ..runtime.parallel import largest, together
from . import tuning
from .facets import Facets, corners, outer_facets
from .halving import outer_sides
from .space import Space

REST = "*"


class Parts:
    """The sides of the bounding box, gmsh's groups, and the user's `boundaries`. Collective.

    Attributes:
        names: Those that are not empty, and "*".
        marked: The facets of each of the `boundaries`.
    """

    def __init__(self, space: Space, boundaries: Mapping[str, Callable[[Array], Any]]) -> None:
        self._space, self._corners = space, corners(space)
        outer, extent = outer_facets(space), space.high - space.low
        parts: dict[Any, np.ndarray] = {}
        joined = np.zeros_like(outer)
        for axis in np.flatnonzero(extent > tuning.FLAT * extent.max()):
            for sign, end in (("-", space.low[axis]), ("+", space.high[axis])):
                on = np.abs(self._corners[..., axis] - end) <= tuning.SAME_PLACE * extent[axis]
                parts["xyz"[axis] + sign] = on = on.all(axis=2)
                joined |= on & (axis in space.periodic)
        parts |= space.facet_groups
        self.marked = self._marked(boundaries, outer | joined)
        parts |= self.marked
        on_axis = self._corners[..., 0].max(axis=2) <= tuning.SAME_PLACE * extent[0]
        self._walls = outer & ~(on_axis & bool(space.symmetry.power))
        self._parts = {name: facets & self._walls for name, facets in parts.items()}
        found = [
            [(f & kind).any() for kind in (self._walls, joined, outer)] for f in parts.values()
        ]
        self._found = dict(zip(parts, largest(space.comm, found).reshape(-1, 3) > 0, strict=True))
        self.names = [*(name for name, (walls, _, _) in self._found.items() if walls), REST]

    def on(self, space: Space) -> "Parts":
        """Return the same parts on `space`, which has these cells or their children."""
        if space.mesh is self._space.mesh:
            return self
        other, sides = copy.copy(self), outer_sides(space.rule.cell)

        def inherited(facets: np.ndarray) -> np.ndarray:
            return (facets[:, None, None] & sides).any(axis=3).reshape(-1, sides.shape[1])

        other._space, other._corners, other._walls = space, corners(space), inherited(self._walls)
        other._parts = {name: inherited(facets) for name, facets in self._parts.items()}
        other.marked = {name: inherited(facets) for name, facets in self.marked.items()}
        return other

    def check(self, name: Any, where: str, *, regions: Sequence[Any] = ()) -> None:
        """Raise ModelError unless `name` is a part through which mass could pass.

        Args:
            regions: Other names that would have served.
        """
        if name == REST:
            return
        known = f"The parts are {', '.join(map(repr, self.names))}."
        known += f" The regions are {', '.join(map(repr, regions))}." * bool(regions)
        if not isinstance(name, str | int) or name not in self._found:
            raise ModelError(
                f"{where} names the unknown part {name!r}. {known} Name more with "
                "Simulation(..., boundaries=...), or read a gmsh file's groups with read_mesh."
            )
        walls, periodic, outer = self._found[name]
        if periodic:
            raise ModelError(
                f"{where} names {name!r}, which lies on a periodic side, where there is no wall. "
                f"Leave that side out, or do not make its axis periodic. {known}"
            )
        if not walls:
            cause = "it lies on the axis" if outer else "no whole facet of the boundary lies in it"
            raise ModelError(f"{where} names the part {name!r}, which is empty: {cause}. {known}")

    def facets(self, name: Any, beside: Iterable[Any]) -> np.ndarray:
        """Return those of a part, as (cells, facets of a cell). "*" lacks the parts `beside` it."""
        if name != REST:
            return self._parts[name]
        others = [self._parts[other] for other in beside if other != REST]
        return self._walls & ~np.any(others, axis=0)

    def check_apart(self, names: list[Any], where: str) -> None:
        """Raise ModelError unless all `names` are known, have facets, and share none."""
        for name in names:
            self.check(name, where)
        comm = self._space.comm
        if REST in names and not largest(comm, self.facets(REST, names).any()):
            raise ModelError(
                f"{where} names the part '*', which is empty: no wall is left without another "
                f"condition. The parts are {', '.join(map(repr, self.names))}."
            )
        named = [name for name in names if name != REST]
        with together(comm):
            for k, name in enumerate(named):
                for other in named[:k]:
                    for shared in self._corners[self._parts[name] & self._parts[other]][:1]:
                        place = position(shared.mean(axis=0), self._space.dimension)
                        raise ModelError(
                            f"{where} has two conditions on the facet at {place}, which belongs "
                            f"to both {other!r} and {name!r}. Use parts that do not overlap: '*' "
                            "stands for all the rest."
                        )

    def _marked(self, boundaries: Any, candidates: np.ndarray) -> dict[str, np.ndarray]:
        """A facet belongs to a function if all its vertices do, or all its Gauss points."""
        space, parts = self._space, {}
        if not isinstance(boundaries, Mapping) or not all(isinstance(k, str) for k in boundaries):
            raise ModelError(
                f"boundaries is {boundaries!r}. Map names to functions of position, as in "
                "{'inlet': lambda x: np.isclose(x[0], 0) & (x[1] < 0.5)}."
            )
        if not boundaries:
            return {}
        facets = Facets(space, candidates)
        x = np.concatenate(
            [self._corners[candidates].transpose(2, 0, 1), facets.by_facet(facets.points)], axis=2
        )
        with together(space.comm):
            for name, marker in boundaries.items():
                what = f"the part {name!r} of boundaries"
                if name == REST or not callable(marker) or required(marker) > 1:
                    raise ModelError(
                        f"{what} is {marker!r}. Give a name other than '*', and a function of x "
                        "alone that returns booleans. A part cannot move."
                    )
                marks = evaluate(marker, x.reshape(3, -1), what).reshape(x.shape[1:])
                if not np.isin(marks, (0, 1)).all():
                    raise ModelError(
                        f"{what} returns numbers. Return booleans, as np.isclose(x[0], 1) does."
                    )
                at_corners, at_points = np.split(marks, [self._corners.shape[2]], axis=1)
                parts[name] = np.zeros_like(candidates)
                parts[name][candidates] = at_corners.all(axis=1) | at_points.all(axis=1)
        return parts
