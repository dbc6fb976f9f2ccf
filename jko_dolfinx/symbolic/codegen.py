"""Write expression graphs as C functions, laid out as clang-format would."""

import re
from collections.abc import Mapping, Sequence
from types import ModuleType

import numpy as np

from ..arrays import Array
from .compiler import AS_WRITTEN
from .expressions import DATA, MINUS_ONE, ONE, ZERO, Node, in_order
from .library import source_file

VECTORS = source_file(__file__, "vectors.h")
PRELUDE = "\n".join([VECTORS, *(source_file(__file__, name) for name in ("reals.h", "prelude.h"))])
ONE_POINT = "#define ONE_POINT\n"  # before it, for routines that branch or iterate at each point

_INFIX = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/"}
_LONGEST_PRODUCT = 8  # factors: up to here a product is several times faster than pow
_LITERALS = (ZERO, ONE, MINUS_ONE)
_COLUMNS = 100  # as in .clang-format


class Writer:
    """Collects functions. A density is read from `rho`, and the position from `x`.

    In a function that has the parameter `p`, constants are read from that array. They stay out of
    the text, so that models which differ only in them share one compilation. Curves that change
    from step to step are read from the parameter `tables`.

    Args:
        names: The species, in the order of `rho`.
        data: The leaves that follow the coordinates in `x`.
    """

    def __init__(self, names: Sequence[str], data: Sequence[Node] = ()) -> None:
        self._index = {name: i for i, name in enumerate(names)}
        self._data = {leaf: row for row, leaf in enumerate(data, 3)}
        self._constants: list[float] = []
        self._places: dict[tuple[float, ...], int] = {}
        self.text, self.reads_tables = "", False

    @property
    def constants(self) -> Array:
        """The array `p`."""
        return np.array(self._constants, dtype=float)

    def function(self, name: str, parameters: Sequence[str], outputs: Mapping[str, Node]) -> None:
        """Add a function that reads all its inputs, and then assigns each node to its key."""
        names = [re.findall(r"\w+", parameter.partition("[")[0])[-1] for parameter in parameters]
        nodes = in_order(outputs.values())
        lines: list[str] = []
        read = {*outputs.values(), *(a for n in nodes for a in n.args[: 1 if _halves(n) else None])}
        text: dict[Node, str] = {}
        for node in nodes:
            if node.op == "number" and (node in _LITERALS or "p" not in names or node not in read):
                text[node] = f"wide({float(node.value) + 0.0!r})"
            else:
                text[node] = f"t{len(lines)}"
                lines.append(f"const real {text[node]} = {self._value(node, text)};")
        lines += [f"{target} = {text[node]};" for target, node in outputs.items()]
        code = "\n".join(lines)
        lines[:0] = [f"(void){n};" for n in names if not re.search(rf"\b{n}\b", code)]
        body = "".join(f"  {line}\n" for line in lines)
        if any(node.op.startswith("lost_in") for node in nodes):
            self.text += f"\n{AS_WRITTEN}"
        self.text += f"\n{_signature(name, parameters)}\n{body}}}\n"

    def _place(self, numbers: tuple[float, ...]) -> int:
        if numbers not in self._places:
            self._places[numbers] = len(self._constants)
            self._constants += numbers
        return self._places[numbers]

    def _value(self, node: Node, text: Mapping[Node, str]) -> str:
        match node.op:
            case "number":
                return f"wide(p[{self._place((node.value,))}])"
            case "density":
                return f"rho[{self._index[str(node.value)]}]"
            case "x":
                return f"x[{node.value}]"
            case op if op in DATA:
                return f"x[{self._data[node]}]"
            case "interp" | "interp_slope":
                table = f"p + {self._place(node.value)}, {len(node.value) // 2}"
                return f"{node.op}({text[node.args[0]]}, {table})"
            case "tabulated" | "inverted":
                numbers, self.reads_tables = ", ".join(map(str, np.ravel(node.value))), True
                return f"{node.op}({text[node.args[0]]}, tables, {numbers})"
            case "unknown" | "input":
                return str(node.value)
        args = [text[arg] for arg in node.args]
        if node.op in _INFIX:
            return f"{args[0]} {_INFIX[node.op]} {args[1]}"
        return _power(node, *args) if node.op == "power" else f"{node.op}({', '.join(args)})"


def definitions(constants: ModuleType, source: str) -> str:
    """Return C for those numbers of a module that `source` names."""
    words = set(re.findall(r"\w+", source))
    named = [(k, v) for k, v in vars(constants).items() if k.isupper() and k in words]
    return "".join(f"static const double {name} = {value!r};\n" for name, value in named)


def _halves(node: Node) -> int:
    """Return twice the exponent of a power that is written as a product, and else 0."""
    if node.op != "power" or node.args[1].op != "number":
        return 0
    halves = 2 * float(node.args[1].value)
    return int(halves) if halves.is_integer() and abs(halves) <= 2 * _LONGEST_PRODUCT else 0


def _power(node: Node, base: str, exponent: str) -> str:
    if not (halves := _halves(node)):
        return f"pow({base}, {exponent})"
    whole, half = divmod(abs(halves), 2)
    product = " * ".join([base] * whole + [f"sqrt({base})"] * half)
    return product if halves > 0 else f"1 / ({product})"


def _signature(name: str, parameters: Sequence[str]) -> str:
    lines = [f"LAW void {name}("]
    indent = " " * len(lines[0])
    for i, parameter in enumerate(parameters):
        piece = parameter + ("," if i + 1 < len(parameters) else ") {")
        if i and len(lines[-1]) + 1 + len(piece) > _COLUMNS:
            lines.append(indent + piece)
        else:
            lines[-1] += (" " if i else "") + piece
    return "\n".join(lines)
