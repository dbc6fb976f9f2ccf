"""What the form of a joint energy tells: which parts belong to one species, and where it ends."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Array
from ..symbolic.expressions import ONE, ZERO, Node, in_order


def split(energy: Node, density: Sequence[Node]) -> tuple[list[Node], Node]:
    """Return for each density the summands that hold nothing else, and the sum of the others."""
    own, rest = dict.fromkeys(density, ZERO), ZERO
    for summand in _summands(energy, ONE):
        leaves = _leaves(summand)
        if len(leaves) == 1 and leaves[0] in own:
            own[leaves[0]] += summand
        else:
            rest += summand
    return list(own.values()), rest


def shares(energy: Node, density: Sequence[Node]) -> Array:
    """Return the rows a ≥ 0 for which a logarithm or a root in `energy` ends at a·ρ = 1."""
    found: list[Array] = []
    for node in in_order([energy]):
        root = node.op == "power" and not (
            node.args[1].op == "number" and node.args[1].value % 1 == 0
        )
        if root or node.op in ("log", "log1p"):
            for factor in _factors(node.args[0] + int(node.op == "log1p")):
                form = _affine(factor, density)
                if form is not None and form[0] > 0 and form[1:].any() and (form[1:] <= 0).all():
                    row = form[1:] / -form[0]
                    found += [row] * (not any(np.allclose(row, old, 1e-14, 0) for old in found))
    return np.reshape(found, (len(found), len(density))) + 0.0


def _leaves(graph: Node) -> list[Node]:
    return [node for node in in_order([graph]) if not node.args and node.op != "number"]


def _summands(node: Node, factor: Node) -> Iterator[Node]:
    if node.op in ("add", "subtract"):
        yield from _summands(node.args[0], factor)
        yield from _summands(node.args[1], factor if node.op == "add" else -factor)
    elif node.op == "multiply" and not node.args[0].variables:
        yield from _summands(node.args[1], factor * node.args[0])
    elif node.op in ("multiply", "divide") and not node.args[1].variables:
        times = node.op == "multiply"
        yield from _summands(
            node.args[0], factor * node.args[1] if times else factor / node.args[1]
        )
    else:
        yield factor * node


def _factors(node: Node) -> list[Node]:
    if node.op in ("multiply", "divide"):
        return [factor for arg in node.args for factor in _factors(arg)]
    return [node]


def _affine(node: Node, density: Sequence[Node]) -> Array | None:
    """Return the constant and each density's coefficient, if that is all there is to `node`."""
    if not node.args:
        form = np.array([0, *(node is rho for rho in density)], dtype=float)
        form[0] = node.value if node.op == "number" else 0
        return form if node.op == "number" or form.any() else None
    a, b = _affine(node.args[0], density), _affine(node.args[-1], density)
    if a is None or b is None:
        return None
    if node.op in ("add", "subtract"):
        return a + b if node.op == "add" else a - b
    if node.op == "multiply" and not (a[1:].any() and b[1:].any()):
        return a * b[0] if a[1:].any() else b * a[0]
    return a / b[0] if node.op == "divide" and b[0] and not b[1:].any() else None
