"""The benchmark problems as models. Those before `robertson` also run on release 9cd9ae0."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

import jko_dolfinx as jko
from benchmarks.peers.exact import CASES, GrayScott, PFHub, Robertson, Trap, relative_error

CLUMPS_ENERGY = -2.415  # of the README's example at its end, by an unrelated method


@dataclass(frozen=True)
class Problem:
    """A model on a box, to the time `end`. `error` judges a run on one rank."""

    model: jko.Model
    bounds: list[tuple[float, float]]
    end: float
    error: Callable[[jko.Simulation], float] = lambda sim: np.nan


def _scalar(initial: Callable[[Any], Any], energy: Any) -> jko.Model:
    return jko.Model([jko.Species("rho", initial, energy)])


def _confined() -> Any:
    return jko.Entropy() + jko.Potential(lambda x: (x**2).sum(axis=0) / 2)


def _known(name: str, energy: Any) -> Problem:
    case = CASES[name]
    return Problem(
        _scalar(case.initial, energy),
        case.bounds,
        case.duration,
        lambda sim: case.error(sim.values(), sim.points, sim.weights),
    )


def drift() -> Problem:
    return _known("drift", _confined())


def porous() -> Problem:
    return _known("porous", jko.PowerLaw(2))


def drift_3d() -> Problem:
    def exact(x: Any, t: float) -> Any:
        variance = 1 - np.exp(-2 * t) / 2
        square = (x[0] - np.exp(-t)) ** 2 + x[1] ** 2 + x[2] ** 2
        return np.exp(-square / (2 * variance)) / (2 * np.pi * variance) ** 1.5

    return Problem(
        _scalar(lambda x: exact(x, 0), _confined()),
        [(-5, 5)] * 3,
        0.5,
        lambda sim: relative_error(sim.values(), exact(sim.points, sim.t), sim.weights),
    )


def clumps() -> Problem:
    attraction = jko.Interaction(jko.radial(lambda r: -np.exp(-(r**2)) / np.pi))
    model = _scalar(
        lambda x: 0.25 * (np.maximum(abs(x[0]), abs(x[1])) <= 3),
        jko.PowerLaw(3, coefficient=0.2) + attraction,
    )
    return Problem(model, [(-4, 4)] * 2, 15, lambda sim: abs(sim.energy() / CLUMPS_ENERGY - 1))


def pattern() -> Problem:
    rates = zip(GrayScott.forward, GrayScott.backward, strict=True)
    model = jko.reaction_diffusion(
        dict(zip(("u + 2 v <=> 3 v", "v <=> p", "u <=> q"), rates, strict=True)),
        {
            "u": lambda x: GrayScott.initial(x)[0],
            "v": lambda x: GrayScott.initial(x)[1],
            "p": 1,
            "q": 1000,
        },
        dict(zip("uv", GrayScott.diffusivity, strict=True)),
    )
    return Problem(
        model,
        GrayScott.bounds,
        GrayScott.pattern_time,
        lambda sim: GrayScott.error(sim.values("v"), sim.points, sim.weights),
    )


def gray_scott() -> Problem:
    """The same for longer, judged by the mass of v alone."""
    return replace(
        pattern(), end=GrayScott.end, error=lambda sim: abs(sim.mass("v") / GrayScott.mass - 1)
    )


def robertson() -> Problem:
    steps = ("a -> b", "2 b -> b + c", "b + c -> a + c")
    model = jko.reaction_diffusion(
        dict(zip(steps, Robertson.rates, strict=True)),
        {"a": lambda x: Robertson.initial(x)[0], "b": 0, "c": 0},
        dict(zip("abc", Robertson.diffusivity, strict=True)),
    )
    return Problem(
        model,
        Robertson.bounds,
        Robertson.end,
        lambda sim: Robertson.error(map(sim.values, "abc"), sim.points, sim.weights),
    )


def trap() -> Problem:
    model = jko.reaction_diffusion(
        {"m + e <=> c": (Trap.capture, Trap.release)},
        initial={"m": 0, "e": 1, "c": 0},
        diffusivity={"m": 1},
        boundary={"m": {"x-": jko.Fixed(Trap.entry), "x+": jko.Fixed(0)}},
    )
    return Problem(
        model,
        [(0, 1)],
        Trap.end,
        lambda sim: Trap.error(sim.values("c"), sim.points[0], sim.weights),
    )


def pfhub() -> Problem:
    energy = jko.LocalEnergy(PFHub.well) + jko.GradientEnergy(PFHub.kappa)
    return Problem(
        jko.Model([jko.Variable("c", PFHub.initial, diffusivity=PFHub.mobility, energy=energy)]),
        [(0, PFHub.side)] * 2,
        PFHub.times[-1],
        lambda sim: PFHub.error(CubicSpline(sim.history["t"], sim.history["energy"])(PFHub.times)),
    )
