"""A model's rows in the table of unknowns."""

from collections.abc import Sequence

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
    typical: Array,
    floating: Sequence[bool],
    stabilize: bool,
) -> Unknowns:
    """Return a row for each species, variable and field, and for projections behind gradients."""
    traits, reacts = laws.traits, laws.reactions.changes.any(axis=0)
    can_vanish = vanishing(laws, typical)
    species = [
        Bounded(
            name=name,
            ceiling=ceiling[i],
            moves=traits.moves[i],
            reacts=reacts[i],
            # In Q^k, the balance of a species at rest would let it rearrange within cells.
            continuous=traits.moves[i] or not stabilize,
            barrier=not traits.open[i],
            curved=traits.open[i] and traits.moves[i] and not laws.ideal[i],
            can_vanish=can_vanish[i],
            cross=traits.has_flux[i],
        )
        for i, name in enumerate(laws.names)
    ]
    fields = [Elliptic(name=n, floating=f) for n, f in zip(laws.fields, floating, strict=True)]
    projections = [Elliptic(name=laws.names[j], kept=False) for j in laws.fluxes.projected]
    return Unknowns(species, _variables(model, laws), fields + projections)


def _variables(model: Model, laws: Laws) -> list[Free]:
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
    return [
        Free(name=name, continuous=given.moves[i] or name in needed, curved=given.curved[i])
        for i, name in enumerate(given.names)
    ]
