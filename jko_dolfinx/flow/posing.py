"""From a formula in time to the problem of its step, with the upwinding of the old state."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..arrays import Array
from ..equations.problem import Problem
from ..equations.state import State
from ..stabilization.diffusion import as_diffusing, places_with_diffusion
from ..stabilization.upwinding import upwind_mobility
from ..stabilization.viscosity import Viscosity
from ..stepping.bdf import onward
from ..stepping.dynamics import Formula
from .flow import Flow
from .scales import Scaler


class Poser:
    """Poses the steps of a flow, without their interactions. Collective."""

    def __init__(self, flow: Flow) -> None:
        self._mixture, kernels = flow.mixture, flow.given.interactions
        self.viscosity = Viscosity(flow.mixture, kernels.response if kernels.kernels else None)
        self._scaler = Scaler(flow)

    def __call__(
        self,
        formula: Formula,
        floor: Array | None = None,
        *,
        variational: bool,
        viscous: bool = True,
        hold: float = 1,
    ) -> Problem:
        """Return the problem.

        Args:
            floor: The last step's, under the mobility.
            viscous: Whether ripples are smoothed, which can raise the energy, or only held.
            hold: A factor on either.
        """
        mixture, state, known = self._mixture, formula.state, formula.known
        potential = mixture.data.potential(formula.end)
        places = places_with_diffusion(mixture, state, formula.end)
        factor, floor = upwind_mobility(mixture, as_diffusing(mixture, state, places), floor)
        stiffness = np.broadcast_to(0.0, potential.shape)
        if damping := self.viscosity.of(state):
            stiffness = hold * damping.stiffness
            centre = damping.centre if viscous else state.density
            if formula.order > 1:
                change = onward(known[-formula.order :], formula.end)
                centre = centre + self.viscosity.smoothed(state, change)
            potential = potential - stiffness * centre
        return Problem(
            state=state,
            end=formula.end,
            dt=formula.dt,
            old=formula.old,
            stored=formula.stored,
            places=places,
            peaks=np.maximum(formula.peaks, state.masses) / mixture.space.volume,
            potential=potential,
            stiffness=stiffness,
            factor=factor,
            floor=floor,
            variational=variational,
            measure=self._scaler,
            expected=partial(_expected, known, formula.end, "density") if len(known) > 1 else None,
            expected_fields=partial(_expected, known, formula.end, "fields"),
        )


def _expected(known: Sequence[State], t: float, name: str) -> Array:
    last: Array = getattr(known[-1], name)
    return last + onward(known, t, name) if len(known) > 1 else last
