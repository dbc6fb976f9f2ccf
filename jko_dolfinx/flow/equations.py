"""From terms to the residual of a step and its Jacobian, as expression graphs at one point."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Array
from ..compiled.laws import Laws
from ..compiled.sparse import Graphs, derivatives, graphs
from ..model.expressions import (
    ZERO,
    Node,
    accurate_sum,
    apply,
    given,
    is_proportional,
    maximum,
    number,
    substituted,
)
from .tuning import LEAST_DENSITY


@dataclass(frozen=True)
class Part:
    """What one term adds.

    Attributes:
        mu: To each species' μ.
        rate: To each of the model's reactions. The source is ν·rate, and so keeps their totals.
        flux: To each species' flux, along each axis.
        relation: To what takes the place of μ − ψ for an open species.
        charge, displacement: To each side of div(displacement) = charge, for each field.
    """

    mu: Graphs = ZERO
    rate: Graphs = ZERO
    flux: Graphs = ZERO
    relation: Graphs = ZERO
    charge: Graphs = ZERO
    displacement: Graphs = ZERO


class Point:
    """What a term may use. Arrays hold graphs, with the species along their first axis.

    Attributes:
        laws: The model's own graphs.
        density, psi, gradient: ρ, ψ and ∇ψ. The gradient is 0 where ψ lives at the points. For an
            open species they are ρ, μ and 0.
        own_psi, gradient_of_psi: The unknowns ψ and ∇ψ of every species.
        signed: The unknown ρ. That of an open species may leave the range which `density` keeps.
        phi, gradient_of_phi: φ and ∇φ, for the fields and then the projections.
        x: The position.
        dt: Δt.

    Args:
        jets: (ψ, ∇ψ) of each species, and under them (φ, ∇φ).
    """

    def __init__(self, laws: Laws, jets: Graphs) -> None:
        self.laws, self.density = laws, laws.density
        own, fields = np.split(jets, [len(laws.names)])
        psi, gradient = own[:, 0], own[:, 1:]
        self.phi, self.gradient_of_phi = fields[:, 0], fields[:, 1:]
        self.signed = np.array([Node("unknown", value=f"signed {name}") for name in laws.names])
        self.own_psi, self.gradient_of_psi = psi, gradient
        self.gradient = gradient * (~laws.open).astype(int)[:, None]
        self.x = np.array([Node("x", value=axis) for axis in range(3)])
        self._requests: dict[str, dict[str, Graphs]] = {"data": {}, "numbers": {}}
        self._fixed: dict[str, Graphs] = {}
        self.dt: Node = self._request("numbers", "dt", ())[()]

    @cached_property
    def psi(self) -> Graphs:
        """What stands for μ."""
        if not self.laws.open.any():
            return self.own_psi
        mu = self.slopes(self.laws.energy.sum()) + self.array("potential")
        return np.where(self.laws.open, mu + self.felt(self.phi), self.own_psi)

    def felt(self, rows: Graphs) -> Graphs:
        """Return Σ ±z × the fields' `rows`, for each species."""
        forces = self.laws.forces
        return graphs((forces.shape[1], *rows.shape[1:])) + forces.T @ rows[: len(forces)]

    def with_fields(self, values: Graphs) -> Graphs:
        """Return `values`, with the unknown φ wherever a law names a field."""
        named = (Node("field", value=name) for name in self.laws.fields)
        leaves = dict(zip(named, self.phi, strict=False))
        return np.frompyfunc(lambda n: substituted(n, leaves), 1, 1)(values) if leaves else values

    def array(self, name: str, *, axes: int = 0) -> Graphs:
        """Return the values here of the step's array `name`, of shape (species, *axes, n)."""
        return self._request("data", name, self.laws.tensor.shape[: 1 + axes])

    def rows(self, name: str, count: int) -> Graphs:
        """Return the values here of the step's array `name`, of shape (count, n)."""
        return self._request("data", name, (count,))

    def fix(self, name: str, value: Node) -> None:
        """Let `value` stand for all of the step's `numbers(name)`."""
        self._fixed[name] = graphs(self.density.shape) + value

    def numbers(self, name: str, *columns: int) -> Graphs:
        """Return the step's attribute `name`, which has a number or a row for each species."""
        if name in self._fixed:
            return self._fixed[name]
        return self._request("numbers", name, (len(self.density), *columns))

    def slopes(self, function: Node | float) -> Graphs:
        """Return the derivative of `function` in each density."""
        return derivatives(function + ZERO, self.density)

    def size(self, kind: str) -> int:
        """Count the "data" or "numbers" that have been asked for."""
        return sum(values.size for values in self._requests[kind].values())

    def packed(self, step: Any, take: Callable[[Array], Array]) -> dict[str, np.ndarray]:
        """Return those of `step`, as `gather_data` reads them. `take` selects the points.

        Those are the columns of `step.places`. An array that is broadcast along them gives one
        number for each of its rows.
        """
        uniform, rows = np.zeros(self.size("data")), np.full(self.size("data"), -1)
        varying, first = [take(step.places[:0])], 0
        for name, asked in self._requests["data"].items():
            values, own = attrgetter(name)(step), slice(first, first := first + asked.size)
            if values.size and not values.strides[-1]:
                uniform[own] = values[..., 0].flat
            else:
                rows[own] = np.arange(asked.size) + sum(map(len, varying))
                varying.append(take(values).reshape(asked.size, varying[0].shape[1]))
        numbers = [np.ravel(attrgetter(name)(step)) for name in self._requests["numbers"]]
        return {
            "data": np.concatenate(varying, out=np.empty((rows.max() + 1, varying[0].shape[1]))),
            "rows": rows,
            "uniform": uniform,
            "numbers": np.concatenate(numbers, dtype=float),
        }

    def place_of(self, name: str) -> slice:
        """Return where `packed` puts those numbers. That is nowhere if no term has used them."""
        names, sizes = (
            [*self._requests["numbers"]],
            [v.size for v in self._requests["numbers"].values()],
        )
        k = names.index(name) if name in names else len(names)
        return slice(sum(sizes[:k]), sum(sizes[: k + 1]))

    def _request(self, kind: str, name: str, shape: tuple[int, ...]) -> Graphs:
        if name not in self._requests[kind]:
            values, first = graphs(shape), self.size(kind)
            values.flat = [given(f"{kind}[{first + k}]") for k in range(values.size)]
            self._requests[kind][name] = values
        return self._requests[kind][name]


Term: TypeAlias = Callable[[Point], Part]


def empty_jets(laws: Laws) -> Graphs:
    """Return zeros for the `jets` of a Point."""
    return graphs((len(laws.names) + len(laws.charges), 1 + laws.mobility.shape[1]))


def source_of(laws: Laws, parts: Sequence[Part]) -> Graphs:
    """Return each species' source. Fast rates that cancel must leave the slow ones their digits."""
    rates = sum((part.rate for part in parts), graphs(len(laws.rate)))
    if not laws.has_rate.any():
        return graphs(len(laws.names)) + laws.changes.T @ rates
    return np.array([accurate_sum(nu.tolist(), rates) for nu in laws.changes.T])


def _in_range(at: Point, part: Part) -> Part:
    """Return `part` in the unknowns: the laws see an open species' density cut to its range."""
    part = Part(**{name: at.with_fields(values) for name, values in vars(part).items()})
    if not at.laws.open.any():
        return part
    leaves = dict(zip(at.signed, at.density, strict=True))
    for i in np.flatnonzero(at.laws.open):
        rho, fullest = at.density[i], at.numbers("open.fullest")[i]
        leaves[rho] = apply(
            "where", apply("less", fullest, rho), fullest, maximum(rho, LEAST_DENSITY)
        )
    part = replace(part, rate=_continued(at, graphs(len(at.laws.rate)) + part.rate))
    replaced = np.frompyfunc(lambda node: substituted(node, leaves), 1, 1)
    return Part(**{name: replaced(values) for name, values in vars(part).items()})


def _continued(at: Point, rates: Graphs) -> Graphs:
    """Continue each sink of an open species linearly, from a trace of it down past 0.

    A stiff sink on one side of 0 alone would leave Newton's method an obstacle problem, and one
    that is steeper than that line would make it cycle. Below 0 a species that moves meets the
    partners at rest at their old densities, or they would soar.
    """
    laws, result = at.laws, rates.copy()
    resting = {at.density[j]: at.array("old")[j] for j in np.flatnonzero(laws.open & ~laws.moves)}
    resting = {rho: maximum(old, LEAST_DENSITY) for rho, old in resting.items()}
    for r, i in np.argwhere((laws.changes != 0) & laws.open):
        rho, trace = at.density[i], at.numbers("open.trace")[i]
        if rho.variables <= rates[r].variables:
            ends, nu, own = (number(LEAST_DENSITY), trace), laws.changes[r, i], at.signed[i]
            none, some = (substituted(rates[r], {rho: end}) for end in ends)
            excess = rates[r] - none - (some - none) / trace * rho
            steeper = apply("less", own, trace) * apply("less", excess * nu, 0)
            if not is_proportional(rates[r], rho):
                result[r] -= apply("where", steeper, excess, 0)
            slope = substituted((some - none) / trace, resting if laws.moves[i] else {})
            takes = apply("less", own, 0) * apply("less", slope * nu, 0)
            result[r] += apply("where", takes, slope * own, 0)
    return result


def positive(values: Graphs) -> Graphs:
    """Cut laws off at 0, which an iterate may pass although no solution does."""
    return np.frompyfunc(maximum, 2, 1)(values, 0)


class Equations:
    """The residual of a step at one point, and its derivatives.

    The unknowns are, in order: every density; the ψ of each species whose ψ lives at the points;
    for each other species the jet (ψ, ∇ψ); and for each field the jet (φ, ∇φ). The residual has the
    same order: μ − ψ; the balance ρ − old − Δt source; for each of the first jets the balance and
    −Δt flux; and for the others −charge and −displacement. Jets are tested with (v, ∇v).

    Args:
        laws: The model.
        continuous: The species whose ψ lives in Q^k.
        terms: What the equations consist of.

    Attributes:
        point: What the terms were given. It knows which data they need.
        unknowns, residual: As above.
        owners: The species that each unknown belongs to. Fields count on from the species.
        convexity: For each species, the derivative of the parts of μ that depend on its density
            alone. They come from a convex energy.
        jacobian: The rest of ∂residual/∂unknowns. `ZERO` marks the entries that always vanish.
        magnitude: For each species, the size of the parts that cancel in μ − ψ.
        turnover: Likewise, that of the rates in its balance.
    """

    def __init__(self, laws: Laws, continuous: Sequence[int], terms: Sequence[Term]) -> None:
        species, axes = laws.mobility.shape
        pointwise = [i for i in range(species) if i not in continuous]
        # Each unknown past the densities, as its species and its place in that species' jet.
        jets = empty_jets(laws)
        smooth = [*continuous, *range(species, len(jets))]
        places = [(i, 0) for i in pointwise] + [(i, k) for i in smooth for k in range(1 + axes)]
        for row, place in enumerate(places, species):
            jets[place] = Node("unknown", value=f"y[{row}]")
        self.point = at = Point(laws, jets)

        psi = at.own_psi * (~laws.open).astype(int)
        own, mixed, self.magnitude = graphs(species), -psi, _absolute(psi)
        tested, fields = np.split(graphs(jets.shape), [species])
        parts = [_in_range(at, term(at)) for term in terms]
        tested[:, 0] = source_of(laws, parts)
        rates = sum((part.rate for part in parts), graphs(len(laws.rate))) * laws.has_rate.astype(
            int
        )
        self.turnover = (graphs(species) + np.abs(laws.changes.T) @ _absolute(rates)) * at.dt
        for part in parts:
            tested[:, 1:] += part.flux
            fields[:, 0] -= part.charge
            fields[:, 1:] -= part.displacement
            both = part.relation, part.mu
            for i, mu in enumerate(np.where(laws.open, *(graphs(species) + mu for mu in both))):
                (own if mu.variables <= at.density[i].variables else mixed)[i] += mu
                self.magnitude[i] += _absolute(mu)
        if any(flux is not ZERO for flux in tested[pointwise, 1:].flat):
            raise ValueError("a term gives a flux to a species whose balance holds point by point")
        tested = -(at.dt * tested)
        tested[:, 0] += at.density - at.array("old")
        tested = np.vstack([tested, fields])

        self.owners = [*range(species), *(i for i, _ in places)]
        self.unknowns = np.array([*at.density, *(jets[place] for place in places)])
        self.residual = np.array([*(own + mixed), *(tested[place] for place in places)])
        self.convexity = derivatives(own, at.density)
        rest = np.concatenate([mixed, self.residual[species:]])
        self.jacobian = derivatives(rest[:, None], self.unknowns)


_absolute = np.frompyfunc(lambda node: node if node is ZERO else Node("fabs", node), 1, 1)
