"""A model's rows in the table of unknowns."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..data.admissibility import vanishing
from ..equations.unknowns import Bounded, Elliptic, Free, Unknowns
from ..laws.laws import Laws
from ..model.system import Model


def table_of(
    model: Model,
    laws: Laws,
    *,
    ceiling: Array,
    ends: Array,
    typical: Array,
    floating: Sequence[bool],
    stabilize: bool,
) -> Unknowns:
    """Return a row for each species, variable and field, and for projections behind gradients."""
    traits, reacts = laws.traits, laws.reactions.changes.any(axis=0)
    can_vanish, energies = vanishing(laws, typical), laws.shared.graphs
    species = [
        Bounded(
            name=name,
            low=max(energies.bounds[0, i], 0),
            ceiling=ceiling[i],
            moves=traits.moves[i],
            reacts=reacts[i],
            # In Q^k, the balance of a species at rest would let it rearrange within cells.
            continuous=traits.moves[i] or not stabilize,
            barrier=not traits.open[i],
            curved=traits.open[i] and traits.moves[i] and not laws.ideal[i],
            can_vanish=can_vanish[i],
            cross=traits.has_flux[i],
            shared=traits.shared[i],
        )
        for i, name in enumerate(laws.names)
    ]
    fields = [Elliptic(name=n, floating=f) for n, f in zip(laws.fields, floating, strict=True)]
    rows = [*laws.projected, *np.flatnonzero(energies.kappa)]
    projections = [Elliptic(name=energies.leaves[i].value, kept=False) for i in rows]
    rooms = energies.shares[np.count_nonzero(energies.shares, axis=1) > 1]
    return Unknowns(species, _variables(model, laws, ends), fields + projections, rooms)


def _variables(model: Model, laws: Laws, ends: Array) -> list[Free]:
    """One at rest lives at the points, unless its gradient is needed, or its value on a wall."""
    if laws.variables is None:
        return []
    given = laws.variables.graphs
    read = [
        *model._influxes.values(),
        *laws.mobilities.graphs.tensor.flat,
        *laws.fluxes.graphs.flat,
    ]
    read += [law for i in range(len(given.names)) if given.moves[i] for law in given.of(i)]
    needed = {name for law in read for _, name in law.variables} | {j for _, j in model._taxis}
    needed |= {leaf.value[0] for leaf in laws.symbols.leaves if leaf.op == "gradient"}
    places = {i - len(laws.names): k for k, i in enumerate(laws.projected, len(laws.fields))}
    return [
        Free(
            name=name,
            continuous=given.moves[i] or (name in needed and i not in places),
            curved=given.curved[i],
            projection=places.get(i),
            ends=(ends[0, i], ends[1, i]),
        )
        for i, name in enumerate(given.names)
    ]
