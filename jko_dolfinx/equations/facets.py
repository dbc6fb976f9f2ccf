"""A term on facets: from its graphs to compiled code, and its values at an iterate."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Array
from ..mesh.facets import Facets
from ..symbolic.expressions import ZERO, Node, given
from ..symbolic.library import source_file
from ..symbolic.sparse import Graphs, absolute, assignments, derivatives, graphs
from .point import Point
from .symbols import POINT, Symbols
from .unknowns import Unknowns

# From the jets on the facets and the densities at the cells' points, it fills in the densities on
# the facets, (rows, n), and their derivatives in the components' values, (n, rows, components).
Follower: TypeAlias = Callable[[Array, Array, Array, Array], None]


class FacetEquations:
    """The routine of facets.c, for the rows `own` of the table. Collective.

    Args:
        write: Returns for each of those rows its inflow, and then what is tested with ∇v.
        responds: Which densities on the facets follow which components.

    Attributes:
        point: What `write` was given. It knows which data the graphs need.
    """

    def __init__(
        self,
        symbols: Symbols,
        unknowns: Unknowns,
        own: range,
        write: Callable[[Point], Graphs],
        responds: np.ndarray,
    ) -> None:
        count, jet = len(unknowns.names), 1 + symbols.axes
        jets, components = graphs((unknowns.count, jet)), unknowns.smooth
        y = np.array([Node("unknown", value=f"y[{k}]") for k in range(len(components) * jet)])
        jets[components] = y.reshape(-1, jet)
        self.point = at = Point(symbols, unknowns, jets)
        self.shape, self.own = (count, len(components), jet), own

        rows, tested = write(at), graphs(jets.shape)
        tested[own] = np.column_stack([-rows[:, 0], rows[:, 1:]])
        residual = (at.dt * tested if own.start < count else tested)[components].ravel()

        def slopes(values: Graphs) -> Graphs:
            result = derivatives(values[:, None], y)
            for i, c in np.argwhere(responds):
                result[:, c * jet] += derivatives(values, at.density[i]) * given(
                    f"response[{i}][{c}]"
                )
            return result

        outputs = assignments("residual", residual) | assignments("tangent", slopes(residual))
        outputs = {name: node for name, node in outputs.items() if node is not ZERO}
        sizes = absolute(slopes(rows[:, 0]) * y).sum(axis=1)
        outputs |= assignments("inflow", np.array([rows[:, 0], sizes]))
        known = [f"const double *{name}" for name in ("y", "data", "numbers", "tables")]
        known += ["const double (*response)[COMPONENTS]"]
        results = ["double *residual", "double (*tangent)[K]", "double (*inflow)[OWN]"]
        writer = symbols.writer()
        writer.function("facet_law", [*POINT, *known, *results], outputs)
        lengths = {"J": jet, "COMPONENTS": len(components), "K": len(y), "OWN": len(own)}
        lengths |= {"DATA": at.size("data"), "NUMBERS": at.size("numbers")}
        library = symbols.compile(writer, source_file(__file__, "facets.c"), lengths)
        self.routine = library["fluxes"].bind(p=writer.constants)


class FacetFluxes:
    """Such a term with the `data` and the `tables` of one step, as `evaluate` last found it.

    Attributes:
        residual, tangent: Its part of the equations, to be tested with (v, ∇v), and the
            derivative of that in the jets.
        inflow: Each own row's inflow per area, and the size of its parts.
    """

    def __init__(
        self, equations: FacetEquations, facets: Facets, data: Any, follow: Follower, tables: Array
    ) -> None:
        (rows, components, jet), count = equations.shape, len(facets.weights)
        self.facets, self.own, self._follow = facets, equations.own, follow
        self.residual = np.zeros((count, components, jet))
        self.tangent = np.zeros((count, components * jet, components * jet))
        self.inflow = np.zeros((2, len(equations.own), count))
        self._density, self._response = np.zeros((rows, count)), np.zeros((count, rows, components))
        self._fluxes = equations.routine.bind(
            places=data.places,
            tables=tables,
            density=self._density,
            response=self._response,
            residual=self.residual,
            tangent=self.tangent,
            inflow=self.inflow,
            **equations.point.packed(data, data.places, np.asarray),
        )

    def evaluate(self, jets: Array, density: Array) -> None:
        """Take the jets on the facets, and the densities at the cells' points."""
        self._follow(jets, density, self._density, self._response)
        self._fluxes(jets=jets)
