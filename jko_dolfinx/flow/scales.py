"""The sizes that a step's thresholds are relative to, so that none depends on the user's units."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from ..parallel import largest
from . import tuning
from .feeding import fed_by_walls
from .flow import Flow

if TYPE_CHECKING:
    from .problem import Problem


@dataclass(frozen=True)
class Scales:
    """For each species, what to expect of it in one step.

    Attributes:
        present: False if it is 0 everywhere and nothing makes it.
        mean: Its mean density, but at least `least`.
        least: The mean density below which it is made of its reactants' faint tails.
        top: Its largest density.
        pressure: The size of the differences in its μ.
        mobility: Its largest V1.
    """

    present: np.ndarray
    mean: Array
    least: Array
    top: Array
    pressure: Array
    mobility: Array


def find_scales(flow: Flow, problem: "Problem", *, anticipate: bool) -> Scales:
    """Measure the old densities, and with `anticipate` also what the reactions will make."""
    state = problem.state
    mean, present = state.masses / flow.space.volume, state.masses > 0
    mortal = flow.reacts | flow.laws.open
    mean = np.maximum(mean, tuning.EXTINCT * problem.peaks.max() / flow.space.volume * mortal)
    reached = np.zeros_like(mean)
    if flow.walls:
        fed, reached = fed_by_walls(problem, mean, present)
        mean, present = np.maximum(mean, fed), present | (fed > 0)
    if anticipate:
        least = mean[present].min() if present.any() else 1
        order = np.abs(flow.changes).max(initial=0) + 2  # its powers must not underflow
        tiny = np.clip(
            tuning.UNDERFLOW ** (1 / order),
            tuning.STAND_IN * least,
            tuning.LARGEST_STAND_IN * least,
        )
        mean, present = _anticipated(flow, problem, np.maximum(mean, tiny), present)
    # What the walls or the reactions make, the walls may turn into something else.
    for _ in range(np.count_nonzero(flow.laws.open & ~present)):
        fed, reached = fed_by_walls(problem, mean, present)
        if not (fed > 0)[~present].any():
            break
        mean, present = _anticipated(flow, problem, np.maximum(mean, fed), present | (fed > 0))
    # The solver's background makes a product too, so one that is still absent needs a size.
    for _ in range(max(int((flow.reacts & ~present).sum()), 1)):
        faint = tuning.OVERLAP * _if_mixed(flow, problem, mean)
        mean = np.maximum(mean, faint)
    top = np.maximum(np.maximum(state.highest, mean), reached)
    typical = np.minimum(top, flow.ceiling / 2)[:, None]
    bend = flow.laws.energies(typical)[2, :, 0]
    if largest(flow.comm, problem.stiffness.any()):
        bend += flow.space.integrate(problem.stiffness * state.density) / (mean * flow.space.volume)
    pressure = typical[:, 0] * bend
    if not (pressure > 0).all():  # no diffusion at all: only the potential sets a scale
        drive = largest(
            flow.comm, np.abs(problem.potential + state.coupling).max(axis=1, initial=0)
        )
        pressure = np.where(pressure > 0, pressure, np.where(drive > 0, drive, 1))
    points = problem.places[:, :: max(1, len(flow.space.weights) // tuning.MOBILITY_SAMPLES)]
    mobility = flow.laws.mobilities(np.repeat(typical, points.shape[1], axis=1), points)
    mobility = largest(flow.comm, mobility.max(axis=(1, 2), initial=0))
    return Scales(present, mean, faint, top, pressure, mobility)


def _if_mixed(flow: Flow, problem: "Problem", mean: Array) -> Array:
    """Return to a power of ten what the step would make of each species, from well-mixed others."""
    count, most = len(mean), mean[flow.reacts].max(initial=0)
    if flow.kinetics is None or mean[flow.reacts].min() > tuning.OVERLAP * most:
        return np.zeros(count)
    ladder = most * np.logspace(0, -tuning.MIXED_DECADES, tuning.MIXED_DECADES + 1)
    own = flow.inside(np.tile(ladder, (count, 1)))
    density = flow.inside(mean[:, None] + 0 * own)
    made = np.full(count, np.inf)
    if flow.space.cells:
        points, potential = (
            rows[:, :1].repeat(density.shape[1], axis=1)
            for rows in (problem.places, problem.potential)
        )
        reached = problem.dt * flow.kinetics.own_sources(density, own, points, potential) >= ladder
        # A species that multiplies itself would reach a high rung too, but not each one below it.
        below = np.logical_and.accumulate((reached | (ladder < mean[:, None]))[:, ::-1], axis=1)
        made = (ladder[::-1] * below).max(axis=1)
    return -largest(flow.comm, -made)


def _anticipated(
    flow: Flow, problem: "Problem", mean: Array, present: np.ndarray
) -> tuple[Array, np.ndarray]:
    """Raise `mean` to what an explicit step of the reactions would make, along chains too.

    Returns:
        That, and which species are there or are made.
    """
    state, space, start = problem.state, flow.space, mean
    empty = state.masses == 0
    if flow.kinetics is None:
        return mean, present
    most = mean[flow.reacts].max() if state.masses[flow.reacts].any() else np.inf
    known = state.density if problem.foreseen is None else state.density + problem.foreseen
    for _ in range(1 + np.count_nonzero(empty & flow.reacts)):
        density = known + (np.where(empty, 1, tuning.STAND_IN) * mean)[:, None]
        # A rate is taken at true zeros, since a stand-in could grow from nothing.
        exact = np.where((empty & present)[:, None], density, known)
        gains = [
            flow.kinetics.by_mobilities(
                flow.inside(density), problem.places, problem.known_potential
            ),
            flow.kinetics.made_by_rates(exact, problem.places),
        ]
        made, by_rates = problem.dt * space.integrate(np.fmax(gains, 0)) / space.volume
        # A species that only multiplies itself stays absent.
        made = np.where(made > np.where(empty, tuning.MADE, 1) * mean, np.minimum(made, most), 0)
        made = np.maximum(made, np.minimum(by_rates, np.where(flow.capped, most, np.inf)))
        before, mean = mean, np.where(made > mean, made, mean)
        present = present | (mean > tuning.MADE * start)
        if (mean == before).all():
            break
    return np.minimum(mean, np.maximum(flow.ceiling / 2, state.masses / space.volume)), present
