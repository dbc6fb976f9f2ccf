"""One iterate of the default solver, and the Newton step from it."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...discretization.condensation import joined
from ...flow.problem import Problem
from ...flow.scales import Scales
from ...flow.totals import solve_scaled
from ...parallel import largest, total
from . import tuning
from .coupling import fixed_point
from .pointwise import SIZE_ROWS
from .region import Region


@dataclass(frozen=True)
class Unknowns:
    """What Newton's method solves for, in a region.

    Attributes:
        density: With the background included.
        psi: The coefficients of ψ = −Φ/Δt for the continuous species, and then of each φ.
        local_psi: The values of ψ for the others.
    """

    density: Array
    psi: Array
    local_psi: Array


@dataclass(frozen=True)
class Step:
    """A Newton step towards the solution for the background `target`.

    Attributes:
        local: The change of the densities, and under them that of `local_psi`.
        reach: The largest share of its distance to a bound that any unknown would cover.
    """

    target: Array
    psi: Array
    local: Array
    reach: float


class Iterate:
    """Holds the unknowns, which it changes in place, and calls interior_point.c on them.

    Attributes:
        delta: The present background.
        correction: The size of the last Newton step of the densities.
        walls, fields: Their parts of the system, or None.
    """

    def __init__(
        self, region: Region, problem: Problem, scales: Scales, *, start: Unknowns, delta: Array
    ) -> None:
        self._flow = flow = problem.flow
        self.region, self.problem, self.scales = region, problem, scales
        self.unknowns, self.delta = start, delta
        self.correction = np.zeros_like(start.density)
        self._operators, self._old = region.operators, region.take(problem.old)
        self._work = work = region.workspace(problem.terms)
        self._moments = np.empty(0)

        density = start.density
        rows = {"inverse_ceiling": 1 / flow.ceiling, "can_vanish": flow.can_vanish, **vars(scales)}
        rows["open"] = flow.laws.open
        rows["spread"] = np.full_like(delta, problem.dt / work.spacing**2)
        self.walls, self._closed = region.walls(problem), ~flow.laws.open
        self.fields = region.fields(problem, scales)
        if self.fields:
            work.elliptic.centre(start.psi)
        self._surfaces = [s for s in (self.walls, self.fields and self.fields.electrodes) if s]
        rows["noise"] = tuning.ROUNDING_OF_THETA * flow.laws.curved
        self._pivots: Array | float = 0.0
        if self.walls:
            self._pivots = tuning.FOR_PIVOTS * problem.dt * problem.open.upwinding
            # The ψ of an open species has the units of Θ.
            rows["pressure"] = np.where(
                self._closed, scales.pressure, problem.open.theta(scales.top)
            )
            rows["least"], work.table[:] = problem.open.least, problem.open.table
        work.sizes[:] = [rows[name] for name in SIZE_ROWS]
        dual = (delta * scales.pressure)[:, None] / (
            density * (1 - density / flow.ceiling[:, None])
        )
        data = work.equations.point.packed(problem, region.view)
        self._resolution = data["numbers"][work.equations.point.place_of("resolution")]
        freedom = region.take(problem.freedom) if flow.can_vanish.any() else work.zeros
        primal_dual = {"density": density, "dual": dual}
        self._linearize = work.linearize.bind(
            places=region.take(problem.places),
            local=start.local_psi,
            **data,
            **primal_dual,
        )
        self._aim = work.aim.bind(old=self._old, density=density)
        self._complete = work.complete.bind(**primal_dual)
        self._advance = work.advance.bind(freedom=freedom, local=start.local_psi, **primal_dual)

    def linearize(self, damping: Array | None, *, background: Array) -> None:
        """Evaluate the equations and their derivatives.

        With `damping`, a density for each species, ψ hardly changes where there is less than that.
        The `background` also diffuses across a cell in each step: a dual regularisation.
        """
        problem, scales = self.problem, self.scales
        if self._resolution.size:  # a sink that fades with the background follows the central path
            excess = tuning.FADING_SINKS * (self.delta - 2 * background)
            self._resolution[:] = np.maximum(problem.resolution, excess)
        extra = self._work.no_extra
        if problem.implicit:
            extra = self._attraction(self.unknowns.density, problem.old)
        ease = problem.dt * scales.mobility / scales.top * self._closed
        unknowns, jets = self.unknowns, self._operators.evaluate(self.unknowns.psi)
        self._linearize(
            extra=extra,
            jets=jets,
            regular=background / scales.pressure * self._work.least_width**2 * self._closed,
            damped=damping is not None,
            damping=ease * (0 if damping is None else damping) + self._pivots,
        )
        if self.walls:
            self._work.rounding += self.walls.linearize(unknowns.psi, unknowns.density)
        if self.fields:
            self.fields.linearize(unknowns.psi, jets, unknowns.density, self._work.steepness)

    def measure(self, target: Array) -> Array:
        """Aim at the background `target`.

        Returns:
            For each species its residual, its mass, and the residual that rounding could explain.
        """
        self.aim(target)
        sums, continuous = self._work.sums, self._flow.continuous
        norms = self._operators.own_norms(self._moments)
        sums[0, continuous] += norms[: len(continuous)]
        measures = total(self._flow.comm, [*sums, self._work.rounding])
        if self.fields:
            self.fields.measure(norms[self.fields.own], measures)
        return measures

    def aim(self, target: Array, extra: Array | None = None) -> None:
        """Prepare the step to the background `target`, with `extra` added to μ."""
        self._target = target
        self._aim(target=target, extra=self._work.no_extra if extra is None else extra)
        if self.fields:  # the background has no charge
            charge = self._flow.laws.charges @ self.background(target)
            self._work.load[:, self.fields.own, 0] -= charge.T
        self._moments = self._operators.test(self._work.load)
        for surface in self._surfaces:
            surface.load(self._moments)
        if self.fields:
            self._work.elliptic.balance(self._moments)

    def factorise(self) -> None:
        """Give the elliptic solver this iterate's operator."""
        if self._operators.components:
            walls = joined([surface.matrices() for surface in self._surfaces])
            self._work.elliptic.update(self._work.tangent, walls, self._work.pattern)

    def field_values(self) -> Array | None:
        """Return the model's fields at the points, if it has any."""
        if not (count := len(self._flow.laws.fields)):
            return None
        values = self._operators.evaluate(self.unknowns.psi)[:, len(self._flow.continuous) :, 0]
        return np.ascontiguousarray(values.T[:count])

    def step(self, laws: Array | None, *, coupled: bool) -> Step:
        """Return the Newton step that was last aimed.

        Args:
            laws: Conservation laws to impose apart from the elliptic solve, which loses them to
                rounding in a very long step.
            coupled: Whether to include the interactions' answer to the step.
        """
        step = self._solve(laws)
        return self._couple(step, laws) if coupled and self.problem.implicit else step

    def advance(self, step: Step, length: float, *, projected: bool) -> None:
        """Go the share `length` of `step`."""
        self.delta = (
            step.target if length == 1 else self.delta + length * (step.target - self.delta)
        )
        self.correction = np.abs(step.local[: len(self.delta)])
        self._advance(
            target=step.target,
            delta=self.delta,
            step=step.local,
            length=length,
            projected=projected,
        )
        self.unknowns.psi[...] += length * step.psi

    def background(self, delta: Array) -> Array:
        """Return what `delta` adds to the old densities."""
        return delta[:, None] * (1 - 2 * self._old / self._flow.ceiling[:, None])

    def _solve(self, laws: Array | None) -> Step:
        psi, target = self._moments, self._target
        if self._operators.components:
            psi = self._work.elliptic.solve(psi)
        step = self._completed(psi)
        if laws is None or not laws.size or not self._operators.components:
            return step
        shifts = [self._shift(law) for law in laws]
        excess = self.unknowns.density - self._old - self.background(target)
        steps = [step] + [self._completed(psi + shift) for shift in shifts]
        sums = np.array(
            [(excess + s.local[: len(target)]) @ self._operators.weights for s in steps]
        )
        if self.walls:
            own = self._flow.continuous
            sums[:, own] += [self.walls.lost(s.psi)[: len(own)] for s in steps]
        defects = total(self._flow.comm, sums) @ laws.T
        amounts = solve_scaled((defects[1:] - defects[0]).T, -defects[0])
        return self._completed(psi + np.tensordot(amounts, shifts, 1))

    def _shift(self, law: Array) -> Array:
        """Return a change of ψ that moves next to no mass about, and changes the total of `law`."""
        own, operators = self._flow.continuous, self._operators
        if not (self.walls or self.fields):
            return law[own] * self.scales.pressure.max()
        # Mass that is added anywhere in so long a step ends up in that mode.
        jets = np.zeros(operators.jet_shape)
        jets[:, : len(own), 0] = (law * self.scales.mean)[own]
        shift = self._work.elliptic.solve(operators.test(jets))
        sizes = largest(self._flow.comm, np.abs(shift).max(axis=(0, 1), initial=0))[: len(own)]
        pressure = self._work.sizes[SIZE_ROWS.index("pressure"), own]
        return shift / ((sizes / pressure).max(initial=0) or 1)

    def _completed(self, psi: Array) -> Step:
        local = np.empty_like(self._work.start)
        self._complete(target=self._target, jets=self._operators.evaluate(psi), step=local)
        return Step(self._target, psi, local, float(largest(self._flow.comm, self._work.reach[0])))

    def _attraction(self, density: Array, outside: Array) -> Array:
        whole = self._flow.attraction(self.region.put(density, outside))
        return self.region.take(np.asarray(whole))

    def _couple(self, step: Step, laws: Array | None) -> Step:
        """Solve δρ = step + (the answer to the potential W∗δρ)."""
        species, nothing = len(step.target), np.zeros_like(self.problem.old)
        unit = np.sqrt(self._operators.weights) / self.scales.top[:, None]

        def answer(change: Array) -> Step:
            self.aim(step.target, self._attraction(change / unit, nothing))
            return self._solve(laws)

        change = fixed_point(
            self._flow.comm, lambda x: answer(x).local[:species] * unit, step.local[:species] * unit
        )
        return step if change is None else answer(change)
