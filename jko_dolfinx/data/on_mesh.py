"""Data that live on the mesh: DOLFINx functions, and numbers by region."""

import math
from collections.abc import Mapping
from typing import Any

import basix
import numpy as np
from dolfinx import fem

from ..arrays import Array, position
from ..errors import ModelError
from ..mesh.parts import REST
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

    @property
    def functions(self) -> list[fem.Function]:
        """Those that have been read."""
        return [function for function, _ in self._read]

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
    source, element = function.function_space, function.ufl_element()
    if space.lineage and id(function) in space.lineage.tables:
        _check_shape(function, what, vector=vector)
        rows = space.lineage.values(function, space.rule)
        return rows if vector else rows[0]
    _check_function(space, function, what, vector=vector)
    _check_shape(function, what, vector=vector)
    own = function.x.array.reshape(-1, source.dofmap.bs)[source.dofmap.list[: space.cells]]
    if element.is_quadrature:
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
        table = element.basix_element.tabulate(0, space.rule.points)[0]
        values = np.einsum("qdv,cdb->cqvb", table, own, optimize=True)
    values = values.reshape(-1, math.prod(function.ufl_shape)).T
    return values if vector else values[0]


def _check_function(space: Space, function: fem.Function, what: str, *, vector: bool) -> None:
    element = function.ufl_element()
    same_mesh = space.mesh.is_same(function.function_space.mesh)
    interpolate = f"Interpolate it into a {'vector' if vector else 'scalar'} space on"
    if element.is_mixed:
        fault = "a Function in a mixed space. Give one part of it, as f.sub(0).collapse()"
    elif np.iscomplexobj(function.x.array):
        fault = "a complex Function. Copy its real part into a Function of dtype float64"
    elif element.is_quadrature and not (same_mesh and _has_points_of(space, element)):
        fault = (
            "a Function at the quadrature points of another mesh or degree, and has no values "
            "between those. For the density of another simulation, give lambda x: other.sample(x)"
        )
    elif not same_mesh:
        fault = f"a Function on another mesh. {interpolate} the simulation's own"
    else:
        return
    raise ModelError(f"{what} is {fault}.")


def _check_shape(function: fem.Function, what: str, *, vector: bool) -> None:
    if len(function.ufl_shape) > 1 if vector else function.ufl_shape:
        raise ModelError(
            f"{what} is a Function with the wrong number of components. Interpolate it into a "
            f"{'vector' if vector else 'scalar'} space on this mesh."
        )


def _has_points_of(space: Space, element: Any) -> bool:
    points = element.custom_quadrature()[0]
    return points.shape == space.rule.points.shape and np.allclose(points, space.rule.points)


def _by_region(space: Space, given: Mapping[Any, float], what: str) -> Array:
    values, regions = np.full(space.cells, np.nan), space.regions

    def cell(chosen: np.ndarray) -> str:
        centre = space.by_cell(space.points)[:, chosen.argmax()].mean(axis=1)
        return f"the cell at {position(centre, space.dimension)}"

    for name, value in given.items():
        if name in regions:
            if (twice := regions[name] & ~np.isnan(values) & (values != value)).any():
                raise ModelError(
                    f"{what} has two values for {cell(twice)}, since {name!r} overlaps another of "
                    f"its regions. Name regions that do not overlap: {REST!r} stands for the rest."
                )
            values[regions[name]] = value
        elif name != REST:
            known = f"The mesh's regions are {list(regions)}"
            none = "The mesh has none: read a gmsh file that has groups with read_mesh"
            raise ModelError(
                f"{what} names the unknown region {name!r}. {known if regions else none}."
            )
    values[np.isnan(values)] = given.get(REST, np.nan)
    if (missing := np.isnan(values)).any():
        raise ModelError(
            f"{what} has no value for {cell(missing)}. Give one for every region, of "
            f"{list(regions)}, or for {REST!r}, which stands for the rest."
        )
    return values.repeat(len(space.rule.weights))
