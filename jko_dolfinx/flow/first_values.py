"""The variables at the start. Those that store nothing are solved for, with all else held."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..equations.point import replaced
from ..equations.state import State
from ..model.boundaries import Influx
from ..model.laws import Symbol
from ..model.reactions import Reaction
from ..model.system import Model, variables_of
from ..symbolic.expressions import Node, in_order
from ..symbolic.sparse import Graphs, graphs
from .dissipation import chemical_potential
from .flow import Flow


def elliptic_part(flow: Flow, state: State, rows: list[int]) -> Flow:
    """Return the flow of those variables alone, whose laws read the rest of `state` as data."""
    mixture, laws = flow.mixture, flow.mixture.laws
    assert laws.variables is not None
    given, model = laws.variables.graphs, mixture.model
    names, evolving = [given.names[i] for i in rows], mixture.unknowns.evolving
    held = dict(zip([*laws.names, *laws.signed], state.values, strict=True))
    held |= {
        f"μ of {n}": mu for n, mu in zip(evolving, chemical_potential(mixture, state), strict=True)
    }
    leaves = {leaf: Node("field", value=leaf.value) for leaf in laws.symbols.density}
    for row, leaf in enumerate(laws.symbols.leaves, 3):
        if leaf.op == "gradient" and leaf.value[0] not in names:
            leaves[leaf], held[f"grad {leaf.value}"] = (
                Node("field", value=f"grad {leaf.value}"),
                state.places[row],
            )

    def law(graph: Graphs) -> Any:
        symbols = np.frompyfunc(Symbol, 1, 1)(replaced(graph, leaves))
        return lambda _: symbols

    variables = []
    for i, own in ((i, variables_of(model)[i]) for i in rows):
        boundary = {
            part: Influx(law(model._influxes[own.name, part])) if isinstance(c, Influx) else c
            for part, c in own.boundary.items()
        }
        flux = None if own.flux is None else law(given.flux[i])
        diffusivity, storage = law(given.tensor[i] * given.factor[i]), law(given.storage[i])
        variables.append(
            replace(own, diffusivity=diffusivity, storage=storage, flux=flux, boundary=boundary)
        )
    mu = graphs(len(laws.names)) + [Node("field", value=f"μ of {name}") for name in laws.names]
    driven = [Node("field", value=f"μ of {name}") for name in given.names]
    rates = laws.reactions.by_mobilities(mu, np.where(given.driven, np.array(driven), given.value))
    rates += laws.reactions.rate
    reactions = [
        Reaction(dict(zip(names, nu.tolist(), strict=True)), rate=law(rate))
        for nu, rate in zip(laws.variables.changes[:, rows], rates, strict=True)
        if nu.any()
    ]
    part = Model(variables, reactions)
    read = {
        node.value
        for node in in_order(part._laws + (*part._owned.values(), *part._influxes.values()))
        if node.op == "field"
    }
    initial: dict[int, Array] = dict(enumerate(state.fields[rows]))
    held = {name: values for name, values in held.items() if name in read}
    return Flow(
        part,
        mixture.data.reader,
        stabilize=mixture.stabilize,
        parts=flow.parts,
        initial=initial,
        held=held,
    )
