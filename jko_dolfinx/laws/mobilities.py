"""The species' mobilities V1."""

import numpy as np

from ..arrays import Array
from ..equations.point import replaced
from ..equations.symbols import Symbols, evaluated
from ..errors import ModelError
from ..model.axes import for_axes
from ..model.species import Species
from ..model.system import Model, densities_of, names_of, with_signs
from ..symbolic.expressions import Node, in_order
from ..symbolic.library import Library
from ..symbolic.sparse import Graphs, graphs, is_zero

_OTHERS = {"frozen", "field", "gradient"}


class MobilityGraphs:
    """V1, by species and two axes.

    Args:
        diffused: The species whose V1 gains ρ × an artificial diffusivity along each axis, which
            they read from the places.

    Attributes:
        tensor, diagonal: V1, and its diagonal.
        artificial: That gain.
        paired: The entries off the diagonal of the matrix over the species, by their places.
        alone: V1 with the other species' densities as data, so that its own can be varied alone.
        uneven, coupled, skewed: Which species' V1 depend on position or data, depend on other
            unknowns or a gradient, and have entries off the diagonal.
    """

    def __init__(self, model: Model, density: Graphs, axes: int, diffused: np.ndarray) -> None:
        self.tensor, along = graphs((len(density), axes, axes)), range(axes)
        self.artificial, self.alone = graphs((len(density), axes)), self.tensor.copy()
        for i, species in enumerate(densities_of(model)):
            self.tensor[i] = _tensor(species, model, axes)
            for a in along if diffused[i] else ():
                self.artificial[i, a] = Node("artificial", value=(i, a)) * density[i]
            self.tensor[i, along, along] += self.artificial[i]
            self.alone[i] = _alone(self.tensor[i], density[i])
        self.diagonal = self.tensor.diagonal(axis1=1, axis2=2)
        names = names_of(model)
        self.paired = {
            (names.index(a), names.index(b)): for_axes(model._owned[(a, b), "mobility"], axes)[()]
            for a, b in model.mobilities
        }
        kinds = [{node.op for node in in_order(v.flat)} for v in self.alone]
        self.uneven = np.array([bool(ops & {"x", "datum"}) for ops in kinds], dtype=bool)
        self.coupled = np.array([bool(ops & _OTHERS) for ops in kinds], dtype=bool)
        self.reads_gradient = any("gradient" in ops for ops in kinds)
        self.reads_gradient |= any(node.op == "gradient" for node in in_order(self.paired.values()))
        beside = self.tensor[:, ~np.eye(axes, dtype=bool)]
        self.skewed = np.array([not is_zero(v) for v in beside], dtype=bool)


class Mobilities:
    """Their compiled code, for densities of shape (species, n) and places."""

    def __init__(
        self, given: MobilityGraphs, library: Library, constants: Array, symbols: Symbols
    ) -> None:
        self.graphs = given
        self._paired = (
            symbols.evaluator(np.array([*given.paired.values()])) if given.paired else None
        )
        self._diagonal = library["mobilities"].bind(p=constants)
        self._tensors = library["tensors"].bind(p=constants)

    def __call__(self, density: Array, places: Array) -> Array:
        """Return the diagonal of V1, of shape (species, axes, n)."""
        return evaluated(self._diagonal, self.graphs.diagonal.shape, density, places)

    def tensors(self, density: Array, places: Array) -> Array:
        """Return V1, of shape (species, axes, axes, n)."""
        return evaluated(self._tensors, self.graphs.tensor.shape, density, places)

    def paired(self, density: Array, places: Array) -> dict[tuple[int, int], Array]:
        """Return the entries of the pairs."""
        rows = self._paired(density, places) if self._paired else ()
        return dict(zip(self.graphs.paired, rows, strict=True))


def _tensor(species: Species, model: Model, axes: int) -> Graphs:
    entries = [for_axes(with_signs(law, model), axes) for law in species._mobility.flat]
    given = np.stack(entries).reshape(species._mobility.shape + entries[0].shape)
    if given.shape not in ((), (axes,), (axes, axes)):
        listed = isinstance(species.mobility, tuple)
        kind = f"a tuple of length {len(given)}" if listed else f"an array of shape {given.shape}"
        raise ModelError(
            f"the mobility of {species.name!r} is {kind}, but the mesh has {axes} axes. Give one "
            f"law per axis, or a single law of a number or a {axes} × {axes} array."
        )
    return given.copy() if given.ndim == 2 else np.where(np.eye(axes), given, graphs((axes, axes)))


def _alone(tensor: Graphs, own: Node) -> Graphs:
    others = {name for node in tensor.flat for op, name in node.variables if op == "density"}
    frozen = {Node("density", value=n): Node("frozen", value=n) for n in others - {own.value}}
    return replaced(tensor, frozen)
