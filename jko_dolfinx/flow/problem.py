"""One step, as a solver is given it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..parallel import largest
from . import terms, tuning
from .equations import Term
from .fields import Medium
from .floors import share
from .flow import Flow
from .open_species import OpenSpecies
from .relief import Relief
from .roughness import ramp
from .scales import Scales, find_scales
from .state import State
from .wall_fluxes import WallFluxes


@dataclass(frozen=True, kw_only=True)
class Problem:
    """The terms of a step's equations, and the data that they name. Arrays are (species, n).

    Attributes:
        flow: The model, on its mesh.
        state: Where the step starts.
        end: The time at which it ends.
        dt: Δt in the equations. In a multistep scheme it is shorter than the step.
        old: The densities in the balance.
        places: The coordinates and the laws' data, at the end of the step.
        peaks: The largest mass that each species has had.
        potential: The part of μ that is known beforehand.
        stiffness: An ε, which adds ερ to μ.
        factor, floor: The mobility is factor·V1 + floor. Their shape is (species, axes, n).
        variational: Whether the step is the paper's minimisation, and not a backward Euler step.
        implicit: Whether the solver must add the interactions, at the new densities, to μ.
        split: Splits the potentials of the open species.
        expected: The extrapolation of the last states to `end`, if there are any.
        foreseen: Densities that the step is known to come near. They may make an absent species.
    """

    flow: Flow
    state: State
    end: float
    dt: float
    old: Array
    places: Array
    peaks: Array
    potential: Array
    stiffness: Array
    factor: Array
    floor: Array
    variational: bool
    implicit: bool
    split: Callable[[Array, State], Relief]
    expected: Callable[[], Array] | None = None
    foreseen: Array | None = None

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """What the equations consist of."""
        flow = self.flow
        by_mobility = flow.changes[~flow.laws.has_rate].any(axis=0)
        return terms.terms_of_step(
            variational=self.variational,
            can_stick=bool((flow.can_vanish | flow.laws.tilted).any()),
            can_run_out=bool((flow.can_vanish & by_mobility).any()),
            with_rates=bool(flow.laws.has_rate.any()),
            borne=bool((flow.laws.borne & ~flow.laws.open).any()),
            with_walls=bool(flow.walls),
            steered=bool(flow.laws.steered.any()),
            with_fields=bool(flow.fields),
        )

    @cached_property
    def open(self) -> OpenSpecies:
        """The data of the species with open walls."""
        return OpenSpecies(self)

    @cached_property
    def wall_fluxes(self) -> WallFluxes:
        """The flux through those walls."""
        return WallFluxes(self)

    @cached_property
    def velocity(self) -> Array:
        """The u in the flux uρ."""
        return self.flow.data.velocity(self.end)

    @property
    def wind(self) -> Array:
        """That, and the velocity that taxis amounted to at the old densities."""
        return self.velocity + self.state.steering

    @property
    def taxis_gain(self) -> Array:
        """What upwinding makes of the old V1, as far as that is a species' own and not its eddies'.

        Taxis gets the same factor, or the balance between the two would flicker with it.
        """
        flow = self.flow
        if not self.state.roughest > tuning.ROUGH[0]:
            return self.factor
        density, still = flow.inside(self.state.density), self.places.copy()
        still[list(flow.laws.eddy_rows.values())] = 0
        whole, own = (flow.mobilities(density, places) for places in (self.places, still))
        gain = self.factor + tuning.TAXIS_GAIN * share(self.floor, tuning.TAXIS_GAIN * whole)
        return 1 + (gain - 1) * share(own, whole)

    @property
    def medium(self) -> Medium:
        """The fields' coefficients."""
        assert self.flow.fields is not None
        return self.flow.fields.at(self.end)

    @property
    def slope(self) -> Array:
        """∇(V + W∗ρ ± zφ), which drives no eddy."""
        return self.flow.fits.gradient(self.known_potential).swapaxes(0, 1)

    @property
    def present(self) -> np.ndarray:
        """Which species have any mass, or will."""
        return self.scales.present

    @property
    def resolution(self) -> Array:
        """The density of each species below which its steep sinks fade out."""
        return tuning.RESOLUTION * np.maximum(self.scales.mean, self.peaks / self.flow.space.volume)

    @cached_property
    def alignment(self) -> Array:
        """V1 scaled to a diagonal of ones, of shape (species, axes, axes, n)."""
        flow, top = self.flow, self.scales.top[:, None]
        density = np.clip(self.old, tuning.FAINT * top, flow.ceiling[:, None] / 2)
        tensor = flow.laws.tensors(density, self.places)
        roots = np.sqrt(np.einsum("iaan->ian", tensor).clip(0))
        sizes = roots[:, None] * roots[:, :, None]
        return np.divide(tensor, sizes, out=np.zeros_like(tensor), where=sizes > 0).clip(-1, 1)

    @cached_property
    def known_potential(self) -> Array:
        """The part of μ beyond U′, at the old densities."""
        attraction = self.state.coupling + (self.state.attraction if self.implicit else 0)
        return self.potential + attraction + self.stiffness * self.state.density

    @cached_property
    def scales(self) -> Scales:
        """The sizes of the old densities, and of what will be made of an absent species."""
        return find_scales(self.flow, self, anticipate=not (self.state.masses > 0).all())

    @cached_property
    def anticipated_scales(self) -> Scales:
        """The same, with what the reactions will make of every species."""
        if self.flow.reacts.any() and (self.state.masses > 0).all():
            return find_scales(self.flow, self, anticipate=True)
        return self.scales

    @cached_property
    def freedom(self) -> Array:
        """The old mobility, as a share of its largest value."""
        flow, largest = self.flow, self.scales.mobility
        mobility = flow.laws.mobilities(flow.inside(self.old), self.places)
        mobility = self.factor * mobility + self.floor
        return mobility.max(axis=1) / np.where(largest, largest, np.inf)[:, None]

    @property
    def cost_weight(self) -> Array:
        """The weight of the transport cost's part of μ.

        A backward Euler step keeps it where next to nothing can move: it costs no accuracy there,
        and keeps the problem convex. But in a tail, it would carry mass over barriers. So a species
        that cannot vanish keeps it only where drift rules, and moves it less than a cell.
        """
        flow, space, scales = self.flow, self.flow.space, self.scales
        if self.variational:
            return np.broadcast_to(1.0, self.old.shape)
        carried, courant = flow.carried(self.state), flow.drift(self.state) / space.widths**2
        courant *= self.dt * (scales.mobility / scales.top)[:, None]
        weight = np.maximum(carried * (1 - ramp(courant, tuning.COURANT)), flow.can_vanish[:, None])
        weight[flow.laws.borne | flow.laws.open] = 0
        if not largest(flow.comm, weight.any()):
            return np.broadcast_to(0.0, self.old.shape)
        return weight.repeat(len(space.rule.weights), axis=1) / (1 + self.freedom / tuning.IMMOBILE)

    @property
    def running_out(self) -> Array:
        """The weight of the reactions' cost in a backward Euler step.

        A sink that is steeper than ρ at 0 empties a point in finite time, and Newton's method
        stalls there. The cost makes that problem convex, and those points hold next to no mass.
        """
        flow = self.flow
        assert flow.kinetics is not None
        density = flow.inside(self.old + tuning.NOISE * self.scales.top[:, None])
        loss = -self.dt * flow.kinetics.by_mobilities(density, self.places, self.known_potential)
        faint = density < tuning.LAST_OF_IT * self.scales.top[:, None]
        return (flow.can_vanish[:, None] & faint) * ramp(
            np.nan_to_num(loss / density), tuning.DRAINED
        )
