"""jko-dolfinx against itself: its solvers, its linear solvers, kernels, the check, and start-up."""

import os
import subprocess
import sys
import tempfile
import time
from typing import Any

from benchmarks import convolution, peers
from benchmarks.harness import table, times, trial

FIRST_STEP = """
import jko_dolfinx as jko
model = jko.Model([jko.Species("rho", lambda x: 1 + x[0])])
jko.Simulation(model, jko.box([(0, 1), (0, 1)], 16), check=False).step(0.01)
"""
CHECKED: list[tuple[str, str, int, dict[str, Any]]] = [
    ("32 cells", "robertson", 32, {}),
    ("32 cells", "trap", 32, {}),
    ("32 cells, 400 fixed steps", "robertson", 32, {"steps": 400, "order": 2}),
    ("32 cells, 40 fixed steps", "robertson", 32, {"steps": 40, "order": 2}),
    ("8²", "drift", 8, {}),
    ("16²", "drift", 16, {}),
    ("16²", "pattern", 16, {}),
    ("16²", "clumps", 16, {}),
    ("32²", "porous", 32, {}),
    ("64²", "drift", 64, {}),
    ("64², 20 fixed steps", "drift", 64, {"steps": 20}),
    ("64²", "porous", 64, {}),
    ("8³", "drift_3d", 8, {}),
]


def alg2() -> str:
    rows = []
    for case in ("drift", "porous"):
        ours, paper = (trial(case, 32, steps=20, published=flag) for flag in (False, True))
        theirs = peers.run("NGSolve", case, peers.Setting(32, 20))
        speeds = [times(run["seconds"] / ours["seconds"]) for run in (paper, theirs)]
        pairs = [f"{ours[key]:.2g}, {paper[key]:.2g}" for key in ("residual", "error")]
        rows.append([f"`{case}`", *speeds, *pairs])
    header = ["Case", "Speed over `ALG2()`", "Over NGSolve's"]
    return table([*header, "Residual: default, ALG2", "Error: default, ALG2"], rows)


def linear_solvers() -> str:
    rows = []
    for case, cells, degree, end in (
        ("drift", 64, 4, 0.1),
        ("drift", 128, 4, 0.1),
        ("porous", 128, 4, 0.02),
        ("drift_3d", 8, 3, 0.05),
    ):
        auto, direct = (
            trial(case, cells, degree=degree, steps=2, end=end, linear_solver=choice)
            for choice in ("auto", "direct")
        )
        size = f"{cells}{'³' if case == 'drift_3d' else '²'}"
        ratios = [times(direct[key] / auto[key]) for key in ("seconds", "added")]
        rows.append([f"`{case}`", size, auto["iterations"], auto["krylov"], *ratios])
    header = ["Case", "Cells", "Newton iterations a step", "Krylov iterations a solve"]
    return table([*header, 'Time of `"direct"`', "Its memory"], rows)


def kernels() -> str:
    return convolution.measure()


def check() -> str:
    rows = []
    for label, case, cells, options in CHECKED:
        plain, auto = (trial(case, cells, **options, check=given) for given in (False, "auto"))
        ratios = [times(auto["over_unchecked"]), times(auto["added"] / plain["added"])]
        finer = trial(case, cells, **options, check=True) if label in ("16²", "32²") else None
        halved = times(finer["over_unchecked"]) if finer else ""
        rows.append([f"`{case}`, {label}", plain["seconds"], *ratios, halved])
    header = ["Case", "Seconds unchecked", 'Time with `"auto"`', "Its memory", "Time with `True`"]
    return table(header, rows)


def start_up() -> str:
    seconds = []
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(2):
            began = time.perf_counter()
            environment = os.environ | {"JKO_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", FIRST_STEP], env=environment, check=True)
            seconds.append(time.perf_counter() - began)
    return table(["First run, with compilation, s", "Second run, s"], [seconds])
