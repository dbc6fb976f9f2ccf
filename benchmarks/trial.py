"""One measured run of jko-dolfinx, in a process of its own. Prints a line of JSON.

python -m benchmarks.trial '{"case": "drift", "cells": 32, "rtol": 1e-4}'
"""

import json
import resource
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np

import jko_dolfinx as jko
from benchmarks import cases

COMM = MPI.COMM_WORLD
SHORT = 10.0  # seconds, below which the best of three runs counts


@dataclass(frozen=True)
class Trial:
    """What to run. Steps adapt unless their number is given, and `end` is the case's own."""

    case: str
    cells: int
    degree: int = 4
    rtol: float = 1e-3
    steps: int | None = None
    order: int | None = None
    end: float | None = None
    linear_solver: str = "auto"
    published: bool = False
    tolerance: float | None = None
    check: bool | str = False


def solve(trial: Trial) -> tuple[jko.Simulation, Any]:
    problem = getattr(cases, trial.case)()
    end, newton = trial.end or problem.end, jko.Newton(trial.tolerance) if trial.tolerance else None
    # Release 9cd9ae0 has no check to switch off.
    check: dict[str, Any] = {"check": trial.check} if hasattr(jko.Simulation, "history") else {}
    sim = jko.Simulation(
        problem.model,
        jko.box(problem.bounds, trial.cells),
        degree=trial.degree,
        linear_solver=trial.linear_solver,
        solver=jko.ALG2() if trial.published else newton,
        stabilize=not trial.published,
        **check,
    )
    dt = end / trial.steps if trial.steps else None
    return sim, sim.run(end, dt, order=trial.order, rtol=trial.rtol)


def watch(owner: Any, name: str, note: Callable[[Any], None]) -> None:
    """Call `note` with the object after each call of the method `owner.name`."""
    original = getattr(owner, name)

    def watched(*args: Any) -> Any:
        result = original(*args)
        note(args[0])
        return result

    setattr(owner, name, watched)


def time_checks(spent: list[float]) -> None:
    """Add the seconds of each check to `spent`."""
    from jko_dolfinx.verification.check import Check

    judge = Check.judge

    def timed(*args: Any) -> list[str]:
        began = time.perf_counter()
        complaints = judge(*args)
        spent.append(time.perf_counter() - began)
        return complaints

    Check.judge = timed  # type: ignore[assignment]


def megabytes() -> float:
    return float(COMM.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3))


def measure(trial: Trial) -> dict[str, float]:
    """Time set-up and run together. A tiny run goes first, so that compilation is left out."""
    imported, peak, krylov, steps = megabytes(), 0.0, [], []
    seconds: list[float] = []
    for degree in {trial.degree, trial.degree // 2 if trial.check else trial.degree}:
        solve(replace(trial, cells=2, degree=degree, steps=trial.steps and 1, end=1e-3))
    checks: list[float] = []
    if trial.check:
        time_checks(checks)
    # A release may keep it in another folder.
    name = next(n for n in sys.modules if n.startswith("jko") and n.endswith(".elliptic"))
    watch(sys.modules[name].Elliptic, "solve", lambda solver: krylov.append(solver.iterations))
    while not seconds or (len(seconds) < 3 and min(seconds) < SHORT):
        checks.clear()
        COMM.barrier()
        began = time.perf_counter()
        sim, history = solve(trial)
        seconds.append(COMM.bcast(time.perf_counter() - began))
        steps.append(history["seconds"][1:].mean())
        peak = peak or megabytes()  # of the first run, since the next overlaps with it
    result = {
        "seconds": min(seconds),
        "over_unchecked": seconds[-1] / (seconds[-1] - sum(checks)),
        "set_up": min(
            total - (len(history["t"]) - 1) * step
            for total, step in zip(seconds, steps, strict=True)
        ),
        "steps": len(history["t"]) - 1,
        "step_seconds": min(steps),
        "iterations": history["iterations"][1:].mean(),
        "residual": history["residual"].max(),
        "krylov": np.mean(krylov),
        "megabytes": peak,
        "added": peak - imported,
    }
    if COMM.size == 1 and trial.end is None:
        result["error"] = getattr(cases, trial.case)().error(sim)
    return result


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "ALG2 has not converged")
    figures = measure(Trial(**json.loads(sys.argv[1])))
    if COMM.rank == 0:
        print(json.dumps({key: float(value) for key, value in figures.items()}))
