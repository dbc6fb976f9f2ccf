"""A model's data for a second run, also those that have values only at the first run's points."""

import numbers
from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ..arrays import Array, PositionFunction
from ..data.probe import Prober
from ..data.readings import Reader, Reading
from ..data.velocities import velocity_at
from ..equations.tuning import ROUNDING
from ..errors import ModelError
from ..flow.flow import Flow
from ..mesh.space import Space
from ..mesh.transfer import Transfer
from ..model.coefficients import Datum
from ..model.initial_data import PointMasses
from ..model.system import evolving_of
from ..runtime.parallel import largest


class Loans(NamedTuple):
    """The data that a second run cannot sample anew, and takes from the first run's points.

    Those are DOLFINx functions, numbers by region, noise, stored arrays, and functions whose
    values have changed since the first run read them.

    Attributes:
        sources: The `id` of each such datum's source.
        initial: The evolving rows whose initial data are of that kind.
    """

    sources: set[int]
    initial: list[int]


def loans_of(first: Flow) -> Loans:
    """Try each of the first run's data at other points. Collective."""
    reader = first.mixture.data.reader
    sources = {id(own.source) for own, _ in reader.record.values() if not _is_function(reader, own)}
    return Loans(
        sources,
        [
            i
            for i in range(len(first.system.unknowns.evolving))
            if not _starts_from_function(first, i)
        ],
    )


class BorrowingReader(Reader):
    """Reads functions of position anew, and interpolates the `loans` from the `first` reader.

    Everything is collective.

    Args:
        sites: By a datum's key, other places at which to read it, and NaN at the other points.
    """

    def __init__(
        self, first: Reader, space: Space, loans: Loans, sites: Mapping[Hashable, Array]
    ) -> None:
        super().__init__(space)
        self._first, self._sites, self.transfer = first, sites, Transfer(first.space, space)
        self._refused, record = loans.sources, first.record.items()
        self._borrowed = {key for key, (own, _) in record if id(own.source) in loans.sources}

    def function(self, source: Any, t: float) -> PositionFunction:
        """Return a user's function, or one that raises ModelError if it is borrowed."""
        return _refuse if id(source) in self._refused else super().function(source, t)

    def coordinates(self, key: Hashable, points: Array) -> Array:
        """Return `points`, or their sites."""
        sites = self._sites.get(key, points)
        return np.where(np.isnan(sites), points, sites)

    def _read(self, reading: Reading, t: float) -> Array:
        if reading.key in self._borrowed:
            return self._interpolated(reading, t)
        values = reading.read(self, t)
        if (sites := self._sites.get(reading.key)) is not None:
            moved = ~np.isnan(sites[0])
            found = [probe(sites[:, moved]) for probe in probes(self, reading, t, values)]
            values[..., moved] = found
        return values

    def _interpolated(self, reading: Reading, t: float) -> Array:
        own = self._first.record[reading.key][0]
        values, x = self._first.values(own, t), reading.points(self.space)
        if reading.wall is None:
            return self.transfer(values)
        if not len(values) or not np.ptp(values):
            return np.resize(values, x.shape[1])
        from scipy.spatial import KDTree  # slow to import, and most runs never get here

        return values[KDTree(own.points(self._first.space).T).query(x.T)[1]]


def probes(reader: Reader, reading: Reading, t: float, values: Array) -> list[Prober]:
    """Return a datum as a function of position, or one for each row that its `values` have."""
    probe = partial(Prober, reader.space.comm, reading.points(reader.space))
    if values.ndim == 1:
        return [probe(reader.function(reading.source, t))]

    def component(axis: int, x: Array) -> Array:
        return velocity_at(reading.source, reading.what, reader, t, x)[axis]

    return [probe(partial(component, axis)) for axis in range(len(values))]


def noise_in_time(reader: Reader) -> str | None:
    """Name a datum that is read at each step, and never gives the same values twice."""
    found = (r.what for r, _ in reader.record.values() if r.varies and not _repeats(reader, r))
    return next(found, None)


def _starts_from_function(flow: Flow, species: int) -> bool:
    given, space = evolving_of(flow.mixture.model)[species].initial, flow.space
    if isinstance(given, numbers.Real | PointMasses):
        return True
    probe = Prober(space.comm, space.points, flow.mixture.data.reader.function(given, 0.0))
    return not Datum(given).needs_mesh and probe.depends_on_position_alone(
        flow.given.sampled[species]
    )


def _is_function(reader: Reader, reading: Reading) -> bool:
    source, x = reading.source, reading.points(reader.space)
    if not Datum(source).is_function:
        return False
    own = probes(reader, reading, 0.0, reader.record[reading.key][1])
    pointwise = all(probe.depends_on_position_alone(probe(x)) for probe in own)
    return pointwise and (reading.varies or _repeats(reader, reading))


def _repeats(reader: Reader, reading: Reading) -> bool:
    """Whether a datum still has the values that were first read."""
    try:
        again = reading.read(reader, 0.0)
    except ModelError:
        return False
    same = np.allclose(again, reader.record[reading.key][1], rtol=ROUNDING, atol=0)
    return not largest(reader.space.comm, not same)


def _refuse(x: Array) -> NoReturn:
    raise ModelError("it has values only at the first run's points")
