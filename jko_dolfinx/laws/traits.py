"""What drives each species, as far as that decides the form of its equations."""

from collections.abc import Callable, Iterable

import numpy as np

from ..model.energies import Interaction, Potential
from ..model.system import Model, Species, densities_of, names_of, stoichiometry
from ..symbolic.expressions import Node


class Traits:
    """Arrays with an entry for each species.

    Attributes:
        has_flux: Which have taxis, or a flux of the user's.
        advected: Which have that, or a velocity.
        moves: Which have a mobility, or are advected.
        forced: Which feel a potential, an interaction or a field.
        open: Which have a condition on a wall, or move and stand in the law of an influx, or react
            with one that is open.
        upwinded: Which get artificial diffusion where they are rough.
    """

    def __init__(self, model: Model) -> None:
        def which(found: Callable[[Species], object]) -> np.ndarray:
            return np.array([bool(found(own)) for own in densities_of(model)], dtype=bool)

        names = names_of(model)
        self.has_flux = which(lambda own: own.taxis or own.flux is not None)
        self.advected = which(lambda own: own.velocity is not None) | self.has_flux
        self.moves = which(lambda own: own.mobility is not None) | self.advected
        self.forced = np.isin(names, _forced(model))
        influxes = (law for (name, _), law in model._influxes.items() if name in names)
        self.open = which(lambda own: own.boundary)
        self.open |= named_in(influxes, names) & self.moves
        changed = stoichiometry(model, names) != 0
        for _ in names:
            self.open |= changed[changed @ self.open].any(axis=0)
        self.upwinded = self.advected | (self.open & self.moves & self.forced)


def named_in(laws: Iterable[Node], names: list[str]) -> np.ndarray:
    """Return which of the `names` stand in any of the laws."""
    return np.isin(names, [name for law in laws for _, name in law.variables])


def _forced(model: Model) -> list[str]:
    terms = [(s.name, term) for s in densities_of(model) for term in s.energy.terms]
    names = [name for name, term in terms if isinstance(term, Potential | Interaction)]
    names += [term.other or name for name, term in terms if isinstance(term, Interaction)]
    return names + [name for field in model.fields for name, z in field.charges.items() if z]
