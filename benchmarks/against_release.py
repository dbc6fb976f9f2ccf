"""This version against release 9cd9ae0. Each has the defaults, and its cheapest `rtol` found."""

from typing import Any

from benchmarks.harness import RELEASE, table, times, trial

# The label, the case, its mesh, the error to reach, and the release's rtol and this version's.
RUNS: list[tuple[str, str, dict[str, Any], float, float, float]] = [
    ("`drift`, 16²", "drift", {"cells": 16}, 5e-6, 2e-6, 3e-5),
    ("`pattern`, 16²", "pattern", {"cells": 16}, 2e-3, 8e-4, 0.08),
    ("`porous`, 32²", "porous", {"cells": 32}, 1.5e-3, 7e-4, 7e-3),
    ("`clumps`, 16²", "clumps", {"cells": 16}, 1e-2, 3e-2, 0.15),
    ("`drift_3d`, 10³ at degree 3", "drift_3d", {"cells": 10, "degree": 3}, 1e-3, 4e-4, 7e-3),
]


def release() -> str:
    rows = []
    for label, case, mesh, target, *rtols in RUNS:
        then, now = (
            trial(case, **mesh, rtol=rtol, released=released)
            for rtol, released in zip(rtols, (True, False), strict=True)
        )
        pairs = [f"{then[key]:.3g}, {now[key]:.3g}" for key in ("seconds", "steps", "added")]
        errors = f"{then['error']:.1e}, {now['error']:.1e}"
        rows.append(
            [label, f"{target:.1e}", times(then["seconds"] / now["seconds"]), *pairs, errors]
        )
    header = ["Case", "Error to reach", "Speed-up", "Seconds", "Steps", "MB above the import"]
    return table([*header, "Errors"], rows)


def scaling() -> str:
    def early(cells: int, ranks: int, *, released: bool = False) -> dict[str, float]:
        return trial("drift", cells, ranks, steps=5, end=0.25, released=released)

    rows = []
    for cells, ranks, released in (
        (32, 1, False),
        (128, 1, False),
        (128, 2, False),
        (256, 1, False),
        (256, 2, False),
        (256, 2, True),
    ):
        run = early(cells, ranks, released=released)
        size = [f"{cells}²" + f", {RELEASE}" * released, f"{(4 * cells + 1) ** 2:,}", ranks]
        rows.append([*size, run["seconds"], run["step_seconds"], run["megabytes"]])
    header = ["Cells", "Unknowns", "Ranks", "Seconds", "Seconds a step", "Peak MB, all ranks"]
    gain = times(early(128, 1)["seconds"] / early(128, 2)["seconds"])
    step = times(early(256, 2, released=True)["step_seconds"] / early(256, 2)["step_seconds"])
    return (
        f"{table(header, rows)}\n\nAt 128², two ranks are {gain} as fast as one. At 256², a "
        f"step is {step} as fast as in {RELEASE}."
    )
