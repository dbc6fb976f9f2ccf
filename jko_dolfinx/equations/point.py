"""The unknowns and the data at one point, as expression graphs, and what a term makes of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Array
from ..symbolic.expressions import ONE, ZERO, Node, given, substituted
from ..symbolic.sparse import Graphs, derivatives, graphs
from .symbols import Symbols
from .tables import seen
from .unknowns import Unknowns

Source: TypeAlias = Callable[[Any], Any]  # from a step to one of its arrays
_DT = attrgetter("dt")


@dataclass(frozen=True)
class Part:
    """What one term adds.

    Attributes:
        mu: To each bounded row's μ.
        rate: To each reaction's rate.
        flux: To each bounded row's flux, along each axis.
        relation: To the equation at each point that ties a free row's value to its θ.
        gain, current: To each side of div(current) = gain, for each free row.
        source, displacement: To each side of div(displacement) = source, for each elliptic row.
    """

    mu: Graphs = ZERO
    rate: Graphs = ZERO
    flux: Graphs = ZERO
    relation: Graphs = ZERO
    gain: Graphs = ZERO
    current: Graphs = ZERO
    source: Graphs = ZERO
    displacement: Graphs = ZERO

    def map(self, change: Callable[[Graphs], Graphs]) -> "Part":
        """Return this with each array changed."""
        return Part(**{name: change(values) for name, values in vars(self).items()})


class Point:
    """What a term may use. Arrays hold graphs, with the rows along their first axis.

    Attributes:
        density: ρ, within its range.
        signed: The unknown ρ, which may leave that range in a row without a barrier.
        psi, gradient: ψ and ∇ψ. The gradient is 0 where ψ lives at the points.
        mu: The chemical potential, which is ψ in a row with a barrier.
        value, theta, gradient_of_theta: v, θ and ∇θ of the free rows. Laws see v cut off.
        force: Their δE/δv.
        phi, gradient_of_phi: φ and ∇φ of the elliptic rows.
        x: The position.

    Args:
        jets: (ψ, ∇ψ), (θ, ∇θ) or (φ, ∇φ) of each row.
        value: The unknowns v. On a facet there are none, and v follows from θ or φ.
    """

    def __init__(
        self, symbols: Symbols, unknowns: Unknowns, jets: Graphs, value: Graphs = None
    ) -> None:
        self.density, self._axes, self._free = symbols.density, symbols.axes, unknowns.free
        own, free, others = np.split(jets, [len(self.density), len(unknowns.evolving)])
        self.psi, self.gradient, self.mu = own[:, 0], own[:, 1:], own[:, 0]
        self.theta, self.gradient_of_theta = free[:, 0], free[:, 1:]
        self.value = self.theta.copy() if value is None else value
        self.phi, self.gradient_of_phi, self.force = others[:, 0], others[:, 1:], graphs(len(free))
        for i, row in enumerate(unknowns.free if value is None else ()):
            if row.projection is not None:
                self.value[i] = self.phi[row.projection]
            elif row.curved:
                self.value[i] = Node("inverted", self.theta[i], value=i)
        signed = [Node("unknown", value=f"signed {name}") for name in unknowns.names]
        self.signed = np.where(unknowns.barrier, self.density, np.array(signed))
        self.x = np.array([Node("x", value=axis) for axis in range(3)])
        values = [seen(i, own) for i, own in enumerate(self.value)]
        self._named = dict(zip(symbols.others, [*values, *self.phi], strict=False))
        self._requests: dict[str, dict[Source, Graphs]] = {"data": {}, "numbers": {}}

    @cached_property
    def dt(self) -> Node:
        """Δt."""
        node: Node = self._request("numbers", _DT, ())[()]
        return node

    def array(self, source: Source, *, axes: int = 0, rows: int | None = None) -> Graphs:
        """Return the values here of `source(step)`, which has the shape (rows, *axes, n)."""
        count = len(self.density) if rows is None else rows
        return self._request("data", source, (count, *[self._axes] * axes))

    def numbers(self, source: Source, *columns: int, rows: int | None = None) -> Graphs:
        """Return `source(step)`, which has a number or some columns for each row."""
        count = len(self.density) if rows is None else rows
        return self._request("numbers", source, (count, *columns))

    def curve(self, i: int, value: Node, derivatives: int = 0) -> Node:
        """Return the θ of the free row `i` at a `value`, or its slope."""
        if self._free[i].curved:
            return Node("tabulated", value, value=(i, derivatives))
        return ONE if derivatives else value

    def slopes(self, function: Node | float) -> Graphs:
        """Return the derivative of `function` in each density."""
        return derivatives(function + ZERO, self.density)

    def name(self, leaves: Mapping[Node, Node]) -> None:
        """Say what further leaves of the laws stand for."""
        self._named |= leaves

    def resolved(self, values: Graphs) -> Graphs:
        """Return `values`, with the unknowns in place of the leaves by which laws name them."""
        return replaced(values, self._named) if self._named else values

    def size(self, kind: str) -> int:
        """Count the "data" or "numbers" that have been asked for."""
        return sum(values.size for values in self._requests[kind].values())

    def packed(
        self, step: Any, places: Array, take: Callable[[Array], Array]
    ) -> dict[str, np.ndarray]:
        """Return those of `step`, as `gather_data` reads them. `take` selects the points.

        Those are the columns of `places`. An array that is broadcast along them gives one
        number for each of its rows.
        """
        uniform, rows = np.zeros(self.size("data")), np.full(self.size("data"), -1)
        varying, first = [take(places[:0])], 0
        for source, asked in self._requests["data"].items():
            values, own = source(step), slice(first, first := first + asked.size)
            if values.size and not values.strides[-1]:
                uniform[own] = values[..., 0].flat
            else:
                rows[own] = np.arange(asked.size) + sum(map(len, varying))
                varying.append(take(values).reshape(asked.size, varying[0].shape[1]))
        stored = np.empty((rows.max(initial=-1) + 1, varying[0].shape[1]))
        numbers = [np.ravel(source(step)) for source in self._requests["numbers"]]
        return {
            "data": np.concatenate(varying, out=stored),
            "rows": rows,
            "uniform": uniform,
            "numbers": np.concatenate([[], *numbers], dtype=float),
        }

    def place_of(self, source: Source) -> slice:
        """Return where `packed` puts those numbers. That is nowhere if no term has used them."""
        first = 0
        for other, asked in self._requests["numbers"].items():
            if other == source:
                return slice(first, first + asked.size)
            first += asked.size
        return slice(0)

    def _request(self, kind: str, source: Source, shape: tuple[int, ...]) -> Graphs:
        if source not in self._requests[kind]:
            values, first = graphs(shape), self.size(kind)
            values.flat = [given(f"{kind}[{first + k}]") for k in range(values.size)]
            self._requests[kind][source] = values
        return self._requests[kind][source]


def replaced(values: Graphs, leaves: Mapping[Node, Node]) -> Graphs:
    """Return graphs with other nodes in place of some leaves."""
    return np.frompyfunc(lambda node: substituted(node, leaves), 1, 1)(values)
