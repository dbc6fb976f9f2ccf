"""Other solvers on the benchmark problems, each run in its own process and on one thread.

They live in their own environment, which `make bench` builds: NGSolve brings a BLAS of its own, and
FiPy loads PETSc wherever it finds it. To run one by hand, from the top of the checkout:

    .venv-peers/bin/python -m benchmarks.peers.py_pde drift --cells 128 --steps 460
"""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PYTHON = ROOT / ".venv-peers" / "bin" / "python"

MODULES = {
    "NGSolve": "ngsolve_alg2",
    "py-pde": "py_pde",
    "FiPy": "fipy_volumes",
    "SUNDIALS": "sundials",
    "rkstiff": "spectral",
    "DOLFINx": "dolfinx_mixed",
}
SPECIAL = {("FiPy", "trap"): "fipy_trap", ("FiPy", "pfhub"): "fipy_phases"}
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
    steps: int | None = None  # None for a peer that chooses its own
    options: tuple[str, ...] = ()


# For each peer and case, the cheapest setting found that reaches each relative L¹ error. Errors are
# not monotonic in the cells on `porous`, nor in CVODE's rtol, so a nearby setting may miss.
BEST: dict[tuple[str, str], dict[float, Setting]] = {
    ("py-pde", "drift"): {
        1e-2: Setting(38, 42),
        1e-3: Setting(120, 402),
        1.6e-4: Setting(300, 2502),
        4e-5: Setting(600, 10002),
    },
    ("py-pde", "porous"): {1e-2: Setting(26, 45), 3e-3: Setting(54, 198), 1e-3: Setting(96, 852)},
    ("FiPy", "porous"): {1e-2: Setting(32, 11), 3e-3: Setting(54, 20), 1e-3: Setting(96, 48)},
    ("py-pde", "gray_scott"): {5e-3: Setting(36, 10625)},
    # Finite differences would need about 120 and 370 cells.
    ("py-pde", "pattern"): {
        2e-2: Setting(35, 9050, ("--spectral",)),
        2e-3: Setting(45, 15050, ("--spectral",)),
    },
    ("rkstiff", "pattern"): {
        2e-2: Setting(35, 65, ("--damping", "1.8")),
        2e-3: Setting(45, 100, ("--damping", "1.8")),
        2e-4: Setting(55, 150, ("--damping", "1.5")),
    },
    ("SUNDIALS", "robertson"): {
        1e-2: Setting(23, options=("--rtol", "1e-2")),
        1e-3: Setting(83, options=("--rtol", "3e-4")),
        1e-4: Setting(210, options=("--rtol", "1e-5")),
        1e-5: Setting(662, options=("--rtol", "1e-6")),
        1e-6: Setting(2174, options=("--rtol", "2e-7")),
        1e-7: Setting(6874, options=("--rtol", "2e-8")),
    },
    ("FiPy", "pfhub"): {1e-2: Setting(130, 90)},
    ("DOLFINx", "pfhub"): {
        1e-2: Setting(40, 24, ("--degree", "2")),
        1e-3: Setting(80, 34, ("--degree", "2")),
    },
    ("FiPy", "trap"): {1e-3: Setting(64, 32), 1e-4: Setting(200, 100), 1e-5: Setting(800, 320)},
}


def run(peer: str, case: str, setting: Setting) -> dict[str, float]:
    """Return `error`, `seconds` and `compile_seconds` of one run."""
    if not PYTHON.exists():
        raise FileNotFoundError(f"{PYTHON} is missing: run `bash scripts/setup.sh peers`.")
    steps = [] if setting.steps is None else ["--steps", str(setting.steps)]
    resolution = ["--cells", str(setting.cells), *steps, *setting.options]
    module = SPECIAL.get((peer, case), MODULES[peer])
    finished = subprocess.run(
        [
            sys.executable if peer == "DOLFINx" else PYTHON,
            "-m",
            f"benchmarks.peers.{module}",
            case,
            *resolution,
        ],
        cwd=ROOT,
        env=os.environ | ENVIRONMENT,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return json.loads(finished.stdout.splitlines()[-1])
