"""Typed calls into C. A routine's prototype is the one statement of what it takes.

    int scale(long n, double factor, const double density[M][n], double out[M][n]) { ... }

is called as `library["scale"](factor=2.0, density=density, out=out)`. An array of another type,
shape or layout raises TypeError, as does a read-only one where C would write. A size that is a
parameter, such as n, may be left out: the first array that has it as an axis then sets it.
"""

import ctypes
import functools
import operator
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from types import CodeType
from typing import Any

from mpi4py import MPI

import numpy as np

from .compiler import shared_object

_PROTOTYPE = re.compile(r"^int (\w+)\(([^{};]*)\) \{", re.MULTILINE)
_PARAMETER = re.compile(r"\s*(const )?(long|int|double|bool) (\w+)((?:\[[^\]]+\])*)")
_TYPES = {"double": np.dtype(np.float64), "long": np.dtype(np.long), "int": np.dtype(np.intc)}
_BYTES = ctypes.c_char * 0
_SCALARS = {"long": ctypes.c_long, "double": ctypes.c_double, "bool": ctypes.c_bool}
_MOST_SIZES = 16  # kept for each routine: working out shapes costs more than a small call


@dataclass(frozen=True)
class _Parameter:
    """One parameter of a prototype. `axes` is empty for a scalar, and `shape` evaluates them."""

    place: int
    kind: str
    written: bool
    axes: tuple[str, ...]
    shape: CodeType


class Library:
    """A compiled source. Its routines return 0, or 1 if they cannot allocate their workspace.

    Args:
        comm: The ranks, which must all make it.
        source: C. It may use the names in `sizes`.
        sizes: Whole numbers that are known at compile time.
    """

    def __init__(self, comm: MPI.Comm, source: str, sizes: Mapping[str, int]) -> None:
        self._sizes, self._prototypes = dict(sizes), _prototypes(source)
        declared = "".join(f"enum {{ {name} = {size} }};\n" for name, size in sizes.items())
        self._object = shared_object(comm, declared + source)

    def __getitem__(self, name: str) -> "Routine":
        parameters = self._prototypes[name]
        signature = _Signature(getattr(self._object, name), parameters, self._sizes)
        return Routine(signature, [None] * len(parameters), frozenset(parameters))


class Routine:
    """A C function, with none or some of its arguments given.

    On a small mesh the checks cost as much as the call, so they are written for speed.
    """

    def __init__(self, signature: "_Signature", values: list[Any], missing: frozenset[str]) -> None:
        self._signature, self._values, self._missing = signature, values, missing
        self._by_size: dict[tuple[Any, ...], Routine] = {}

    def bind(self, **arguments: Any) -> "Routine":
        """Check and convert arguments once for many calls. Arrays are not copied."""
        sized = self._sized(arguments) if self._signature.open else self
        values = sized._signature.converted(arguments, sized._values)
        return Routine(sized._signature, values, sized._missing.difference(arguments))

    def __call__(self, **arguments: Any) -> None:
        sized = self._sized(arguments) if self._signature.open else self
        signature = sized._signature
        values = signature.converted(arguments, sized._values)
        if not arguments.keys() >= sized._missing:
            missing = sorted(sized._missing.difference(arguments))
            raise TypeError(f"{signature.name} lacks the arguments {missing}")
        if signature.function(*values):
            raise MemoryError(f"{signature.name} could not allocate its workspace")

    def _sized(self, arguments: Mapping[str, Any]) -> "Routine":
        """Return the routine with the sizes that `arguments` give or show."""
        key = tuple([_size(name, places, arguments) for name, places in self._signature.open])
        if (sized := self._by_size.get(key)) is None:
            if len(self._by_size) == _MOST_SIZES:
                self._by_size.clear()
            pairs = zip(self._signature.open, key, strict=True)
            found = {name: operator.index(size) for (name, _), size in pairs if size is not None}
            signature = self._signature.with_sizes(found)
            values = signature.converted(found, self._values)
            sized = self._by_size[key] = Routine(signature, values, self._missing.difference(found))
        return sized


def _size(name: str, places: list[tuple[str, int]], arguments: Mapping[str, Any]) -> Any:
    if name in arguments:
        return arguments[name]
    for array, axis in places:
        if axis < len(shape := getattr(arguments.get(array), "shape", ())):
            return shape[axis]
    return None


class _Signature:
    """A C function's parameters, once some of its sizes are known.

    Attributes:
        open: The other sizes, each with the arrays and axes that would show it.
    """

    def __init__(
        self, function: Any, parameters: Mapping[str, _Parameter], sizes: Mapping[str, int]
    ) -> None:
        self.function, self.name = function, function.__name__
        self._parameters, self._sizes = parameters, dict(sizes)
        self.open = [
            (size, [(name, p.axes.index(size)) for name, p in parameters.items() if size in p.axes])
            for size, parameter in parameters.items()
            if parameter.kind == "long" and not parameter.axes and size not in sizes
        ]
        self._arrays = {
            name: (p.place, eval(p.shape, {"__builtins__": {}}, self._sizes), _TYPES[p.kind])
            for name, p in parameters.items()
            if p.axes and self._sizes.keys() >= set(p.shape.co_names)
        }

    def with_sizes(self, sizes: Mapping[str, int]) -> "_Signature":
        return _Signature(self.function, self._parameters, {**self._sizes, **sizes})

    def converted(self, arguments: Mapping[str, Any], earlier: list[Any]) -> list[Any]:
        """Add `arguments` to the `earlier` ones. A pointer keeps its array alive."""
        values, arrays = earlier.copy(), self._arrays
        for name, value in arguments.items():
            if type(value) is not np.ndarray or name not in arrays:
                place, values[place] = self._scalar(name, value)
                continue
            place, shape, kind = arrays[name]
            if value.shape != shape or (value.dtype is not kind and value.dtype != kind):
                found = f"{value.dtype} {value.shape}"
                raise self._refusal(name, f"must be an array of {kind} {shape}, and is {found}")
            flags = value.flags
            if not flags.c_contiguous:
                raise self._refusal(name, "must be C-contiguous")
            if flags.writeable:
                values[place] = _BYTES.from_buffer(value)
            elif self._parameters[name].written:
                raise self._refusal(name, "is read-only, and would be written to")
            else:  # a slower way
                values[place] = value.ctypes.data_as(ctypes.c_void_p)
        return values

    def _scalar(self, name: str, value: Any) -> tuple[int, Any]:
        if (parameter := self._parameters.get(name)) is None:
            raise TypeError(f"{self.name} has no parameter {name}")
        if parameter.axes:
            kind = type(value).__name__
            raise self._refusal(name, f"must be an array whose sizes are known, and is a {kind}")
        if parameter.kind == "long" and value != self._sizes[name]:
            raise self._refusal(name, f"is already {self._sizes[name]}")
        return parameter.place, _SCALARS[parameter.kind](value)

    def _refusal(self, name: str, reason: str) -> TypeError:
        return TypeError(f"the argument {name} of {self.name} {reason}")


def lane_count(comm: MPI.Comm) -> int:
    """Return the LANES of vectors.h, on this rank's processor. Collective."""
    count = np.zeros(1, dtype=int)
    routine = "\nint lane_count(long out[1]) {\n  out[0] = LANES;\n  return 0;\n}\n"
    Library(comm, source_file(__file__, "vectors.h") + routine, {})["lane_count"](out=count)
    return int(count[0])


@functools.cache
def source_file(module: str, name: str) -> str:
    """Return the text of the file `name`, which lies beside the file `module`."""
    return Path(module).with_name(name).read_text(encoding="utf-8")


@functools.cache
def _prototypes(source: str) -> dict[str, dict[str, _Parameter]]:
    found: dict[str, dict[str, _Parameter]] = {}
    for function, listed in _PROTOTYPE.findall(source):
        found[function] = {}
        for place, text in enumerate(listed.split(",")):
            if not (match := _PARAMETER.fullmatch(text)):
                raise TypeError(f"{function} has a parameter that cannot be checked: {text!r}")
            const, kind, name, brackets = match.groups()
            axes = tuple(re.findall(r"\[([^\]]+)\]", brackets))
            shape = compile("(" + "".join(f"{axis}, " for axis in axes) + ")", function, "eval")
            found[function][name] = _Parameter(place, kind, not const, axes, shape)
    return found
