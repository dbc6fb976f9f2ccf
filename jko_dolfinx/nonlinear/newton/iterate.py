"""One iterate of the default solver, and the Newton step from it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...equations.problem import Problem, Scales, resolution
from ...equations.system import Local
from ...equations.totals import solve_scaled
from ...mesh.condensation import joined
from ...runtime.parallel import largest, total
from . import tuning
from .coupling import fixed_point
from .pointwise import SIZE_ROWS
from .region import Region


@dataclass(frozen=True)
class Values:
    """What Newton's method solves for, in a region.

    Attributes:
        density: With the background included.
        psi: The coefficients of ψ = −Φ/Δt for the continuous species, and then of each θ and φ.
        local: The values of ψ for the other species, and under them those of the free rows.
    """

    density: Array
    psi: Array
    local: Array


@dataclass(frozen=True)
class Direction:
    """A Newton step towards the solution for the background `target`.

    Attributes:
        local: The change of the densities, and under them that of `Values.local`.
        reach: The largest share of its distance to a bound that any unknown would cover.
    """

    target: Array
    psi: Array
    local: Array
    reach: float


class _Taken(NamedTuple):
    """A step of the free rows, their defects before it, and by what factor those rose after it."""

    value: Array
    thetas: Array
    defects: Array
    risen: float = np.inf


class Iterate:
    """Holds the unknowns, which it changes in place, and calls interior_point.c on them.

    Attributes:
        delta: The present background.
        correction: The size of the last Newton step of the densities.
        gauges: The judges of the free rows and of the elliptic ones.
    """

    def __init__(
        self, region: Region, problem: Problem, scales: Scales, *, start: Values, delta: Array
    ) -> None:
        self._system = system = region.system
        self._table = table = system.unknowns
        self._comm = system.grid.space.comm
        self.region, self.problem, self.scales = region, problem, scales
        self.unknowns, self.delta = start, delta
        self.correction = np.zeros_like(start.density)
        self._operators, self._old = region.operators, region.take(problem.old)
        self._work = work = region.workspace(problem)
        self._moments, self._facets = np.empty(0), region.facets(problem)
        self._value = start.local[len(start.local) - len(table.free) :]
        self._free = slice(len(work.start) - len(table.free), None)  # in a step of the local ones
        self._moved: Array | None = None
        self._taken: _Taken | None = None
        self.gauges = [own.gauge(problem, scales) for own in (system.free, *system.elliptic) if own]
        if table.floating:
            work.elliptic.centre(start.psi)

        density, sizes = start.density, system.sizes(problem, scales)
        rows = {
            "low": table.domain.low,
            "inverse_span": 1 / table.domain.span,
            "pressure": sizes.multiplier,
            "top": scales.top,
            "can_vanish": table.can_vanish,
            "unbounded": ~table.barrier,
            "noise": tuning.ROUNDING_OF_THETA * table.curved,
            "least": sizes.least,
            "spread": np.full_like(delta, problem.dt / work.spacing**2),
        }
        work.sizes[:], work.table[:] = [rows[name] for name in SIZE_ROWS], sizes.curves
        self._pivots = sizes.pivots
        tau, domain = delta * scales.pressure, table.domain
        dual = np.append(tau, domain.members @ tau)[:, None]
        dual = dual / np.vstack([domain.barrier(density), domain.vacancies(density)])
        data = work.equations.point.packed(problem, problem.places, region.view)
        self._resolution = data["numbers"][work.equations.point.place_of(resolution)]
        self._least_resolution = resolution(problem) if self._resolution.size else 0.0
        freedom = work.zeros if sizes.freedom is None else region.take(sizes.freedom)
        primal_dual = {"density": density, "dual": dual}
        self._linearize = work.linearize.bind(
            places=region.take(problem.places),
            local=start.local,
            tables=system.tables(problem),
            **data,
            **primal_dual,
        )
        self._aim = work.aim.bind(old=self._old, density=density)
        self._complete = work.complete.bind(**primal_dual)
        self._advance = work.advance.bind(freedom=freedom, local=start.local, **primal_dual)

    def linearize(self, damping: Array | None, *, background: Array, diffusing: Array) -> None:
        """Evaluate the equations and their derivatives.

        With `damping`, a density for each species, ψ hardly changes where there is less than that.
        The density `diffusing` moves across a cell in each step: a dual regularisation. Sinks fade
        until the `background` is reached.
        """
        problem, scales = self.problem, self.scales
        if self._resolution.size:  # a sink that fades with the background follows the central path
            excess = tuning.FADING_SINKS * (self.delta - 2 * background)
            self._resolution[:] = np.maximum(self._least_resolution, excess)
        extra = self._work.no_extra
        if problem.implicit:
            extra = self._nonlocal(self.unknowns.density, problem.old)
        ease = problem.dt * scales.mobility / scales.top * self._table.barrier
        unknowns, jets = self.unknowns, self._operators.evaluate(self.unknowns.psi)
        self._linearize(
            extra=extra,
            jets=jets,
            regular=diffusing / scales.drive * self._work.least_width**2 * self._table.barrier,
            damped=damping is not None,
            damping=ease * (0 if damping is None else damping) + self._pivots,
        )
        if self._facets:
            sizes = np.zeros(self._table.count)
            for facets in self._facets:
                facets.linearize(unknowns.psi, unknowns.density, sizes)
            self._work.rounding += (
                tuning.ROUNDING_OF_BALANCE * problem.dt * sizes[: len(self.delta)]
            )
        for gauge in self.gauges:
            gauge.linearize(jets, self._work.steepness)

    def measure(self, target: Array) -> Array:
        """Aim at the background `target`.

        Returns:
            For each species its residual, its mass, and the residual that rounding could explain.
        """
        self.aim(target)
        sums, continuous = self._work.sums, self._table.continuous
        norms = self._operators.own_norms(self._moments)
        sums[0, continuous] += norms[: len(continuous)]
        measures = total(self._comm, [*sums, self._work.rounding])
        for gauge in self.gauges:
            gauge.measure(
                norms, measures, Local(self._value, self._work.start[self._free], self._moved)
            )
        return measures

    def aim(self, target: Array, extra: Array | None = None) -> None:
        """Prepare the step to the background `target`, with `extra` added to μ."""
        self._target = target
        self._aim(target=target, extra=self._work.no_extra if extra is None else extra)
        if groups := self._system.elliptic:  # the background is no source for them
            sources = [rows.sources(self.background(target)) for rows in groups]
            self._work.load[:, self._table.phis, 0] -= np.vstack(sources).T
        self._moments = self._operators.test(self._work.load)
        for facets in self._facets:
            facets.load(self._moments)
        if self._table.floating:
            self._work.elliptic.balance(self._moments)

    def factorise(self) -> None:
        """Give the elliptic solver this iterate's operator."""
        if self._operators.components:
            added = joined([facets.matrices() for facets in self._facets])
            self._work.elliptic.update(self._work.tangent, added, self._work.pattern)

    def fields(self, values: Values | Direction) -> Array:
        """Return the free rows at the points, and under them the elliptic ones of a state."""
        free, kept = values.local[len(values.local) - len(self._value) :], self._table.kept
        if kept.start == kept.stop:
            return free.copy()
        return np.vstack([free, self._operators.evaluate(values.psi)[:, kept, 0].T]).copy(order="C")

    def response(self, change: Array) -> Array:
        """Return what a `change` of the old values makes of the new ones, to first order."""
        count, region, free = len(self.delta), self.region, self._system.free
        gains = change[:count]
        if free:
            gains = np.vstack([gains, free.gains(self.problem, change[count:][: len(self._value)])])
        self._work.push(change=region.take(gains))
        psi = self._operators.test(self._work.load)
        if self._operators.components:
            self._work.elliptic.balance(psi)
            psi = self._work.elliptic.solve(psi)
        with np.errstate(all="ignore"):
            step = self._completed(psi)
        values = region.put(step.local[:count], change[:count])
        return np.vstack([values, self.fields(step)]) if len(change) > count else values

    def step(self, laws: Array | None, *, coupled: bool) -> Direction:
        """Return the Newton step that was last aimed.

        Args:
            laws: Conservation laws to impose apart from the elliptic solve, which loses them to
                rounding in a very long step.
            coupled: Whether to include the nonlocal μ's answer to the step.
        """
        step = self._solve(laws)
        return self._couple(step, laws) if coupled and self.problem.implicit else step

    def advance(self, step: Direction, length: float, *, projected: bool) -> None:
        """Go the share `length` of `step`."""
        self.delta = (
            step.target if length == 1 else self.delta + length * (step.target - self.delta)
        )
        self.correction = np.abs(step.local[: len(self.delta)])
        if free := self._system.free:
            self._moved = np.abs(own := step.local[self._free])
            free.shorten(self.problem, self.unknowns.density, self._value, own)
            thetas = step.psi[..., self._table.thetas]
            self._taken = _Taken(length * own, length * thetas, self.gauges[0].defects)
        self._advance(
            target=step.target,
            delta=self.delta,
            step=step.local,
            length=length,
            projected=projected,
            vacancies=self._table.domain.vacancies(self.unknowns.density),
        )
        self.unknowns.psi[...] += length * step.psi

    def retreats(self) -> bool:
        """Take back half of the free rows' last step, if it has overshot. Return whether it had.

        It has if their defects have risen, for as long as going back lowers them.
        """
        if (taken := self._taken) is None:
            return False
        ratios = (self.gauges[0].defects / taken.defects)[taken.defects > 0]
        risen = float(np.nan_to_num(ratios, nan=np.inf, posinf=np.inf).max(initial=0))
        if not 1 < risen <= tuning.RETREATS * taken.risen:
            return False
        self._taken = taken = _Taken(taken.value / 2, taken.thetas / 2, taken.defects, risen)
        self._value -= taken.value
        self.unknowns.psi[..., self._table.thetas] -= taken.thetas
        return True

    def background(self, delta: Array) -> Array:
        """Return what `delta` adds to the old densities."""
        return self._table.domain.inward(self._old, delta)

    def _solve(self, laws: Array | None) -> Direction:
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
        own = self._table.continuous
        for facets in self._facets:
            sums[:, own] += [facets.lost(s.psi)[: len(own)] for s in steps]
        defects = total(self._comm, sums) @ laws.T
        amounts = solve_scaled((defects[1:] - defects[0]).T, -defects[0])
        return self._completed(psi + np.tensordot(amounts, shifts, 1))

    def _shift(self, law: Array) -> Array:
        """Return a change of ψ that moves next to no mass about, and changes the total of `law`."""
        own, operators = self._table.continuous, self._operators
        if self._table.uniform_modes:
            return law[own] * self.scales.pressure.max()
        # Mass that is added anywhere in so long a step ends up in that mode.
        jets = np.zeros(operators.jet_shape)
        jets[:, : len(own), 0] = (law * self.scales.mean)[own]
        shift = self._work.elliptic.solve(operators.test(jets))
        sizes = largest(self._comm, np.abs(shift).max(axis=(0, 1), initial=0))[: len(own)]
        pressure = self._work.sizes[SIZE_ROWS.index("pressure"), own]
        return shift / ((sizes / pressure).max(initial=0) or 1)

    def _completed(self, psi: Array) -> Direction:
        local = np.empty_like(self._work.start)
        self._complete(target=self._target, jets=self._operators.evaluate(psi), step=local)
        return Direction(self._target, psi, local, float(largest(self._comm, self._work.reach[0])))

    def _nonlocal(self, density: Array, outside: Array) -> Array:
        whole = self._system.nonlocal_mu(self.region.put(density, outside))
        return self.region.take(np.asarray(whole))

    def _couple(self, step: Direction, laws: Array | None) -> Direction:
        """Solve δρ = step + (the answer to the nonlocal μ of δρ)."""
        species, nothing = len(step.target), np.zeros_like(self.problem.old)
        unit = np.sqrt(self._operators.weights) / self.scales.top[:, None]

        def answer(change: Array) -> Direction:
            self.aim(step.target, self._nonlocal(change / unit, nothing))
            return self._solve(laws)

        change = fixed_point(
            self._comm, lambda x: answer(x).local[:species] * unit, step.local[:species] * unit
        )
        return step if change is None else answer(change)
