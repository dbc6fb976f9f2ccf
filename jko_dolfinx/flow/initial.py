"""Initial densities at the points."""

import numbers
from typing import Any

import basix
import numpy as np
from dolfinx import fem

from ..arrays import Array, evaluate, position
from ..discretization.space import Space
from ..errors import ModelError
from ..parallel import together


def initial_values(space: Space, initial: Any, name: str) -> Array:
    """Return the checked values of a number, a function of position or a DOLFINx function."""
    what = f"the initial density of {name!r}"
    if isinstance(initial, fem.Function):
        initial = _from_function(space, initial, what)
    elif isinstance(initial, numbers.Real):
        initial = _constant(float(initial))
    elif not callable(initial):
        raise ModelError(
            f"{what} is of type {type(initial).__name__}. Give a number, a function of position, "
            "or a dolfinx.fem.Function."
        )
    with together(space.comm):
        values = evaluate(initial, space.points, what)
        for wrong, fix in (
            (~np.isfinite(values), "It must be finite, not NaN or infinite: mend it there."),
            (
                values < 0,
                "Densities cannot be negative: clip it with np.maximum(..., 0) if that is "
                "round-off.",
            ),
        ):
            if wrong.any():
                q = np.argmin(np.where(wrong, np.nan_to_num(values, posinf=0), np.inf))
                where = position(space.points[:, q], space.dimension)
                raise ModelError(f"{what} is {values[q]:.4g} at {where}. {fix}")
    return values + 0.0  # which turns −0 into 0


def _constant(values: Any) -> Any:
    return lambda x: values


def _from_function(space: Space, function: fem.Function, what: str) -> Any:
    source = function.function_space
    if source.mesh is not space.mesh.get()[0] or function.ufl_shape != ():
        raise ModelError(
            f"{what} is a Function on another mesh, or has several components. Interpolate it "
            "into a scalar space on the simulation's own mesh."
        )
    element = function.ufl_element()
    if element.is_quadrature:
        points, own = element.custom_quadrature()[0], space.rule.points
        if points.shape != own.shape or not np.allclose(points, own):
            raise ModelError(
                f"{what} is a Function at other quadrature points than those of degree "
                f"{space.degree}. Use the degree that it came from, or a Lagrange Function."
            )
        return _constant(function.x.array[source.dofmap.list[: space.cells]].ravel())
    # A fem.Expression would be compiled, into a cache that may not be writable.
    if source.element.needs_dof_transformations or element.map_type != basix.MapType.identity:
        cells = np.arange(space.cells, dtype=np.int32).repeat(len(space.rule.weights))
        return _constant(function.eval(space.points.T, cells).ravel())
    table = element.tabulate(0, space.rule.points)[0]
    return _constant((function.x.array[source.dofmap.list[: space.cells]] @ table.T).ravel())
