"""The time and the memory that a convolution takes, from 32² to 256² cells.

python benchmarks/convolution.py [ranks]
"""

import json
import math
import resource
import shutil
import subprocess
import sys
import time
from pathlib import Path

KERNELS = ("exp(-r²)", "log r")
# Dimension, cells along each axis, degree.
SIZES = [(2, 32, 4), (2, 256, 4), (3, 16, 3)]


def measure(ranks: int = 1) -> str:
    """Return a Markdown table. Each row comes from a fresh process, so that its peak is its own."""
    lines = [
        "| Kernel | Cells | Degree | Set-up, s | One application, ms | ns per N log₂ N "
        "| Peak added, MB | Peak of the processes, MB |",
        "|---|---|---|---|---|---|---|---|",
    ]
    for kernel in range(len(KERNELS)):
        for dimension, cells, degree in SIZES:
            row = _in_child(ranks, kernel, dimension, cells, degree)
            points = (cells * (degree + 1)) ** dimension
            lines.append(
                f"| {KERNELS[kernel]} | {cells}{'²³'[dimension - 2]} | {degree} "
                f"| {row['setup']:.2f} | {1e3 * row['apply']:.1f} "
                f"| {1e9 * row['apply'] / (points * math.log2(points)):.1f} "
                f"| {row['added'] / 1e6:.0f} | {row['peak'] / 1e6:.0f} |"
            )
    note = (
        f"Ranks: {ranks}. N counts the Gauss points. Memory is resident, includes the set-up and "
        "is summed over the ranks; the processes also hold Python, DOLFINx and the mesh."
    )
    return "\n".join([*lines, "", note])


def _in_child(ranks: int, *case: int) -> dict[str, float]:
    command = [sys.executable, __file__, "--case", *map(str, case)]
    if ranks > 1:
        mpirun = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
        command = [mpirun, "-n", str(ranks), *command]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return json.loads(output.splitlines()[-1])


def _run_case(kernel: int, dimension: int, cells: int, degree: int) -> None:
    # Imported here so that the parent starts no MPI, whose settings its children would inherit.
    import numpy as np

    from jko_dolfinx import box
    from jko_dolfinx.convolution.convolution import Convolution
    from jko_dolfinx.mesh.space import Space

    profile = (lambda r: np.exp(-(r**2)), np.log)[kernel]
    space = Space(box([(-4, 4)] * dimension, cells), degree)
    comm, density = space.comm, np.exp(-(space.points**2).sum(axis=0))
    before = int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()

    comm.barrier()
    start = time.perf_counter()
    convolution = Convolution(space, lambda x: profile(np.sqrt((x**2).sum(axis=0))), "the kernel")
    setup = time.perf_counter() - start
    seconds = []
    for _ in range(max(5, 1000 // cells ** (dimension - 1))):
        comm.barrier()
        start = time.perf_counter()
        convolution(density)
        seconds.append(time.perf_counter() - start)

    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    row = {"setup": setup, "apply": float(np.median(seconds))}
    row |= {"added": comm.allreduce(peak - before), "peak": comm.allreduce(peak)}
    if comm.rank == 0:
        print(json.dumps(row))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--case"]:
        _run_case(*map(int, sys.argv[2:]))
    else:
        print(measure(*map(int, sys.argv[1:])))
