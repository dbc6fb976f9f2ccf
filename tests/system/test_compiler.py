"""The cache of compiled code."""

import ctypes
import errno
import os
import subprocess
import sys

import pytest

from jko_dolfinx.symbolic import compiler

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


@pytest.mark.slow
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


def wrapper(folder, line):
    (folder / "wrapped").write_text(f"#!/bin/sh\n{line}\n")
    (folder / "wrapped").chmod(0o755)
    return str(folder / "wrapped")


@pytest.fixture
def answer(tmp_path, monkeypatch):
    """Compile and call a function that tells whether it sees a NaN, as a new process would."""
    monkeypatch.setenv("JKO_CACHE_DIR", str(tmp_path / "cache"))

    def call():
        source = "int f(double x) { return x != x; }"
        return compiler._load(source).f(ctypes.c_double(float("nan")))

    return call


@pytest.mark.parametrize("share", [0, 0.3, 0.99])
def test_a_truncated_library_is_compiled_again_under_another_name(answer, tmp_path, share):
    assert answer() == 1
    (path,) = (tmp_path / "cache").iterdir()
    content = path.read_bytes()
    path.unlink()  # this process has it mapped
    path.write_bytes(content[: int(share * len(content))])
    assert answer() == 1
    (new,) = (tmp_path / "cache").iterdir()
    assert new != path


def test_a_home_over_its_quota_costs_only_the_cache(answer, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(os, "fsync", full)
    assert answer() == 1
    assert not list((tmp_path / "cache").iterdir())


def test_a_full_scratch_disk_is_not_blamed_on_the_compiler(answer, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", wrapper(tmp_path, "echo 'ld: No space left on device' >&2; exit 1"))
    with pytest.raises(RuntimeError, match=r"No space left.*\$TMPDIR"):
        answer()


@pytest.mark.parametrize("name", ["", " ", "cc -ffast-math", "cc -ffinite-math-only"])
def test_an_empty_cc_or_one_that_defaults_to_finite_math_serves(answer, monkeypatch, name):
    monkeypatch.setenv("CC", name)
    assert answer() == 1


def test_a_compiler_that_insists_on_finite_math_is_refused(answer, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", wrapper(tmp_path, 'exec cc "$@" -ffinite-math-only'))
    with pytest.raises(RuntimeError, match="finite-only"):
        answer()
