"""Expression graphs, and their derivatives.

A computer algebra system would rearrange a formula, and with it the way that it rounds near
vacuum. These graphs keep the user's order of operations, and cost no time to import.
"""

import math
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, TypeAlias
from weakref import WeakValueDictionary


def _operator(op: str, *, reflected: bool = False) -> Callable[["Node", Any], "Node"]:
    def method(node: "Node", other: Any) -> "Node":
        if not isinstance(other, Node | float | int):
            return NotImplemented  # an array of nodes applies the operator to each entry
        return apply(op, other, node) if reflected else apply(op, node, other)

    return method


DATA = ("time", "datum", "field", "gradient", "frozen", "artificial")  # what places hold


class Node:
    """An operation on other nodes. Equal nodes are one object, so common parts are shared.

    The leaves are "number" (`value` is a float), "density" (a species' name), "field" (that of a
    variable or a field), "gradient" (a name and an axis), "x" (an axis), "time", "datum" (a
    Coefficient's source), "frozen" (a species' name, where it counts as data), "artificial" (a row
    and an axis), and "unknown" and "input", whose `value` is their name in C.

    Attributes:
        variables: The op and the name of each density, field, gradient and unknown under it.
    """

    _known: ClassVar[WeakValueDictionary[tuple[object, ...], "Node"]] = WeakValueDictionary()
    op: str
    args: tuple["Node", ...]
    value: Any
    variables: frozenset[tuple[str, str]]

    def __new__(cls, op: str, *args: "Node", value: Any = 0.0) -> "Node":
        key = (op, value, *args)
        if (node := cls._known.get(key)) is None:
            node = cls._known[key] = super().__new__(cls)
            node.op, node.args, node.value = op, args, value
            own = [(op, value)] if op in ("density", "field", "unknown") else []
            own += [(op, value[0])] if op == "gradient" else []
            node.variables = frozenset(own).union(*(arg.variables for arg in args))
        return node

    __add__, __radd__ = _operator("add"), _operator("add", reflected=True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", reflected=True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", reflected=True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", reflected=True)
    __pow__ = _operator("power")

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as a flat list, which no depth of the graph can overflow."""
        places = {node: i for i, node in enumerate(in_order([self]))}
        return _unpickled, ([(n.op, n.value, [places[a] for a in n.args]) for n in places],)

    def __neg__(self) -> "Node":
        return apply("subtract", 0, self)

    def __getattr__(self, name: str) -> Callable[[], "Node"]:
        """Offer smooth functions as methods, which is how NumPy applies them to nodes."""
        if (op := name.replace("arc", "a")) not in (*SMOOTH_FUNCTIONS, "sqrt"):
            raise AttributeError(name)
        return lambda: self**0.5 if op == "sqrt" else apply(op, self)


def _unpickled(rows: list[tuple[str, Any, list[int]]]) -> Node:
    nodes: list[Node] = []
    for op, value, args in rows:
        nodes.append(Node(op, *(nodes[i] for i in args), value=value))
    return nodes[-1]


Operand: TypeAlias = Node | float


def number(value: float) -> Node:
    """Return the leaf for a constant."""
    return Node("number", value=float(value))


def given(name: str) -> Node:
    """Return the leaf for a value that compiled code reads from `name`."""
    return Node("input", value=name)


ZERO, ONE, MINUS_ONE = number(0), number(1), number(-1)
TIME = Node("time")
_FOLDED = {"add": operator.add, "subtract": operator.sub, "multiply": operator.mul}


def apply(op: str, *operands: Operand) -> Node:
    """Return the node for an operation, less the zeros and ones that derivatives leave."""
    args = [a if isinstance(a, Node) else number(a) for a in operands]
    a, b = args[0], args[-1]
    if op in _FOLDED and a.op == b.op == "number":
        return number(_FOLDED[op](a.value, b.value))
    if (op == "multiply" and ZERO in args) or (op in ("divide", "ratio") and a is ZERO):
        return ZERO
    if op == "power" and b is ZERO:
        return ONE
    if (op in ("add", "subtract") and b is ZERO) or (
        op in ("multiply", "divide", "power") and b is ONE
    ):
        return a
    if (op == "add" and a is ZERO) or (op == "multiply" and a is ONE):
        return b
    if op == "multiply" and MINUS_ONE in args:
        return -(b if a is MINUS_ONE else a)
    if op in ("add", "subtract") and b.op == "subtract" and b.args[0] is ZERO:
        return apply("subtract" if op == "add" else "add", a, b.args[1])
    if op == "where" and (args[1] is args[2] or a.op == "number"):
        return args[1] if a.value else b
    return Node(op, *args)


# f'(a), given a and f(a).
_SLOPES: dict[str, Callable[[Node, Node], Node]] = {
    "exp": lambda a, f: f,
    "expm1": lambda a, f: f + 1,
    "log1p": lambda a, f: ONE / (a + 1),
    "cbrt": lambda a, f: ONE / (f * f * 3),
    "sin": lambda a, f: apply("cos", a),
    "cos": lambda a, f: -apply("sin", a),
    "tan": lambda a, f: f * f + 1,
    "sinh": lambda a, f: apply("cosh", a),
    "cosh": lambda a, f: apply("sinh", a),
    "tanh": lambda a, f: ONE - f * f,
    "asin": lambda a, f: (ONE - a * a) ** -0.5,
    "acos": lambda a, f: -((ONE - a * a) ** -0.5),
    "atan": lambda a, f: ONE / (a * a + 1),
    "asinh": lambda a, f: (a * a + 1) ** -0.5,
    "acosh": lambda a, f: (a * a - 1) ** -0.5,
    "atanh": lambda a, f: ONE / (ONE - a * a),
    "erf": lambda a, f: apply("exp", -(a * a)) * (2 / math.sqrt(math.pi)),
}
SMOOTH_FUNCTIONS = ("log", *_SLOPES)


def maximum(a: Operand, b: Operand) -> Node:
    """Return the larger of two values. A NaN in `a` is kept."""
    return apply("where", apply("less", a, b), b, a)


def derivative(root: Node, variable: Node) -> Node:
    """Differentiate with respect to a leaf that has `variables`. Independence gives `ZERO`."""
    if not variable.variables <= root.variables:
        return ZERO
    slopes: dict[Node, Node] = {}
    for node in in_order([root]):
        constant = not variable.variables <= node.variables
        if constant or not node.args:
            slopes[node] = ONE if node is variable else ZERO
        else:
            slopes[node] = _chain(node, [slopes[a] for a in node.args])
    return slopes[root]


def _chain(f: Node, d: list[Node]) -> Node:
    """Return the derivative of `f`, given those of its arguments."""
    a, b = f.args[0], f.args[min(1, len(d) - 1)]
    match f.op:
        case "add" | "subtract":
            return apply(f.op, *d)
        case "multiply":
            return d[0] * b + a * d[1]
        case "divide" | "ratio":
            return apply(f.op, d[0] - f * d[1], b)
        case "log":
            return d[0] / a
        case "power":
            slope = b * a ** (b - 1) * d[0] + f * apply("log", a) * d[1]
            # Unlike a density, a gradient or a signed value rests at 0, where a root has no slope.
            steep = not (b.op == "number" and b.value >= 1)
            signed = any(op != "density" for op, _ in a.variables)
            return apply("where", a, slope, 0) if steep and signed else slope
        case "where":
            return apply("where", a, d[1], d[2])
        case "less" | "less_equal" | "equal" | "interp_slope" | "lost_in_sum" | "lost_in_product":
            return ZERO
        case "interp":  # whose value is its table
            return Node("interp_slope", a, value=f.value) * d[0]
        case "tabulated":  # whose value is the number of its table, and of its derivatives
            return Node("tabulated", a, value=(f.value[0], f.value[1] + 1)) * d[0]
        case "inverted":
            return d[0] / Node("tabulated", f, value=(f.value, 1))
        case "only_slope":  # which is 0, but has the slope a in b
            return a * d[1]
        case "log_mean" | "log_mean_slope":
            # With u = log(a/b): slope(a, b, u) = a ∂ℓ/∂a, and bend(a, b, u) = a² ∂²ℓ/∂a².
            u, da, db = f.args[2], apply("ratio", d[0], a), apply("ratio", d[1], b)
            if f.op == "log_mean":
                return (
                    apply("log_mean_slope", a, b, u) * da + apply("log_mean_slope", b, a, -u) * db
                )
            return f * da + apply("log_mean_bend", a, b, u) * (da - db)
        case "log_ratio":  # only ever the third argument above, where it is accounted for
            return ZERO
    return _SLOPES[f.op](a, f) * d[0]


def substituted(root: Node, leaves: Mapping[Node, Node]) -> Node:
    """Return `root` with some of its leaves replaced."""
    new = dict(leaves)
    for node in in_order([root]):
        new.setdefault(node, Node(node.op, *(new[a] for a in node.args), value=node.value))
    return new[root]


def accurate_sum(factors: Iterable[float], terms: Iterable[Node]) -> Node:
    """Return Σ factor × term, with what each operation loses to rounding added back."""
    result = lost = ZERO
    for factor, term in zip(factors, terms, strict=True):
        if (part := term * factor) is ZERO:
            continue
        if abs(math.frexp(factor)[0]) != 0.5:
            lost += apply("lost_in_product", term, factor, part)
        if result is not ZERO:
            lost += apply("lost_in_sum", result, part)
        result += part
    return result + lost


def order_at_zero(root: Node, density: Node) -> float:
    """Return a power of `density` that is seen to be a factor of `root`, or 0."""
    orders: dict[Node, float] = {}
    for node in in_order([root]):
        of = [orders[a] for a in node.args]
        match node.op:
            case "multiply":
                orders[node] = sum(of)
            case "divide":
                orders[node] = of[0] - of[1]
            case "add" | "subtract" | "where":
                orders[node] = min(of[-2:])
            case "power" if node.args[1].op == "number" and node.args[1].value > 0:
                orders[node] = of[0] * node.args[1].value
            case _:
                orders[node] = math.inf if node is ZERO else float(node is density)
    return max(0, orders[root])


def is_proportional(root: Node, density: Node) -> bool:
    """Whether `root` is seen to be `density`, times a factor that does not depend on it."""
    powers: dict[Node, float] = {}
    for node in in_order([root]):
        of = [powers[a] for a in node.args]
        summands = {powers[a] for a in node.args[-2:] if a is not ZERO}
        if node is density or not density.variables <= node.variables:
            powers[node] = float(node is density)
        elif node.op in ("multiply", "divide"):
            powers[node] = of[0] + (of[1] if node.op == "multiply" else -of[1])
        elif node.op in ("add", "subtract") or (node.op == "where" and of[0] == 0):
            powers[node] = summands.pop() if len(summands) == 1 else math.nan
        elif node.op == "power" and node.args[1].op == "number":
            powers[node] = of[0] * node.args[1].value
        else:
            powers[node] = math.nan
    return root is ZERO or powers[root] == 1


def is_never_negative(root: Node) -> bool:
    """Whether `root` is seen from its form never to be negative."""
    known: dict[Node, bool] = {}
    for node in in_order([root]):
        of = [known[a] for a in node.args]
        match node.op:
            case "number":
                known[node] = node.value >= 0
            case "interp":
                known[node] = min(node.value[len(node.value) // 2 :]) >= 0
            case "add" | "multiply" | "divide" | "where":
                known[node] = all(of[-2:])
            case "power":
                known[node] = of[0]
            case op:
                known[node] = op in ("density", "time", "exp", "less", "less_equal", "equal")
    return known[root]


def depends_on_position(law: Node) -> bool:
    """Whether it holds a coordinate or a Coefficient."""
    return any(node.op in ("x", "datum") for node in in_order([law]))


def in_order(roots: Iterable[Node]) -> list[Node]:
    """List every node under `roots` once, each after its arguments."""
    done: dict[Node, None] = {}
    stack = list(roots)[::-1]
    while stack:
        waiting = [a for a in stack[-1].args if a not in done]
        if waiting:
            stack.extend(waiting[::-1])
        else:
            done[stack.pop()] = None
    return list(done)
