"""The cost of writing a run, by its number of frames. It reads Linux's count of bytes."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.harness import table, times

SIZES = [(100, False), (1000, False), (10_000, False), (100, True), (1000, True)]


def writing() -> str:
    rows = []
    for frames, in_calls in SIZES:
        command = [sys.executable, "-m", "benchmarks.writing", json.dumps([frames, in_calls])]
        done = subprocess.run(command, capture_output=True, check=True)
        rows.append([frames, frames if in_calls else 1, *json.loads(done.stdout)])
    each = [[seconds / frames, size / frames] for frames, _, seconds, size in rows]
    header = ["Frames", "Calls", "Seconds", "MB", "Time a frame, over the first row's", "Bytes"]
    ratios = [map(times, own) for own in np.divide(each, each[0])]
    return table(header, [[*row, *own] for row, own in zip(rows, ratios, strict=True)])


def _written() -> int:
    return int(Path("/proc/self/io").read_text().partition("wchar:")[2].split()[0])


def _measure(frames: int, in_calls: bool) -> list[float]:
    import jko_dolfinx as jko

    model = jko.Model([jko.Species("u", lambda x: 2 + np.cos(np.pi * x[0]))])
    sim = jko.Simulation(model, jko.box([(0, 1)], 4), check=False)
    saved = 1e-5 * np.arange(2, frames + 2)
    with tempfile.TemporaryDirectory() as folder:
        sim.run(1e-5, 1e-5, output=folder, save_at=[1e-5], progress=False)
        began, before = time.perf_counter(), _written()
        for some in np.split(saved, frames if in_calls else 1):
            sim.run(some[-1], 1e-5, save_at=some, progress=False)
        return [time.perf_counter() - began, (_written() - before) / 1e6]


if __name__ == "__main__":
    print(json.dumps(_measure(*json.loads(sys.argv[1]))))
