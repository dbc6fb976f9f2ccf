"""jko-dolfinx against other packages, each at its best settings for the error asked."""

from typing import Any

from benchmarks import peers
from benchmarks.harness import DOCS, table, times, trial


def _fixed(cells: int, degree: int, steps: int, tolerance: float = 1e-4) -> dict[str, Any]:
    return {"cells": cells, "degree": degree, "steps": steps, "order": 2, "tolerance": tolerance}


def _adaptive(cells: int, degree: int, rtol: float) -> dict[str, Any]:
    return {"cells": cells, "degree": degree, "rtol": rtol}


# By case and error, the cheapest settings found. The peers' are in benchmarks/peers.
BEST = {
    "drift": {
        1e-2: _fixed(8, 2, 8),
        1e-3: _fixed(8, 3, 14),
        1.6e-4: _fixed(16, 2, 31),
        4e-5: _fixed(8, 4, 19, 1e-6) | {"order": 4},
    },
    "porous": {
        1e-2: _fixed(14, 2, 9),
        3e-3: _fixed(20, 2, 21, 1e-5),
        1e-3: _fixed(32, 3, 28, 1e-5),
    },
    "gray_scott": {5e-3: _fixed(8, 3, 110)},
    "pattern": {
        2e-2: _fixed(10, 4, 50, 1e-5),
        2e-3: _adaptive(14, 4, 0.08),
        2e-4: _adaptive(16, 5, 2e-3),
    },
    "robertson": {
        1e-2: _adaptive(4, 6, 0.09),
        1e-3: _adaptive(4, 6, 0.05),
        1e-4: _adaptive(8, 6, 0.008),
        1e-5: _adaptive(8, 8, 3e-4),
        1e-6: _adaptive(8, 8, 2e-5),
        1e-7: _adaptive(12, 8, 1.5e-6),
    },
    "pfhub": {
        1e-2: _adaptive(24, 3, 0.07) | {"tolerance": 1e-4},
        1e-3: _adaptive(30, 4, 0.012) | {"tolerance": 1e-5},
    },
    "trap": {
        1e-3: _adaptive(8, 4, 0.15),
        1e-4: _adaptive(8, 4, 0.035),
        1e-5: _adaptive(8, 4, 3e-3),
    },
}
COLOURS = {
    "py-pde": "tab:blue",
    "FiPy": "tab:green",
    "SUNDIALS": "tab:red",
    "rkstiff": "tab:orange",
    "DOLFINx": "tab:purple",
}


def comparison() -> str:
    rows = []
    curves: dict[str, dict[str, list[dict[str, float]]]] = {}
    for (peer, case), settings in peers.BEST.items():
        ours = {target: trial(case, **options) for target, options in BEST[case].items()}
        theirs = {target: peers.run(peer, case, setting) for target, setting in settings.items()}
        curves.setdefault(case, {"jko-dolfinx": [*ours.values()]})[peer] = [*theirs.values()]
        speeds = [
            f"{times(run['seconds'] / ours[target]['seconds'])} at {target:.1e}"
            + " (not reached)" * (max(run["error"], ours[target]["error"]) > target)
            for target, run in theirs.items()
        ]
        compiling = max(run["compile_seconds"] for run in theirs.values())
        set_up = min(run["set_up"] for run in ours.values())
        rows.append(
            [f"`{case}`", peer, "; ".join(speeds), f"{1e3 * set_up:.0f}", f"{compiling:.0f}"]
        )
    _plot(curves)
    header = ["Case", "Against", "Our speed over theirs, by error"]
    header += ["Our least set-up, ms", "Their compilation, s"]
    return f"{table(header, rows)}\n\n![Error against time](images/error_against_time.png)"


def _plot(curves: dict[str, dict[str, list[dict[str, float]]]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 7), layout="constrained")
    for place, (case, runs) in enumerate(curves.items(), 1):
        axes = figure.add_subplot(2, -(-len(curves) // 2), place)
        for name, results in runs.items():
            points = [(run["seconds"], run["error"]) for run in results]
            axes.loglog(*zip(*points, strict=True), "o-", color=COLOURS.get(name, "k"), label=name)
        axes.set(title=case, xlabel="seconds, without compilation", ylabel="relative error")
        axes.tick_params(which="minor", labelbottom=False, labelleft=False)
        for (low, high), widen in (
            (axes.get_xlim(), axes.set_xlim),
            (axes.get_ylim(), axes.set_ylim),
        ):
            margin = max(11 * low / high, 1) ** 0.5  # so that it has a labelled tick
            widen(low / margin, high * margin)
        axes.grid(alpha=0.3)
        axes.legend()
    figure.savefig(DOCS / "images" / "error_against_time.png", dpi=100)
