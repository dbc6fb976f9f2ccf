"""The reactions' laws: mobilities V2, and rates."""

import numpy as np

from ..arrays import Array
from ..equations.symbols import Symbols, evaluated
from ..symbolic.expressions import ONE, ZERO, apply, is_never_negative, order_at_zero
from ..symbolic.library import Routine
from ..symbolic.sparse import Graphs, graphs, positive


class Reactions:
    """Their graphs and their compiled code.

    Attributes:
        changes: ν, of shape (reactions, species).
        has_rate: Which reactions have a rate.
        mobility, rate: The graphs of V2 and of the rate. Each reaction has `ZERO` for one.
        partners: Which two species one reaction changes, of shape (species, species).
        steep: Where a rate may take a species faster than in proportion to its density, like ν.
        regrows: Which species may multiply themselves through rates, alone or with others.
    """

    def __init__(self, symbols: Symbols, laws: Graphs, routine: Routine) -> None:
        self._density, self._routine = symbols.density, routine
        self.changes, self.has_rate = symbols.changes, symbols.signed
        self._free_changes = symbols.free_changes
        self._values = np.array(symbols.others[: symbols.free_changes.shape[1]], dtype=object)
        self.rate = np.where(self.has_rate, laws, graphs(len(laws)))
        self.mobility = np.where(self.has_rate, graphs(len(laws)), laws)
        self.partners = (self.changes != 0).T @ (self.changes != 0)
        self.steep = np.zeros(self.changes.shape, dtype=bool)
        for r, i in np.argwhere(self.changes * self.has_rate[:, None]):
            only_makes = self.changes[r, i] > 0 and is_never_negative(self.rate[r])
            self.steep[r, i] = not only_makes and order_at_zero(self.rate[r], self._density[i]) < 1
        self.regrows = self._regrowing()

    def __call__(self, density: Array, places: Array) -> Array:
        """Return each reaction's V2 or rate, of shape (reactions, n)."""
        return evaluated(self._routine, self.rate.shape, density, places)

    def affinity(self, mu: Graphs, of_variables: Graphs = None) -> Graphs:
        """Return ν·μ, given the densities' μ. By default a variable is its own."""
        values = self._values if of_variables is None else of_variables
        return graphs(len(self.rate)) + self._free_changes @ values + self.changes @ mu

    def by_mobilities(self, mu: Graphs, of_variables: Graphs = None) -> Graphs:
        """Return the graphs of the rates −V2 ν·μ."""
        return -(positive(self.mobility) * self.affinity(mu, of_variables))

    def by_rates(self, present: Graphs, eta: Graphs) -> Graphs:
        """Return the graphs of the reactions' own rates, as a step takes them.

        A reaction that would change a species which is not `present` is at rest. One that takes a
        species faster than in proportion to its density fades out below that species' `eta`, by
        the factor ρ/(ρ + η). So every step has a solution in range, and a finite Jacobian.
        """
        rho, result = self._density, graphs(len(self.rate))
        fading = np.where(eta == ZERO, graphs(len(eta)) + ONE, rho / (rho + eta))
        for r in np.flatnonzero(self.has_rate):
            rate, nu = self.rate[r], self.changes[r]
            forward, backward = (
                np.prod(fading[self.steep[r] & side]) * ONE for side in (nu < 0, nu > 0)
            )
            factor = apply("where", apply("less", rate, 0), backward, forward)
            result[r] = apply("where", np.prod(present[nu != 0]), rate * factor, 0)
        return result

    def _regrowing(self) -> np.ndarray:
        """Follow who makes whom. A cycle in which nothing is gained, as in A ⇌ B, counts too."""
        makes = np.zeros((len(self._density),) * 2, dtype=bool)
        for rate, nu in zip(self.rate, self.changes, strict=True):
            needs = np.array([rho.variables <= rate.variables for rho in self._density], dtype=bool)
            makes |= np.outer(needs, nu > 0 if is_never_negative(rate) else nu != 0)
        for k in range(len(makes)):
            makes |= np.outer(makes[:, k], makes[k])
        return makes.diagonal()
