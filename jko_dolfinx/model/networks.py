"""Reversible mass-action networks as gradient flows."""

import math
import operator
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import ModelError, positive_number
from .chemical_equations import IRREVERSIBLE, Side, read_equation
from .conservation import null_space
from .energies import Entropy
from .laws import Law, log_mean
from .system import Model, Reaction, Species, check_known

_BALANCE = 1e-9  # the relative mismatch round a cycle that still counts as rounding


@dataclass(frozen=True)
class _MassAction:
    text: str
    left: Side
    right: Side
    forward: float
    backward: float

    def change(self, name: str) -> float:
        return self.right.get(name, 0) - self.left.get(name, 0)

    def mobility(self, densities: Mapping[str, Any]) -> Any:
        """V2 = ℓ(forward rate, backward rate), so that V2 ν·μ is their difference."""
        left, right = (
            math.prod(densities[name] ** count for name, count in side.items())
            for side in (self.left, self.right)
        )
        return log_mean(self.forward * left, self.backward * right)


def reaction_diffusion(
    reactions: Mapping[str, tuple[float, float]],
    initial: Mapping[str, Any],
    diffusivity: Mapping[str, float] | None = None,
) -> Model:
    """Return the model of a reversible mass-action network with linear diffusion.

    Args:
        reactions: Maps equations to their two rates: `{"u + 2 v <=> 3 v": (k_forward,
            k_backward)}` runs forward at k_forward·u·v², with no factorial. `0` is no species.
        initial: Maps the name of every species to its initial density.
        diffusivity: Maps names to diffusivities. A species left out does not move.
    """
    diffusivity = {} if diffusivity is None else diffusivity
    for given, example in (
        (reactions, "reactions={'A <=> B': (1.0, 0.5)}"),
        (initial, "initial={'A': 1.0, 'B': 0.0}"),
        (diffusivity, "diffusivity={'A': 0.1}"),
    ):
        if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
            raise ModelError(f"reaction_diffusion got {given!r}. Give a dict, like {example}.")
    names = list(initial)
    for name in diffusivity:
        check_known(name, names, "diffusivity")
    network = [
        _MassAction(text, *read_equation(text, names), *_rates(text, rates))
        for text, rates in reactions.items()
    ]
    species = [
        Species(name, initial[name], Entropy(reference=reference), _linear(name, diffusivity))
        for name, reference in zip(names, _references(network, names), strict=True)
    ]
    return Model(
        species,
        [Reaction({n: r.change(n) for n in names if r.change(n)}, r.mobility) for r in network],
    )


def _linear(name: str, diffusivity: Mapping[str, float]) -> Law | None:
    value = positive_number(diffusivity.get(name, 0), f"the diffusivity of {name!r}", or_zero=True)
    return partial(operator.mul, value) if value else None


def _rates(text: str, rates: Any) -> tuple[float, float]:
    try:
        pair = dict(zip(("forward", "backward"), rates, strict=True))
    except (TypeError, ValueError):
        raise ModelError(
            f"the rates of {text!r} are {rates!r}. Give (k_forward, k_backward). {IRREVERSIBLE}"
        ) from None
    for way, rate in pair.items():
        if positive_number(rate, f"the {way} rate of {text!r}", or_zero=True) == 0:
            raise ModelError(f"{text!r} is irreversible: its {way} rate is 0. {IRREVERSIBLE}")
    return float(pair["forward"]), float(pair["backward"])


def _references(network: list[_MassAction], names: list[str]) -> Array:
    """Solve detailed balance, ν·log(reference) = log(k_forward/k_backward), for the references."""
    if not network:
        return np.ones(len(names))
    changes = np.array([[r.change(name) for name in names] for r in network], dtype=float)
    constants = np.array([math.log(r.forward) - math.log(r.backward) for r in network])
    for cycle in null_space(changes.T, range(len(network))[::-1]):
        mismatch = cycle @ constants
        if abs(mismatch) > _BALANCE * np.abs(cycle).sum():
            members = np.flatnonzero(cycle)
            last = network[members[-1]]
            closing = last.backward * math.exp(mismatch / cycle[members[-1]])
            raise ModelError(
                "the rates break detailed balance round the cycle "
                f"{', '.join(repr(network[p].text) for p in members)}: the products of the rates "
                f"in its two directions differ by the factor {math.exp(abs(mismatch)):.10g}. "
                f"A backward rate of {closing:.12g} for {last.text!r}, in place of "
                f"{last.backward:g}, would close it."
            )
    return np.exp(np.linalg.lstsq(changes, constants)[0])
