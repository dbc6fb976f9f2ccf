"""Long runs and many simulations keep level memory, and a level count of MPI's communicators."""

import gc
import weakref
from pathlib import Path

from mpi4py import MPI

import cases
import numpy as np
import pytest
from cases import scalar, total
from dolfinx import mesh
from meshes import unit_mesh

import jko_dolfinx as jko
from jko_dolfinx.linear.elliptic import Elliptic
from jko_dolfinx.mesh.operators import Operators
from jko_dolfinx.runtime import residency

WORLD = MPI.COMM_WORLD
slow = pytest.mark.slow


def free_communicators():
    if MPI.get_vendor()[0] != "MPICH":
        pytest.skip("only MPICH has few enough to count")
    taken = []
    try:
        while True:
            taken.append(MPI.COMM_SELF.Dup())
    except MPI.Exception:
        return len(taken)
    finally:
        for comm in taken:
            comm.Free()


def megabytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) / 256


def front(cells, length, **options):
    energy = jko.PowerLaw(2, 0.05) + jko.Potential(lambda x: -x[0])
    model = scalar(lambda x: np.maximum(1 - (x[0] - 3) ** 2, 0), energy)
    return jko.Simulation(model, jko.box([(0, length)], cells), degree=3, **options)


def centre(sim):
    return total(sim.weights * sim.values() * sim.points[0]) / sim.mass()


@slow
@pytest.mark.parametrize("linear_solver", ["direct", "gamg"])
@pytest.mark.parametrize(("steps", "dt"), [(40, 0.25), pytest.param(5000, 0.02, marks=slow)])
def test_a_moving_front_leaves_nothing_behind(linear_solver, steps, dt):
    if steps > 100 and WORLD.size == 1:
        pytest.skip("only a parallel factorisation holds communicators")
    # From MUMPS's first use, PETSc keeps a communicator to lend it, while any object of its lives.
    first = small(0)
    first._clock.dynamics.release()
    length = steps * dt + 20
    sim = front(round(5 * length), length, linear_solver=linear_solver)
    free, used = [], []
    for part in range(1, 6):
        sim.run(part / 5 * steps * dt, dt, order=1)
        free.append(free_communicators())
        used.append(megabytes())
    assert centre(sim) == pytest.approx(3 + sim.t, rel=1e-2)
    if steps > 100 and linear_solver == "direct":
        # Halfway the front lies on two ranks, and its live factorisation holds four or five.
        assert max(free[:2]) - free.pop(2) <= 5
    assert max(free[:2]) - min(free) <= 2 and free[-1] >= min(free[:2])
    assert max(used) - used[1] < (5 if steps > 100 else 10)


def test_a_region_that_passes_from_rank_to_rank_gives_back_what_it_took():
    flow = front(100, 20)._flow
    x, free = flow.space.by_cell(flow.space.points[0]).mean(axis=1), []
    for middle in [10, 17, 10, 3] * 4:
        cells = np.flatnonzero(abs(x - middle) < 2)
        operators = Operators(flow.space, flow.mixture.grid.skeleton, 1, cells)
        elliptic = Elliptic(operators, "direct", symmetric=True)
        if between := elliptic._direct._between:
            between.update(np.eye(size := len(elliptic._direct._left)).ravel())
            between.solve(np.ones((1, size)))
        del elliptic, between
        free.append(free_communicators())
    assert free[4:] == free[4:8] * 3


def small(i, comm=WORLD):
    model = scalar(lambda x: 2 + np.cos(np.pi * x[0]), jko.Entropy(0.1 + i / 2000))
    sim = jko.Simulation(model, jko.box([(0, 1)], 4, comm=comm), degree=2)
    sim.step(0.01)
    return sim


@slow
@pytest.mark.parametrize("keep", [False, True], ids=["dropped", "kept"])
def test_more_simulations_in_one_process_than_mpi_has_communicators_for(keep):
    """Each mesh takes four of MPICH's 2,048."""
    kept, free, used = [], [], []
    for i in range(750):
        sim = small(i)
        kept += [sim] * keep
        if i % 150 == 149:
            free.append(free_communicators())
            used.append(megabytes())
    assert np.ptp(free) == 0
    assert keep or used[-1] - used[0] < 3.75
    for i, sim in list(enumerate(kept))[::199]:
        twin = small(i)
        assert sim.run(0.03, 0.01)["energy"] == pytest.approx(twin.run(0.03, 0.01)["energy"])


@pytest.mark.slow_after_first
@pytest.mark.parametrize("solver", [None, jko.ALG2(iterations=2)])
@pytest.mark.filterwarnings("ignore:ALG2 has not converged")
@pytest.mark.checked
def test_a_dropped_simulation_is_freed_without_the_cycle_collector(folder, solver):
    gc.disable()
    try:
        domain = jko.box([(0, 1), (0, 1)], 2)
        sim = jko.Simulation(scalar(lambda x: 1 + x[0]), domain, degree=2, solver=solver)
        sim.run(0.02, 0.01, output=folder)
        sim.density(), sim.sample([[0.5], [0.5]])
        gone = weakref.ref(domain), weakref.ref(sim), weakref.ref(sim._space)
        del sim, domain
        assert [ref() for ref in gone] == [None] * 3
    finally:
        gc.enable()


@slow
@pytest.mark.checked
def test_second_runs_keep_no_communicators_once_a_run_has_ended():
    domain, kept, free = jko.box([(0, 1)], 4), [], []
    for _ in range(5):
        kept.append(sim := jko.Simulation(scalar(lambda x: 2 + x[0]), domain, degree=2))
        sim.run(1e-3, 1e-3)
        sim._clock.dynamics.release()
        free.append(free_communicators())
    assert free[-1] == free[1]


def ghosted():
    return mesh.create_unit_square(WORLD, 3, 4, ghost_mode=mesh.GhostMode.shared_facet)


@slow
@pytest.mark.parametrize(
    "make",
    [
        ghosted,
        lambda: jko.box([(0, 1)], 1),
        lambda: unit_mesh("quadrilateral", 3, distorted=True),
        pytest.param(lambda: unit_mesh("tetrahedron", 2), marks=slow),
        pytest.param(lambda: unit_mesh("hexahedron", 2), marks=slow),
    ],
)
def test_a_simulation_that_was_set_aside_goes_on_as_if_it_never_was(monkeypatch, folder, make):
    monkeypatch.setattr(residency, "MOST_RESIDENT", 1)
    model = scalar(lambda x: np.maximum(x[0] + x[1] ** 2 - 0.4, 0), jko.PowerLaw(2))
    twin = jko.Simulation(model, make(), degree=2)
    twin.run(0.01, 0.01)
    twin.run(0.02, 0.01)
    expected = twin.values()

    sim = jko.Simulation(model, make(), degree=2)
    sim.run(0.01, 0.01)
    small(0)
    assert sim._space.mesh._weak() is None
    sim.run(0.02, 0.01, output=folder)
    assert sim.values() == pytest.approx(expected, abs=1e-6)

    # Its density lives on a mesh that is made again, on which its checkpoint must fit too.
    density = sim.density()
    again = jko.Simulation(scalar(density), density.function_space.mesh, degree=2)
    assert cases.ordered(again) == pytest.approx(cases.ordered(sim), abs=1e-14)
    resumed = jko.Simulation(model, density.function_space.mesh, degree=2)
    resumed.run(0, output=folder, if_exists="resume")
    assert np.array_equal(cases.ordered(resumed), cases.ordered(sim))


def test_meshes_that_use_up_the_communicators_are_refused_before_mpi_aborts():
    taken = [MPI.COMM_SELF.Dup() for _ in range(free_communicators() - 40)]
    try:
        with pytest.raises(jko.ModelError, match="too few communicators"):
            [jko.box([(0, 1)], 2) for _ in range(500)]
    finally:
        for comm in taken:
            comm.Free()
