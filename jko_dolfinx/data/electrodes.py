"""The fields' conditions on the walls, and their data at any time."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..equations.tuning import LEAST_DENSITY
from ..laws.laws import Laws
from ..mesh.parts import Parts
from ..mesh.space import Space
from ..model.boundaries import Fixed
from ..model.system import Model
from ..symbolic.expressions import ZERO, derivative, in_order
from .data import Data, Recent
from .media import Media
from .on_walls import OnWalls
from .openings import openings_of


@dataclass(frozen=True)
class ElectrodeData:
    """What is given at the walls' points at one time. The last two are 0 off the fixed parts.

    Attributes:
        places: The coordinates and the data of the influxes' laws.
        values, permittivity, penalty: Of shape (fields, n).
    """

    places: Array
    values: Array
    permittivity: Array
    penalty: Array


class Electrodes(OnWalls):
    """The facets on which any field has a condition. Everything is collective.

    Attributes:
        levelled: Which fields have a condition that sets their level.
        conservative: Whether each law depends on its own field alone, smoothly, and so has an
            energy that Gauss's rule can find.
    """

    def __init__(
        self, space: Space, model: Model, laws: Laws, data: Data, *, parts: Parts, media: Media
    ) -> None:
        openings = openings_of(model, model.fields)
        super().__init__(space, laws, data, parts=parts, openings=openings, names=laws.fields)
        self._media, self._recent = media, Recent[ElectrodeData]()
        own = laws.symbols.others[laws.of_fields]
        fixed = np.array([isinstance(o.condition, Fixed) for o in openings])
        self._fixed = self.owners @ (self.masks * fixed[:, None])
        feeds_back = [derivative(o.law, own[o.owner]) is not ZERO for o in openings]
        self.levelled = self.owners @ (fixed | feeds_back) > 0
        self.conservative = all(
            o.law.variables <= own[o.owner].variables
            and not any(n.variables and n.op in ("where", "interp") for n in in_order([o.law]))
            for o in openings
        )
        self.at(0.0)

    def at(self, t: float) -> ElectrodeData:
        """Return the data at the time `t`."""
        return self._recent.at(t if self._data.unsteady else 0.0, self._sampled)

    def charges(self, density: Array, phi: Array, t: float) -> Array:
        """Return each field's Influx, for all rows of a state on the walls."""
        return self.owners @ self.influxes(np.maximum(density, LEAST_DENSITY), phi, t)

    def as_sources(self, density: Array, fields: Array, t: float) -> Array:
        """Return a row at the cells' points for each opening, which changes when its data do."""
        nearest = self.facets.nearest
        rows = self.charges(density[:, nearest], fields[:, nearest], t) + self.at(t).values
        return self.spread(self.masks * (self.owners.T @ rows))

    def _sampled(self, t: float) -> ElectrodeData:
        values, places = self._given(t)
        inside = self._media.at(t).permittivity[: len(values)]
        cells = self.in_cells(inside)
        low, high = self.to_points(cells.min(axis=2)), self.to_points(cells.max(axis=2))
        there = np.clip(self.facets.trace(inside), low / 2, 2 * high)
        penalty = self.penalty(cells) * high
        return ElectrodeData(places, values, self._fixed * there, self._fixed * penalty)
