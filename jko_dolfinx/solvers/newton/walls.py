"""The open walls' share of a Newton step."""

import numpy as np

from ...arrays import Array
from ...discretization.condensation import CellMatrices
from ...discretization.traces import Traces
from ...flow.wall_fluxes import WallFluxes
from . import tuning


class WallSystem:
    """Adds the walls' residual and tangent to those of the cells that they bound."""

    def __init__(self, fluxes: WallFluxes, traces: Traces, weights: Array) -> None:
        self.fluxes, self._traces, self._weights = fluxes, traces, weights
        self._moments = np.empty(0)

    def linearize(self, psi: Array, density: Array) -> Array:
        """Evaluate the walls' terms, and return the residual that their rounding could explain."""
        fluxes = self.fluxes
        fluxes.evaluate(self._traces.evaluate(psi), density)
        self._moments = self._traces.test(fluxes.residual)
        sizes = np.abs(fluxes.inflow[:2]).sum(axis=0) @ self._weights
        return tuning.ROUNDING_OF_BALANCE * fluxes.dt * sizes

    def load(self, moments: Array) -> None:
        """Add to the elliptic problem's right-hand side."""
        moments[self._traces.cells] -= self._moments

    def lost(self, change: Array) -> Array:
        """Return what each component loses through this rank's walls, after a `change` of ψ."""
        fluxes, jets = self.fluxes, self._traces.evaluate(change)
        added = fluxes.tangent @ jets.reshape(len(jets), fluxes.tangent.shape[1], 1)
        return self._weights @ (fluxes.residual + added.reshape(jets.shape))[:, :, 0]

    def matrices(self) -> CellMatrices:
        """Return what they add to its matrix."""
        return self._traces.cells, self._traces.matrices(self.fluxes.tangent)
