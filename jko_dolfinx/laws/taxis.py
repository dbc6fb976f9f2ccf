"""The laws χ by which species follow the gradients of species and fields."""

import numpy as np

from ..arrays import Array
from ..equations.symbols import Symbols
from ..model.system import Model, describe_taxis
from ..symbolic.sparse import graphs


class Sensitivities:
    """Their graphs and their compiled code.

    Args:
        direct: The species whose ψ gives ∇ρ by itself.

    Attributes:
        graphs: χ, by the species that moves and the species or field that it follows.
        pairs: The places of the entries that the model gives,
        labels: and their names in messages.
        projected: The species that are followed and not `direct`. Each needs its projection onto
            Q^k as a further unknown.
    """

    def __init__(self, model: Model, symbols: Symbols, direct: np.ndarray) -> None:
        known = [leaf.value for leaf in (*symbols.density, *symbols.others)]
        self.pairs = [(known.index(own), known.index(other)) for own, other in model._taxis]
        self.labels = [describe_taxis(*pair) for pair in model._taxis]
        chi = np.array(list(model._taxis.values()), dtype=object)
        self.graphs = graphs((len(direct), len(known)))
        for pair, law in zip(self.pairs, chi, strict=True):
            self.graphs[pair] = law
        self.direct = direct
        self.projected = sorted({j for _, j in self.pairs if j < len(direct) and not direct[j]})
        self._evaluate = symbols.evaluator(chi) if self.pairs else None

    def __call__(self, density: Array, places: Array) -> Array:
        """Return the χ of each pair."""
        return self._evaluate(density, places) if self._evaluate else density[:0]
