"""One measured run of jko-dolfinx, in a process of its own. Prints a line of JSON.

python -m benchmarks.trial '{"case": "drift", "cells": 32, "steps": 20}'
"""

import json
import resource
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

import jko_dolfinx as jko
from benchmarks.peers.exact import CASES, GrayScott
from jko_dolfinx import parallel
from jko_dolfinx.convolution.convolution import Convolution
from jko_dolfinx.solvers.elliptic import Elliptic

COMM = MPI.COMM_WORLD


@dataclass
class Trial:
    """What to run. `end` is the case's own unless it is given."""

    case: str
    cells: int
    steps: int
    degree: int = 4
    dimension: int = 2
    order: int | None = None
    end: float | None = None
    linear_solver: str = "auto"
    published: bool = False
    tolerance: float = 1e-9
    repeats: int = 1


def problem(trial: Trial) -> tuple[jko.Model, list[tuple[float, float]], float]:
    """Return the model, the bounds of its box, and the time to run to."""
    if trial.case == "gray_scott":
        width = 16 / trial.dimension
        return gray_scott(trial.dimension), [(-width, width)], GrayScott.end
    initial: Callable[[Any], Any]
    if trial.case in CASES:
        case = CASES[trial.case]
        initial, half, end = case.initial, case.half_width, case.duration
        confined = jko.Entropy() + jko.Potential(lambda x: (x**2).sum(axis=0) / 2)
        energy = confined if trial.case == "drift" else jko.PowerLaw(2)
    else:  # the paper's aggregation case 2, or its like in 3D with some diffusion
        initial, half, end = jko.radial(lambda r: np.exp(-25 * r**2 / 8) * 25 / 8 / np.pi), 1.5, 3
        energy = jko.Interaction(jko.radial(lambda r: r**2 / 2 - np.log(r)))
        if trial.dimension == 3:
            energy = jko.Entropy(0.05) + jko.Interaction(jko.radial(lambda r: r**2 / 2 + 0.3 / r))
    return jko.Model([jko.Species("rho", initial, energy)]), [(-half, half)], end


def gray_scott(dimension: int) -> jko.Model:
    def v(x: Any) -> Any:
        bump = np.prod((abs(x[:dimension]) * np.maximum(1 - abs(x[:dimension]), 0)) ** 2, axis=0)
        return 0.15 + (0.25 if dimension == 1 else 4) * bump

    rates = zip(GrayScott.forward, GrayScott.backward, strict=True)
    return jko.reaction_diffusion(
        dict(zip(("u + 2 v <=> 3 v", "v <=> p", "u <=> q"), rates, strict=True)),
        {"u": lambda x: 1 - 2 * v(x), "v": v, "p": 1, "q": 1000},
        dict(zip("uv", GrayScott.diffusivity, strict=True)),
    )


def solve(trial: Trial) -> tuple[jko.Simulation, Any]:
    model, bounds, end = problem(trial)
    end = trial.end or end
    sim = jko.Simulation(
        model,
        jko.box(bounds * trial.dimension, trial.cells),
        degree=trial.degree,
        linear_solver=trial.linear_solver,
        solver=jko.ALG2() if trial.published else jko.Newton(trial.tolerance),
        stabilize=not trial.published,
    )
    return sim, sim.run(end, end / trial.steps, order=trial.order)


def watch(owner: Any, name: str, note: Callable[[Any, float], None]) -> None:
    """Call `note(first argument, seconds)` after each call of `owner.name`."""
    original = getattr(owner, name)

    def watched(*args: Any) -> Any:
        began = time.perf_counter()
        result = original(*args)
        note(args[0], time.perf_counter() - began)
        return result

    setattr(owner, name, watched)


def measure(trial: Trial) -> dict[str, float]:
    """Time set-up and run together. A tiny run goes first, so that compilation is left out."""
    solve(Trial(**{**vars(trial), "cells": 2, "steps": 1, "end": 1e-3}))
    result = {"seconds": np.inf}
    counts: Counter[str] = Counter()
    spent: dict[str, list[float]] = {"krylov": [], "convolution": [], "kernel_setup": []}
    watch(Elliptic, "solve", lambda solver, _: spent["krylov"].append(solver.iterations))
    watch(Convolution, "__call__", lambda _, seconds: spent["convolution"].append(seconds))
    watch(Convolution, "__init__", lambda _, seconds: spent["kernel_setup"].append(seconds))
    if COMM.size > 1:
        watch(parallel, "_reduce", lambda *_: counts.update(["reductions"]))
        PETSc.Log.begin()
    for _ in range(trial.repeats):
        COMM.barrier()
        began = time.perf_counter()
        sim, history = solve(trial)
        result["seconds"] = min(result["seconds"], time.perf_counter() - began)

    steps = len(history["t"]) - 1
    result |= {
        "steps": steps,
        "step_seconds": history["seconds"][1:].mean(),
        "iterations": history["iterations"][1:].mean(),
        "residual": history["residual"].max(),
        "krylov": np.mean(spent["krylov"]),
        "most_krylov": max(spent["krylov"]),
        "convolution": sum(spent["convolution"]) / trial.repeats,
        "kernel_setup": sum(spent["kernel_setup"]) / trial.repeats,
        "megabytes": COMM.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3),
    }
    if COMM.size > 1:
        scatters = PETSc.Log.Event("VecScatterBegin").getPerfInfo()
        events = ("VecDot", "VecTDot", "VecMDot", "VecNorm", "VecDotNorm2")
        calls = [PETSc.Log.Event(name).getPerfInfo()["count"] for name in events]
        reductions = counts["reductions"] + sum(calls)
        result |= {"exchanges": scatters["count"] / steps, "reductions": reductions / steps}
    elif trial.case in CASES and trial.end is None:
        result["error"] = CASES[trial.case].error(sim.values(), sim.points, sim.weights)
    elif trial.case == "gray_scott":
        result["mass"] = sim.mass("v")
    return result


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "ALG2 has not converged")
    figures = measure(Trial(**json.loads(sys.argv[1])))
    if COMM.rank == 0:
        print(json.dumps({key: float(value) for key, value in figures.items()}))
