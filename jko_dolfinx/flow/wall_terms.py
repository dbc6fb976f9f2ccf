"""The flux through the open walls, as expression graphs at one point. See docs/method.md."""

from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from ..compiled.codegen import Writer, definitions
from ..compiled.laws import POINT
from ..compiled.library import Routine, source_file
from ..compiled.sparse import Graphs, assignments, derivatives, graphs
from ..model.boundaries import Fixed, Influx
from ..model.expressions import (
    ONE,
    ZERO,
    Node,
    apply,
    derivative,
    given,
    maximum,
    number,
    substituted,
)
from . import tuning
from .equations import Point, empty_jets
from .kirchhoff import COLUMNS, theta_in_c
from .terms import conductance, followed, inside, mobility_at, theta_at

if TYPE_CHECKING:
    from .flow import Flow


class WallTerms:
    """The routine `fluxes` of walls.c, for one flow.

    Attributes:
        point: What the graphs were given. It knows which data they need.
    """

    def __init__(self, flow: "Flow") -> None:
        assert flow.walls is not None
        laws, jets = flow.laws, empty_jets(flow.laws)
        components = [*flow.continuous, *range(len(laws.names), len(jets))]
        for row, place in enumerate(np.ndindex(len(components), jets.shape[1])):
            jets[components[place[0]], place[1]] = Node("unknown", value=f"y[{row}]")
        self.point = at = Point(laws, jets)
        self._normal = at.rows("normals", flow.space.dimension)
        inner = at.rows("inside", 3 + len(laws.data))
        self._inside = dict(zip([*at.x, *laws.data], inner, strict=True))

        # For each species its inflow, and what is tested with ∇v.
        rows, influxes = graphs((len(laws.names), jets.shape[1])), graphs(len(laws.names))
        for k, opening in enumerate(flow.walls.openings):
            i, own = opening.owner, graphs(rows.shape[1])
            here = apply("equal", at.array("opening")[i], k)
            if isinstance(opening.condition, Fixed):
                own[:] = self._fixed(at, i)
            elif isinstance(opening.condition, Influx):
                influxes[i] = apply("where", here, at.with_fields(opening.law), influxes[i])
            else:
                own[0] = -maximum(self._carried(at, i, at.density[i], "slope"), 0)
            rows[i] = [apply("where", here, *two) for two in zip(own, rows[i], strict=True)]
        inflow, tested = rows[:, 0] + _continued(at, influxes), graphs(jets.shape)
        tested[: len(rows)] = np.column_stack([-inflow, rows[:, 1:]])
        residual = at.dt * tested[components].ravel()

        def slopes(rows: Graphs) -> Graphs:
            result = derivatives(rows[:, None], jets[components].ravel())
            for i in np.flatnonzero(laws.open & laws.moves).tolist():
                through = derivatives(rows, at.density[i]) * given(f"slope[{i}]")
                result[:, components.index(i) * jets.shape[1]] += through
            return result

        outputs = assignments("residual", residual) | assignments("tangent", slopes(residual))
        outputs = {name: node for name, node in outputs.items() if node is not ZERO}
        parts = slopes(inflow) * jets[components].ravel()
        sizes = [sum((Node("fabs", n) for n in row if n is not ZERO), ZERO) for row in parts]
        outputs |= assignments("inflow", np.array([inflow, sizes]))
        given_ = [f"const double *{name}" for name in ("y", "data", "numbers", "slope")]
        results = ["double *residual", "double (*tangent)[K]", "double (*inflow)[M]"]
        writer = flow.walls.writer()
        writer.function("wall_terms", [*POINT, *given_, *results], outputs)
        self.fluxes = self._compiled(flow, writer)

    def _compiled(self, flow: "Flow", writer: Writer) -> Routine:
        assert flow.walls is not None
        at, jet, components = self.point, 1 + flow.space.dimension, flow.components
        sizes = {
            "X": 3 + len(flow.walls.leaves),
            "J": jet,
            "COMPONENTS": components,
            "K": components * jet,
        }
        sizes |= {"DATA": at.size("data"), "NUMBERS": at.size("numbers"), "COLUMNS": COLUMNS}
        text = source_file(__file__, "walls.c")
        library = flow.laws.compile(
            writer, "\n".join([definitions(tuning, text), theta_in_c(), text]), sizes
        )
        component: Array = np.full(len(flow.names), -1.0)
        traced = flow.laws.open & flow.moves
        component[traced] = np.flatnonzero(traced[flow.continuous])
        return library["fluxes"].bind(p=writer.constants, component=component, ceiling=flow.ceiling)

    def _fixed(self, at: Point, i: int) -> list[Node]:
        """Return the inflow by Nitsche's method, and what its symmetry tests with ∇v.

        The wall never gives more than to a density of 0, so one that absorbs gives nothing.
        """
        value, weight = at.array("value")[i], at.array("weight")[i]
        conormal, stiffest = (
            self._from_inside(conductance(at, i, density)) @ self._normal * weight
            for density in (value, at.numbers("open.top")[i] / 2)
        )
        penalty = at.array("penalty")[i] * maximum(conormal @ self._normal, stiffest @ self._normal)
        diffused = conormal @ at.gradient_of_psi[i]
        held = maximum(at.own_psi[i] - apply("ratio", diffused, penalty), 0)
        j = penalty * (theta_at(at, i, value) / weight - held)
        skew = np.array([apply("ratio", a, penalty) * (j - diffused) for a in conormal])
        # Rusanov's flux, which takes ρ from upstream if the flux is linear in it.
        rho = at.density[i]
        outward = self._carried(at, i, rho, "tilt")
        speeds = [
            _size(substituted(derivative(outward, rho), {rho: inside(at, i, density)}))
            for density in (rho, value)
        ]
        mean = (outward + self._carried(at, i, value, "tilt")) / 2
        return [j - mean - maximum(*speeds) * (rho - value) / 2, *skew]

    def _carried(self, at: Point, i: int, density: Node, slope: str) -> Node:
        """Return the outward flux by velocity and taxis, and by drift down that slope and φ."""
        flux = graphs(len(self._normal))
        if at.laws.borne[i]:
            flux += at.array("velocity", axes=1)[i] * density
        if at.laws.tilted[i]:
            force = at.array(slope, axes=1) + at.felt(at.gradient_of_phi)
            flux -= self._from_inside(mobility_at(at, i, density)) @ force[i]
        if at.laws.steered[i]:
            steered = self._from_inside(at.with_fields(at.laws.taxis[i])) @ followed(at)
            flux += [substituted(node, {at.density[i]: density}) for node in steered]
        outward: Node = flux @ self._normal
        return outward

    def _from_inside(self, tensor: Graphs) -> Graphs:
        return np.frompyfunc(lambda node: substituted(node, self._inside), 1, 1)(tensor)


def _continued(at: Point, laws: Graphs) -> Graphs:
    """Continue sinks linearly below 0, or Newton's method would cycle on one that saturates."""
    result = laws.copy()
    for i in np.flatnonzero(at.laws.open & at.laws.moves & at.laws.ideal):
        if (rho := at.density[i]).variables <= laws[i].variables:
            least, below = at.numbers("open.least")[i], at.array("weight")[i] * at.own_psi[i]
            none, some = (
                np.array([substituted(law, {rho: own}) for law in laws])
                for own in (number(tuning.LEAST_DENSITY), least)
            )
            takes = apply("less", below, 0) * apply("less", some[i], none[i])
            for j in np.flatnonzero(some != none):
                result[j] += apply("where", takes, (some[j] - none[j]) / least * below, 0)
    return result


def _size(x: Node) -> Node:
    return x if x in (ZERO, ONE) else maximum(x, -x)
