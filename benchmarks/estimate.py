"""How good and how dear `history["space_error"]` is."""

import json
import subprocess
import sys
import time
import warnings
from collections.abc import Callable

import numpy as np

from benchmarks.harness import table
from benchmarks.peers import ROOT


def estimate() -> str:
    """Measure in a child, which alone starts MPI."""
    command = [sys.executable, "-m", "benchmarks.estimate"]
    finished = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, text=True, check=True)
    scores, costs = json.loads(finished.stdout.splitlines()[-1])
    return "\n\n".join(table(list(row), [list(row.values())]) for row in (scores, costs))


def _scores() -> dict[str, str]:
    from known_solutions import KNOWN, score

    rows = [row for name, known in KNOWN.items() for row in score(name, known)]
    ratios = np.array([row.estimate / row.error for row in rows if row.error > 1e-3])
    spoilt = [bool(row.warning) for row in rows if row.error > 0.1]
    right = ["too coarse" in row.warning for row in rows if row.error < 0.01]
    return {
        "States with an error over 1e-3": str(len(ratios)),
        **{f"Within {n}×": f"{np.mean(abs(np.log(ratios)) < np.log(n)):.0%}" for n in (2, 3, 5)},
        "Lowest and highest ratio": f"{ratios.min():.2g}, {ratios.max():.2g}",
        "Over 10%, and warned of": f"{sum(spoilt)} of {len(spoilt)}",
        "Under 1%, and called too coarse": f"{sum(right)} of {len(right)}",
    }


def _costs() -> dict[str, str]:
    import cases

    from jko_dolfinx.accuracy.monitor import Monitor

    spent = []

    def timed(method: Callable[..., object]) -> Callable[..., object]:
        def wrapper(*args: object, **options: object) -> object:
            began = time.perf_counter()
            result = method(*args, **options)
            spent.append(time.perf_counter() - began)
            return result

        return wrapper

    for name in ("__init__", "follow", "complaint"):
        setattr(Monitor, name, timed(getattr(Monitor, name)))
    runs = {
        "Share of the time: `drift`, 16 cells in 1D": lambda: cases.drift(1).run(1),
        "`drift`, 32²": lambda: cases.drift(2, 32).run(1),
        "`porous`, 16²": lambda: cases.porous(2).run(0.9),
        "`gray_scott` in 1D": lambda: cases.gray_scott(1).run(400),
    }
    shares = {}
    for label, run in runs.items():
        run()
        spent.clear()
        began = time.perf_counter()
        run()
        shares[label] = f"{sum(spent) / (time.perf_counter() - began):.1%}"
    return shares


if __name__ == "__main__":
    sys.path.append(str(ROOT / "tests" / "support"))
    warnings.simplefilter("ignore")
    print(json.dumps([_scores(), _costs()]))
