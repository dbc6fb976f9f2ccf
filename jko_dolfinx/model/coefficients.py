"""Data that vary with position and time, for use in laws."""

import numbers
from collections.abc import Callable, Iterable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, unmasked
from ..errors import ModelError, finite_number
from ..symbolic.expressions import TIME, Node, in_order
from .laws import Symbol, coordinates, required


@dataclass(frozen=True, eq=False)
class Datum:
    """What a Coefficient's leaf holds."""

    source: Any

    @property
    def needs_mesh(self) -> bool:
        """Whether the source is a dict of regions, or a DOLFINx function."""
        return isinstance(self.source, Mapping) or hasattr(self.source, "function_space")

    @property
    def is_function(self) -> bool:
        """Whether the source is a function of position, or arithmetic on Coefficients."""
        return not self.needs_mesh and (callable(self.source) or isinstance(self.source, Symbol))

    def at(self, x: Array, t: float | None) -> Any:
        """Return the values at `x`."""
        if not self.needs_mesh:
            return values_of(self.source, x, t)
        if (on_mesh := ON_MESH.get(None)) is None:
            raise ModelError("this Coefficient has values only on the mesh of a simulation")
        return on_mesh(self, x)


# Gives the values of a source that needs the mesh, while a simulation calls a user's function.
ON_MESH: ContextVar[Callable[[Datum, Array], Array]] = ContextVar("on_mesh")


def is_reading_data() -> bool:
    """Whether a simulation is calling a user's function, with points of its own choice."""
    return ON_MESH.get(None) is not None


class Coefficient(Symbol):
    """Data that a law may use like a number, and that serve wherever a function of position does.

    Args:
        source: Any Python function of position, or of position and time; a
            `dolfinx.fem.Function`; or a dict from the names of the mesh's regions to numbers.
    """

    def __init__(self, source: Any) -> None:
        if isinstance(source, Mapping) and source:
            source = {k: finite_number(v, f"the value for region {k!r}") for k, v in source.items()}
        elif isinstance(source, numbers.Real):
            source = _Constant(finite_number(source, "the source of a Coefficient"))
        elif not hasattr(source, "function_space"):
            check_function(source, "the source of a Coefficient")
        super().__init__(Node("datum", value=Datum(source)))

    def __repr__(self) -> str:
        return f"Coefficient({self.node.value.source!r})"

    def __call__(self, x: Any, t: Any = None) -> Any:
        """Return the values at `x`, of shape (3, n). In a law, return itself."""
        if isinstance(x, np.ndarray) and x.dtype == object:
            own = [s.node for s in coordinates()] == [getattr(s, "node", None) for s in x]
            if not own or not (t is None or getattr(t, "node", None) is TIME):
                raise TypeError("it calls data at another place or time than its own")
            return self
        return self.node.value.at(np.asarray(x, dtype=float), t)


@dataclass(frozen=True)
class _Constant:
    value: float

    def __call__(self, x: Array) -> float:
        return self.value


def check_function(function: Any, what: str) -> None:
    """Raise ModelError unless `function` is one of position, or of position and time."""
    if isinstance(function, Symbol) and not function.node.variables:
        return
    if not callable(function) or required(function) > 2:
        raise ModelError(
            f"{what} is {function!r}. Give a function of x, or of x and t, such as lambda x: "
            "x[0] ** 2."
        )


def varies_in_time(function: Any) -> bool:
    """Whether a function of position also gets the time."""
    if isinstance(function, Symbol):
        return holds_time([function.node])
    return callable(function) and not Datum(function).needs_mesh and required(function) == 2


def holds_time(graphs: Iterable[Node]) -> bool:
    """Whether any of the graphs depends on the time, itself or through its data."""
    nodes = in_order(graphs)
    return TIME in nodes or any(n.op == "datum" and varies_in_time(n.value.source) for n in nodes)


def values_of(function: Any, x: Array, t: float | None) -> Any:
    """Call a function of position, which may be or return arithmetic on Coefficients."""
    if not varies_in_time(function):
        t = None
    elif t is None:
        raise ModelError("data that depend on the time are used in a function of x alone")
    if not isinstance(function, Symbol):
        function = unmasked(function(x) if t is None else function(x, t))
    if not isinstance(function, Symbol):
        return function
    known: dict[Node, Any] = {}
    for node in in_order([function.node]):
        args = [known[a] for a in node.args]
        match node.op:
            case "number":
                known[node] = node.value
            case "x":
                known[node] = x[node.value]
            case "time":
                known[node] = t
            case "datum":
                known[node] = node.value.at(x, t)
            case "interp":
                known[node] = np.interp(*args, *np.reshape(node.value, (2, -1)))
            case op if op != "density" and hasattr(np, op):
                known[node] = np.asarray(getattr(np, op)(*args), dtype=float)
            case op:
                raise ModelError(f"a function of position cannot hold {op!r}")
    return known[function.node]
