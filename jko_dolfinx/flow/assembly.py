"""From a model and a mesh to its checked data, its rows, and the terms of its equations."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..data.admissibility import check_advected, check_range, check_rooms, try_laws
from ..data.ceilings import find_ceilings, find_ends
from ..data.convexity import checked_stiffness
from ..data.data import Data
from ..data.field_data import FieldData
from ..data.initial import describe_initial, initial_densities, initial_variables
from ..data.mixture import Mixture
from ..data.readings import Reader
from ..data.tuning import ABSENT_SCALE
from ..data.walls import Boundary, VariableWalls, Walls
from ..equations.term import Term
from ..laws.kinetics import Kinetics
from ..laws.laws import Laws
from ..mesh.grid import Grid
from ..mesh.parts import Parts
from ..mesh.space import Space
from ..model.system import Model, evolving_of, variables_of
from ..runtime.parallel import largest
from ..terms.advection import Advection
from ..terms.energies import InternalEnergy, KnownPotential, Stiffness
from ..terms.interactions import Interactions
from ..terms.reactions import CostOfRunningOut, Rates, ReactionCost, Reactions
from ..terms.transport import Transport, TransportCost
from ..terms.variables import Variables
from .table import table_of


class Given(NamedTuple):
    """What the user gave, on the mesh.

    Attributes:
        boundary: Where any species or variable has a condition. The two kinds of walls lie on it.
        sampled: The initial data's values at the points, of shape (evolving rows, n).
        initial: The densities', with their true mass where the points do not resolve them.
        variables: The same for the variables.
    """

    mixture: Mixture
    boundary: Boundary | None
    walls: Walls | None
    variable_walls: VariableWalls | None
    fields: FieldData | None
    interactions: Interactions
    sampled: Array
    initial: Array
    variables: Array


def sample(
    model: Model,
    laws: Laws,
    reader: Reader,
    parts: Parts | None,
    *,
    stabilize: bool,
    known: Mapping[int, Array],
    held: Mapping[str, Array],
) -> Given:
    """Read and check all data. Their order is fixed, as they may share a random generator."""
    space, moves = reader.space, laws.traits.moves
    kinetics, grid = Kinetics(laws) if model.reactions else None, Grid(space)
    raw, variables = initial_variables(grid, reader, model, known)
    data = Data(
        reader, model, laws, grid.fits, {**held, **dict(zip(laws.signed, variables, strict=False))}
    )
    boundary = walls = variable_walls = None
    if parts and any(own.boundary for own in evolving_of(model)):
        boundary = Boundary(space, model, laws, data, parts)
        walls = Walls(model, laws, data, boundary) if laws.traits.walled.any() else None
        if any(own.boundary for own in variables_of(model)):
            variable_walls = VariableWalls(model, laws, data, boundary)
    fields = FieldData(model, laws, data, parts) if laws.fields else None
    sampled, initial = initial_densities(grid, reader, model, known, moves=moves & stabilize)
    potential, interactions = data.potential(0.0), Interactions(space, model)

    highest = largest(space.comm, initial.max(axis=1, initial=0))
    given = np.maximum(highest, walls.reservoirs(0.0) if walls else 0)
    absent = ABSENT_SCALE * np.where(given > 0, given, given.max(initial=0) or 1)
    typical, places = np.where(highest > 0, highest, absent), data.places(0.0, initial)
    what = [
        None if i in known else describe_initial(own) for i, own in enumerate(evolving_of(model))
    ]
    initial = _within_obstacles(laws, space, what[: len(initial)], sampled, initial)
    tried = try_laws(laws, space, model, initial, typical=typical, places=places)
    changing = interactions.kernels or laws.signed or data.unsteady or laws.traits.shared.any()
    fixed = None if changing else potential
    ceiling = find_ceilings(laws, kinetics, space, start=tried, places=places, potential=fixed)
    check_range(space, what[: len(initial)], initial, np.array([0 * typical, ceiling]))
    check_advected(laws, np.minimum(typical, ceiling / 2))
    ends = find_ends(laws, space, initial, places)
    check_range(space, what[len(initial) :], raw, ends)
    variables[:] = variables.clip(*ends[..., None])
    floating = fields.floating.tolist() if fields else []
    unknowns = table_of(
        model,
        laws,
        ceiling=ceiling,
        ends=ends,
        typical=typical,
        floating=floating,
        stabilize=stabilize,
    )
    initial = unknowns.domain.clipped(initial)
    mixture = Mixture(
        space=space,
        grid=grid,
        model=model,
        laws=laws,
        data=data,
        unknowns=unknowns,
        kinetics=kinetics,
        typical=typical,
        stiffness=np.zeros(len(unknowns.evolving)),
        stabilize=stabilize,
    )
    mixture = replace(mixture, stiffness=checked_stiffness(mixture, initial))
    sampled = np.vstack([sampled, raw])
    return Given(
        mixture, boundary, walls, variable_walls, fields, interactions, sampled, initial, variables
    )


def _within_obstacles(
    laws: Laws, space: Space, what: list[str | None], sampled: Array, initial: Array
) -> Array:
    """Check the sampled densities, and return the `initial` ones less what mending has overshot."""
    given = laws.shared.graphs
    bounds, own = given.bounds[:, : len(initial)], sampled * np.array(what, dtype=bool)[:, None]
    check_range(space, what, sampled, bounds)
    check_rooms(space, laws.names, given.shares, own, what="the initial densities", x=space.points)
    return initial.clip(*bounds[..., None])


def local_terms(mixture: Mixture, transport: Transport, variables: Variables | None) -> list[Term]:
    """Return the terms that need no more than the species' own laws and data."""
    terms: list[Term] = [InternalEnergy(mixture), KnownPotential(mixture), Stiffness(mixture)]
    terms += [transport, TransportCost(mixture, transport)]
    if kinetics := mixture.kinetics:
        terms += [
            kind(mixture, kinetics, variables)
            for kind in (Reactions, ReactionCost, CostOfRunningOut)
        ]
        if mixture.laws.reactions.has_rate.any():
            terms.append(Rates(mixture, kinetics, variables))
    if mixture.laws.traits.advected.any():
        terms.append(Advection(mixture))
    return terms
