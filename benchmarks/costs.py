"""jko-dolfinx against itself: its two solvers, its two linear solvers, mesh sizes and ranks."""

import os
import subprocess
import sys
import tempfile
import time

from benchmarks import convolution
from benchmarks.harness import table, times, trial

FIRST_STEP = """
import jko_dolfinx as jko
model = jko.Model([jko.Species("rho", lambda x: 1 + x[0])])
jko.Simulation(model, jko.box([(0, 1), (0, 1)], 16)).step(0.01)
"""


def alg2() -> str:
    rows = []
    for case in ("drift", "porous"):
        ours, paper = (
            trial(case, 32, steps=20, repeats=3),
            trial(case, 32, steps=20, published=True),
        )
        figures = [run[key] for key in ("seconds", "residual", "error") for run in (ours, paper)]
        rows.append([f"`{case}`", times(paper["seconds"] / ours["seconds"]), *figures])
    columns = [
        f"{what}, {who}" for what in ("Seconds", "Residual", "Error") for who in ("default", "ALG2")
    ]
    return table(["Case", "Speed-up", *columns], rows)


def gray_scott() -> str:
    rows = []
    for dimension, cells, end, sample in ((1, 32, 1600, 100), (2, 16, 500, 10)):
        ours = trial("gray_scott", cells, dimension=dimension, steps=10 * end, end=end)
        paper = trial(
            "gray_scott", cells, dimension=dimension, steps=sample, end=sample / 100, published=True
        )
        steps = [1e3 * run["step_seconds"] for run in (ours, paper)]
        rows.append(
            [f"{dimension}D, to t = {end}", ours["seconds"], *steps, times(steps[1] / steps[0])]
        )
    return table(["Run", "Seconds", "ms a step, default", "ms a step, ALG2", "Speed-up"], rows)


def _early(case: str, cells: int, ranks: int = 1, **options: object) -> dict[str, float]:
    """The first steps of a case. On `porous` the front crosses the same share of a cell in each."""
    end = 0.25 if case == "drift" else 0.225 * 32 / cells
    return trial(case, cells, ranks, steps=5, end=end, **options)


def scaling() -> str:
    rows, unit = [], 0.0
    for cells, ranks in ((32, 1), (64, 1), (128, 1), (128, 2), (256, 2)):
        run, unknowns = _early("drift", cells, ranks), (4 * cells + 1) ** 2
        cost = ranks * run["seconds"] / unknowns
        unit = unit or cost
        rows.append(
            [
                f"{cells}²",
                f"{unknowns:,}",
                ranks,
                run["seconds"],
                times(cost / unit),
                run["megabytes"],
            ]
        )
    one, two = (_early("drift", 128, ranks) for ranks in (1, 2))
    header = [
        "Cells",
        "Unknowns",
        "Ranks",
        "Seconds",
        "Core time per unknown",
        "Peak MB, all ranks",
    ]
    gain = times(one["seconds"] / two["seconds"])
    return f"{table(header, rows)}\n\nAt 128², two ranks are {gain} as fast as one."


def multigrid() -> str:
    rows = []
    for case, dimension, degree, sizes in (
        ("drift", 2, 4, (32, 64, 128, 256)),
        ("porous", 2, 4, (32, 64, 128, 256)),
        ("aggregation", 3, 3, (4, 8, 12)),
    ):
        for cells in sizes:
            shape = {"dimension": dimension, "degree": degree} if dimension == 3 else {}
            ranks = 2 if cells == 256 else 1
            gamg = _early(case, cells, ranks, linear_solver="gamg", **shape)
            ratio = ""
            if ranks == 1:
                direct = _early(case, cells, linear_solver="direct", **shape)
                ratio = times(direct["seconds"] / gamg["seconds"])
            size = f"{cells}{'²³'[dimension - 2]}"
            rows.append(
                [f"`{case}`", size, gamg["iterations"], gamg["krylov"], gamg["most_krylov"], ratio]
            )
    header = ["Case", "Cells", "Newton iterations a step", "CG iterations, mean", "Most"]
    return table([*header, "GAMG's speed over the factorisation's"], rows)


def messages() -> str:
    rows = []
    for cells in (128, 256):
        run = _early("drift", cells, 2)
        rows.append(
            [
                f"{cells}²",
                run["iterations"],
                run["reductions"],
                run["exchanges"],
                run["step_seconds"],
            ]
        )
    return table(
        ["Cells", "Newton iterations", "Reductions", "Neighbour exchanges", "Seconds"], rows
    )


def kernels() -> str:
    rows = []
    for label, run in (
        ("Case 2: 32², degree 4, 60 steps", trial("aggregation", 32, steps=60)),
        (
            "With 1/r: 16³, degree 3, 3 steps",
            trial("aggregation", 16, steps=3, end=0.15, dimension=3, degree=3),
        ),
    ):
        share = f"{run['convolution'] / run['seconds']:.1%}"
        rows.append([label, run["seconds"], share, run["kernel_setup"], run["megabytes"]])
    header = ["Run", "Seconds", "Share of the convolution", "Kernel set-up, s", "Peak MB"]
    return f"{table(header, rows)}\n\n{convolution.measure()}"


def start_up() -> str:
    seconds = []
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(2):
            began = time.perf_counter()
            environment = os.environ | {"JKO_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", FIRST_STEP], env=environment, check=True)
            seconds.append(time.perf_counter() - began)
    return table(["First run, with compilation, s", "Second run, s"], [seconds])
