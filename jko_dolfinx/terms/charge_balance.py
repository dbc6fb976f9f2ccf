"""The test of whether a step has solved its fields."""

import numpy as np

from ..arrays import Array
from ..data.mixture import Mixture
from ..equations.facets import FacetFluxes
from ..equations.problem import Problem, Scales
from ..equations.system import Local
from ..nonlinear.newton.tuning import LOSES_TOTALS, ROUNDING_OF_BALANCE
from ..runtime.parallel import total
from .field_sizes import FieldSizes


class ChargeBalance:
    """A `Gauge`. Its residual is a share of all the charge."""

    def __init__(
        self,
        mixture: Mixture,
        sizes: FieldSizes,
        walls: FacetFluxes | None,
        problem: Problem,
        scales: Scales,
    ) -> None:
        self._space, self._medium, self._walls = mixture.space, sizes.data.at(problem.end), walls
        self._charges = np.abs(mixture.laws.charges)
        mobility = scales.mobility * scales.mean / scales.top * self._space.volume
        thermal = sizes.thermal(scales.pressure)
        # The charge that makes a thermal φ: if it can flow away in the step, and if it cannot.
        self._felt, self._held = rows = np.full((2, len(self._charges)), np.inf)
        for row, dt in zip(rows, (problem.dt, 0), strict=True):
            capacity = sizes.capacity(problem.end, dt, mobility)
            row[:] = np.where(thermal > 0, thermal * capacity, np.inf)
        variables = np.abs(problem.fields[: mixture.laws.of_fields.start])
        fixed = np.abs(self._medium.background) + np.abs(mixture.laws.variables_charges) @ variables
        self._fixed, self._own = fixed @ self._space.weights, mixture.unknowns.kept
        self._sums = self._gross = self._needed = self._norms = self._rounding = np.empty(0)
        self._misplaced = self._last = np.full_like(self._felt, np.inf)
        self.residual, self.defects, self.loses_totals = np.inf, np.zeros(0), False

    def linearize(self, jets: Array, steepness: Array) -> None:
        """Take the sizes of the terms, where ∇ has that `steepness`."""
        medium, weights, jets = self._medium, self._space.weights, jets[:, self._own]
        phi, slope = np.abs(jets[:, :, 0].T), np.abs(jets[:, :, 1:]).sum(axis=2).T
        net = (medium.screening * phi + medium.permittivity * slope / self._space.extent) @ weights
        if self._walls:
            net += np.abs(self._walls.inflow[0]) @ self._walls.facets.weights
        cancelling = (medium.permittivity * (phi * steepness + slope)) @ (steepness * weights)
        self._sums = np.array([net, cancelling, self._fixed])

    def measure(self, norms: Array, bounded: Array, local: Local) -> None:
        """Take this rank's `norms`, and the species' residuals, masses and rounding."""
        residuals, masses, rounding = bounded @ self._charges.T
        self._norms, net, cancelling, fixed = total(
            self._space.comm, [norms[self._own], *self._sums]
        )
        self._gross = masses + fixed + net
        self._needed = np.minimum(net + self._felt, self._gross)
        self._rounding = ROUNDING_OF_BALANCE * (cancelling + self._gross) + rounding
        self.loses_totals = bool((rounding > LOSES_TOTALS * np.maximum(net, self._held)).any())
        self._last, self._misplaced = self._misplaced, self._norms + residuals
        beyond = np.maximum(self._norms - self._rounding, 0)
        self.residual = float((beyond / np.where(self._gross > 0, self._gross, 1)).max())

    def is_met(self, tolerance: float) -> bool:
        """Where charges cancel, a tiny share of them makes a large field, so they need more digits.

        They get those for as long as the iteration gains any.
        """
        fully = self._misplaced <= tolerance * self._needed + self._rounding
        roughly = self._norms <= tolerance * self._gross + self._rounding
        return bool((fully | (roughly & (self._misplaced > self._last / 4))).all())
