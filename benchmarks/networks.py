"""The cost of a step, by the size of the network."""

import json
import os
import subprocess
import sys
import tempfile
import time
from typing import Any

import numpy as np

from benchmarks.harness import table, times

SIZES = [(3, 6, 3), (3, 6, 1), (30, 60, 1), (30, 60, 5), (60, 120, 5), (256, 256, 5)]


def networks() -> str:
    rows: list[list[Any]] = []
    for size in [(*s, False) for s in SIZES] + [(30, 60, 5, True)]:
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-m", "benchmarks.networks", json.dumps(size)]
            variables = os.environ | {"JKO_CACHE_DIR": cache}
            done = subprocess.run(command, env=variables, capture_output=True, check=True)
        start, step = json.loads(done.stdout)
        rows.append([*size[:3], "detailed balance" if size[3] else "rates", start, 1e3 * step])
    header = ["Species", "Reactions", "Moving", "Form", "Seconds to the first step", "ms a step"]
    return table([*header, "Over the first"], [[*r, times(r[-1] / rows[0][-1])] for r in rows])


def _measure(species: int, reactions: int, moving: int, balanced: bool) -> list[float]:
    import jko_dolfinx as jko

    rng, began = np.random.default_rng(0), time.perf_counter()
    names, levels = [f"s{i}" for i in range(species)], rng.uniform(-1, 1, species)
    steps: dict[str, object] = {}
    while len(steps) < reactions:
        a, b, c = rng.choice(species, 3, replace=False)
        if balanced:
            steps[f"s{a} + s{b} <=> s{c}"] = (np.exp(levels[c] - levels[a] - levels[b]), 1.0)
        else:
            steps[str(rng.choice([f"s{a} + s{b} -> 2 s{c}", f"s{a} -> s{b}"]))] = 10 ** rng.uniform(
                -1, 1
            )
    initial = dict.fromkeys(names, 1.0) | {"s0": lambda x: 1 + np.cos(np.pi * x[0]) / 2}
    model = jko.reaction_diffusion(steps, initial, dict.fromkeys(names[:moving], 0.01))
    sim = jko.Simulation(model, jko.box([(0, 1)], 200), check=False)
    sim.run(1e-6)
    start = time.perf_counter() - began
    return [start, float(np.median(sim.run(1.0)["seconds"]))]


if __name__ == "__main__":
    print(json.dumps(_measure(*json.loads(sys.argv[1]))))
