"""What drives each species, as far as that decides the form of its equations."""

from collections.abc import Callable, Iterable

import numpy as np

from ..model.energies import Interaction, Potential, terms_of
from ..model.species import Species
from ..model.system import Model, densities_of, names_of, stoichiometry
from ..symbolic.expressions import Node
from .energies import EnergyGraphs


class Traits:
    """Arrays with an entry for each species.

    Attributes:
        has_flux: Which have taxis, or a flux of the user's.
        advected: Which have that, or a velocity.
        moves: Which have a mobility, or are advected.
        shared: Which have a gradient energy, or share a joint one with other unknowns.
        forced: Which have that, or feel a potential, an interaction or a field.
        capped: Which have an obstacle above them.
        held: Which need their μ as their unknown, whatever their walls: those that are `shared`, or
            have obstacles, or a mobility in a pair.
        walled: Which have a condition on a wall, or move and stand in the law of an influx, or
            react with one that is `walled`.
        open: Which of those are not `held`, and react with none that is.
        upwinded: Which get artificial diffusion where they are rough.
    """

    def __init__(self, model: Model, energies: EnergyGraphs) -> None:
        def which(found: Callable[[Species], object]) -> np.ndarray:
            return np.array([bool(found(own)) for own in densities_of(model)], dtype=bool)

        names = names_of(model)
        self.has_flux = which(lambda own: own.taxis or own.flux is not None)
        self.advected = which(lambda own: own.velocity is not None) | self.has_flux
        self.moves = which(lambda own: own.mobility is not None) | self.advected
        self.shared = (energies.members | (energies.kappa > 0))[: len(names)]
        self.forced = np.isin(names, _forced(model)) | self.shared
        low, high = energies.bounds[:, : len(names)]
        self.capped = high < np.inf
        self.held = self.shared | (low > 0) | self.capped
        self.held |= np.isin(names, [name for pair in model.mobilities for name in pair])
        influxes = (law for (name, _), law in model._influxes.items() if name in names)
        changed = stoichiometry(model, names) != 0

        def with_partners(rows: np.ndarray) -> np.ndarray:
            for _ in names:
                rows = rows | changed[changed @ rows].any(axis=0)
            return rows

        conditioned = which(lambda own: own.boundary) | (named_in(influxes, names) & self.moves)
        self.walled = with_partners(conditioned)
        self.open = self.walled & ~with_partners(self.held)
        self.upwinded = self.advected | (self.open & self.moves & self.forced)


def named_in(laws: Iterable[Node], names: list[str]) -> np.ndarray:
    """Return which of the `names` stand in any of the laws."""
    return np.isin(names, [name for law in laws for _, name in law.variables])


def _forced(model: Model) -> list[str]:
    terms = [(s.name, term) for s in densities_of(model) for term in terms_of(s.energy)]
    names = [name for name, term in terms if isinstance(term, Potential | Interaction)]
    names += [term.other or name for name, term in terms if isinstance(term, Interaction)]
    return names + [name for field in model.fields for name, z in field.charges.items() if z]
