"""A model's rows in the table of unknowns."""

from collections.abc import Sequence

from ..arrays import Array
from ..data.admissibility import vanishing
from ..equations.unknowns import Elliptic, Evolving, Unknowns
from ..laws.laws import Laws


def table_of(
    laws: Laws, *, ceiling: Array, typical: Array, floating: Sequence[bool], stabilize: bool
) -> Unknowns:
    """Return a row for each species, each field, and each projection that taxis needs."""
    traits, reacts = laws.traits, laws.reactions.changes.any(axis=0)
    can_vanish = vanishing(laws, typical)
    species = [
        Evolving(
            name=name,
            ceiling=ceiling[i],
            moves=traits.moves[i],
            reacts=reacts[i],
            # In Q^k, the balance of a species at rest would let it rearrange within cells.
            continuous=traits.moves[i] or not stabilize,
            barrier=not traits.open[i],
            curved=traits.open[i] and traits.moves[i] and not laws.ideal[i],
            can_vanish=can_vanish[i],
            cross=traits.has_taxis[i],
        )
        for i, name in enumerate(laws.names)
    ]
    fields = [Elliptic(name=n, floating=f) for n, f in zip(laws.fields, floating, strict=True)]
    projections = [Elliptic(name=laws.names[j], kept=False) for j in laws.taxis.projected]
    return Unknowns(species, fields + projections)
