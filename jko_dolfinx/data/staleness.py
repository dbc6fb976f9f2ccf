"""A warning for functions whose values a script has changed since the simulation read them."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ..arrays import Array
from ..model.coefficients import Datum, varies_in_time
from ..model.energies import Interaction
from ..model.retracing import changed_laws
from ..model.system import Model
from ..runtime.parallel import largest
from .readings import Reader


class Staleness:
    """Calls the model's laws and functions of position again, and compares. Collective.

    A law is traced once and a function of x is sampled once, so a later change to a variable that
    they read has no effect. A function of x and t is sampled once for each time.
    """

    def __init__(self, model: Model, reader: Reader) -> None:
        self._model, self._reader, space = model, reader, reader.space
        self._functions = {
            own.what: (own.source, own.points(space))
            for own, _ in reader.record.values()
            if Datum(own.source).is_function
        }
        for species in model.species:
            for k, term in enumerate(species.energy.terms, 1):
                if isinstance(term, Interaction):
                    what = f"the kernel in term {k} of the energy of {species.name!r}"
                    self._functions[what] = term.W, space.points - space.low[:, None]
        self._digests = {what: self._digest(what, 0.0) for what in self._functions}
        self._reported: set[str] = set()

    def note(self, t: float) -> None:
        """Remember the functions of x and t, at the time where a call has ended."""
        for what, (source, _) in self._functions.items():
            if varies_in_time(source):
                self._digests[what] = self._digest(what, t)

    def complaint(self, t: float, *, stands_still: bool) -> str | None:
        """Say what has changed, once for each. If the time `stands_still`, all data are old."""
        found = changed_laws(self._model)
        for what, (source, _) in list(self._functions.items()):
            if what not in self._reported and (stands_still or not varies_in_time(source)):
                digest = self._digest(what, t)
                if self._differs(digest, self._digests[what]):
                    if self._differs(digest, self._digest(what, t)):  # which is noise
                        del self._functions[what]
                    else:
                        found.append(what)
        if not (new := [what for what in found if what not in self._reported]):
            return None
        self._reported.update(new)
        return (
            f"{new[0]} now gives other values than when it was read, so a variable that it uses "
            "has changed. The simulation keeps the earlier values. For the new ones, build the "
            "species, the Model and the Simulation again, or make it a function of t."
        )

    def _differs(self, digest: int | None, other: int | None) -> bool:
        return bool(
            largest(self._reader.space.comm, None not in (digest, other) and digest != other)
        )

    def _digest(self, what: str, t: float) -> int | None:
        source, x = self._functions[what]
        return _digest(self._reader.function(source, t), x) if x.size else None


def _digest(function: Callable[[Array], Any], x: Array) -> int | None:
    """Return a checksum of the values, or None if they can no longer be had."""
    with suppress(Exception), np.errstate(all="ignore"):
        values = function(x.copy())
        rows = values if isinstance(values, list | tuple) else [values]
        return zlib.crc32(np.hstack([np.ravel(row) for row in rows]).astype(float))
    return None
