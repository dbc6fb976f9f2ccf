"""What `Simulation.run` leaves in its output folder."""

import csv
import json
import shutil

from mpi4py import MPI

import numpy as np
import pytest
from cases import block, everywhere, porous

import jko_dolfinx as jko

pytestmark = pytest.mark.parallel

WORLD = MPI.COMM_WORLD


def assert_csv_holds(path, history):
    with open(path / "history.csv", encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == list(history)
    assert np.array_equal(np.array(rows, dtype=float).T, list(history.values()), equal_nan=True)
    WORLD.barrier()


def frames(path):
    pyvista = pytest.importorskip("pyvista")
    reader = pyvista.get_reader(path / "solution.xdmf")
    for t in reader.time_values:
        reader.set_active_time_value(t)
        grid = reader.read()
        yield t, grid.combine() if isinstance(grid, pyvista.MultiBlock) else grid


@pytest.mark.parametrize("dt", [0.02, None])
def test_frames_are_at_the_times_asked_for_with_the_mass_and_no_negative_value(folder, dt):
    sim, seen = porous(1, 8), {}
    times = [0.07, 0.1 / 3, 0.0, 0.07]

    def remember(sim):
        seen[sim.t] = np.sort(everywhere(sim.values()))

    remember(sim)
    history = sim.run(0.1, dt, rtol=1e-2, output=folder, save_at=times, callback=remember)
    assert sim.t == 0.1
    assert_csv_holds(folder, history)
    found = dict(frames(folder))
    assert list(found) == sorted(set(times))
    for t, grid in found.items():
        assert np.array_equal(np.sort(grid["rho"]), seen[t])
        assert grid["rho"].min() >= 0
        mass = grid.compute_cell_sizes()["Length"] @ grid["rho"]
        assert mass == pytest.approx(history["mass_rho"][0], rel=1e-12)


@pytest.mark.parametrize(("steps", "count"), [(3, 4), (47, 21)])
def test_default_frames_are_the_start_the_end_and_about_twenty_between(folder, steps, count):
    history = block(2).run(0.1, dt=0.1 / steps, output=folder)
    times = jko.load(folder).times
    assert (len(history["t"]), len(times), times[0], times[-1]) == (steps + 1, count, 0, 0.1)
    assert np.isin(times, history["t"]).all()


def test_later_runs_and_steps_append(folder):
    sim = block(2)
    first = sim.run(0.02, dt=0.01, output=folder)
    sim.run(0.03, dt=0.01, output=str(folder / "data" / ".."))
    sim.step(0.01)
    history = sim.run(0.05, dt=0.01)
    assert len(first["t"]) == 3
    assert history["t"] == pytest.approx(0.01 * np.arange(6))
    assert list(jko.load(folder).times) == list(history["t"])
    assert_csv_holds(folder, history)


def test_an_end_that_is_the_present_but_for_rounding_takes_no_step():
    sim = block(2)
    for _ in range(3):
        sim.step(0.1)
    for end in (0.3, np.nextafter(sim.t, 1)):
        assert len(sim.run(end)["t"]) == 4
    with pytest.raises(jko.ModelError, match="not a duration"):
        sim.run(0.1)


def test_a_folder_with_another_run_is_refused_unless_replaced(folder):
    history = block(2).run(0.02, dt=0.01, output=folder)
    sim = block(4)
    with pytest.raises(jko.ModelError, match="already holds a run"):
        sim.run(0.01, dt=0.01, output=folder)
    assert sim.t == 0
    assert_csv_holds(folder, history)
    assert_csv_holds(folder, sim.run(0.01, dt=0.01, output=folder, if_exists="replace"))
    assert list(jko.load(folder).times) == [0, 0.01]


def test_the_folder_is_locked_for_as_long_as_the_run_lasts(folder):
    first, second = block(2), block(2)

    def intrude(_):
        for if_exists in ("fail", "replace", "resume"):
            with pytest.raises(jko.ModelError, match="locked"):
                second.run(1, dt=1, output=folder, if_exists=if_exists)

    first.run(0.01, dt=0.01, output=folder, callback=intrude)
    history = second.run(0.02, dt=0.01, output=folder, if_exists="resume")
    with pytest.raises(jko.ModelError, match="changed"):
        first.run(0.03, dt=0.01)
    assert_csv_holds(folder, history)


def test_rank_0_alone_may_give_the_folder_and_the_callback(folder):
    times = []
    options = {"output": folder, "callback": lambda sim: times.append(sim.t)}
    history = block(2).run(0.02, dt=0.01, **(options if WORLD.rank == 0 else {}))
    assert WORLD.bcast(times) == [0.01, 0.02]
    assert_csv_holds(folder, history)


@pytest.mark.parametrize(
    ("seconds", "expected"), [("", [0, 0, 0.03]), ("inf", [0, 0, 0.03]), ("0", [0.01, 0.02, 0.03])]
)
def test_checkpoints_follow_the_wall_clock(folder, monkeypatch, seconds, expected):
    monkeypatch.setenv("JKO_CHECKPOINT_SECONDS", seconds if WORLD.rank == WORLD.size - 1 else "")
    found = []

    def look(_):
        found.append(json.loads((folder / "checkpoint.json").read_text())["content"]["t"])

    block(2).run(0.03, dt=0.01, output=folder, save_at=[], callback=look)
    assert found == expected


@pytest.mark.parametrize("seconds", ["5 min", "-1", "nan"])
def test_a_bad_checkpoint_interval_is_refused_before_anything_is_deleted(
    folder, monkeypatch, seconds
):
    history = block(2).run(0, output=folder)
    monkeypatch.setenv("JKO_CHECKPOINT_SECONDS", seconds)
    with pytest.raises(jko.ModelError, match=f"JKO_CHECKPOINT_SECONDS is '{seconds}'"):
        block(2).run(1, output=folder, if_exists="replace")
    assert_csv_holds(folder, history)


@pytest.mark.slow
def test_odd_names_survive_a_run_a_move_and_a_resume(folder):
    names = ["=1+1", 'é "a", <b>/c', "*/ %s \\"]

    def run(t, path):
        model = jko.Model([jko.Species(name, 1 + k) for k, name in enumerate(names)])
        sim = jko.Simulation(model, jko.box([(0, 1)], 2), degree=1)
        return sim.run(t, dt=1, output=path, if_exists="resume")

    run(1, folder / "old")
    if WORLD.rank == 0:
        shutil.move(folder / "old", folder / "new")
    history = run(2, folder / "new")
    assert_csv_holds(folder / "new", history)
    for _, grid in frames(folder / "new"):
        for k, name in enumerate(names):
            assert grid[name] == pytest.approx(1 + k)
            assert history[f"mass_{name}"] == pytest.approx([1 + k] * 3)
    with pytest.raises(jko.ModelError, match="species name"):
        jko.Simulation(jko.Model([jko.Species("a\nb", 1)]), jko.box([(0, 1)], 2))
