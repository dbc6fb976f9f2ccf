"""Fields: ±zφ in μ, and −div(permittivity ∇φ) + screening·φ = Σ zρ + background."""

from collections.abc import Iterable

import numpy as np

from ..arrays import Array
from ..data.field_data import FieldData
from ..data.mixture import Mixture
from ..equations.point import Part, Point
from ..equations.problem import Problem, Scales
from ..equations.state import State
from ..equations.tables import seen
from ..equations.term import Term
from ..symbolic.sparse import Graphs, graphs
from .charge_balance import ChargeBalance
from .electrodes import ElectrodeCharge
from .field_sizes import FieldSizes
from .poisson import fields_of


class Fields(Term):
    """They are the first `EllipticRows` of a system."""

    foreign = "fields, taxis or a flux"

    def __init__(self, mixture: Mixture, data: FieldData, walls: ElectrodeCharge | None) -> None:
        self._mixture, self._laws, self.data, self.electrodes = mixture, mixture.laws, data, walls
        self.conservative, self.sizes = not mixture.data.switched, FieldSizes(mixture, data)
        self._signs = np.array([1 - 2.0 * field.attractive for field in mixture.model.fields])

    def mu(self, at: Point) -> Graphs:
        return self._laws.felt(at.phi)

    def force(self, at: Point) -> Graphs:
        return self._laws.variables_forces.T @ at.phi[: len(self._signs)]

    def part(self, at: Point) -> Part:
        own = slice(len(self._signs))
        permittivity, screening, background = (
            at.array(source, rows=own.stop)
            for source in (
                lambda problem: self.data.at(problem.end).permittivity,
                lambda problem: self.data.at(problem.end).screening,
                lambda problem: self.data.at(problem.end).background,
            )
        )
        values = np.array([seen(i, value) for i, value in enumerate(at.value)], dtype=object)
        charge = self._laws.charges @ at.signed + self._laws.variables_charges @ values
        source, displacement = graphs(len(at.phi)), graphs(at.gradient_of_phi.shape)
        source[own] = charge + background - screening * at.phi[own]
        displacement[own] = -(permittivity[:, None] * at.gradient_of_phi[own])
        return Part(source=source, displacement=displacement)

    def energy(self, t: float, density: Array, fields: Array) -> Array:
        """It is ±∫(charge·φ − permittivity·|∇φ|²/2 − screening·φ²/2), with the walls' part.

        φ makes that stationary, so its derivative in ρ is ±zφ, and an error in φ hardly changes it.
        """
        laws, medium, grid = self._laws, self.data.at(t), self._mixture.grid
        charges, (variables, phi) = laws.charges, np.split(fields, [laws.of_fields.start])
        background = medium.background + laws.variables_charges @ variables
        stored = medium.permittivity * (grid.fits.gradient(phi) ** 2).sum(axis=0)
        stored = (stored + medium.screening * phi**2) @ grid.space.weights / 2
        energy = ((charges @ density + background) * phi) @ grid.space.weights - stored
        gross = (np.abs(charges) @ density + np.abs(background)) * np.abs(phi)
        size = gross @ grid.space.weights + stored
        if self.electrodes:
            work = self.electrodes.work(t, density, fields)
            energy, size = energy + work.sum(axis=0), size + np.abs(work).sum(axis=0)
        return np.array([self._signs @ energy, size.sum()])

    def sampled(self, t: float, density: Array, fields: Array) -> Iterable[Array]:
        return self.data.described(t, density, fields).values()

    def of(self, values: Array, t: float) -> Array:
        """Return the fields of given evolving rows. Within a step they are among its unknowns."""
        return fields_of(self._mixture, self.data, self.electrodes, values, t)

    def first_guess(self, state: State) -> Array:
        """Return the state's."""
        return state.fields[self._laws.of_fields]

    def sources(self, density: Array) -> Array:
        """Return the charge of densities."""
        return self._laws.charges @ density

    def gauge(self, problem: Problem, scales: Scales) -> ChargeBalance:
        """Return the judge of whether they are solved."""
        walls = self.electrodes.on_facets(problem) if self.electrodes else None
        return ChargeBalance(self._mixture, self.sizes, walls, problem, scales)
