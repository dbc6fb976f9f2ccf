"""Initial data at the points."""

import numbers
from collections.abc import Mapping
from functools import partial

import numpy as np
from dolfinx import fem

from ..arrays import Array, evaluate, position
from ..errors import ModelError
from ..mesh.grid import Grid
from ..model.coefficients import Coefficient, Datum
from ..model.initial_data import Gridded, PointMasses
from ..model.laws import Symbol
from ..model.species import Species
from ..model.system import Model, densities_of, variables_of
from ..model.variables import Variable
from ..runtime.parallel import largest, together
from .deposition import deposited, with_either_sign, with_exact_mass, with_tails
from .on_mesh import function_values
from .readings import Reader
from .releases import released


def initial_densities(
    grid: Grid, reader: Reader, model: Model, known: Mapping[int, Array], *, moves: np.ndarray
) -> tuple[Array, Array]:
    """Return the data's values at the points, and the same with their true mass. Collective.

    Args:
        known: The species that are taken as they are.
        moves: Those that are upwinded, and so need tails round a narrow peak on simplices.
    """
    space, species, tailed = grid.space, densities_of(model), moves & grid.space.rule.simplex
    # All species are sampled first, and in order, since they may share a random generator.
    sampled = np.array(
        [
            known[i] if i in known else _sampled(grid, reader, s, tailed=tailed[i])
            for i, s in enumerate(species)
        ]
    ).reshape(len(species), len(space.weights))
    initial = sampled.copy()
    for i, given in enumerate(s.initial for s in species):
        if i not in known and callable(given) and not isinstance(given, fem.Function):
            values = deposited(
                space, lambda: grid.neighbours, reader.function(given, 0.0), initial[i]
            )
            mended = not np.array_equal(values, sampled[i])
            source = given.node.value.source if isinstance(given, Coefficient) else given
            if isinstance(source, Gridded):
                values = with_exact_mass(space, source, values)
                if source.values.any() and not space.integrate(values):
                    raise ModelError(
                        f"the initial density of {species[i].name!r} is an array with no mass on "
                        "the mesh. Check its bounds, and that its axis 0 is x."
                    )
            if largest(space.comm, mended) and tailed[i]:
                values = with_tails(space, grid.skeleton, grid.fits, values)
            initial[i] = values
    return sampled, initial


def initial_variables(
    grid: Grid, reader: Reader, model: Model, known: Mapping[int, Array]
) -> tuple[Array, Array]:
    """Return the same for the variables, whose numbers in `known` follow the densities'."""
    variables, first = variables_of(model), len(densities_of(model))
    sampled, initial = np.empty((2, len(variables), len(grid.space.weights)))
    for i, own in enumerate(variables):
        given = (
            known[first + i] if first + i in known else _sampled(grid, reader, own, tailed=False)
        )
        sampled[i] = initial[i] = given
        if first + i not in known and Datum(own.initial).is_function:
            function = reader.function(own.initial, 0.0)
            initial[i] = with_either_sign(grid.space, lambda: grid.neighbours, function, given)
    return sampled, initial


def describe_initial(own: Species | Variable) -> str:
    """Name initial data, as messages do."""
    return f"the initial {'value' if isinstance(own, Variable) else 'density'} of {own.name!r}"


def _sampled(grid: Grid, reader: Reader, own: Species | Variable, *, tailed: bool) -> Array:
    """Return the checked values of any kind of initial data."""
    space, initial, what = grid.space, own.initial, describe_initial(own)
    signed = isinstance(own, Variable)
    if isinstance(initial, PointMasses):
        tails = partial(with_tails, space, grid.skeleton, grid.fits)
        spread = tails if tailed else None
        return released(space, lambda: grid.neighbours, initial, what, spread=spread)
    if isinstance(initial, Gridded) and initial.values.min() < 0 and not signed:
        raise ModelError(
            f"{what} has a pixel of {initial.values.min():.4g}. Densities cannot be negative: clip "
            "the array with np.maximum(..., 0), or use a Variable."
        )
    if not isinstance(initial, fem.Function | numbers.Real | Symbol) and not callable(initial):
        raise ModelError(
            f"{what} is of type {type(initial).__name__}. Give a number, a function of position, "
            "or a dolfinx.fem.Function."
        )
    with together(space.comm):
        if isinstance(initial, fem.Function):
            values = function_values(space, initial, what)
        elif isinstance(initial, numbers.Real):
            values = np.full_like(space.weights, initial)
        else:
            values = evaluate(reader.function(initial, 0.0), space.points, what)
        for wrong, fix in (
            (~np.isfinite(values), "It must be finite, not NaN or infinite: mend it there."),
            (
                (values < 0) & (not signed),
                "Densities cannot be negative: clip it with np.maximum(..., 0) if that is "
                "round-off. For an unknown of either sign, use a Variable.",
            ),
        ):
            if wrong.any():
                q = np.argmin(np.where(wrong, np.nan_to_num(values, posinf=0), np.inf))
                where = position(space.points[:, q], space.dimension)
                raise ModelError(f"{what} is {values[q]:.4g} at {where}. {fix}")
    return values + 0.0  # which turns −0 into 0
