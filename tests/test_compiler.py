"""The cache of compiled code."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.serial

SCRIPT = """
import jko_dolfinx as jko
model = jko.Model([jko.Species("rho", lambda x: 1 + x[0], jko.Entropy({}))])
jko.Simulation(model, jko.box([(0, 1)], 2)).step(0.1)
"""


def launch(cache, coefficient=2, **variables):
    environment = {**os.environ, "JKO_CACHE_DIR": str(cache), **variables}
    command = [sys.executable, "-c", SCRIPT.format(coefficient)]
    return subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True)


def finished(process):
    errors = process.communicate(timeout=120)[1]
    return errors if process.returncode else None


def test_jobs_that_start_together_share_a_cache_that_later_runs_reuse(tmp_path):
    assert [finished(job) for job in [launch(tmp_path), launch(tmp_path)]] == [None, None]
    files = {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    assert {path.suffix for path in files} == {".so"}
    assert finished(launch(tmp_path, coefficient=3)) is None
    assert files == {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    min(files).write_bytes(b"damaged")
    assert finished(launch(tmp_path)) is None


def test_missing_compiler_is_named(tmp_path):
    assert "Install gcc" in finished(launch(tmp_path, CC="no-such-compiler"))
