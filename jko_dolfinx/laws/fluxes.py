"""The species' further fluxes: χ∇ρ up other unknowns' gradients, and any that the user gave."""

import numpy as np

from ..arrays import Array
from ..equations.symbols import Symbols
from ..errors import ModelError
from ..model.axes import for_axes
from ..model.system import Model, densities_of, describe_owned, describe_taxis, owners_of
from ..symbolic.expressions import ZERO, Node
from ..symbolic.sparse import Graphs, graphs, is_zero


def flux_of(model: Model, name: str, axes: int) -> Graphs:
    """Return the `flux` of a species or a variable along each axis, or raise ModelError."""
    if (name, "flux") not in model._owned:
        return graphs(axes)
    given = for_axes(model._owned[name, "flux"], axes)
    entries = given.ravel()
    # A gradient that was taken outside the law has three entries on any mesh.
    padded = len(entries) == 3 and is_zero(entries[axes:])
    if len(entries) != axes and not padded:
        found = f"{len(entries)} {'entry' if len(entries) == 1 else 'entries'}"
        example = ", ".join([f"c[{name!r}] ** 2 / 2", *["0"] * (axes - 1)])
        raise ModelError(
            f"{describe_owned(name, 'flux')} has {found}, but the mesh is in {axes}D. Return one "
            f"entry per axis, as in lambda c: [{example}]."
        )
    return entries[:axes]


def coefficients_of(model: Model, axes: int) -> dict[tuple[int, int], tuple[str, Node]]:
    """Return each χ with its name in messages, by the species that moves and what it follows.

    That is an unknown, or after those a coordinate: the entries of a flux are the χ of these.
    """
    known, found = [own.name for own in owners_of(model)], {}
    for (name, other), chi in model._taxis.items():
        pair = known.index(name), known.index(other)
        found[pair] = describe_taxis(name, other), for_axes(chi, axes)[()]
    for i, own in enumerate(densities_of(model)):
        for axis, entry in enumerate(flux_of(model, own.name, axes)):
            if entry is not ZERO:
                label = describe_owned(own.name, "flux") + f" along axis {axis}" * (axes > 1)
                found[i, len(known) + axis] = label, entry
    return found


class Fluxes:
    """Their graphs and their compiled code.

    Args:
        given: As `coefficients_of` returns it.
        direct: The species whose ψ gives ∇ρ by itself.

    Attributes:
        graphs: χ, by the species that moves and the unknown or coordinate that it follows.
        pairs: The places of the entries that the model gives,
        labels: and their names in messages.
    """

    def __init__(
        self, given: dict[tuple[int, int], tuple[str, Node]], symbols: Symbols, direct: np.ndarray
    ) -> None:
        self.pairs, self.labels = list(given), [label for label, _ in given.values()]
        chi = np.array([law for _, law in given.values()], dtype=object)
        self.graphs = graphs((len(direct), len(direct) + len(symbols.others) + symbols.axes))
        for pair, law in zip(self.pairs, chi, strict=True):
            self.graphs[pair] = law
        self.direct = direct
        self._evaluate = symbols.evaluator(chi) if self.pairs else None

    def __call__(self, density: Array, places: Array) -> Array:
        """Return the χ of each pair."""
        return self._evaluate(density, places) if self._evaluate else density[:0]
