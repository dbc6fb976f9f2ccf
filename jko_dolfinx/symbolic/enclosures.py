"""Interval arithmetic on graphs: bounds on a function of the time, over a whole span of it."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from .expressions import TIME, Node

Range: TypeAlias = tuple[float, float]
ANYTHING: Range = (-math.inf, math.inf)


def enclosures(nodes: Sequence[Node], span: Range) -> dict[Node, Range]:
    """Return bounds on each of the `nodes`, which follow their arguments, for times in `span`.

    They may be too wide, and close in as the span shrinks. For one moment they are its values.
    """
    known: dict[Node, Range] = {}
    for node in nodes:
        try:
            low, high = span if node is TIME else _enclosed(node, [known[a] for a in node.args])
        except (ArithmeticError, ValueError):
            low, high = ANYTHING
        known[node] = (low, high) if low <= high else ANYTHING
    return known


def segments(table: tuple[float, ...], over: Range) -> tuple[int, int]:
    """Return how many of the nodes of an interpolation lie at or below each end of `over`."""
    low, high = (bisect_right(table, end, hi=len(table) // 2) for end in over)
    return low, high


def _enclosed(node: Node, of: list[Range]) -> Range:
    if node.op == "number":
        return node.value, node.value
    (a, b), (c, d) = of[0], of[min(1, len(of) - 1)]
    match node.op:
        case "add":
            return a + c, b + d
        case "subtract":
            return a - d, b - c
        case "multiply":
            return _hull(a * c, a * d, b * c, b * d)
        case "divide":
            return ANYTHING if c <= 0 <= d else _hull(a / c, a / d, b / c, b / d)
        case "power":  # which is monotone in each argument, on either side of a base of 0
            bases = (a, b, 0.0) if a < 0 < b else (a, b)
            return _hull(*(math.pow(base, power) for base in bases for power in (c, d)))
        case "less":
            return float(b < c), float(a < d)
        case "less_equal":
            return float(b <= c), float(a <= d)
        case "equal":
            return float(a == b == c == d), float(a <= d and c <= b)
        case "where":
            return _hull(*(of[1] if a or b else ()), *(of[2] if a <= 0 <= b else ()))
        case "interp":
            return _interpolated(node.value, (a, b))
        case "sin" | "cos":
            return _wave(getattr(math, node.op), (a, b), crest=math.pi / 2 * (node.op == "sin"))
        case "tan":
            return (math.tan(a), math.tan(b)) if b - a < math.pi else ANYTHING
        case "cosh":
            return _hull(math.cosh(a), math.cosh(b), math.cosh(min(max(0, a), b)))
        case "atan2":
            corners = (math.atan2(y, x) for y in (a, b) for x in (c, d))
            return (-math.pi, math.pi) if a < 0 <= b and c <= 0 else _hull(*corners)
        case op if hasattr(math, op):  # all the others are monotone
            return _hull(getattr(math, op)(a), getattr(math, op)(b))
    return ANYTHING


def _hull(*values: float) -> Range:
    return ANYTHING if any(map(math.isnan, values)) else (min(values), max(values))


def _wave(function: Callable[[float], float], over: Range, *, crest: float) -> Range:
    first, last = ((end - crest) / math.pi for end in over)
    turns = range(math.floor(first) + 1, math.floor(last) + 1)[:2]
    return _hull(*map(function, over), *((-1.0) ** turn for turn in turns))


def _interpolated(table: tuple[float, ...], over: Range) -> Range:
    count = len(table) // 2
    first = max(bisect_left(table, over[0], hi=count) - 1, 0)
    last = min(bisect_right(table, over[1], hi=count) + 1, count)
    nodes, values = table[first:last], table[count + first : count + last]
    inside = (value for node, value in zip(nodes, values, strict=True) if over[0] < node <= over[1])
    return _hull(*np.interp(over, nodes, values).tolist(), *inside)
