"""A model's data as the user gave them, before any mesh has sampled them."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import basix
import numpy as np
from dolfinx import fem

from ..arrays import Array, PositionFunction
from ..data.initial import describe_initial
from ..data.on_mesh import function_values
from ..data.readings import Reader
from ..equations.tuning import ROUNDING
from ..errors import ModelError
from ..mesh.coarse_mesh import gathered
from ..mesh.limits import MAX_DEGREE
from ..mesh.lineage import Table
from ..mesh.space import Space
from ..model.boundaries import Fixed, describe_condition
from ..model.coefficients import Datum
from ..model.energies import Potential, terms_of
from ..model.fields import COEFFICIENTS
from ..model.laws import Symbol
from ..model.observables import Observables, Total
from ..model.system import Model, densities_of, graphs_of, owners_of
from ..runtime.parallel import largest, together
from ..symbolic.expressions import in_order


def sources_of(model: Model, observables: Observables) -> list[tuple[str, Any]]:
    """Return each function of position or DOLFINx function, with a phrase that names it.

    Among them are the largest parts of the laws that depend on position and on no unknown.
    """
    laws = [own.what for own in observables.values() if isinstance(own, Total)]
    graphs = [*graphs_of(model), *(law.node for law in laws if isinstance(law, Symbol))]
    nodes = in_order(graphs)
    found = [("a Coefficient", node.value.source) for node in nodes if node.op == "datum"]
    parts = [*graphs, *(arg for node in nodes if node.variables for arg in node.args)]
    for part in dict.fromkeys(part for part in parts if not part.variables):
        found += [("a law", Symbol(part))] * any(node.op == "x" for node in in_order([part]))
    found += _given(model)
    return [own for own in found if Datum(own[1]).is_function or isinstance(own[1], fem.Function)]


def _given(model: Model) -> Iterator[tuple[str, Any]]:
    for carried in model.species:
        yield describe_initial(carried), carried.initial
        yield f"the velocity of {carried.name!r}", carried.velocity
    for species in densities_of(model):
        for term in terms_of(species.energy):
            if isinstance(term, Potential):
                yield f"the potential of {species.name!r}", term.V
    for own in model.fields:
        yield from ((f"the {kind} of {own.name!r}", getattr(own, kind)) for kind in COEFFICIENTS)
    for owner in owners_of(model):
        for part, condition in owner.boundary.items():
            if isinstance(condition, Fixed):
                yield describe_condition(owner.name, part, condition), condition.value


def rows_of(function: PositionFunction, x: Array) -> Array:
    """Return the values of a number or a vector at `x`, or no rows if it has none there."""
    with suppress(Exception), np.errstate(all="ignore"):
        values = function(x.copy())
        rows = values if isinstance(values, list | tuple) or np.ndim(values) > 1 else [values]
        return np.array([np.broadcast_to(row, x.shape[1]) for row in rows], dtype=float)
    return np.zeros((0, x.shape[1]))


def tables_of(space: Space, sources: list[tuple[str, Any]]) -> dict[int, Table]:
    """Return the DOLFINx functions among the sources, or that they use, for all ranks. Collective.

    Raises:
        ModelError: if a function's values belong to the points of this mesh, and not to places.
    """
    reader, comm = Reader(space), space.comm
    functions = {id(own): (what, own) for what, own in sources if isinstance(own, fem.Function)}
    for what, source in sources:
        if not isinstance(source, fem.Function):
            function, x = reader.function(source, 0.0), space.points
            values, again = rows_of(function, x), rows_of(function, x[:, ::-1])[:, ::-1]
            same = values.shape != again.shape or np.allclose(
                values, again, rtol=ROUNDING, atol=0, equal_nan=True
            )
            if largest(comm, not same):
                raise ModelError(
                    f"{what} is random, or an array for the points of one mesh, so `solve` cannot "
                    "read it on a finer one. Give the values as gridded(values, bounds), or as a "
                    "dolfinx.fem.Function."
                )
    functions |= {id(own): ("a Coefficient", own) for own in reader.on_mesh.functions}
    return {key: _table(space, function, what) for key, (what, function) in functions.items()}


def _table(space: Space, function: fem.Function, what: str) -> Table:
    element = function.ufl_element()
    if not (element.is_quadrature or element.is_mixed):
        space = space.at_degree(int(np.clip(element.embedded_superdegree, 1, MAX_DEGREE)))
    with together(space.comm):
        rows = function_values(space, function, what, vector=bool(function.ufl_shape))
    values = space.by_cell(np.atleast_2d(rows))
    is_density = element.is_quadrature and not largest(space.comm, (values < 0).any())
    values = (_never_negative(space, values) if is_density else values).swapaxes(0, 1)
    least = 0 if is_density else -np.inf
    return Table(function, space.rule, gathered(space, values).swapaxes(0, 1), least)


def _never_negative(space: Space, values: Array) -> Array:
    """Flatten each cell's polynomial round its mean, until it is ≥ 0 on a fine lattice."""
    even, rule = basix.LatticeType.equispaced, space.rule
    lattice = np.asarray(basix.create_lattice(rule.cell, 4 * space.degree, even, exterior=True))
    lowest = (values @ rule.interpolation(lattice).T).min(axis=2, keepdims=True)
    weights = space.by_cell(space.weights)
    mean = (values * weights).sum(axis=2, keepdims=True) / weights.sum(axis=1, keepdims=True)
    kept = np.divide(mean, mean - lowest, out=np.ones_like(mean), where=lowest < 0)
    return np.asarray(mean + kept * (values - mean))
