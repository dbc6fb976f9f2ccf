"""Laws: plain Python functions, turned into expression graphs by calling them on symbols."""

import inspect
import math
import numbers
from collections.abc import Callable
from typing import Any, NoReturn, TypeAlias

import numpy as np

from ..errors import ModelError
from .expressions import ONE, SMOOTH_FUNCTIONS, Node, apply, maximum, number

Law: TypeAlias = Callable[..., Any]


def _less(a: Node, b: Node) -> Node:
    return apply("less", a, b)


def _minimum(a: Node, b: Node) -> Node:
    return apply("where", _less(b, a), b, a)


def _direct(op: str) -> Callable[..., Node]:
    return lambda *args: apply(op, *args)


def _jump(name: str, build: Callable[..., Node]) -> Callable[..., Node]:
    """A function with jumps, which only the position may pass through."""

    def checked(*args: Node) -> Node:
        if any(a.variables for a in args):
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
    __mod__ = _operator("remainder")


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for bound, cut in ((a_min, np.fmax), (min, np.fmax), (a_max, np.fmin), (max, np.fmin)):
        if isinstance(bound, Symbol) or (bound is not None and not np.isinf(bound)):
            a = cut(a, bound)
    return a


def _call(table: dict[str, Callable[..., Node]], name: str, args: tuple[Any, ...]) -> Symbol:
    if name not in table:
        raise TypeError(f"the function {name} is not one that the package can differentiate")
    return Symbol(table[name](*map(_node, args)))


def _node(value: Any) -> Node:
    if isinstance(value, np.ndarray) and value.shape == ():
        value = value.item()
    if isinstance(value, Symbol):
        return value.node
    if not isinstance(value, numbers.Real | np.bool_):
        shape = f" of shape {value.shape}" if isinstance(value, np.ndarray) else ""
        raise TypeError(f"it gives a {type(value).__name__}{shape} where one number is needed")
    if not math.isfinite(value):
        raise TypeError(f"it holds the constant {value}")
    return number(float(value))


def density(species: str) -> Symbol:
    """Return the symbol for the density of `species`."""
    return Symbol(Node("density", value=species))


def trace(law: Law, argument: Any, what: str, *, position: bool = True) -> Node:
    """Return the graph of `law(argument)`, or of `law(argument, x)` if it asks for x."""
    if not callable(law):
        raise ModelError(f"{what} is {law!r}. Give a function, such as lambda rho: 2 * rho.")
    x = np.empty(3, dtype=object)
    for axis in range(3):
        x[axis] = Symbol(Node("x", value=axis))
    try:
        return _node(law(argument, x) if position and _required(law) == 2 else law(argument))
    except ModelError:
        raise
    except Exception as error:
        raise ModelError(
            f"{what} cannot be differentiated: {error}. Write it with arithmetic and NumPy's "
            "ufuncs (np.log, np.maximum, np.where, ...), so that it returns one value per point."
        ) from error


def _required(law: Law) -> int:
    try:
        parameters = inspect.signature(law).parameters.values()
    except (TypeError, ValueError):
        return 1
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)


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
