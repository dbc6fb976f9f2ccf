"""One suite for any number of ranks. docs/architecture.md explains its kinds and its marks."""

import os
import shutil
import tempfile
from pathlib import Path

from mpi4py import MPI

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

import jko_dolfinx as jko

# Jobs that tests start share the cores with other tests, so their waiting ranks must not spin.
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")

# Every rank has to draw the same examples. Hypothesis would mix in the numbers that it finds in
# the imported modules, and some modules are imported by the first rank alone.
providers._get_local_constants = providers.Constants
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=15,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    seen = set()
    for item in items:
        if item.get_closest_marker("slow_after_first") and item.function in seen:
            item.add_marker("slow")
        seen.add(item.function)
        if item.path.parent.name == "parallel":
            item.add_marker("parallel")
    if MPI.COMM_WORLD.size > 1:
        config.hook.pytest_deselected(items=[i for i in items if i.get_closest_marker("serial")])
        items[:] = [item for item in items if not item.get_closest_marker("serial")]


@pytest.fixture(autouse=True)
def check_only_where_asked(request, monkeypatch):
    """A test against a known answer needs no second run, unless it is marked `checked`."""
    mark = request.node.get_closest_marker("checked")
    if mark is None or mark.args == (False,):
        monkeypatch.setitem(jko.Simulation.__init__.__kwdefaults__, "check", False)


@pytest.fixture
def folder():
    """An empty directory, the same on every rank."""
    comm = MPI.COMM_WORLD
    path = Path(comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None))
    yield path
    comm.barrier()
    if comm.rank == 0:
        shutil.rmtree(path)
