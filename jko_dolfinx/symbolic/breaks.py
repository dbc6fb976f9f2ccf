"""The times at which graphs jump or have a kink.

Each is a moment at which a *switch* changes its state: a comparison turns, `floor` takes a step, or
a table passes a node. Bisection with interval arithmetic finds them all, however close they lie.
"""

import heapq
import math
from collections.abc import Iterable, Iterator, Sequence

from .enclosures import Range, enclosures, segments
from .expressions import TIME, Node, in_order

_SWITCHES = ("less", "less_equal", "equal", "floor", "ceil", "interp", "atan2")
# Bisections, of which a break takes under 100. More show two sides that stay equal, and that
# intervals cannot tell apart. That switch is then only sampled, at this share of the span.
_FRUITLESS, _SAMPLED = 1000, 1 / 128


class Breaks:
    """Those of some graphs. A switch that also reads a density or a place has no one moment.

    Attributes:
        linear: Whether between the breaks each graph is linear in the time.
    """

    def __init__(self, graphs: Iterable[Node]) -> None:
        degrees: dict[Node, float] = {}  # in the time
        local: set[Node] = set()
        self._switches: list[list[Node]] = []
        for node in in_order(graphs := list(graphs)):
            if local.intersection(node.args) or not (node.args or node.op in ("number", "time")):
                local.add(node)
            degrees[node] = _degree(node, [degrees[a] for a in node.args], local=node in local)
            if node.op in _SWITCHES and node not in local and any(degrees[a] for a in node.args):
                self._switches.append(in_order([node]))
        self.linear = all(degrees[graph] <= 1 for graph in graphs)

    def between(self, start: float, end: float) -> Iterator[float]:
        """Yield them in order. Two switches may give the same one."""
        return heapq.merge(*(_changes(nodes, (start, end)) for nodes in self._switches))


def _degree(node: Node, of: list[float], *, local: bool) -> float:
    """Return that of a polynomial in the time between the breaks, or else infinity."""
    if not any(of):
        return float(node is TIME)
    match node.op:
        case "add" | "subtract":
            return max(of)
        case "multiply":
            return sum(of)
        case "divide" if not of[1]:
            return of[0]
        case "where" if not of[0]:
            return max(of)
        case op if op in _SWITCHES and op != "atan2" and not local:
            return of[0] if op == "interp" else 0
    return math.inf


def _changes(nodes: Sequence[Node], span: Range) -> Iterator[float]:
    """Yield the times at which the last of the `nodes` changes its state."""
    waiting, fruitless = [span], 0
    while waiting:
        start, end = waiting.pop()
        low, high = _states(nodes, (start, end))
        if low == high:
            continue
        middle, fruitless = (start + end) / 2, fruitless + 1
        whole = not start < middle < end
        if whole or (fruitless > _FRUITLESS and end - start < _SAMPLED * (span[1] - span[0])):
            if _states(nodes, (start, start)) == _states(nodes, (end, end)):
                continue
            if whole:
                fruitless = 0
                yield min(start, end, key=lambda t: len(repr(t)))  # 8, and not 8.000000000000002
                continue
        waiting += [(middle, end), (start, middle)]


def _states(nodes: Sequence[Node], span: Range) -> Range:
    switch = nodes[-1]
    if switch.op == "interp":
        return segments(switch.value, enclosures(nodes[:-1], span)[switch.args[0]])
    known = enclosures(nodes, span)
    if switch.op == "atan2":  # which jumps where its first argument changes sign
        low, high = known[switch.args[0]]
        return float(low >= 0), float(high >= 0)
    return known[switch]
