"""The fields' share of a Newton step, and the test of whether they are solved."""

import numpy as np

from ...arrays import Array
from ...discretization.traces import Traces
from ...flow.problem import Problem
from ...flow.scales import Scales
from ...parallel import total
from ..electrodes import ElectrodeSystem
from . import tuning


class FieldSystem:
    """Their equations inside the cells are among the step's terms. Arrays count projections too.

    Attributes:
        own: Their place among the components.
        electrodes: Their conditions on the walls, if there are any.
        residual: The last that was measured, over all the charge that there is.
        loses_charge: Whether rounding could then make a net charge that shows in a field.
    """

    def __init__(self, problem: Problem, scales: Scales, traces: Traces | None) -> None:
        flow, fields = problem.flow, problem.flow.fields
        assert fields is not None
        self._problem, self._fields, self._count = problem, fields, len(flow.laws.fields)
        self.own, self._sizes = slice(len(flow.continuous), None), np.abs(flow.laws.charges)
        self.electrodes: ElectrodeSystem | None = None
        if fields.electrodes and traces:
            given = slice(self.own.start, self.own.start + self._count)
            self.electrodes = ElectrodeSystem(fields.electrodes, traces, problem.end, given)
        mobility = scales.mobility * scales.mean / scales.top * flow.space.volume
        thermal = fields.thermal(scales.pressure)
        # The charge that makes a thermal φ: if it can flow away in the step, and if it cannot.
        self._felt, self._held = sizes = np.full((2, len(self._sizes)), np.inf)
        for row, dt in zip(sizes, (problem.dt, 0), strict=True):
            capacity = fields.capacity(problem.end, dt, mobility)
            row[: self._count] = np.where(thermal > 0, thermal * capacity, np.inf)
        self._fixed = np.abs(problem.medium.background) @ flow.space.weights
        self._sums = self._gross = self._needed = self._norms = self._rounding = np.empty(0)
        self._misplaced = self._last = np.full_like(self._felt, np.inf)
        self.residual, self.loses_charge = np.inf, False

    def linearize(self, unknowns: Array, jets: Array, density: Array, steepness: Array) -> None:
        """Evaluate the electrodes, and the sizes of the terms, where ∇ has that `steepness`."""
        medium, weights = self._problem.medium, self._problem.flow.space.weights
        phi, slope = np.abs(jets[:, self.own, 0].T), np.abs(jets[:, self.own, 1:]).sum(axis=2).T
        net = (medium.screening * phi + medium.permittivity * slope / self._fields.extent) @ weights
        if self.electrodes:
            self.electrodes.linearize(unknowns, density, self._response(density))
            net[: self._count] += self.electrodes.charge
        cancelling = (medium.permittivity * (phi * steepness + slope)) @ (steepness * weights)
        self._sums = np.array([net, cancelling, self._fixed])

    def measure(self, norms: Array, species: Array) -> None:
        """Take this rank's `norms`, and what `Iterate.measure` has found for the species."""
        (residuals, masses, rounding), flow = species, self._problem.flow
        self._norms, net, cancelling, fixed = total(flow.comm, [norms, *self._sums])
        self._gross = self._sizes @ masses + fixed + net
        self._needed = np.minimum(net + self._felt, self._gross)
        self._rounding = tuning.ROUNDING_OF_BALANCE * (cancelling + self._gross)
        self._rounding += self._sizes @ rounding
        lost = self._sizes @ rounding > tuning.LOSES_TOTALS * np.maximum(net, self._held)
        self.loses_charge = bool(lost.any())
        self._last, self._misplaced = self._misplaced, self._norms + self._sizes @ residuals
        beyond = np.maximum(self._norms - self._rounding, 0)
        self.residual = float((beyond / np.where(self._gross > 0, self._gross, 1)).max())

    def are_solved(self, tolerance: float) -> bool:
        """Where charges cancel, a tiny share of them makes a large field, so they need more digits.

        They get those for as long as the iteration gains any.
        """
        fully = self._misplaced <= tolerance * self._needed + self._rounding
        roughly = self._norms <= tolerance * self._gross + self._rounding
        return bool((fully | (roughly & (self._misplaced > self._last / 4))).all())

    def _response(self, density: Array) -> Array | None:
        """Return how the densities on the walls follow ψ and φ, if a law there needs that."""
        problem, walls = self._problem, self._fields.electrodes
        flow, laws = problem.flow, problem.flow.laws
        assert walls is not None
        if not any(op == "density" for o in walls.openings for op, _ in o.law.variables):
            return None
        there = flow.inside(
            np.maximum(walls.facets.trace(density), density[:, walls.facets.nearest] / 2)
        )
        ease = np.nan_to_num(1 / laws.energies(there)[2], posinf=0) * ~laws.open[:, None]
        result = np.zeros((there.shape[1], len(there), flow.components))
        result[:, :, self.own.start : self.own.start + self._count] = (
            -ease.T[..., None] * laws.forces.T
        )
        if flow.walls:
            own = problem.open.weight[:, walls.facets.nearest] / problem.open.theta_slope(there)
            ease = np.where(laws.open[:, None], own, ease)
        result[:, flow.continuous, range(len(flow.continuous))] = ease[flow.continuous].T
        return result * flow.moves[:, None]
