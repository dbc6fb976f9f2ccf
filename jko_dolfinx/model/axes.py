"""Laws that read a gradient, which has one entry for each axis of a mesh that is not yet known.

Such a law is traced for one, two and three axes at once, while its variables hold what the user
meant. One node keeps the three results until a simulation picks its own.
"""

import math
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ModelError
from ..symbolic.expressions import ZERO, Node, apply, in_order
from ..symbolic.sparse import Graphs


@dataclass
class _Trace:
    axes: int
    asked: bool = False


_TRACE: ContextVar[_Trace | None] = ContextVar("trace", default=None)


def axes_of_trace() -> int:
    """Return how many axes the law that is being called is to see. Outside a law it is 3."""
    if (trace := _TRACE.get()) is None:
        return 3
    trace.asked = True
    return trace.axes


def by_axes(traced: Callable[[], Any]) -> Any:
    """Return the graph, or array of graphs, that `traced` gives. One node may stand for several."""
    if _TRACE.get():
        return traced()
    results: list[Any] = []
    for axes in (3, 2, 1):
        token = _TRACE.set(trace := _Trace(axes))
        try:
            results.insert(0, traced())
        except ModelError as error:
            results.insert(0, error)
        finally:
            _TRACE.reset(token)
        if not trace.asked:
            break
    if all(isinstance(result, ModelError) for result in results):
        raise results[-1]
    return results[0] if len(results) == 1 else _joined([results[0]] * (3 - len(results)) + results)


def packed(result: Any) -> Node:
    """Return one node for what `by_axes` gave, also if that is an array."""
    return result if isinstance(result, Node) else _joined([result] * 3)


def for_axes(node: Node, axes: int) -> Graphs:
    """Return the graphs for a mesh with so many axes, as an array that may have no dimension."""
    result = np.array(node, dtype=object)
    if node.op == "by_axes":
        if isinstance(shape := node.value[axes - 1], str):
            raise ModelError(f"on a mesh in {axes}D, each grad has that many entries, and {shape}")
        first = sum(math.prod(own) for own in node.value[: axes - 1] if not isinstance(own, str))
        result = np.array(node.args[first : first + math.prod(shape)], dtype=object).reshape(shape)
    for index, graph in np.ndenumerate(result):
        result[index] = _within(graph, axes)
    return result


def _joined(results: list[Any]) -> Node:
    arrays = [np.array(own, dtype=object) for own in results if not isinstance(own, ModelError)]
    shapes = [str(own) if isinstance(own, ModelError) else np.shape(own) for own in results]
    return Node("by_axes", *(node for array in arrays for node in array.flat), value=tuple(shapes))


def _within(graph: Node, axes: int) -> Node:
    """A gradient that was taken outside a law has three entries. Those beyond the mesh's are 0."""
    if not any(op == "gradient" for op, _ in graph.variables):
        return graph
    new: dict[Node, Node] = {}
    for node in in_order([graph]):
        args = [new[a] for a in node.args]
        if node.op == "gradient" and node.value[1] >= axes:
            new[node] = ZERO
        elif args and not node.value:
            new[node] = apply(node.op, *args)
        else:
            new[node] = Node(node.op, *args, value=node.value)
    return new[graph]
