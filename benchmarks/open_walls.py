"""`trap` against FiPy, each side with the cheapest settings found for an error.

python -m benchmarks.open_walls CELLS DEGREE RTOL
"""

import json
import subprocess
import sys
import time

from benchmarks import peers
from benchmarks.harness import table, times
from benchmarks.peers.exact import Trap

# By the error to reach: our cells, degree and rtol, and FiPy's cells and steps.
SETTINGS = {
    1e-3: ((8, 4, 0.15), peers.Setting(64, 32)),
    1e-4: ((8, 4, 0.04), peers.Setting(200, 100)),
    1e-5: ((8, 4, 0.003), peers.Setting(800, 320)),
}


def trap() -> str:
    rows = []
    for target, (own, setting) in SETTINGS.items():
        command = [sys.executable, "-m", __name__, *map(str, own)]
        finished = subprocess.run(command, cwd=peers.ROOT, capture_output=True, check=True)
        ours = json.loads(finished.stdout)
        theirs = min(
            (peers.run("FiPy", "trap", setting) for _ in range(3)), key=lambda r: r["seconds"]
        )
        figures = [side[key] for key in ("seconds", "error") for side in (theirs, ours)]
        rows.append([f"{target:.0e}", times(theirs["seconds"] / ours["seconds"]), *figures])
    return table(["Error", "Our speed", "FiPy's seconds", "Ours", "FiPy's error", "Ours"], rows)


def _ours(cells: int, degree: int, rtol: float) -> dict[str, float]:
    """The first of the runs compiles, and is not the fastest."""
    import jko_dolfinx as jko

    seconds = []
    for _ in range(4):
        began = time.perf_counter()
        model = jko.reaction_diffusion(
            {"m + e <=> c": (Trap.capture, Trap.release)},
            initial={"m": 0, "e": 1, "c": 0},
            diffusivity={"m": 1},
            boundary={"m": {"x-": jko.Fixed(Trap.entry), "x+": jko.Fixed(0)}},
        )
        sim = jko.Simulation(model, jko.box([(0, 1)], cells), degree=degree)
        sim.run(Trap.end, rtol=rtol)
        seconds.append(time.perf_counter() - began)
    error = Trap.error(sim.values("c"), sim.points[0], sim.weights)
    return {"seconds": min(seconds), "error": error}


if __name__ == "__main__":
    print(json.dumps(_ours(int(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]))))
