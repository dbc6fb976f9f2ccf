"""Laws: plain Python functions, turned into expression graphs by calling them on symbols."""

import inspect
import math
import numbers
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn, TypeAlias

import numpy as np

from ..errors import ModelError
from ..symbolic.expressions import ONE, SMOOTH_FUNCTIONS, TIME, ZERO, Node, apply, maximum, number
from .axes import axes_of_trace, by_axes

Law: TypeAlias = Callable[..., Any]

_LARGEST_ARRAY = 9  # a tensor. A longer one is data, which a law cannot match with its points


class _BadData(Exception):
    """A fault that is not in the way that a law is written."""


def _less(a: Node, b: Node) -> Node:
    return apply("less", a, b)


def _minimum(a: Node, b: Node) -> Node:
    return apply("where", _less(b, a), b, a)


def _direct(op: str) -> Callable[..., Node]:
    return lambda *args: apply(op, *args)


def _jump(name: str, build: Callable[..., Node]) -> Callable[..., Node]:
    """A function with jumps, which no density may pass through."""

    def checked(*args: Node) -> Node:
        steps = name in ("sign", "heaviside")  # at 0, which a signed unknown may well cross
        if any(op == "density" or not steps for a in args for op, _ in a.variables):
            raise TypeError(f"np.{name} of a density has jumps")
        return build(*args)

    return checked


_ARITHMETIC = ("add", "subtract", "multiply", "divide", "power", "less", "less_equal", "equal")
_UFUNCS: dict[str, Callable[..., Node]] = {
    **{op: _direct(op) for op in _ARITHMETIC},
    **{"arc" + op[1:] if op[0] == "a" else op: _direct(op) for op in SMOOTH_FUNCTIONS},
    **dict.fromkeys(("maximum", "fmax", "logical_or", "bitwise_or"), maximum),
    **dict.fromkeys(("minimum", "fmin", "logical_and", "bitwise_and"), _minimum),
    **dict.fromkeys(("logical_not", "invert"), lambda a: ONE - a),
    **dict.fromkeys(("absolute", "fabs"), lambda a: maximum(a, -a)),
    **dict.fromkeys(("positive", "conjugate"), lambda a: a),
    "float_power": _direct("power"),
    "negative": lambda a: -a,
    "square": lambda a: a * a,
    "sqrt": lambda a: a**0.5,
    "reciprocal": lambda a: ONE / a,
    "exp2": lambda a: apply("exp", a * math.log(2)),
    "log2": lambda a: apply("log", a) / math.log(2),
    "log10": lambda a: apply("log", a) / math.log(10),
    "xlogy": lambda a, b: a * apply("log", b),
    "hypot": lambda a, b: (a * a + b * b) ** 0.5,
    "greater": lambda a, b: _less(b, a),
    "greater_equal": lambda a, b: apply("less_equal", b, a),
    "not_equal": lambda a, b: ONE - apply("equal", a, b),
    "arctan2": _jump("arctan2", _direct("atan2")),
    "floor": _jump("floor", _direct("floor")),
    "ceil": _jump("ceil", _direct("ceil")),
    "remainder": _jump("remainder", lambda a, b: a - b * apply("floor", a / b)),
    "floor_divide": _jump("floor_divide", lambda a, b: apply("floor", a / b)),
    "sign": _jump("sign", lambda a: _less(-a, a) - _less(a, -a)),
    "heaviside": _jump("heaviside", lambda a, b: _less(-a, a) + apply("equal", a, 0) * b),
}
_FUNCTIONS: dict[str, Callable[..., Node]] = {
    "where": _direct("where"),
    "ones_like": lambda a: ONE,
    "zeros_like": lambda a: number(0),
    "full_like": lambda a, value: value,
}


def _operator(name: str, *, reflected: bool = False) -> Callable[..., Any]:
    return lambda *args: _call(_UFUNCS, name, args[::-1] if reflected else args)


class Symbol:
    """Stands in for an array of values, and records what a law does to it."""

    def __init__(self, node: Node) -> None:
        self.node = node

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            raise TypeError(f"np.{ufunc.__name__} is not applied point by point")
        return _call(_UFUNCS, ufunc.__name__, args)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.clip:
            return _clip(*args, **options)
        if function is np.interp:
            return _interp(*args, **options)
        if options:
            raise TypeError(f"np.{function.__name__} is given keywords")
        return _call(_FUNCTIONS, function.__name__, args)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        """Offer ufuncs as methods, which is how NumPy applies them to the array `x` of symbols."""
        if name not in _UFUNCS:
            raise AttributeError(f"it uses .{name}, but a law sees one point at a time")
        return lambda *args: _call(_UFUNCS, name, (self, *args))

    def __bool__(self) -> NoReturn:
        raise TypeError("it branches on a value, with `if`, `max` or `min`")

    def __float__(self) -> NoReturn:
        raise TypeError("it turns a value into a float, as the functions of `math` do")

    __add__, __radd__ = _operator("add"), _operator("add", reflected=True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", reflected=True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", reflected=True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", reflected=True)
    __pow__, __rpow__ = _operator("power"), _operator("power", reflected=True)
    __lt__, __le__ = _operator("less"), _operator("less_equal")
    __gt__, __ge__ = _operator("greater"), _operator("greater_equal")
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")
    __and__, __or__, __invert__ = _operator("minimum"), _operator("maximum"), _operator("invert")
    __neg__, __pos__, __abs__ = _operator("negative"), _operator("positive"), _operator("fabs")
    __mod__, __floordiv__ = _operator("remainder"), _operator("floor_divide")


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for bound, cut in ((a_min, np.fmax), (min, np.fmax), (a_max, np.fmin), (max, np.fmin)):
        if isinstance(bound, Symbol) or (bound is not None and not np.isinf(bound)):
            a = cut(a, bound)
    return a


def _interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, *, period: Any = None
) -> Any:
    nodes, values = (np.ma.array(given, dtype=float).filled(np.nan) for given in (xp, fp))
    if nodes.ndim != 1 or nodes.shape != values.shape or not nodes.size:
        raise _BadData(f"has {nodes.size} nodes for {values.size} values. Give two equal lists")
    if not np.isfinite([nodes, values]).all():
        raise _BadData("holds a NaN, an infinity or a masked value. Leave that entry out")
    if (falls := np.flatnonzero(np.diff(nodes) < 0)).size:
        raise _BadData(
            f"is out of order: the node {nodes[falls[0] + 1]:g} follows {nodes[falls[0]]:g}. Sort "
            "it by its nodes"
        )
    if period is not None:
        order, period = np.argsort(nodes % abs(period), kind="stable"), abs(period)
        nodes, values = nodes[order] % period, values[order]
        nodes = np.r_[nodes[-1] - period, nodes, nodes[0] + period]
        x, values = x % period, np.r_[values[-1], values, values[0]]
    result: Any = Symbol(Node("interp", _node(x), value=(*nodes.tolist(), *values.tolist())))
    for outside, value in ((x < nodes[0], left), (x > nodes[-1], right)):
        result = result if value is None else np.where(outside, value, result)
    return result


def _call(table: dict[str, Callable[..., Node]], name: str, args: tuple[Any, ...]) -> Any:
    if any(map(np.ma.is_masked, args)):
        raise TypeError("it holds a masked value")
    if name not in table:
        raise TypeError(f"the function {name} is not one that the package can differentiate")
    if any(isinstance(a, np.ndarray) and a.ndim and a.size <= _LARGEST_ARRAY for a in args):
        entrywise = np.frompyfunc(lambda *entries: _call(table, name, entries), len(args), 1)
        return entrywise(*(np.array(a, dtype=object) for a in args))
    return Symbol(table[name](*map(_node, args)))


def _node(value: Any) -> Node:
    if np.ma.is_masked(value):
        raise TypeError("it holds a masked value")
    if isinstance(value, np.ndarray) and value.shape == ():
        value = value.item()
    if isinstance(value, Symbol):
        return value.node
    if not isinstance(value, numbers.Real | np.bool_):
        shape = f" of shape {value.shape}" if isinstance(value, np.ndarray) else ""
        if shape and any(getattr(own, "node", ZERO).variables for own in value.flat):
            raise TypeError(
                "it gives several entries where one number is needed, such as their sum"
            )
        raise TypeError(f"it gives a {type(value).__name__}{shape} where one number is needed")
    if not math.isfinite(value):
        raise TypeError(f"it holds the constant {value}")
    return number(float(value))


def density_of(name: str) -> Any:
    """Another unknown's value, for use in a mobility: `lambda u: u * (1 - density_of("v"))`."""
    if not isinstance(name, str):
        raise ModelError(f"density_of got {name!r}. Give the name of a species, as a string.")
    return Symbol(Node("density", value=name))


def grad(name: str) -> Any:
    """The gradient of a species, a variable or a field, as an array with one entry per axis.

    It serves in a rate, a mobility, a diffusivity, a χ, a flux or a `Total`. Joule heating is
    `lambda c: sum(grad("phi") ** 2)`, and Darcy's flux of u is `lambda c: -c["u"] * grad("p")`.
    """
    if not isinstance(name, str):
        given = "a value" if isinstance(name, Symbol) else repr(name)
        raise ModelError(f"grad got {given}. Give the name of an unknown, as in grad('T').")
    leaves = [Symbol(Node("gradient", value=(name, axis))) for axis in range(axes_of_trace())]
    return np.array(leaves, dtype=object)


def coordinates() -> np.ndarray:
    """Return the `x` that a law is called with."""
    return np.array([Symbol(Node("x", value=axis)) for axis in range(3)], dtype=object)


def trace(law: Any, argument: Any, what: str, *, position: bool = True, rank: int = 0) -> Any:
    """Return the graph of `law(argument, x, t)`, given as many of those as it requires.

    That may also be an array of graphs with `rank` dimensions. A Coefficient is its own law. For
    one that reads a gradient, `axes.for_axes` gives the result.
    """
    if not (callable(law) or isinstance(law, Symbol)):
        raise ModelError(
            f"{what} is {law!r}. Give a function, such as lambda rho: 2 * rho, or lambda rho: 2 "
            "for a constant."
        )
    count = max(required(law), 1)
    if count > (3 if position else 1) and not isinstance(law, Symbol):
        allowed = "(rho), (rho, x) or (rho, x, t)" if position else "the density alone"
        raise ModelError(f"{what} requires {count} arguments. Give a function of {allowed}.")
    return by_axes(
        partial(_called, law, (argument, coordinates(), Symbol(TIME))[:count], what, rank)
    )


def _called(law: Any, arguments: tuple[Any, ...], what: str, rank: int) -> Any:
    try:
        value = law if isinstance(law, Symbol) else law(*arguments)
        if rank and isinstance(value, list | tuple | np.ndarray):
            entries = np.array(value, dtype=object)
            if entries.ndim == rank and entries.size <= _LARGEST_ARRAY:
                return np.frompyfunc(_node, 1, 1)(entries)
        return _node(value)
    except ModelError:
        raise
    except _BadData as error:
        raise ModelError(f"the table of np.interp in {what} {error}.") from None
    except Exception as error:
        raise ModelError(
            f"{what} cannot be differentiated: {error}. Write it with arithmetic and NumPy's "
            "ufuncs (np.log, np.maximum, np.where, ...), so that it returns one value per point. "
            "Any other function of position and time can be wrapped in Coefficient."
            + " A law's second parameter is x, of shape (3,), and only a third is t."
            * (len(arguments) == 2)
        ) from error


def required(function: Any) -> int:
    """Count the arguments that a function cannot do without.

    A decorator may supply some, so what it wraps counts only if it passes on whatever it gets.
    """
    try:
        parameters = inspect.signature(function, follow_wrapped=_passes_on(function)).parameters
    except (TypeError, ValueError):
        return 1
    return sum(
        p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters.values()
    )


def _passes_on(function: Any) -> bool:
    try:
        parameters = inspect.signature(function, follow_wrapped=False).parameters.values()
    except (TypeError, ValueError):
        return True
    return any(p.kind is p.VAR_POSITIONAL for p in parameters)


def log_mean(a: Any, b: Any) -> Any:
    """The logarithmic mean (a − b)/(log a − log b), which is a at a = b, and 0 if a or b is.

    It takes numbers and arrays, and may be used in laws.
    """
    if isinstance(a, Symbol) or isinstance(b, Symbol):
        a, b = _node(a), _node(b)
        return Symbol(apply("log_mean", a, b, apply("log_ratio", a, b)))
    high, low = np.maximum(a, b, dtype=float), np.minimum(a, b, dtype=float)
    with np.errstate(all="ignore"):
        gap = high - low
        logs = np.where(gap < low, np.log1p(gap / low), np.log(high) - np.log(low))
        return np.where(low < 0, np.nan, np.where(gap == 0, high, gap / logs))[()]
