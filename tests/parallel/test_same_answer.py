"""The answer, and the verdict on it, are the same on any number of ranks."""

import os
import subprocess
import sys
from pathlib import Path

from mpi4py import MPI

import cases
import numpy as np
import pytest
from cases import ordered, said_by, scalar
from dolfinx.mesh import create_unit_square

import jko_dolfinx as jko


def answers_on(comm):
    """Small runs of every kind, one of them with fewer cells than ranks."""
    kernel = jko.Interaction(jko.radial(lambda r: -np.log(r)))
    front = scalar(cases.barenblatt(0, 2), jko.PowerLaw(2) + kernel)
    reacting = jko.reaction_diffusion(
        {"rho <=> 2 B": (1, 2)}, {"rho": lambda x: 1 + x[0], "B": 0}, {"rho": 1}
    )
    results = []
    for model, bounds, cells, options in (
        (front, [(-2, 2)] * 2, 4, {"degree": 2}),
        (reacting, [(0, 1)], 1, {}),
        (reacting, [(0, 1)], 1, {"linear_solver": "gamg", "periodic": (0,)}),
        (reacting, [(0, 1)], 1, {"solver": jko.ALG2(iterations=5)}),
    ):
        sim = jko.Simulation(model, jko.box(bounds, cells, comm), check=False, **options)
        sim.run(0.1, dt=0.05, order=2)
        results.append(ordered(sim, "rho"))
    return np.concatenate(results)


@pytest.mark.filterwarnings("ignore:ALG2 has not converged")
def test_ranks_agree_with_one_rank():
    assert answers_on(MPI.COMM_WORLD) == pytest.approx(answers_on(MPI.COMM_SELF), abs=1e-8)


@pytest.mark.slow
@pytest.mark.serial
def test_three_ranks_agree_with_one_rank():
    code = "import test_same_answer as t; t.test_ranks_agree_with_one_rank()"
    launcher = str(Path(sys.executable).with_name("mpirun"))
    command = [launcher, "-n", "3", sys.executable, "-c", code]
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    result = subprocess.run(command, env=variables, capture_output=True, timeout=250)
    assert result.returncode == 0, result.stderr.decode()


def verdicts_on(comm):
    """A layer at an open wall, a spot on the wall of triangles, and a kernel on a single cell."""
    sink = jko.reaction_diffusion(
        {"u -> 0": 1e4}, {"u": 0}, {"u": 1}, boundary={"u": {"x+": jko.Fixed(1)}}
    )
    spot = jko.Influx(lambda c, x: 100 * (abs(x[1] - 0.3) < 0.01))
    kernel = jko.Entropy() + jko.Interaction(lambda x: -9 * np.exp(-(x[0] ** 2)))
    for model, mesh in (
        (sink, jko.box([(0, 1)], 3, comm)),
        (scalar(1, boundary={"x-": spot}), create_unit_square(comm, 2, 2)),
        (scalar(lambda x: 1 + x[0], kernel), jko.box([(0, 3)], 1, comm)),
    ):
        sim = jko.Simulation(model, mesh, degree=2, check=True)
        (said,) = said_by(lambda sim=sim: sim.run(0.1, rtol=0.01))
        yield said, sim.history["space_error"][-1]


@pytest.mark.slow
def test_the_verdict_is_that_of_one_rank():
    for found, alone in zip(verdicts_on(MPI.COMM_WORLD), verdicts_on(MPI.COMM_SELF), strict=True):
        assert found == (alone[0], pytest.approx(alone[1], rel=1e-3))


def test_the_first_rank_draws_the_whole_mesh_into_the_users_axes():
    ax = pytest.importorskip("matplotlib.figure").Figure().subplots()
    sim = jko.Simulation(jko.Model([jko.Species("u", lambda x: 1 + x[0])]), jko.box([(0, 1)], 4))
    drawn = jko.plot.density(sim, ax=ax)
    assert (drawn is ax, len(ax.lines)) == ((True, 1) if MPI.COMM_WORLD.rank == 0 else (False, 0))
    for x, u in (line.get_data() for line in ax.lines):
        assert (np.nanmin(x), np.nanmax(x)) == pytest.approx((0, 1))
        np.testing.assert_allclose(u, 1 + x)
