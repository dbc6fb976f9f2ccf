"""Errors, signals and kills: the job ends with one message, and what was computed is kept."""

import os
import random
import resource
import signal
import sys
import time

from mpi4py import MPI

import numpy as np
import pytest
from cases import block, scalar
from jobs import finish, job

import jko_dolfinx as jko

WORLD = MPI.COMM_WORLD
LAST = WORLD.rank == WORLD.size - 1
slow = pytest.mark.slow


def resumed_time(path):
    sim = block(2)
    sim.run(0, output=path, if_exists="resume")
    return sim.t


@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt, SystemExit])
def test_an_error_in_one_ranks_callback_reaches_all_and_leaves_a_checkpoint(folder, kind):
    def callback(sim):
        if LAST and sim.t == 0.02:
            raise kind("enough")

    sim = block(2)
    with pytest.raises(kind, match="enough"):
        sim.run(0.04, dt=0.01, output=folder, save_at=[0], callback=callback)
    assert resumed_time(folder) == 0.02
    assert sim.run(0.04, dt=0.01)["t"] == pytest.approx(0.01 * np.arange(5))


@pytest.mark.parametrize(
    ("bad", "kind"), [(lambda: 1 / 0, ZeroDivisionError), (lambda: -1, jko.ModelError)]
)
def test_an_error_in_one_ranks_dt_reaches_all_and_leaves_a_checkpoint(folder, bad, kind):
    with pytest.raises(kind):
        block(2).run(1, lambda t: bad() if LAST and t else 0.01, output=folder, save_at=[0])
    assert resumed_time(folder) == 0.01


@pytest.mark.parametrize(
    ("model", "what"),
    [
        (lambda f: scalar(f), "initial density"),
        (lambda f: scalar(1, jko.Entropy() + jko.Potential(f)), "potential"),
    ],
)
def test_an_error_in_one_ranks_function_of_position_reaches_all(model, what):
    with pytest.raises(jko.ModelError, match=f"{what} of 'rho' raised ZeroDivisionError"):
        jko.Simulation(model(lambda x: 1 / (not LAST) + x[0]), jko.box([(0, 1)], 8))


def test_a_callback_cannot_step_its_own_simulation():
    for callback in (lambda sim: sim.step(1), lambda sim: sim.run(2)):
        with pytest.raises(jko.ModelError, match="callback cannot"):
            block(2).run(1, dt=1, callback=callback)


@pytest.mark.parametrize("dt", [0.01, None])
def test_a_step_that_cannot_be_solved_leaves_the_output_intact(folder, monkeypatch, dt):
    solve = jko.nonlinear.newton.solver.NewtonSolver.solve

    def failing(solver, problem, memory):
        if problem.state.t >= 0.02:
            raise jko.ConvergenceError("no solution")
        return solve(solver, problem, memory)

    sim = block(2)
    with monkeypatch.context() as patch, pytest.raises(jko.ConvergenceError, match="intact"):
        patch.setattr(jko.nonlinear.newton.solver.NewtonSolver, "solve", failing)
        sim.run(0.1, dt, rtol=0.05, output=folder, save_at=[0, 0.01])
    result = jko.load(folder)
    assert list(result.times) == [0, 0.01]
    assert result.history["t"][-1] == sim.t == resumed_time(folder) >= 0.02


def test_a_frame_lost_to_a_full_disk_is_written_by_the_resumed_run(folder):
    limit = resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill_disk(_):
        if LAST:
            resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limit[1]))

    with pytest.raises(OSError, match="Free some disk space"):
        try:
            block(8).run(0.03, dt=0.01, output=folder, callback=fill_disk)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limit)
    block(8).run(0.03, dt=0.01, output=folder, if_exists="resume")
    assert list(jko.load(folder).times) == [0, 0.01, 0.02, 0.03]


def test_the_step_that_a_signal_interrupts_is_saved_and_called_back(folder):
    times = []

    def dt(t):
        if LAST and t:
            os.kill(os.getpid(), signal.SIGTERM)
        return 0.01

    with pytest.raises(SystemExit, match="143"):
        block(2).run(1, dt, output=folder, save_at=[], callback=lambda sim: times.append(sim.t))
    assert times == [0.01, 0.02]
    assert resumed_time(folder) == 0.02


@pytest.mark.parametrize(
    "attempt",
    [
        lambda _: jko.box([(0, 1)] * 3, 10**4),
        lambda _: block(10**12),
        lambda _: block(2, degree=1000),
        lambda path: block(2).run(1, dt=1e-12, output=path),
        lambda path: block(2).run(1, save_at=iter(lambda: 0.5, None), output=path),
    ],
)
def test_a_size_past_a_limit_is_refused_at_once(folder, attempt):
    with pytest.raises(jko.ModelError, match="limit|from 1 to"):
        attempt(folder / "out")
    assert not (folder / "out").exists()


FAULT = """
def fault(*_, ranks=(1,), waiting=False):
    if world.rank in ranks:
        return {}["the cause"]
    if waiting:
        world.barrier()
    return 0.1

def blocking(*_):
    return fault(waiting=True)
"""
IMPATIENT = "jko.runtime.parallel._PATIENCE = jko.runtime.startup._PATIENCE = 0.5\n"


@pytest.mark.slow_after_first
@pytest.mark.serial
@pytest.mark.parametrize(
    ("script", "ranks"),
    [
        ("simulation().run(1, 0.1, callback=fault)", 2),
        (IMPATIENT + "simulation().run(1, 0.1, callback=blocking)", 2),
        (IMPATIENT + "fault(ranks=(1, 2)); simulation()", 3),
        pytest.param("simulation().run(1, 0.1, callback=blocking)", 2, marks=slow),
        pytest.param("simulation().run(1, fault)", 2, marks=slow),
        pytest.param("simulation().run(1, blocking)", 2, marks=slow),
        pytest.param("simulation(fault)", 2, marks=slow),
        pytest.param("simulation(blocking)", 2, marks=slow),
        pytest.param("sim = simulation(); fault(ranks=(0,)); sim.run(1)", 2, marks=slow),
        pytest.param("simulation().run(1, 1); fault()", 2, marks=slow),
        pytest.param("fault(ranks=(0, 1))", 2, marks=slow),
        pytest.param(
            "try: simulation().run(1, 0.1, callback=blocking)\nexcept KeyError: pass", 2, marks=slow
        ),
    ],
)
def test_an_exception_on_one_rank_ends_the_job_with_one_message(folder, script, ranks):
    status, text = finish(folder, FAULT + script, ranks)
    assert status != 0
    last_lines = [line for line in text.splitlines() if "Error: " in line and "the cause" in line]
    assert last_lines and len(last_lines) == len(set(last_lines)), text
    assert text.count(", in fault") == 1 or "initial density of 'rho'" in last_lines[-1], text


LONG_RUN = """
def announce(sim, first=[True]):
    if first:
        first.clear()
        pids = world.gather(os.getpid())
        if pids:
            print(*pids, flush=True)

def run(t_end, output="out", **options):
    simulation().run(t_end, 1e-3, order=2, output=output, if_exists="resume", **options)
"""


@pytest.mark.slow_after_first
@pytest.mark.serial
@pytest.mark.parametrize(
    ("number", "ranks"),
    [
        (signal.SIGINT, 1),
        (signal.SIGTERM, 2),
        pytest.param(signal.SIGTERM, 1, marks=slow),
        pytest.param(signal.SIGINT, 2, marks=slow),
        pytest.param(signal.SIGHUP, 1, marks=slow),
        pytest.param(signal.SIGHUP, 2, marks=slow),
        pytest.param(signal.SIGXCPU, 1, marks=slow),
    ],
)
def test_a_signal_to_end_leaves_a_checkpoint(folder, number, ranks):
    # A shell starts its background jobs with SIGINT ignored, and their children inherit that.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with job(folder, LONG_RUN + "run(1e4, save_at=[0], callback=announce)", ranks) as process:
            pids = process.stdout.readline().split()
            assert pids, process.stderr.read()
            # MPICH's launcher does not pass a hang-up on. The terminal sends it to the ranks too.
            for pid in pids if number == signal.SIGHUP else [process.pid]:
                os.kill(int(pid), number)
            _, errors = process.communicate(timeout=120)
    finally:
        signal.signal(signal.SIGINT, before)
    assert process.returncode != 0
    if number == signal.SIGTERM:
        assert process.returncode == 143
    assert errors.count("KeyboardInterrupt\n") <= 2 and errors.count("Traceback") <= 1
    model = scalar(lambda x: 2 + np.cos(np.pi * x[0]))
    sim = jko.Simulation(model, jko.box([(0, 1)], 6), degree=2)
    reached = jko.load(folder / "out").history["t"][-1]
    sim.run(0, output=folder / "out", if_exists="resume")
    assert sim.t == reached > 0


@pytest.mark.serial
@slow
def test_a_run_under_nohup_outlives_its_terminal(folder):
    script = "simulation().run(1, 0.25, callback=lambda sim: os.kill(os.getpid(), 1))"
    assert finish(folder, script, 1, "nohup", sys.executable)[0] == 0


@slow
@pytest.mark.serial
@pytest.mark.parametrize(
    "ranks", [(1, 2, 1), pytest.param((2, 1, 2, 2, 1, 1, 3, 1) * 2, marks=slow)], ids=len
)
def test_a_run_killed_at_random_moments_opens_and_resumes(folder, ranks):
    """Every step is saved, so most of the time goes on writing, and most kills land in a write."""
    pyvista = pytest.importorskip("pyvista")
    chance, out = random.Random(len(ranks)), folder / "out"
    for count in ranks:
        script = LONG_RUN + "run(10, save_at=1e-3 * np.arange(10_001), callback=announce)"
        with job(folder, script, count) as process:
            pids = process.stdout.readline().split()
            assert pids, process.stderr.read()
            time.sleep(chance.uniform(0, 0.15))
            os.kill(int(chance.choice(pids)), signal.SIGKILL)
            process.communicate(timeout=120)
        result, reader = jko.load(out), pyvista.get_reader(out / "solution.xdmf")
        assert list(reader.time_values) == list(result.times)
        reader.set_active_time_value(result.times[-1])
        grid = reader.read()
        grid = grid.combine() if isinstance(grid, pyvista.MultiBlock) else grid
        assert np.array_equal(np.sort(grid["rho"]), np.sort(result.values()))

    times = 1e-3 * np.arange(len(result.times) + 2)
    model = scalar(lambda x: 2 + np.cos(np.pi * x[0]))
    resumed, unbroken = (jko.Simulation(model, jko.box([(0, 1)], 6), degree=2) for _ in range(2))
    history = resumed.run(times[-1], 1e-3, order=2, save_at=times, output=out, if_exists="resume")
    expected = unbroken.run(times[-1], 1e-3, order=2, save_at=times)
    assert list(history["t"]) == list(jko.load(out).times) == list(times)
    assert np.array_equal(np.loadtxt(out / "history.csv", delimiter=",", skiprows=1)[:, 0], times)
    assert history["energy"] == pytest.approx(expected["energy"], abs=1e-7)
    assert resumed.values() == pytest.approx(unbroken.values(), abs=1e-7)


@slow
@pytest.mark.serial
def test_a_plain_run_imports_nothing_heavy(folder):
    script = "simulation().run(0.1, 0.1); print(*sys.modules)"
    status, text = finish(folder, script, 1)
    assert status == 0
    assert not {"h5py", "matplotlib", "pyvista", "scipy", "tqdm", "vtkmodules"} & set(text.split())
