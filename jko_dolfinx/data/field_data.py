"""The data of a model's fields, and whether they set each one's level."""

import numpy as np

from ..arrays import Array
from ..errors import ModelError
from ..laws.laws import Laws
from ..mesh.parts import Parts
from ..model.coefficients import varies_in_time
from ..model.fields import COEFFICIENTS
from ..model.system import Model
from ..runtime.parallel import largest
from .data import Data, Recent
from .electrodes import Electrodes
from .media import Media, Medium


class FieldData:
    """Everything is collective.

    Attributes:
        electrodes: The walls on which any field has a condition, or None.
        floating: Which fields have nothing to set their level.
    """

    def __init__(self, model: Model, laws: Laws, data: Data, parts: Parts | None) -> None:
        self._space, self._names = data.reader.space, laws.fields
        self._media, self._checked = Media(model, data), Recent[None]()
        switched = np.array([varies_in_time(field.screening) for field in model.fields], dtype=bool)
        levelled = switched | self._screened(0.0)
        self.electrodes: Electrodes | None = None
        if parts and any(field.boundary for field in model.fields):
            media = self._media
            self.electrodes = Electrodes(self._space, model, laws, data, parts=parts, media=media)
        by_walls = self.electrodes.levelled if self.electrodes else np.zeros_like(levelled)
        self.floating, self._bare = ~(levelled | by_walls), switched & ~by_walls
        self.at(0.0)

    def at(self, t: float) -> Medium:
        """Return the coefficients at the time `t`."""
        if self._bare.any():
            self._checked.at(t, self._check_level)
        return self._media.at(t)

    def described(self, t: float, density: Array, fields: Array) -> dict[str, Array]:
        """Return a row at the points for each datum, under a phrase that names it."""
        medium = self.at(t)
        rows = {
            f"the {kind} of {name!r}": getattr(medium, kind)[f]
            for f, name in enumerate(self._names)
            for kind in COEFFICIENTS
        }
        if walls := self.electrodes:
            labels = [opening.label for opening in walls.openings]
            rows |= dict(zip(labels, walls.as_sources(density, fields, t), strict=True))
        return rows

    def _screened(self, t: float) -> np.ndarray:
        screening = self._media.at(t).screening
        return largest(self._space.comm, screening.any(axis=1)) > 0

    def _check_level(self, t: float) -> None:
        for f in np.flatnonzero(self._bare & ~self._screened(t)):
            raise ModelError(
                f"the screening of {self._names[f]!r} is 0 everywhere at t = {t:.6g}, so "
                "nothing then sets that field's level. Keep it positive somewhere, or fix the "
                "field on a wall."
            )
