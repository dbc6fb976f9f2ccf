"""Libraries, launchers and file systems that differ from those here. Each difference is faked."""

import ast
import errno
import fcntl
import os
import subprocess
import sys
from pathlib import Path

from mpi4py import MPI

import cases
import dolfinx
import pytest
from cases import error, scalar
from dolfinx import fem
from jobs import finish
from petsc4py import PETSc

import jko_dolfinx as jko
from jko_dolfinx.linear import options as linear
from jko_dolfinx.runtime import environment

ROOT = Path(__file__).parents[2]
slow = pytest.mark.slow


def heat(**options):
    sim = jko.Simulation(scalar(lambda x: 1 + x[0] * x[1]), jko.box([(0, 1)] * 2, 6), **options)
    sim.run(0.02, 0.01)
    return sim


@pytest.mark.parametrize("version", ["0.9.0", "0.10.0.post2"])
def test_an_old_dolfinx_is_named_with_what_to_install(monkeypatch, version):
    monkeypatch.setattr(dolfinx, "__version__", version)
    with pytest.raises(RuntimeError, match=f"(?s)DOLFINx {version} .* needs DOLFINx 0.11.*conda"):
        heat()


def test_a_newer_dolfinx_gets_a_warning(monkeypatch):
    monkeypatch.setattr(dolfinx, "__version__", "0.12.0.dev0")
    with pytest.warns(UserWarning, match="newer than 0.11"):
        heat()


@pytest.mark.parametrize("choice", ["auto", "direct"])
def test_petsc_without_mumps_gives_the_same_answer(monkeypatch, choice):
    expected, asked, start = heat().values(), [], linear.Ksp.__init__

    def noting(self, matrix, options, **rest):
        asked.extend(options.values())
        start(self, matrix, options, **rest)

    monkeypatch.setattr(linear.Ksp, "__init__", noting)
    monkeypatch.setattr(linear, "has_mumps", lambda: False)
    assert heat(linear_solver=choice).values() == pytest.approx(expected, rel=1e-7)
    assert "mumps" not in asked
    assert bool(asked) == (MPI.COMM_WORLD.size > 1)  # PETSc factorises what ranks share


def test_a_mistyped_petsc_option_is_named_and_the_others_are_not():
    with pytest.warns(UserWarning, match=r"not used the options \['pc_tpye'\]"):
        heat(linear_solver={"ksp_type": "cg", "pc_tpye": "jacobi", "-ksp_max_it": 500})


def test_petsc_options_last_exactly_as_long_as_their_solver():
    def count():
        return sum(key.endswith("mg_levels_ksp_norm_type") for key in PETSc.Options().getAll())

    sim = heat(linear_solver={"pc_type": "gamg", "mg_levels_ksp_norm_type": "none"})
    assert count() == 1
    del sim
    assert count() == 0


@pytest.mark.parametrize(
    ("variables", "ranks", "complaint"),
    [
        ({"SLURM_STEP_NUM_TASKS": "4"}, 1, "srun has started 4 tasks without MPI"),
        ({"SLURM_STEP_NUM_TASKS": "4"}, 4, None),
        ({"SLURM_STEP_NUM_TASKS": "1", "SLURM_NTASKS": "4"}, 1, None),
        ({"SLURM_STEP_NUM_TASKS": "2", "PMI_SIZE": "1"}, 1, None),
        ({"PMI_SIZE": "2"}, 1, "another MPI"),
    ],
)
def test_a_launcher_that_leaves_tasks_alone_is_refused(monkeypatch, variables, ranks, complaint):
    monkeypatch.setattr(os, "environ", variables)
    if complaint:
        with pytest.raises(ImportError, match=complaint):
            environment.check_launcher(ranks)
    else:
        assert environment.check_launcher(ranks) is None


@slow
@pytest.mark.serial
def test_plain_srun_is_refused_on_import(folder):
    status, text = finish(folder, "", 1, SLURM_STEP_NUM_TASKS="4")
    assert status != 0 and "--mpi=pmix" in text


@pytest.mark.filterwarnings("ignore:the file system .* has no locks")
@pytest.mark.parametrize("code", [524, errno.ENOSYS, errno.EINVAL])
def test_output_works_on_a_file_system_without_locks_or_syncs(monkeypatch, folder, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(os, "fsync", refuse)
    cases.block(2).run(0.02, 0.01, output=folder)
    assert jko.load(folder).times[-1] == 0.02


@pytest.mark.parametrize("element", [("Lagrange", 3), ("DG", 2)])
def test_a_function_as_initial_data_needs_no_cache_of_dolfinxs(monkeypatch, element):
    monkeypatch.delattr(dolfinx.jit, "ffcx_jit")
    domain = dolfinx.mesh.create_unit_square(cases.MPI.COMM_WORLD, 3, 3)
    initial = fem.Function(fem.functionspace(domain, element))
    initial.interpolate(lambda x: 1 + x[0] * x[1])
    assert error(jko.Simulation(scalar(initial), domain), lambda x: 1 + x[0] * x[1]) < 1e-14


@pytest.mark.serial
@pytest.mark.parametrize(
    ("variables", "status", "verdict"),
    [({}, 0, "passed"), pytest.param({"CC": "no-such-cc"}, 1, "FAILED", marks=slow)],
)
def test_the_report_describes_the_installation_and_checks_it(variables, status, verdict):
    command = [sys.executable, "-m", "jko_dolfinx"]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    lines = dict(line.split(maxsplit=1) for line in done.stdout.splitlines())
    assert {"Python", "source", "PETSc", "MPI", "mpirun", "compiler", "cache", "solvers"} < set(
        lines
    )
    assert lines["DOLFINx"] == dolfinx.__version__
    assert done.returncode == status and lines["check"].startswith(verdict)


@pytest.mark.serial
def test_the_source_has_no_syntax_newer_than_python_3_11():
    paths = [*(ROOT / "jko_dolfinx").rglob("*.py"), *(ROOT / "demos").glob("*.py")]
    assert all(ast.parse(path.read_text("utf-8"), feature_version=(3, 11)) for path in paths)
