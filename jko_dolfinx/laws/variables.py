"""The variables' laws: what each stores, how it diffuses, and what else carries it."""

from collections import Counter
from functools import partial, reduce
from operator import and_
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..equations.symbols import Symbols
from ..errors import ModelError
from ..model.axes import for_axes
from ..model.system import Model, describe_owned, variables_of
from ..model.variables import Variable
from ..symbolic.expressions import ONE, ZERO, Node, derivative, in_order
from ..symbolic.sparse import Graphs, absolute, derivatives, graphs, is_zero
from .fluxes import flux_of


class VariableGraphs:
    """Arrays with an entry for each variable.

    Each diffusivity is split into a factor f(v), which depends on the variable's own value alone,
    and a tensor. Kirchhoff's transform θ = ∫f dv then makes the flux −tensor·∇θ.

    Attributes:
        value: Their leaves.
        storage, capacity, flux: S, ∂S/∂v, and the flux that the user gave.
        factor, tensor: The two parts of the diffusivity.
        driven: Which have an energy. Their θ is μ, and their factor is 1.
        curved: Which factors are not constant.
        carried: Which variables have a velocity, a flux, or a rate that reads their own gradient.
        moves: Which are carried, or diffuse.
        proportional, bends: Which have an S that is linear in v, and one that is not linear in θ.
        linear: Which have neither that, nor a flux that is not linear in v.
    """

    def __init__(self, model: Model, axes: int) -> None:
        variables = variables_of(model)
        self.names, count = [own.name for own in variables], len(variables)
        self.value = np.array([Node("field", value=name) for name in self.names], dtype=object)
        self.driven = np.array([own.energy is not None for own in variables], dtype=bool)
        self.storage, self.factor = graphs((2, count))
        self.flux, self.tensor = graphs((count, axes)), graphs((count, axes, axes))
        for i, name in enumerate(self.names):
            self.storage[i] = _storage(model, name, axes)
            self.flux[i] = flux_of(model, name, axes)
            self.factor[i], self.tensor[i] = ONE, _diffusivity(model, name, axes)
            if not self.driven[i]:
                self.factor[i], self.tensor[i] = _split(self.tensor[i].copy(), self.value[i])
        self.capacity = derivatives(self.storage, self.value)
        self.curved = np.array([factor is not ONE for factor in self.factor], dtype=bool)
        self.carried = np.array([_is_carried(model, own) for own in variables], dtype=bool)
        self.moves = np.array([not is_zero(own) for own in self.tensor], bool) | self.carried
        self.proportional = _is_linear(self.storage, self.value).astype(bool)
        self.bends = self.curved | ~self.proportional
        self.linear = (
            _is_linear(self.flux, self.value[:, None]).astype(bool).all(axis=1) & ~self.bends
        )

    def of(self, i: int) -> list[Node]:
        """Return all the laws of one."""
        return [self.storage[i], self.factor[i], *self.tensor[i].flat, *self.flux[i]]

    @property
    def all(self) -> list[Node]:
        """Those of all."""
        return [law for i in range(len(self.names)) for law in self.of(i)]


class Evaluated(NamedTuple):
    """The laws at some points. The first axis runs over the variables, and the last over those.

    Attributes:
        storage, capacity: S and ∂S/∂v.
        flux, speed: The user's flux and its derivative in v, along each axis.
        source, damping: ν·rate, and less its derivative in v.
        steering: The derivative of that source in ∇v.
        flux_parts: Σ |∂flux/∂y|·|y| over the other unknowns y; and the same over their gradients,
            each of which is taken to be as large as its y.
        rate_parts: Those two for the rate of each reaction that changes a variable, and under them
            how fast that reaction comes to rest.
    """

    storage: Array
    capacity: Array
    factor: Array
    tensor: Array
    flux: Array
    speed: Array
    source: Array
    damping: Array
    steering: Array
    flux_parts: Array
    rate_parts: Array

    @property
    def rest(self) -> Array:
        """The mean of the tensor's diagonal."""
        result: Array = np.fmax(np.einsum("iaan->in", self.tensor), 0) / self.tensor.shape[1]
        return result

    @property
    def diffusivity(self) -> Array:
        """That of the whole diffusivity."""
        return np.fmax(self.factor, 0) * self.rest


class VariableLaws:
    """Their compiled code. Collective.

    Attributes:
        changes: ν, of shape (reactions, variables).
        acting: The reactions that change any.
        rows: Where the places hold their values.
    """

    def __init__(self, given: VariableGraphs, symbols: Symbols, rates: Graphs) -> None:
        self.graphs, self.changes, value = given, symbols.free_changes, given.value
        self.acting = np.flatnonzero(self.changes.any(axis=1))
        self.rows = [3 + list(symbols.leaves).index(leaf) for leaf in value]
        rests = absolute(
            derivatives(rates[self.acting, None], symbols.density) * symbols.changes[self.acting]
        ).sum(axis=1, initial=ZERO)
        slopes = [Node("gradient", value=(n, a)) for n in given.names for a in range(symbols.axes)]
        outputs = Evaluated(
            storage=given.storage,
            capacity=given.capacity,
            factor=given.factor,
            tensor=given.tensor,
            flux=given.flux,
            speed=derivatives(given.flux, value[:, None]),
            source=(source := graphs(len(value)) + self.changes.T @ rates),
            damping=-derivatives(source, value),
            steering=derivatives(source[:, None], np.array(slopes).reshape(len(value), -1)),
            flux_parts=np.array(
                [_parts(own, symbols, v) for own, v in zip(given.flux, value, strict=True)]
            ),
            rate_parts=np.array(
                [
                    [*_parts([rates[r]], symbols), rest]
                    for r, rest in zip(self.acting, rests, strict=True)
                ],
                dtype=object,
            ).reshape(-1, 3),
        )
        self._shapes = [own.shape for own in outputs]
        self._ends = np.cumsum([own.size for own in outputs])[:-1]
        self._evaluate = symbols.evaluator(np.concatenate([own.ravel() for own in outputs]))

    def __call__(self, density: Array, places: Array, value: Array | None = None) -> Evaluated:
        """Return them for the variables in `places`, or for that `value` of them all."""
        if value is not None:
            places = places.copy()
            places[self.rows] = value
        pairs = zip(
            np.split(self._evaluate(density, places), self._ends), self._shapes, strict=True
        )
        return Evaluated(*(rows.reshape(*shape, places.shape[1]) for rows, shape in pairs))


@partial(np.frompyfunc, nin=2, nout=1)
def _is_linear(law: Node, value: Node) -> bool:
    switches = (node for node in in_order([law]) if node.op in ("less", "less_equal", "interp"))
    smooth = not any(value.variables <= node.variables for node in switches)
    return smooth and derivative(derivative(law, value), value) is ZERO


def _is_carried(model: Model, own: Variable) -> bool:
    laws = [
        law for r, law in zip(model.reactions, model._laws, strict=True) if own.name in r.change
    ]
    steered = any(("gradient", own.name) in law.variables for law in laws)
    return steered or own.velocity is not None or own.flux is not None


def _storage(model: Model, name: str, axes: int) -> Node:
    graph: Node = for_axes(model._owned[name, "storage"], axes)[()]
    if any(op == "gradient" for op, _ in graph.variables):
        raise ModelError(f"{describe_owned(name, 'storage')} holds grad, and may read only values.")
    return graph


def _diffusivity(model: Model, name: str, axes: int) -> Graphs:
    given = for_axes(model._owned[name, "diffusivity"], axes)
    if given.shape not in ((), (axes, axes)):
        raise ModelError(
            f"{describe_owned(name, 'diffusivity')} is an array of shape {given.shape}, but the "
            f"mesh has {axes} axes. Give a number, or a {axes} × {axes} array."
        )
    return given if given.ndim else np.where(np.eye(axes), given, graphs((axes, axes)))


def _split(tensor: Graphs, value: Node) -> tuple[Node, Graphs]:
    """Return the factors that all entries share and that hold nothing but `value`, and the rest.

    If the tensor reads that variable's gradient, θ would be no smoother than v.
    """
    entries = {
        i: Counter(_factors(node, 1)) for i, node in np.ndenumerate(tensor) if node is not ZERO
    }
    shared = reduce(and_, entries.values(), next(iter(entries.values()), Counter()))
    own = Counter({key: count for key, count in shared.items() if _holds_only(key[0], value)})
    steep = any(("gradient", value.value) in node.variables for node in tensor.flat)
    if steep or not any(node.variables for node, _ in own):
        return ONE, tensor
    rest = tensor.copy()
    for index, factors in entries.items():
        rest[index] = _product(factors - own)
    return _product(own), rest


def _factors(node: Node, power: int) -> list[tuple[Node, int]]:
    if node.op not in ("multiply", "divide"):
        return [(node, power)]
    sign = 1 if node.op == "multiply" else -1
    return [*_factors(node.args[0], power), *_factors(node.args[1], sign * power)]


def _product(factors: Counter[tuple[Node, int]]) -> Node:
    result = ONE
    for node, power in factors.elements():
        result = result * node if power > 0 else result / node
    return result


def _holds_only(law: Node, value: Node) -> bool:
    return all(node.args or node.op == "number" or node is value for node in in_order([law]))


def _parts(laws: Graphs, symbols: Symbols, own: Node | None = None) -> list[Node]:
    """Return the sizes that the rounding of the unknowns, and of their gradients, is a share of."""
    named = {leaf.value: leaf for leaf in (*symbols.density, *symbols.others)}
    sums = [ZERO, ZERO]
    for law in laws:
        for leaf in (node for node in in_order([law]) if node.variables and not node.args):
            value = named.get(leaf.value[0] if leaf.op == "gradient" else leaf.value, ZERO)
            if value is not own:
                sums[leaf.op == "gradient"] += absolute(derivative(law, leaf) * value)
    return sums
