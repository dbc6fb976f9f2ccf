"""A warning for functions whose values a script has changed since the simulation read them."""

import zlib
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..model.coefficients import Datum, varies_in_time
from ..model.energies import Interaction, terms_of
from ..model.retracing import changed_laws
from ..model.system import Model, densities_of
from ..runtime.parallel import largest
from .readings import Reader


@dataclass(eq=False)
class _Function:
    what: str
    source: Any
    points: Array
    t: float = 0.0
    digest: int | None = None


class Staleness:
    """Calls the model's laws and functions of position again, and compares. Collective.

    A law is traced once and a function of x is sampled once, so a later change to a variable that
    they read has no effect. A function of x and t is sampled once for each time.
    """

    def __init__(self, model: Model, reader: Reader) -> None:
        self._model, self._reader, space = model, reader, reader.space
        self._functions = [
            _Function(own.what, own.source, own.points(space))
            for own, _ in reader.record.values()
            if Datum(own.source).is_function
        ]
        self._kernels = [
            _Function(f"the kernel of {s.name!r}", term.W, space.points - space.low[:, None])
            for s in densities_of(model)
            for term in terms_of(s.energy)
            if isinstance(term, Interaction)
        ]
        self._functions += self._kernels
        for function in self._functions:
            function.digest = self._digest(function, 0.0)
        self._reported: set[str] = set()

    def note(self, t: float) -> None:
        """Remember the functions of x and t, at the time where a call has ended."""
        for function in self._functions:
            if varies_in_time(function.source):
                function.t, function.digest = t, self._digest(function, t)

    def complaint(self, *, standing_at: float | None = None) -> str | None:
        """Say what has changed, once for each. Data of a time that stands still are old too."""
        found = [what for what in changed_laws(self._model) if what not in self._reported]
        self._reported.update(found)
        for function in self._functions.copy():
            if function.t == standing_at or not varies_in_time(function.source):
                digest = self._digest(function, function.t)
                if self._differs(digest, function.digest):
                    self._functions.remove(function)
                    is_noise = self._differs(digest, self._digest(function, function.t))
                    found += [function.what] * (not is_noise)
        if not found:
            return None
        return (
            f"{found[0]} now gives other values than when it was read, so a variable that it uses "
            "has changed. The simulation keeps the earlier values. For the new ones, build the "
            "species, the Model and the Simulation again, or write the change as a function of t."
        )

    def changed_kernel(self) -> str | None:
        """Say which interaction kernel has changed, if any has."""
        changed = (k for k in self._kernels if self._differs(self._digest(k, 0.0), k.digest))
        return next((f"{kernel.what} has changed" for kernel in changed), None)

    def _differs(self, digest: int | None, other: int | None) -> bool:
        return bool(
            largest(self._reader.space.comm, None not in (digest, other) and digest != other)
        )

    def _digest(self, function: _Function, t: float) -> int | None:
        """Return a checksum of this rank's values, or None if they cannot be had."""
        if function.points.size:
            with suppress(Exception), np.errstate(all="ignore"):
                values = self._reader.function(function.source, t)(function.points.copy())
                rows = values if isinstance(values, list | tuple) else [values]
                return zlib.crc32(np.hstack([np.ravel(row) for row in rows]).astype(float))
        return None
