"""Each state that was asked for reaches the folder once, at a cost that does not grow."""

import os
import shutil
from pathlib import Path
from xml.etree import ElementTree

from mpi4py import MPI

import h5py
import numpy as np
import pytest

import jko_dolfinx as jko

WORLD = MPI.COMM_WORLD


def simulation():
    model = jko.Model([jko.Species("rho", lambda x: 2 + np.cos(np.pi * x[0]))])
    return jko.Simulation(model, jko.box([(0, 1)], 4))


@pytest.mark.parallel
@pytest.mark.parametrize("t", [0.01, 0])
def test_a_steady_state_is_a_further_frame(folder, t):
    sim = simulation()
    sim.run(t, output=folder, save_at=[t])
    sim.steady()
    for _ in range(2):
        sim.run(sim.t)
    result = jko.load(folder)
    assert result.times == pytest.approx([t, t]) and result.times[1] > t
    assert result.values() == pytest.approx(2)
    wave = np.cos(np.pi * result.points[0]) * np.exp(-(np.pi**2) * t)
    assert result.values(t=t) == pytest.approx(2 + wave, rel=1e-3)
    reader = pytest.importorskip("pyvista").get_reader(folder / "solution.xdmf")
    assert list(reader.time_values) == list(result.times)
    reader.set_active_time_point(1)
    grid = reader.read()
    assert (grid.combine() if WORLD.size > 1 else grid)["rho"] == pytest.approx([2] * 20)


@pytest.mark.parallel
@pytest.mark.parametrize("done", range(1, 7))
def test_a_script_with_steady_states_restarts_from_anywhere(folder, done):
    def script(calls):
        sim = simulation()
        options = {"dt": 0.01, "output": folder, "if_exists": "resume"}
        for t in [0.01, None, 0.01, None, 0.01, 0.02][:calls]:
            sim.steady() if t is None else sim.run(t, save_at=[t], **options)
        return sim.history

    script(done)
    assert list(script(6)["t"]) == [0, 0.01, 0.01, 0.01, 0.02]
    assert jko.load(folder).times == pytest.approx([0.01, 0.01, 0.01, 0.02])


@pytest.mark.serial
def test_a_reader_that_is_slower_than_the_run_gets_a_whole_document(folder):
    sim, readers = simulation(), []

    def read_on(_):
        readers.append((open(folder / "solution.xdmf", "rb", buffering=0), bytearray()))  # noqa: SIM115
        for k, (file, content) in enumerate(readers):
            content += file.read(512 * (1 + k % 4))
        assert len(jko.load(folder).times) == len(readers)

    sim.run(0.03, 0.001, output=folder, save_at=0.001 * np.arange(1, 31), callback=read_on)
    for before, (file, content) in enumerate(readers, 1):
        with file:
            frames = ElementTree.fromstring(content + file.read()).findall("Domain/Grid/Grid")
        assert before <= len(frames) <= 30


@pytest.mark.slow
@pytest.mark.serial
@pytest.mark.skipif(not Path("/proc/self/io").exists(), reason="only Linux counts the bytes")
def test_the_bytes_that_a_frame_takes_do_not_grow(folder, monkeypatch):
    def moved():
        return sum(map(int, Path("/proc/self/io").read_text().split()[1:4:2]))

    monkeypatch.setattr("os.fsync", lambda _: None)
    sim, counts = simulation(), []
    for frame in range(120):
        sim.run(1e-4 * frame, 1e-4, output=folder, progress=False)
        counts.append(moved())
    each = np.diff(counts)
    assert np.median(each[-10:]) < 1.02 * np.median(each[:10])
    assert each.mean() < 1.3 * np.median(each)


@pytest.mark.serial
def test_a_backup_by_hard_links_stays_as_it_was(folder):
    sim = simulation()
    sim.run(0.003, 0.001, output=folder / "run")
    shutil.copytree(folder / "run", folder / "backup", copy_function=os.link)
    sim.run(0.004, 0.001)
    for name, rows in (("backup", 4), ("run", 5)):
        result = jko.load(folder / name)
        assert len(result.times) == len(result.history["t"]) == rows


@pytest.mark.serial
def test_a_run_loads_and_resumes_while_h5py_has_its_files_open(folder):
    simulation().run(0.01, 0.01, output=folder)
    opened = [h5py.File(path) for path in folder.glob("data/*.h5")]
    assert len(jko.load(folder).values(t=0)) == 20
    assert len(simulation().run(0.02, 0.01, output=folder, if_exists="resume")["t"]) == 3
    for file in opened:
        file.close()


@pytest.mark.serial
@pytest.mark.checked
@pytest.mark.parametrize(("name", "rows"), [("history.f64", 2), ("history-added.f64", 5)])
def test_a_truncated_history_is_loaded_with_a_warning(folder, name, rows):
    simulation().run(0.04, 0.01, output=folder)
    os.truncate(folder / "data" / name, (folder / "data" / name).stat().st_size // 2)
    with pytest.warns(jko.AccuracyWarning, match=f"{name}.*truncated.*{rows} rows, and 5"):
        assert len(jko.load(folder).history["t"]) == rows
