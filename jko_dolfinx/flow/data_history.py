"""The course of data in time, so that a checkpoint notices a change to it.

Stored checkpoints hold these numbers: never change how they are made.
"""

import itertools
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import ModelError
from ..model.coefficients import holds_time
from . import tuning
from .fingerprint import described, fingerprint, moments_on, noise, probes_of, probing_fields
from .flow import Flow


class DataHistory:
    """What data that depend on the time have been at up to a few hundred of a run's steps.

    Fixed times could miss a change to a short pulse, and these do not. All is collective.

    Attributes:
        labels: Phrases for the laws and potentials that depend on the time.
    """

    def __init__(self, flow: Flow) -> None:
        self._flow, laws = flow, flow.mixture.laws
        self._driven = np.array([flow.mixture.data.driven] * len(flow.names), dtype=bool)
        self._moving = np.array(
            [holds_time(tensor.flat) for tensor in laws.mobilities.graphs.tensor], dtype=bool
        )
        self._reacting = np.array(
            [holds_time([law]) for law in flow.mixture.model._laws], dtype=bool
        )
        labels = [
            f"the {kind} of {name!r}" for kind in ("potential", "mobility") for name in flow.names
        ]
        labels += [f"the law of reaction {r + 1}" for r in range(len(laws.reactions.rate))]
        chosen = np.concatenate([self._driven, self._moving, self._reacting])
        self.labels = list(itertools.compress(labels, chosen))
        self._advected = np.flatnonzero(laws.traits.advected & flow.mixture.data.unsteady_velocity)
        axes = range(flow.space.dimension)
        self.labels += [
            f"the velocity of {flow.names[i]!r} along axis {a}"
            for i in self._advected
            for a in axes
        ]
        openings = flow.given.boundary.openings if flow.given.boundary else []
        self._opening = np.array([opening.unsteady for opening in openings], dtype=bool)
        self.labels += [opening.label for opening in openings if opening.unsteady]
        self._described = flow.mixture.data.switched or holds_time(laws.fluxes.graphs.flat)
        self._described |= bool(laws.variables and flow.mixture.data.unsteady)
        if self._described:
            self.labels += described(flow, 0.0, self._probe, probing_fields(flow))
        self._marks: dict[float, Array] = {}

    def _rows(self, t: float) -> Array:
        """Return those laws and potentials at the points."""
        flow, fields = self._flow, probing_fields(self._flow)
        places = flow.mixture.data.places(t, self._probe, fields)
        tensors = flow.mixture.laws.mobilities.tensors(self._probe, places)
        mobilities = tensors[self._moving].sum(axis=(1, 2))
        reactions = flow.mixture.laws.reactions(self._probe, places)[self._reacting]
        velocities = flow.mixture.data.velocity(t)[self._advected]
        rows = [flow.mixture.data.potential(t)[self._driven], mobilities, reactions, *velocities]
        if flow.given.boundary:
            rows.append(flow.given.boundary.as_sources(self._probe, fields, t)[self._opening])
        if self._described:
            rows.append(np.array([*described(flow, t, self._probe, fields).values()]))
        return np.concatenate(rows)

    def fingerprint(self) -> dict[str, str | list[float]]:
        """Return the model's, with these data at some fixed times, which a run may not reach."""
        parts, moments = fingerprint(self._flow), moments_on(self._flow.space)
        for power in range(-tuning.LATER, tuning.LATER + 1) if self.labels else ():
            with suppress(ModelError):  # the data need not go that far
                for what, row in zip(self.labels, self._rows(2.0**power), strict=True):
                    parts[f"{what} at t = {2.0**power:.3g}"] = moments(row)
        return parts

    def note(self, t: float) -> None:
        """Remember the data at the end of a step, and thin out the older times."""
        if self.labels and t - max(self._marks, default=0) > t / tuning.MARKS:
            self._marks[t] = self._mark(t)
        if len(self._marks) > 4 * tuning.MARKS:
            kept = {int(tuning.MARKS * s / t): s for s in self._marks}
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
        return self._difference(self._read(scalars))

    def changed_since(self, t: float) -> str | None:
        """Say how the data of the times after `t` differ from what the run then saw."""
        return self._difference({later: mark for later, mark in self._marks.items() if later > t})

    def _difference(self, marks: Mapping[float, Array]) -> str | None:
        sizes = np.abs([np.zeros(len(self.labels)), *marks.values()]).max(axis=0)
        for t, mark in marks.items():
            for i in np.flatnonzero(np.abs(self._mark(t) - mark) > tuning.SAME_MARK * sizes):
                return f"{self.labels[i]} at t = {t:.6g} has changed"
        return None

    @cached_property
    def _probe(self) -> Array:
        return probes_of(self._flow)[""]

    def _mark(self, t: float) -> Array:
        rows, space = self._rows(t), self._flow.space
        return space.integrate(np.nan_to_num(rows, posinf=0, neginf=0) * noise(space, 0, 1))

    def _read(self, scalars: Mapping[str, float]) -> dict[float, Array]:
        count = sum(key.startswith("course") and key.endswith("_0") for key in scalars)
        columns = range(1 + len(self.labels))
        rows = [[scalars.get(f"course{k}_{i}", 0.0) for i in columns] for k in range(count)]
        return {row[0]: np.array(row[1:]) for row in rows}
