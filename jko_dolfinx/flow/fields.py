"""A model's fields on a mesh: their level, their energy, and their sizes."""

import numpy as np

from ..arrays import Array
from ..compiled.laws import Laws
from ..discretization.fits import Fits
from ..discretization.parts import Parts
from ..discretization.space import Space
from ..errors import ModelError
from ..model.coefficients import varies_in_time
from ..model.fields import COEFFICIENTS
from ..model.system import Model
from ..parallel import largest
from .data import Data, Recent
from .electrodes import Electrodes
from .media import Media, Medium


class Fields:
    """The user's fields, and after them the projections that taxis needs. All is collective.

    The projection of a density onto Q^k solves a field's equation, with no permittivity and a
    screening of 1. No state holds it, and no μ.

    Attributes:
        media: Their coefficients.
        electrodes: The walls on which any field has a condition, or None.
        floating: The fields whose level nothing sets.
        conservative: Whether they are part of an energy that stays as it is.
        extent: The mesh's longest side.
    """

    def __init__(
        self, space: Space, model: Model, laws: Laws, data: Data, *, parts: Parts | None, fits: Fits
    ) -> None:
        self._space, self._laws, self._fits = space, laws, fits
        self.media, self._checked = Media(model, data, len(laws.charges)), Recent[None]()
        self.extent = float((space.high - space.low).max())
        self._signs = np.array([-1.0 if field.attractive else 1.0 for field in model.fields])
        switched = np.array([varies_in_time(field.screening) for field in model.fields], dtype=bool)
        levelled = switched | self._screened(0.0)
        self.electrodes: Electrodes | None = None
        self.conservative = not data.switched
        if parts and any(field.boundary for field in model.fields):
            self.electrodes = Electrodes(space, model, laws, data, parts=parts, media=self.media)
            self.conservative &= self.electrodes.conservative
        by_walls = self.electrodes.levelled if self.electrodes else np.zeros_like(levelled)
        self.floating = np.flatnonzero(~(levelled | by_walls)).tolist()
        self._bare = switched & ~by_walls
        self.at(0.0)

    def at(self, t: float) -> Medium:
        """Return the coefficients at the time `t`."""
        if self._bare.any():
            self._checked.at(t, self._check_level)
        return self.media.at(t)

    def with_projections(self, fields: Array, density: Array) -> Array:
        """Return `fields`, and under them the densities that are projected."""
        return np.vstack([fields, density[self._laws.projected]])

    def energy(self, t: float, density: Array, fields: Array) -> Array:
        """Return this rank's share of their energy, and of the size of its terms.

        It is ±∫(charge·φ − permittivity·|∇φ|²/2 − screening·φ²/2), with the walls' part. φ makes
        that stationary, so its derivative in ρ is ±zφ, and an error in φ hardly changes it.
        """
        medium, own, weights = self.at(t), slice(len(fields)), self._space.weights
        charges, background = self._laws.charges[own], medium.background[own]
        stored = medium.permittivity[own] * (self._fits.gradient(fields) ** 2).sum(axis=0)
        stored = (stored + medium.screening[own] * fields**2) @ weights / 2
        energy = ((charges @ density + background) * fields) @ weights - stored
        size = ((np.abs(charges) @ density + np.abs(background)) * np.abs(fields)) @ weights
        if self.electrodes:
            work = self.electrodes.work(t, fields, density)
            energy, size = energy + work.sum(axis=0), size + np.abs(work).sum(axis=0)
        return np.array([self._signs @ energy, (size + stored).sum()])

    def swing(self, fields: Array) -> Array:
        """Return the difference between each one's highest value and its lowest."""
        ends = [rows.max(axis=1, initial=-np.inf) for rows in (fields, -fields)]
        return np.sum(largest(self._space.comm, ends), axis=0)

    def thermal(self, pressure: Array) -> Array:
        """Return the least change of each that moves a μ by its `pressure`, or 0 if none does."""
        with np.errstate(divide="ignore", invalid="ignore"):
            least = np.fmin.reduce(pressure / np.abs(self._laws.forces), axis=1)
        return np.nan_to_num(least, posinf=0)

    def scale(self, fields: Array, pressure: Array) -> Array:
        """Return the size of each that the solver's error is a share of."""
        level = self._space.integrate(np.abs(fields)) / self._space.volume
        return level + self.thermal(pressure.ravel())

    def capacity(self, t: float, dt: float, mobility: Array) -> Array:
        """Return about the least charge that changes each by 1 in a step, given each ∫V1."""
        medium, own = self.at(t), slice(len(self._signs))
        stiff = medium.permittivity[own] / self.extent**2 + medium.screening[own]
        flowing = dt * self._laws.forces**2 @ mobility / self.extent**2
        return self._space.integrate(stiff) + flowing

    def described(self, t: float, density: Array, fields: Array) -> dict[str, Array]:
        """Return a row at the points for each of their data, under a phrase that names it."""
        medium = self.at(t)
        rows = {
            f"the {kind} of {name!r}": getattr(medium, kind)[f]
            for f, name in enumerate(self._laws.fields)
            for kind in COEFFICIENTS
        }
        if walls := self.electrodes:
            labels = [opening.label for opening in walls.openings]
            rows |= dict(zip(labels, walls.as_sources(density, fields, t), strict=True))
        return rows

    def _screened(self, t: float) -> np.ndarray:
        screening = self.media.at(t).screening[: len(self._signs)]
        return largest(self._space.comm, screening.any(axis=1)) > 0

    def _check_level(self, t: float) -> None:
        for f in np.flatnonzero(self._bare & ~self._screened(t)):
            raise ModelError(
                f"the screening of {self._laws.fields[f]!r} is 0 everywhere at t = {t:.6g}, so "
                "nothing then sets that field's level. Keep it positive somewhere, or fix the "
                "field on a wall."
            )
