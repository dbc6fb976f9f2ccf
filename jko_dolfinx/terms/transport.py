"""The flux down the gradient of μ, and its cost in the paper's step."""

from collections.abc import Iterable

import numpy as np

from ..arrays import Array, ramp
from ..data.admissibility import check_laws
from ..data.ceilings import check_fixed
from ..data.convexity import check_semidefinite
from ..data.mixture import Mixture
from ..data.tuning import LOWEST_TRIED
from ..equations.point import Part, Point
from ..equations.problem import Problem
from ..equations.state import State
from ..equations.term import Term
from ..equations.tuning import FAINT
from ..runtime.parallel import largest, together
from ..symbolic.sparse import Graphs, graphs, positive
from . import tuning


def factor(problem: Problem) -> Array:
    """Return what upwinding multiplies V1 by."""
    return problem.factor


def floor(problem: Problem) -> Array:
    """Return what it adds to that."""
    return problem.floor


class Transport(Term):
    """The flux −V1 ∇ψ of the species whose ψ is μ."""

    minimises = True

    def __init__(self, mixture: Mixture) -> None:
        self._mixture, self._graphs = mixture, mixture.laws.mobilities.graphs
        if self._graphs.coupled.any() or self._graphs.paired:
            self.foreign = "a mobility that holds density_of or grad, or is that of a pair"
            # The paper's cost of transport has no derivative in a gradient.
            self.conservative = self.minimises = not self._graphs.reads_gradient
        elif self._graphs.skewed.any():
            self.foreign = "a tensor with entries off its diagonal"

    def part(self, at: Point) -> Part:
        return Part(flux=self.flux(at))

    def flux(self, at: Point) -> Graphs:
        """Return it, with V1 taken from upstream where the density is rough.

        Each axis is scaled alone, and the floor lies along the tensor, so it stays semidefinite.
        """
        scale, added, given = at.array(factor, axes=1), at.array(floor, axes=1), self._graphs
        tensor, axes = graphs(given.tensor.shape), np.arange(scale.shape[1])
        for i in np.flatnonzero(given.skewed):
            symmetric = (given.tensor[i] + given.tensor[i].T) / 2
            shape = at.array(self._alignment, axes=2)[i]
            tensor[i] = np.sqrt(np.outer(scale[i], scale[i])) * symmetric
            tensor[i] += np.sqrt(np.outer(added[i], added[i])) * shape
        tensor[:, axes, axes] = scale * positive(given.diagonal) + added
        gradient = at.gradient * self._mixture.unknowns.barrier.astype(int)[:, None]
        flux = -np.sum(tensor * gradient[:, None], axis=2)
        for (a, b), law in given.paired.items():
            entry = np.sqrt(scale[a] * scale[b]) * law
            flux[a], flux[b] = flux[a] - entry * gradient[b], flux[b] - entry * gradient[a]
        return flux

    def freedom(self, problem: Problem) -> Array:
        """Return the old mobility, as a share of its largest value."""
        mixture, most = self._mixture, problem.scales.mobility
        mobility = mixture.laws.mobilities(mixture.unknowns.inside(problem.old), problem.places)
        mobility = problem.factor * mobility + problem.floor
        return mobility.max(axis=1) / np.where(most, most, np.inf)[:, None]

    def sampled(self, t: float, density: Array, fields: Array) -> Iterable[Array]:
        places = self._mixture.data.places(t, density, fields)
        tensors = self._mixture.laws.mobilities.tensors(density, places)
        pairs = self._mixture.laws.mobilities.paired(density, places).values()
        return [*tensors.reshape(self._graphs.tensor.size, density.shape[1]), *pairs]

    def pace(self, state: State, top: Array) -> Array:
        mixture, space = self._mixture, self._mixture.space
        mobility = mixture.mobility(top, state.places).max(axis=(1, 2), initial=0)
        drive = np.ptp(space.by_cell(state.outer), axis=2).max(axis=1, initial=0)
        drive = drive + (top * mixture.curvature(top))[:, 0]
        return largest(space.comm, mobility * drive / top[:, 0] / space.extent**2)

    def check(self, state: State) -> None:
        mixture = self._mixture
        density, laws = mixture.floored(state, LOWEST_TRIED), mixture.laws
        with together(mixture.space.comm):
            check_laws(laws, mixture.space, mixture.model, density, state.places, t=state.t)
            if mixture.data.unsteady:
                check_fixed(laws, mixture.unknowns.ceiling, state.highest, state.places)
        if self._graphs.paired:
            check_semidefinite(mixture, density, state.places, state.t)

    def _alignment(self, problem: Problem) -> Array:
        """V1 scaled to a diagonal of ones, of shape (species, axes, axes, n)."""
        top, ceiling = problem.scales.top[:, None], self._mixture.unknowns.ceiling[:, None]
        density = np.clip(problem.old, FAINT * top, ceiling / 2)
        tensor = self._mixture.laws.mobilities.tensors(density, problem.places)
        roots = np.sqrt(np.einsum("iaan->ian", tensor).clip(0))
        sizes = roots[:, None] * roots[:, :, None]
        return np.divide(tensor, sizes, out=np.zeros_like(tensor), where=sizes > 0).clip(-1, 1)


class TransportCost(Term):
    """−(Δt/2) V1′|∇ψ|² in μ: the derivative of the cost |m|²/(2Δt V1).

    A backward Euler step keeps it where a drifting species has next to no mobility: it costs no
    accuracy there, and keeps the problem convex. But it would carry mass over barriers and across
    vacuum. So it stays only in steps that move mass less than a cell, and in a tail only where
    drift rules.
    """

    minimises = True

    def __init__(self, mixture: Mixture, transport: Transport) -> None:
        self._mixture, self._transport, traits = mixture, transport, mixture.laws.traits
        self._drifts = traits.forced & ~(traits.advected | traits.walled)

    def applies(self, *, variational: bool) -> bool:
        return variational or bool(self._drifts.any())

    def part(self, at: Point) -> Part:
        cost = -np.sum(self._transport.flux(at) * at.gradient)
        return Part(mu=-0.5 * at.dt * at.array(self._weight) * at.slopes(cost))

    def _weight(self, problem: Problem) -> Array:
        mixture, space, scales = self._mixture, self._mixture.space, problem.scales
        if problem.variational:
            return np.broadcast_to(1.0, problem.old.shape)
        vanishes = mixture.unknowns.can_vanish[:, None]
        drive = np.where(vanishes, scales.pressure[:, None], mixture.drop(problem.state))
        courant = problem.dt * (scales.mobility / scales.top)[:, None] * drive / space.widths**2
        weight = np.maximum(mixture.drift_share(problem.state), vanishes)
        weight *= self._drifts[:, None] * (1 - ramp(courant, tuning.COURANT))
        if not largest(space.comm, weight.any()):
            return np.broadcast_to(0.0, problem.old.shape)
        freedom = problem.once(self._transport.freedom)
        return weight.repeat(len(space.rule.weights), axis=1) / (1 + freedom / tuning.IMMOBILE)
