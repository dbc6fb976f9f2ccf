"""A facet term's share of a Newton step."""

import numpy as np

from ...arrays import Array
from ...equations.facets import FacetFluxes
from ...mesh.condensation import CellMatrices
from ...mesh.traces import Traces


class FacetSystem:
    """Adds the term's residual and tangent to those of the cells that it lies on."""

    def __init__(self, fluxes: FacetFluxes, traces: Traces) -> None:
        self._fluxes, self._traces, self._weights = fluxes, traces, fluxes.facets.weights
        self._moments = np.empty(0)

    def linearize(self, psi: Array, density: Array, sizes: Array) -> None:
        """Evaluate the term, and add the size of its parts to the `sizes` of the table's rows."""
        fluxes = self._fluxes
        fluxes.evaluate(self._traces.evaluate(psi), density)
        self._moments = self._traces.test(fluxes.residual)
        sizes[fluxes.own] += np.abs(fluxes.inflow).sum(axis=0) @ self._weights

    def load(self, moments: Array) -> None:
        """Add to the elliptic problem's right-hand side."""
        moments[self._traces.cells] -= self._moments

    def lost(self, change: Array) -> Array:
        """Return what each component loses through this rank's facets, after a `change` of ψ."""
        fluxes, jets = self._fluxes, self._traces.evaluate(change)
        added = fluxes.tangent @ jets.reshape(len(jets), fluxes.tangent.shape[1], 1)
        return self._weights @ (fluxes.residual + added.reshape(jets.shape))[:, :, 0]

    def matrices(self) -> CellMatrices:
        """Return what it adds to that problem's matrix."""
        return self._traces.cells, self._traces.matrices(self._fluxes.tangent)
