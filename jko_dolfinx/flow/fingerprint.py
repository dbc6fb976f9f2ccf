"""Numbers that tell one model from another, so that a checkpoint is resumed only by its own.

They are integrals of the laws' values, and not their text, so they depend neither on the number
of ranks nor on how a law is spelt. Stored checkpoints hold them: never change how they are made.
"""

import itertools
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..discretization.space import Space
from ..errors import ModelError
from ..model.coefficients import holds_time
from ..parallel import largest, total
from .flow import Flow

_LATER = range(-30, 31)  # times, as powers of 2
_MARKS = 128
_SAME = 1e-8


def fingerprint(flow: Flow) -> dict[str, str | list[float]]:
    """Describe each part of the model, under a phrase that names it.

    Each list is compared on the scale of its largest entry, so parts that may differ greatly in
    size get lists of their own. The first part that differs is the one that the user is told of.
    """
    space, laws, names = flow.space, flow.laws, flow.names
    tests = space.weights * np.array([np.ones_like(space.weights), *_noise(space, 0, 2) - 0.5])

    def moments(values: Array) -> list[float]:
        """∫|f| comes first: it sets the scale of the rounding, however much the others cancel."""
        values = np.where(np.abs(values) < 1e200, values, 0)  # laws may be out of range here
        return total(flow.comm, [np.abs(values) @ space.weights, *tests @ values]).tolist()

    parts: dict[str, str | list[float]] = {
        "the setting of stabilize": str(flow.stabilize),
        "the list of reactions": str(flow.changes.astype(float).tolist()),
    }
    # The probes depend on the initial densities, so a change in those must be found first.
    for name, initial, potential in zip(names, flow.sampled, flow.data.potential(0.0), strict=True):
        parts[f"the initial density of {name!r}"] = moments(initial)
        parts[f"the potential of {name!r}"] = moments(potential)
    probes = _probes(flow)
    for label, probe in probes.items():
        places = flow.data.places(0.0, probe)
        energies, mobilities = laws.energies(probe)[0], laws.mobilities(probe, places)
        for name, energy, mobility in zip(names, energies, mobilities, strict=True):
            parts[f"the energy of {name!r}{label}"] = moments(energy)
            for axis, along in enumerate(mobility):
                parts[f"the mobility of {name!r} along axis {axis}{label}"] = moments(along)
        for r, rate in enumerate(laws.reactions(probe, places)):
            kind = "rate" if laws.has_rate[r] else "mobility"
            parts[f"the {kind} of reaction {r + 1}{label}"] = moments(rate)
        for i in np.flatnonzero(laws.skewed):
            above = laws.tensors(probe, places)[i][np.triu_indices(space.dimension, 1)]
            for k, entry in enumerate(above):
                parts[f"entry {k + 1} off the diagonal for {names[i]!r}{label}"] = moments(entry)
    for source, alone in zip(names, np.eye(len(names)), strict=True):
        attraction = flow.attraction(alone[:, None] * probes[""]) + np.zeros_like(flow.sampled)
        for name, felt in zip(names, attraction, strict=True):
            if any(numbers := moments(felt)):
                parts[f"the interaction of {name!r} with {source!r}"] = numbers
    if flow.data.unsteady:
        course = Course(flow)
        for power in _LATER:
            with suppress(ModelError):  # the data need not go that far
                for what, row in zip(course.labels, course.rows(2.0**power), strict=True):
                    parts[f"{what} at t = {2.0**power:.3g}"] = moments(row)
    return parts


class Course:
    """What data that depend on the time have been at up to a few hundred of a run's steps.

    Fixed times could miss a change to a short pulse, and these do not. All is collective.

    Attributes:
        labels: Phrases for the laws and potentials that depend on the time.
    """

    def __init__(self, flow: Flow) -> None:
        self._flow, laws = flow, flow.laws
        self._driven = np.array([flow.data.driven] * len(flow.names))
        self._moving = np.array([holds_time(tensor.flat) for tensor in laws.tensor])
        self._reacting = np.array([holds_time([law]) for law in flow.model._laws], dtype=bool)
        labels = [
            f"the {kind} of {name!r}" for kind in ("potential", "mobility") for name in flow.names
        ]
        labels += [f"the law of reaction {r + 1}" for r in range(len(laws.rate))]
        chosen = np.concatenate([self._driven, self._moving, self._reacting])
        self.labels = list(itertools.compress(labels, chosen))
        self._marks: dict[float, Array] = {}

    def rows(self, t: float) -> Array:
        """Return those laws and potentials at the points."""
        flow = self._flow
        places = flow.data.places(t, self._probe)
        mobilities = flow.laws.tensors(self._probe, places)[self._moving].sum(axis=(1, 2))
        reactions = flow.laws.reactions(self._probe, places)[self._reacting]
        return np.concatenate([flow.data.potential(t)[self._driven], mobilities, reactions])

    def note(self, t: float) -> None:
        """Remember the data at the end of a step, and thin out the older times."""
        if self.labels and t - max(self._marks, default=0) > t / _MARKS:
            self._marks[t] = self._mark(t)
        if len(self._marks) > 4 * _MARKS:
            kept = {int(_MARKS * s / t): s for s in self._marks}
            self._marks = {s: self._marks[s] for s in kept.values()}

    def snapshot(self) -> dict[str, float]:
        """Return what is remembered."""
        rows = enumerate([t, *mark.tolist()] for t, mark in self._marks.items())
        return {f"course{k}_{i}": value for k, row in rows for i, value in enumerate(row)}

    def restore(self, scalars: Mapping[str, float]) -> None:
        """Go back to a `snapshot`."""
        self._marks = self._read(scalars)

    def difference(self, scalars: Mapping[str, float]) -> str | None:
        """Say how these data differ from those of a `snapshot`."""
        marks = self._read(scalars)
        sizes = np.abs([np.zeros(len(self.labels)), *marks.values()]).max(axis=0)
        for t, mark in marks.items():
            for i in np.flatnonzero(np.abs(self._mark(t) - mark) > _SAME * sizes):
                return f"{self.labels[i]} at t = {t:.6g} has changed"
        return None

    @cached_property
    def _probe(self) -> Array:
        return _probes(self._flow)[""]

    def _mark(self, t: float) -> Array:
        rows, space = self.rows(t), self._flow.space
        return space.integrate(np.where(np.abs(rows) < 1e200, rows, 0) * _noise(space, 0, 1))

    def _read(self, scalars: Mapping[str, float]) -> dict[float, Array]:
        count = sum(key.startswith("course") and key.endswith("_0") for key in scalars)
        columns = range(1 + len(self.labels))
        rows = [[scalars.get(f"course{k}_{i}", 0.0) for i in columns] for k in range(count)]
        return {row[0]: np.array(row[1:]) for row in rows}


def _probes(flow: Flow) -> dict[str, Array]:
    """Return densities at which to try the laws, the same to the last bit on any machine.

    A term that is negligible at the initial densities may rule those that the run comes to.
    """
    top = largest(flow.comm, flow.sampled.max(axis=1, initial=0))
    top = np.where(top > 0, top, top.max() or 1)
    # No round number lies near a jump from one power of 2 to the next.
    size = np.ldexp(1.0, np.frexp(top / np.e)[1])[:, None]
    unit = 1 / 32 + _noise(flow.space, 2, len(top))
    return {
        "": size * unit,
        " at low density": 2.0**-10 * size * unit,
        " at raised density": 2.0**5 * size * unit,
        " at high density": 2.0**15 * size * unit,
        " at densities near 1": unit,
    }


def _noise(space: Space, first: int, count: int) -> Array:
    """Return `count` rows of numbers in [0, 1), a hash (SplitMix64) of each point's own number."""
    per_cell = len(space.rule.weights)
    points = (space.mesh.ids.astype(np.int64)[:, None] * per_cell + np.arange(per_cell)).ravel()
    z = (points + (np.arange(first, first + count)[:, None] << 44) + 1).astype(np.uint64)
    for factor, shift in (
        (0x9E3779B97F4A7C15, 30),
        (0xBF58476D1CE4E5B9, 27),
        (0x94D049BB133111EB, 31),
    ):
        z *= np.uint64(factor)
        z ^= z >> np.uint64(shift)
    return (z >> np.uint64(32)) / 2.0**32
