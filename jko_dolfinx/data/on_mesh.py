"""Data that live on the mesh: DOLFINx functions, and numbers by region."""

from collections.abc import Mapping
from typing import Any

import basix
import numpy as np
from dolfinx import fem

from ..arrays import Array, position
from ..errors import ModelError
from ..mesh.space import Space
from ..model.coefficients import Datum
from . import tuning


class OnMesh:
    """Their values at the points, as they were when first asked for. Errors stay on this rank."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._known: dict[int, tuple[Any, Array]] = {}  # by the identity of the source
        self._read: list[tuple[fem.Function, Array]] = []  # with its own degrees of freedom

    def values(self, source: Any, what: str, *, vector: bool = False) -> Array:
        """Return those of a Function or of numbers by region, or the rows of a `vector`."""
        if id(source) not in self._known:
            self._known[id(source)] = source, self._values(source, what, vector=vector)
        return self._known[id(source)][1]

    def check_unchanged(self) -> None:
        """Raise ModelError if a Function has been written to since it was read."""
        for function, then in self._read:
            if not np.array_equal(function.x.array[: len(then)], then, equal_nan=True):
                raise ModelError(
                    f"the Function {function.name!r} has changed since the "
                    "simulation read it. Give data that vary as a function of x and t, make a new "
                    "simulation from the present densities, or pass a copy of the Function."
                )

    def at(self, datum: Datum, x: Array) -> Array:
        """Return them for a user's function that is called at, or just beside, the points."""
        space = self._space
        near = tuning.SUSPECT * space.widths.repeat(len(space.rule.weights))
        if x.shape != space.points.shape or (np.abs(x - space.points) > near).any():
            raise ModelError("a Coefficient on the mesh has values only at the mesh's own points")
        return self.values(datum.source, "a Coefficient")

    def _values(self, source: Any, what: str, *, vector: bool) -> Array:
        if isinstance(source, Mapping):
            return _by_region(self._space, source, what)
        values, x = function_values(self._space, source, what, vector=vector), source.x
        self._read.append((source, x.array[: x.block_size * x.index_map.size_local].copy()))
        return values


def function_values(
    space: Space, function: fem.Function, what: str, *, vector: bool = False
) -> Array:
    """Return a scalar DOLFINx function at the points, or the rows of a `vector` one."""
    source, shape = function.function_space, function.ufl_shape
    if not space.mesh.is_same(source.mesh) or (len(shape) > 1 if vector else shape):
        raise ModelError(
            f"{what} is a Function on another mesh, or has the wrong number of components. "
            f"Interpolate it into a {'vector' if vector else 'scalar'} space on the simulation's "
            "own mesh."
        )
    element, rows = function.ufl_element(), int(np.prod(shape))
    own = function.x.array.reshape(-1, source.dofmap.bs)[source.dofmap.list[: space.cells]]
    if element.is_quadrature:
        points = element.custom_quadrature()[0]
        if points.shape != space.rule.points.shape or not np.allclose(points, space.rule.points):
            raise ModelError(
                f"{what} is a Function at other quadrature points than those of degree "
                f"{space.degree}. Use the degree that it came from, or a Lagrange Function."
            )
        values = own
    # A fem.Expression would be compiled, into a cache that may not be writable.
    elif (
        len(source.component())
        or source.element.needs_dof_transformations
        or element.map_type != basix.MapType.identity
    ):
        cells = np.arange(space.cells, dtype=np.int32).repeat(len(space.rule.weights))
        values = function.eval(space.points.T, cells)
    else:
        values = element.basix_element.tabulate(0, space.rule.points)[0, :, :, 0] @ own
    values = values.reshape(-1, rows).T
    return values if vector else values[0]


def _by_region(space: Space, given: Mapping[Any, float], what: str) -> Array:
    values, regions = np.full(space.cells, np.nan), space.regions
    for name, value in given.items():
        if name not in regions:
            known = f"The mesh's regions are {list(regions)}"
            none = "The mesh has none: give Simulation the MeshData of gmsh's reader, not its .mesh"
            raise ModelError(
                f"{what} names the unknown region {name!r}. {known if regions else none}."
            )
        values[regions[name]] = value
    if (missing := np.isnan(values)).any():
        centre = space.by_cell(space.points)[:, missing.argmax()].mean(axis=1)
        raise ModelError(
            f"{what} has no value for the cell at {position(centre, space.dimension)}. Give one "
            f"for every region: {list(regions)}."
        )
    return values.repeat(len(space.rule.weights))
