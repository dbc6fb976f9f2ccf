"""Networks of chemical equations. One that is in detailed balance becomes a gradient flow."""

import math
import numbers
import operator
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import ModelError, positive_number
from ..symbolic.conservation import null_space
from .boundaries import Condition
from .chemical_equations import Side, read_equation
from .coefficients import Coefficient, Datum
from .energies import Entropy
from .laws import Law, Symbol, log_mean
from .reactions import Reaction
from .species import Species
from .system import Model, Step, check_known, check_size

_BALANCE = 1e-9  # the relative mismatch round a cycle that still counts as rounding


@dataclass(frozen=True)
class _Equation:
    """`forward` and `backward` are each a number, a Coefficient, or the law of a whole rate."""

    text: str
    left: Side
    right: Side
    forward: Any
    backward: Any

    def change(self, names: list[str], sign: int = 1) -> dict[str, float]:
        change = {name: self.right.get(name, 0) - self.left.get(name, 0) for name in names}
        return {name: sign * nu for name, nu in change.items() if nu}

    def mobility(self, densities: Mapping[str, Any]) -> Any:
        """V2 = ℓ(forward rate, backward rate), so that V2 ν·μ is their difference."""
        return log_mean(
            _mass_action(self.forward, self.left, densities),
            _mass_action(self.backward, self.right, densities),
        )

    def as_written(self, names: list[str]) -> list[Reaction]:
        """Return a reaction with a rate for each way that it runs."""
        reactions = []
        for sign, k, side in ((1, self.forward, self.left), (-1, self.backward, self.right)):
            if not isinstance(k, float) or k:
                law = partial(_mass_action, k, side) if isinstance(k, float | Symbol) else k
                reactions.append(Reaction(self.change(names, sign), rate=Step(self.text, law)))
        return reactions


def reaction_diffusion(
    reactions: Mapping[str, Any],
    initial: Mapping[str, Any],
    diffusivity: Mapping[str, Any] | None = None,
    *,
    boundary: Mapping[str, Mapping[str, Condition]] | None = None,
    velocity: Any = None,
) -> Model:
    """Return the model of a reaction network with linear diffusion.

    Args:
        reactions: Maps equations to rates. `{"u + 2 v -> 3 v": k}` runs at k·u·v², with no
            factorial, and `"A <=> B"` takes `(k_forward, k_backward)`. `0` is no species. A k may
            be a Coefficient, and a law in its place is the whole rate.
        initial: Maps the name of every species to its initial density.
        diffusivity: Maps names to numbers, d × d arrays or functions of position. A species left
            out does not move. For a D(u), use `Species` with the mobility D(u)·u.
        boundary: Maps names to the conditions that `Species` takes.
        velocity: As for `Species`. It carries those that `diffusivity` names, also with a 0.
    """
    diffusivity = {} if diffusivity is None else diffusivity
    boundary = {} if boundary is None else boundary
    for given, example in (
        (reactions, "reactions={'A -> B': 1.0}"),
        (initial, "initial={'A': 1.0, 'B': 0.0}"),
        (diffusivity, "diffusivity={'A': 0.1}"),
        (boundary, "boundary={'A': {'x-': Fixed(1)}}"),
    ):
        if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
            raise ModelError(f"reaction_diffusion got {given!r}. Give a dict, like {example}.")
    names = list(initial)
    check_size(len(names), len(reactions))
    for where, given in (("diffusivity", diffusivity), ("boundary", boundary)):
        for name in given:
            check_known(name, names, where)
    network = [_read(text, rates, names) for text, rates in reactions.items()]
    references = _references(network, names)
    # With an open wall no energy need fall, and rates are the cheaper form of the same kinetics.
    if references is None or any(boundary.values()):
        steps = [reaction for equation in network for reaction in equation.as_written(names)]
    else:
        steps = [Reaction(equation.change(names), equation.mobility) for equation in network]
    references = np.ones(len(names)) if references is None else references
    species = [
        Species(
            name,
            initial[name],
            Entropy(reference=reference),
            _linear(name, diffusivity),
            boundary=boundary.get(name, {}),
            velocity=velocity if name in diffusivity else None,
        )
        for name, reference in zip(names, references, strict=True)
    ]
    return Model(species, steps)


def _mass_action(k: Any, side: Side, densities: Mapping[str, Any]) -> Any:
    return k * math.prod(densities[name] ** count for name, count in side.items())


def _linear(name: str, diffusivity: Mapping[str, Any]) -> Law | None:
    value = diffusivity.get(name, 0)
    if isinstance(value, list | tuple | np.ndarray) and np.ndim(value):
        value = np.array(value, dtype=object)
    elif not isinstance(value, Symbol):
        if callable(value) or Datum(value).needs_mesh:
            value = Coefficient(value)
        elif not positive_number(value, f"the diffusivity of {name!r}", or_zero=True):
            return None
    return partial(operator.mul, value)


def _read(text: str, rates: Any, names: list[str]) -> _Equation:
    left, right, both_ways = read_equation(text, names)
    pair = list(rates) if isinstance(rates, list | tuple) or np.iterable(rates) else [rates]
    if len(pair) != 1 + both_ways:
        raise ModelError(
            f"the rates of {text!r} are {rates!r}. Give (k_forward, k_backward) for '<=>', and one "
            "number or law for '->'."
        )
    ways = ("forward ", "backward ") if both_ways else ("", "")
    checked = [
        positive_number(k, f"the {way}rate of {text!r}", or_zero=True)
        if isinstance(k, numbers.Number) or not (callable(k) or isinstance(k, Symbol))
        else k
        for way, k in zip(ways, [*pair, 0], strict=False)
    ]
    return _Equation(text, left, right, *checked)


def _references(network: list[_Equation], names: list[str]) -> Array | None:
    """Solve detailed balance, ν·log(reference) = log(k_forward/k_backward), if it holds."""
    if not network:
        return np.ones(len(names))
    if not all(isinstance(k, float) and k for r in network for k in (r.forward, r.backward)):
        return None
    changes = np.array([[r.change(names).get(name, 0.0) for name in names] for r in network])
    constants = np.array([math.log(r.forward) - math.log(r.backward) for r in network])
    cycles = null_space(changes.T, range(len(network))[::-1])
    if (np.abs(cycles @ constants) > _BALANCE * np.abs(cycles).sum(axis=1)).any():
        return None
    return np.exp(np.linalg.lstsq(changes, constants)[0])
