"""A model's Coefficients and potentials at the points, at any time."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

from ..arrays import Array, evaluate, position
from ..errors import ModelError
from ..laws.laws import Laws
from ..mesh.fits import Fits
from ..model.boundaries import Fixed
from ..model.coefficients import Datum, holds_time, varies_in_time
from ..model.energies import Potential, terms_of
from ..model.fields import COEFFICIENTS
from ..model.system import Model, densities_of, evolving_of, graphs_of, named_laws, owners_of
from ..runtime.parallel import together
from ..symbolic.breaks import Breaks
from ..symbolic.expressions import Node, in_order
from . import tuning
from .openings import openings_of
from .places import given_places, with_unknowns
from .potentials import sample_potential
from .readings import Reader, Reading
from .velocities import Velocities

_Sample = TypeVar("_Sample")


class Recent(Generic[_Sample]):
    """What was sampled at the last few times."""

    def __init__(self) -> None:
        self._known: dict[float, _Sample] = {}

    def at(self, t: float, sample: Callable[[float], _Sample]) -> _Sample:
        """Return `sample(t)`."""
        if t not in self._known:
            found = sample(t)
            if len(self._known) == tuning.TIMES_KEPT:
                del self._known[next(iter(self._known))]
            self._known[t] = found
        return self._known[t]


class Data:
    """Samples what is steady once, and the rest at each time that is asked for. Collective.

    Args:
        held: Values for the leaves of either sign, which stand wherever no others are given.

    Attributes:
        driven: Whether a potential depends on the time.
        unsteady_velocity: Whether a velocity does.
        switched: Whether the data of a field do.
        unsteady: Whether anything does.
        may_pulse, breaks: As `Dynamics` has them.
    """

    def __init__(
        self, reader: Reader, model: Model, laws: Laws, fits: Fits, held: Mapping[str, Array]
    ) -> None:
        self.reader, self._space, self._laws = reader, reader.space, laws
        self._fits, self.held = fits, held
        self._potentials: list[tuple[int, Reading]] = []
        for i, species in enumerate(densities_of(model)):
            for k, term in enumerate(terms_of(species.energy)):
                if isinstance(term, Potential):
                    V, what = term.V, f"the potential of {species.name!r}"
                    read = partial(_potential, V, what)
                    self._potentials += [(i, Reading((what, k), what, V, read, varies_in_time(V)))]
        self._coefficients = _coefficients(model, laws)
        self.driven = any(reading.varies for _, reading in self._potentials)
        self.unsteady_velocity = any(varies_in_time(species.velocity) for species in model.species)
        media = [getattr(field, kind) for field in model.fields for kind in COEFFICIENTS]
        self.switched = any(map(varies_in_time, media))
        self.switched |= any(o.unsteady for o in openings_of(model, model.fields))
        graphs = graphs_of(model)
        conditions = (c for own in owners_of(model) for c in own.boundary.values())
        functions = [*media, *(c.value for c in conditions if isinstance(c, Fixed))]
        functions += [node.value.source for node in in_order(graphs) if node.op == "datum"]
        opaque = self.driven or self.unsteady_velocity or any(map(varies_in_time, functions))
        self.unsteady, breaks = opaque or holds_time(graphs), Breaks(graphs)
        self.may_pulse, self.breaks = opaque or not breaks.linear, breaks.between
        self._velocities = Velocities(reader, evolving_of(model))
        self._recent = Recent[tuple[Array, Array]]()

    def check_unchanged(self) -> None:
        """Raise ModelError if the script has changed data that are read only once."""
        with together(self._space.comm):
            self.reader.on_mesh.check_unchanged()

    def potential(self, t: float) -> Array:
        """Return V, of shape (species, n)."""
        return self._at(t)[1]

    def velocity(self, t: float) -> Array:
        """Return u, of shape (densities, axes, n)."""
        return self.velocities(t)[: len(self._laws.names)]

    def velocities(self, t: float) -> Array:
        """Return the same with the variables' u under it."""
        return self._velocities.at(t * self.unsteady_velocity)

    def velocity_between(self, t: float, x: Array, fitted: Array) -> Array:
        """Return the latter at other points `x`. One with no values there keeps `fitted`."""
        return self._velocities.between(t * self.unsteady_velocity, x, fitted)

    def places(self, t: float, density: Array, fields: Array | None = None) -> Array:
        """Return what the laws take beside the densities. By default the fields are 0."""
        return self.with_unknowns(self._at(t)[0], density, fields)

    def with_unknowns(self, places: Array, density: Array, fields: Array | None) -> Array:
        """Return `places` for other values of the unknowns."""
        values = {**self.held, **dict(zip(self._laws.names, density, strict=True))}
        values |= {} if fields is None else dict(zip(self._laws.signed, fields, strict=False))
        return with_unknowns(places, self._laws.symbols.leaves, values, self._fits.gradient)

    def between(self, t: float, x: Array, nearest: Array) -> Array:
        """Return the places for other points `x`. Data without values there keep the `nearest`."""
        places = np.concatenate([x, nearest[3:]])
        for row, leaf in enumerate(self._laws.symbols.leaves, 3):
            if leaf.op == "datum" and not leaf.value.needs_mesh:
                try:
                    values = evaluate(self.reader.function(leaf.value.source, t), x, "")
                except ModelError:
                    continue
                places[row] = np.where(np.isfinite(values), values, places[row])
        return places

    def _at(self, t: float) -> tuple[Array, Array]:
        return self._recent.at(t if self.unsteady else 0.0, self._sampled)

    def _sampled(self, t: float) -> tuple[Array, Array]:
        reader, count = self.reader, len(self._space.weights)
        potential = np.zeros((len(self._laws.names), count))
        for i, reading in self._potentials:
            potential[i] += reader.values(reading, t)
        x, leaves = reader.coordinates(None, self._space.points), self._laws.symbols.leaves
        places = given_places(x, leaves, t, lambda leaf: reader.values(self._coefficients[leaf], t))
        return places, potential


def _potential(V: Any, what: str, reader: Reader, t: float) -> Array:
    return sample_potential(reader.space, reader.function(V, t), what + _when(V, t))


def _coefficients(model: Model, laws: Laws) -> dict[Node, Reading]:
    """Return those in the laws, each named by a law in which it stands."""
    if not (leaves := [leaf for leaf in laws.symbols.leaves if leaf.op == "datum"]):
        return {}
    owners = {node: what for what, law in named_laws(model) for node in in_order([law])}
    return {
        leaf: coefficient_reading(leaf, f"the Coefficient in {owners[leaf]}") for leaf in leaves
    }


def coefficient_reading(leaf: Node, what: str) -> Reading:
    """Return how to read a Coefficient at the cells' points."""
    read = partial(_coefficient, leaf.value, what)
    return Reading(leaf, what, leaf.value.source, read, holds_time([leaf]))


def _coefficient(datum: Datum, what: str, reader: Reader, t: float) -> Array:
    space, what = reader.space, what + _when(datum.source, t)
    with together(space.comm):
        if datum.needs_mesh:
            values = reader.on_mesh.values(datum.source, what)
        else:
            values = evaluate(reader.function(datum.source, t), space.points, what)
        if (wrong := ~np.isfinite(values)).any():
            where = position(space.points[:, wrong.argmax()], space.dimension)
            raise ModelError(
                f"{what} is {values[wrong][0]} at {where}. It must be finite, not NaN or "
                "infinite: mend it there."
            )
    return values


def _when(function: Any, t: float) -> str:
    return f", at t = {t:.6g}," if varies_in_time(function) else ""
