"""Scripts run as a user would run them, in processes of their own."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import jko_dolfinx as jko

PRELUDE = """
import os, sys, time
from mpi4py import MPI
import numpy as np
import jko_dolfinx as jko

world = MPI.COMM_WORLD

def simulation(initial=lambda x: 2 + np.cos(np.pi * x[0]), comm=world):
    model = jko.Model([jko.Species("rho", initial)])
    return jko.Simulation(model, jko.box([(0, 1)], 6, comm=comm), degree=2)
"""


@contextmanager
def job(folder, script, ranks, *python, **variables):
    (folder / "script.py").write_text(PRELUDE + script)
    command = [*(python or [sys.executable]), "script.py"]
    if ranks > 1:
        beside = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        command = [shutil.which("mpirun", path=beside), "-n", str(ranks), *command]
    here = [str(Path(jko.__file__).parents[1]), str(Path(__file__).parent)]
    paths = os.pathsep.join(filter(None, [*here, os.environ.get("PYTHONPATH")]))
    with subprocess.Popen(
        command,
        cwd=folder,
        env=os.environ | {"PYTHONPATH": paths} | variables,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def finish(folder, script, ranks, *python, timeout=120, **variables):
    """Return the exit status, and all that was printed."""
    with job(folder, script, ranks, *python, **variables) as process:
        output, errors = process.communicate(timeout=timeout)
    return process.returncode, output + errors
