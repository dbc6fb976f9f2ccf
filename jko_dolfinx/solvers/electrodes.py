"""The electrodes' share of a Newton step."""

import numpy as np

from ..arrays import Array
from ..discretization.condensation import CellMatrices
from ..discretization.traces import Traces
from ..flow.electrodes import Electrodes


class ElectrodeSystem:
    """Adds their residual and tangent at the time `t` to those of the cells that they bound.

    Args:
        own: The fields' place among the components.

    Attributes:
        charge: This rank's ∫|permittivity·∂φ/∂n| for each field, as `linearize` last found it.
    """

    def __init__(self, electrodes: Electrodes, traces: Traces, t: float, own: slice) -> None:
        self._electrodes, self._traces, self._t, self._own = electrodes, traces, t, own
        self._tangent: Array = np.empty(0)
        self._moments = self.charge = np.empty(0)

    def linearize(self, unknowns: Array, density: Array, response: Array | None = None) -> None:
        """Evaluate the conditions.

        Args:
            response: The derivative of each density on the walls in each component's value, of
                shape (n, species, components).
        """
        jets, own = self._traces.evaluate(unknowns), self._own
        surface = self._electrodes.surface(self._t, jets[:, own], density)
        residual, tangent = np.zeros_like(jets), np.zeros((*jets.shape, *jets.shape[1:]))
        residual[:, own], tangent[:, own, :, own] = surface.residual, surface.tangent
        if response is not None:
            tangent[:, own, 0, :, 0] += surface.by_density @ response
        size = jets.shape[1] * jets.shape[2]
        self._moments = self._traces.test(residual)
        self._tangent = tangent.reshape(len(jets), size, size)
        self.charge = np.abs(surface.charge) @ self._electrodes.facets.weights

    def load(self, moments: Array) -> None:
        """Add to the elliptic problem's right-hand side."""
        moments[self._traces.cells] -= self._moments

    def matrices(self) -> CellMatrices:
        """Return what they add to its matrix."""
        return self._traces.cells, self._traces.matrices(self._tangent)
