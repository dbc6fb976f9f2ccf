"""The check that a step lowers the energy, as far as the solver can tell."""

from dataclasses import replace

import numpy as np

from ..equations.state import State
from ..errors import ConvergenceError
from ..nonlinear.interface import Solver
from ..nonlinear.newton.tuning import NEGLIGIBLE
from ..stepping.tuning import AT_REST
from . import tuning
from .flow import Flow


def lowering(flow: Flow, state: State, new: State, solver: Solver, *, slack: float) -> State | None:
    """Return `new`, less any error of the solver's that raises the energy, or None if it rises.

    It may rise by the share `slack` of what the solver's error could make.
    """
    rise, tolerance = new.energy - state.energy, solver.tolerance
    if not np.isfinite(rise):
        raise ConvergenceError("the energy is not finite")
    if rise <= 0 or not (solver.converges and flow.is_gradient):
        return new
    change = flow.space.integrate(np.abs(new.evolving - state.evolving))
    rounding = rise <= tuning.ENERGY_ROUNDING * state.energy_scale
    if (change <= (tuning.STILL if rounding else AT_REST) * tolerance * state.sizes).all():
        return _unchanged(flow, state, new.t)
    if rounding:
        return new
    quiet = _without_new_traces(flow, state, new, tolerance)
    if quiet.energy <= state.energy:
        return quiet
    noise = tolerance * state.energy_scale
    if rise <= slack * noise:
        return new
    # Near rest the gain is of second order in the change, and a shorter step would gain still less.
    if slack and rise <= noise and (change <= np.sqrt(tolerance) * state.sizes).all():
        return _unchanged(flow, state, new.t)
    return None


def _unchanged(flow: Flow, state: State, t: float) -> State:
    return replace(state, t=t, places=flow.mixture.data.places(t, state.density, state.fields))


def _without_new_traces(flow: Flow, state: State, new: State, tolerance: float) -> State:
    """Take back unresolved gains in vacuum, which cost much energy high up a potential."""
    trace = NEGLIGIBLE * tolerance * state.masses[:, None] / flow.space.volume
    density = np.where(new.density < trace, np.minimum(new.density, state.density), new.density)
    full = density > flow.system.unknowns.ceiling[:, None] - trace
    density = np.where(full, np.maximum(density, state.density), density)
    density = flow.system.unknowns.domain.clipped(density)
    flow.system.totals.restore(density, new.masses)
    stores = (new.stored, new.stores.record) if new.stores else ()
    return flow.successor(state, new.t, density, new.fields, *stores)
