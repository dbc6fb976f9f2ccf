"""Which of a model's laws would now give another graph, since a variable has changed."""

from collections.abc import Iterable
from contextlib import suppress

from ..errors import ModelError
from ..symbolic.expressions import Node, in_order
from .boundaries import describe_condition
from .system import Model, densities_of, describe, describe_owned, describe_taxis, owners_of


def changed_laws(model: Model) -> list[str]:
    """Name them. One that can no longer be called is none of them: its graph still serves."""
    pairs: list[tuple[str, Iterable[Node], Iterable[Node]]] = []
    for species in densities_of(model):
        with suppress(ModelError):
            first = species._in_first_model or (species._mobility, species._local_energy)
            (mobility, energy), name = species._traced(), species.name
            pairs += [(f"the mobility of {name!r}", first[0].flat, mobility.flat)]
            pairs += [(f"the energy of {name!r}", [first[1]], [energy])]
    with suppress(ModelError):
        laws, influxes, taxis, owned = model._traced()
        for reaction, then, now in zip(model.reactions, model._laws, laws, strict=True):
            pairs.append((describe(reaction), [then], [now]))
        for own in owners_of(model):
            for part, condition in own.boundary.items():
                if (key := (own.name, part)) in influxes:
                    what = describe_condition(own.name, part, condition)
                    pairs.append((what, [model._influxes[key]], [influxes[key]]))
        pairs += [(describe_taxis(*key), [model._taxis[key]], [chi]) for key, chi in taxis.items()]
        pairs += [(describe_owned(*key), [model._owned[key]], [law]) for key, law in owned.items()]
    return [what for what, then, now in pairs if _form(then) != _form(now)]


def _form(graphs: Iterable[Node]) -> list[object]:
    """All Coefficients count alike, since a law may make its own at each call."""
    graphs = list(graphs)
    places = {node: i for i, node in enumerate(in_order(graphs))}
    nodes = [(n.op, n.op == "datum" or n.value, [places[a] for a in n.args]) for n in places]
    return [*nodes, *(places[graph] for graph in graphs)]
