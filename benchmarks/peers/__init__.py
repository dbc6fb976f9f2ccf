"""Other solvers on the benchmark problems, each run in its own process and on one thread.

They live in their own environment, which `make bench` builds: NGSolve brings a BLAS of its own, and
FiPy loads PETSc wherever it finds it. To run one by hand, from the top of the checkout:

    .venv-peers/bin/python -m benchmarks.peers.py_pde drift --cells 128 --steps 460
"""

import json
import os
import subprocess
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PYTHON = ROOT / ".venv-peers" / "bin" / "python"

MODULES = {"NGSolve": "ngsolve_alg2", "py-pde": "py_pde", "FiPy": "fipy_volumes"}
ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
    "FIPY_SOLVERS": "scipy",
}


@dataclass(frozen=True)
class Setting:
    """A resolution: cells along each axis, time steps, and further options of the peer's script."""

    cells: int
    steps: int
    options: tuple[str, ...] = ()


# The cheapest settings found that meet each target, on the domain of the problem as stated. On
# `porous` the error is not monotonic in the cell size, and 54 cells are lucky: 56 miss the target.
# py-pde's steps are at its limit of stability.
TARGETS = {
    ("NGSolve", "drift"): Setting(32, 20),  # prescribed
    ("NGSolve", "porous"): Setting(32, 20),  # prescribed
    ("py-pde", "drift"): Setting(300, 2502),  # an error of 1.6e-4
    ("py-pde", "porous"): Setting(54, 207),  # an error of 3e-3
    ("py-pde", "gray_scott"): Setting(36, 10625),  # the mass within 0.5%
    ("FiPy", "drift"): Setting(128, 16),  # no target
    ("FiPy", "porous"): Setting(54, 21),  # an error of 3e-3
}

# FiPy as it is usually written, with its own backward Euler: an error of 3e-3 on `porous`.
FIPY_FIRST_ORDER = Setting(96, 260, ("--order", "1"))

# Further points for a plot of error against time. They are cheaper than the target, except where
# that takes only milliseconds. Gray-Scott has none: its error in mass changes sign with the grid.
LADDERS = {
    ("NGSolve", "drift"): (Setting(8, 5), Setting(16, 10), Setting(16, 20)),
    ("NGSolve", "porous"): (Setting(8, 5), Setting(16, 10), Setting(16, 20)),
    ("py-pde", "drift"): (Setting(48, 68), Setting(96, 260), Setting(192, 1028)),
    ("py-pde", "porous"): (Setting(128, 1700), Setting(256, 8000)),
    ("FiPy", "drift"): (Setting(32, 5), Setting(64, 8), Setting(96, 12)),
    ("FiPy", "porous"): (Setting(16, 6), Setting(32, 12), Setting(44, 17)),
}


def run(peer: str, case: str, setting: Setting) -> dict[str, float]:
    """Return `error` (for `gray_scott`, `mass`), `seconds` and `compile_seconds` of one run."""
    if not PYTHON.exists():
        raise FileNotFoundError(f"{PYTHON} is missing: run `bash scripts/setup.sh peers`.")
    resolution = ["--cells", str(setting.cells), "--steps", str(setting.steps), *setting.options]
    module = "fipy_trap" if case == "trap" else MODULES[peer]
    finished = subprocess.run(
        [PYTHON, "-m", f"benchmarks.peers.{module}", case, *resolution],
        cwd=ROOT,
        env=os.environ | ENVIRONMENT,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return json.loads(finished.stdout.splitlines()[-1])
