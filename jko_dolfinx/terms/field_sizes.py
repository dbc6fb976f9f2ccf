"""The sizes of the fields and of their charge, which thresholds are relative to."""

import numpy as np

from ..arrays import Array
from ..data.field_data import FieldData
from ..data.mixture import Mixture
from ..equations.state import State
from ..runtime.parallel import largest


class FieldSizes:
    """Arrays have an entry for each field. Everything is collective."""

    def __init__(self, mixture: Mixture, data: FieldData) -> None:
        self._mixture, self._forces, self.data = mixture, mixture.laws.forces, data

    def range(self, fields: Array) -> Array:
        """Return each one's highest value less its lowest, given the rows of `State.fields`."""
        fields = fields[self._mixture.laws.of_fields]
        ends = [rows.max(axis=1, initial=-np.inf) for rows in (fields, -fields)]
        return np.sum(largest(self._mixture.space.comm, ends), axis=0)

    def thermal(self, pressure: Array) -> Array:
        """Return the least change of each that moves a μ by its `pressure`, or 0 if none does."""
        with np.errstate(divide="ignore", invalid="ignore"):
            least = np.fmin.reduce(pressure / np.abs(self._forces), axis=1, initial=np.inf)
        return np.nan_to_num(least, posinf=0)

    def scale(self, state: State) -> Array:
        """Return the size of each that the solver's error is a share of."""
        space = self._mixture.space
        level = space.integrate(np.abs(state.fields[self._mixture.laws.of_fields])) / space.volume
        return level + self.thermal(self._mixture.pressure(state).ravel())

    def capacity(self, t: float, dt: float, mobility: Array) -> Array:
        """Return about the least charge that changes each by 1 in a step, given each ∫V1."""
        medium, space = self.data.at(t), self._mixture.space
        stiff = medium.permittivity / space.extent**2 + medium.screening
        return space.integrate(stiff) + dt * self._forces**2 @ mobility / space.extent**2
