"""The sizes that a step's thresholds are relative to, so that none depends on the user's units."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from ..parallel import largest
from . import tuning
from .flow import Flow

if TYPE_CHECKING:
    from .problem import Problem


@dataclass(frozen=True)
class Scales:
    """For each species, what to expect of it in one step.

    Attributes:
        present: False if it is 0 everywhere and nothing makes it.
        mean: Its mean density.
        top: Its largest density.
        pressure: The size of the differences in its μ.
        mobility: Its largest V1.
    """

    present: np.ndarray
    mean: Array
    top: Array
    pressure: Array
    mobility: Array


def find_scales(flow: Flow, problem: "Problem", *, anticipate: bool) -> Scales:
    """Measure the old densities, and with `anticipate` also what the reactions will make."""
    state = problem.state
    mean, present = state.masses / flow.space.volume, state.masses > 0
    if anticipate:
        least = mean[present].min() if present.any() else 1
        order = np.abs(flow.changes).max(initial=0) + 2  # its powers must not underflow
        tiny = np.clip(
            tuning.UNDERFLOW ** (1 / order),
            tuning.STAND_IN * least,
            tuning.LARGEST_STAND_IN * least,
        )
        mean = _anticipated(flow, problem, np.maximum(mean, tiny))
        present = present | (mean > tuning.MADE * tiny)
    top = np.maximum(state.highest, mean)
    typical = np.minimum(top, flow.ceiling / 2)[:, None]
    bend = flow.laws.energies(typical)[2, :, 0]
    if largest(flow.comm, problem.stiffness.any()):
        bend += flow.space.integrate(problem.stiffness * state.density) / (mean * flow.space.volume)
    pressure = typical[:, 0] * bend
    if not (pressure > 0).all():  # no diffusion at all: only the potential sets a scale
        drive = largest(flow.comm, np.abs(problem.potential).max(axis=1, initial=0))
        pressure = np.where(pressure > 0, pressure, np.where(drive > 0, drive, 1))
    points = flow.space.points[:, :: max(1, len(flow.space.weights) // tuning.MOBILITY_SAMPLES)]
    mobility = flow.laws.mobilities(np.repeat(typical, points.shape[1], axis=1), points)
    mobility = largest(flow.comm, mobility.max(axis=(1, 2), initial=0))
    return Scales(present, mean, top, pressure, mobility)


def _anticipated(flow: Flow, problem: "Problem", mean: Array) -> Array:
    """Raise `mean` to what an explicit step of the reactions would make, along chains too."""
    state, space = problem.state, flow.space
    if flow.kinetics is None:
        return mean
    empty = state.masses == 0
    most = mean[flow.reacts].max() if state.masses[flow.reacts].any() else np.inf
    for _ in range(1 + np.count_nonzero(empty & flow.reacts)):
        density = flow.inside(state.density + (np.where(empty, 1, tuning.STAND_IN) * mean)[:, None])
        source = flow.kinetics.sources(density, space.points, problem.known_potential)
        made = problem.dt * space.integrate(np.fmax(source, 0)) / space.volume
        # A species that only multiplies itself stays absent.
        mean = np.where(made > np.where(empty, tuning.MADE, 1) * mean, np.minimum(made, most), mean)
    return np.minimum(mean, np.maximum(flow.ceiling / 2, state.masses / space.volume))
