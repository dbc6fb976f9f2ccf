"""jko-dolfinx against other packages, each at its best settings for the accuracy asked."""

import functools
from typing import Any

from benchmarks import peers
from benchmarks.harness import DOCS, table, times, trial
from benchmarks.peers.exact import GrayScott

# The cheapest settings found for each target, and further points for the plot.
BEST: dict[str, dict[str, Any]] = {
    "drift": {"cells": 16, "degree": 2, "steps": 31, "tolerance": 1e-4},
    "porous": {"cells": 20, "degree": 2, "steps": 16, "tolerance": 1e-4},
    "gray_scott": {"cells": 8, "degree": 3, "steps": 150, "tolerance": 1e-4},
}
LADDERS = {  # cells, degree, steps
    "drift": [(12, 2, 10), (20, 2, 80), (20, 2, 200)],
    "porous": [(10, 2, 6), (24, 3, 24), (32, 4, 40)],
}
COLOURS = {"jko-dolfinx": "black", "NGSolve": "tab:red", "py-pde": "tab:blue", "FiPy": "tab:green"}


@functools.cache
def _peer(peer: str, case: str, setting: peers.Setting) -> dict[str, float]:
    return peers.run(peer, case, setting)


def _best(case: str) -> dict[str, float]:
    return trial(case, order=2, repeats=5, **BEST[case])


def _error(run: dict[str, float]) -> float:
    return run["error"] if "error" in run else abs(run["mass"] / GrayScott.mass - 1)


def comparison() -> str:
    rows = []
    for peer, note, case, setting in (
        ("NGSolve", ", the paper's ALG2", "drift", None),
        ("NGSolve", ", the paper's ALG2", "porous", None),
        ("py-pde", "", "drift", None),
        ("FiPy", ", its own backward Euler", "porous", peers.FIPY_FIRST_ORDER),
        ("FiPy", ", with a midpoint rule", "porous", None),
        ("py-pde", "", "porous", None),
        ("py-pde", "", "gray_scott", None),
    ):
        theirs = _peer(peer, case, setting or peers.TARGETS[peer, case])
        ours = trial(case, 32, steps=20, repeats=3) if peer == "NGSolve" else _best(case)
        speed = times(theirs["seconds"] / ours["seconds"])
        figures = [theirs["seconds"], ours["seconds"], _error(theirs), _error(ours)]
        rows.append([peer + note, f"`{case}`", speed, *figures, theirs["compile_seconds"]])
    header = ["Against", "Case", "Our speed", "Their seconds", "Ours", "Their error", "Ours"]
    _plot()
    picture = "![Error against time](images/error_against_time.png)"
    return f"{table([*header, 'Their compilation, s'], rows)}\n\n{picture}"


def _plot() -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4), layout="constrained")
    for axes, case in zip(figure.subplots(1, 2), LADDERS, strict=True):
        runs = {"jko-dolfinx": [_best(case)]}
        for cells, degree, steps in LADDERS[case]:
            runs["jko-dolfinx"].append(
                trial(case, cells, degree=degree, steps=steps, order=2, repeats=2)
            )
        for peer in peers.MODULES:
            settings = (*peers.LADDERS[peer, case], peers.TARGETS[peer, case])
            runs[peer] = [_peer(peer, case, setting) for setting in settings]
        for name, results in runs.items():
            points = sorted((run["seconds"], run["error"]) for run in results)
            axes.loglog(*zip(*points, strict=True), "o-", color=COLOURS[name], label=name)
        axes.set(title=case, xlabel="seconds, without compilation", ylabel="relative L¹ error")
        axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(DOCS / "images" / "error_against_time.png", dpi=100)
