"""Checkpoints, and the care of a folder: nothing is lost, and nothing foreign is touched."""

import errno
import json
import math
import resource
import shutil
from contextlib import closing, contextmanager

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh as dolfinx_mesh

from jko_dolfinx import ModelError, box
from jko_dolfinx.mesh.space import Space
from jko_dolfinx.output import files, xdmf
from jko_dolfinx.output.checkpoint import Checkpoint
from jko_dolfinx.output.folder import Folder
from jko_dolfinx.output.history import History
from jko_dolfinx.output.result import load

pytestmark = pytest.mark.parallel

WORLD = MPI.COMM_WORLD
MODEL = {"the energy of 'u'": [1e-30, 2e-30, math.inf], "the list of reactions": "none"}
SCALARS = {"dt": 0.1 + 0.2, "limit": math.inf}


def square(comm=WORLD, cells=3, degree=2, width=1e-9, periodic=()):
    return Space(box([(0, width), (0, 1e-9)], cells, comm), degree, periodic)


def fields(x, t):
    shape = np.sin(1e9 * x[0]) + np.exp(1e9 * x[1])
    return {"density": np.array([shape + t]), "other": x * t, "none": x[:0]}


def advance(output, space, history, times, checkpoints=True):
    for t in times:
        history.append(dict.fromkeys(history, t))
        output.write_history(history)
        output.write_frame(t, fields(space.points, t)["density"])
        if checkpoints:
            output.write_checkpoint(Checkpoint(t, fields(space.points, t), SCALARS), history)


def run(path, space, times, if_exists="resume", unsaved=(), model=MODEL, name="u"):
    with closing(Folder(path, space, [name], model, if_exists)) as output:
        history = output.restored[1].copy() if output.restored else History([name])
        advance(output, space, history, [t for t in times if t not in history["t"]])
        advance(output, space, history, unsaved, checkpoints=False)
    return output


def assert_holds(path, times):
    result = load(path)
    assert list(result.times) == list(result.history["t"]) == times
    assert list(np.loadtxt(path / "history.csv", delimiter=",", skiprows=1, ndmin=2)[:, 0]) == times
    for t in times:
        assert result.values(t=t) == pytest.approx(fields(result.points, t)["density"][0])
    WORLD.barrier()


def contents(path):
    WORLD.barrier()
    found = {str(p.relative_to(path)): p.read_bytes() for p in path.rglob("*") if p.is_file()}
    WORLD.barrier()
    return found


def once(action):
    WORLD.barrier()
    if WORLD.rank == 0:
        action()
    WORLD.barrier()


def assert_refused(path, reason, space=None, **changes):
    before = contents(path)
    with pytest.raises(ModelError, match=reason):
        run(path, space or square(), [9], **changes)
    assert contents(path) == before


@pytest.mark.parametrize(
    "make",
    [
        square,
        lambda comm: square(comm, cells=1),
        lambda comm: square(comm, cells=40, degree=1),
        lambda comm: Space(dolfinx_mesh.create_box(comm, [[0] * 3, [1e-9] * 3], [2, 2, 2]), 1),
    ],
)
def test_resuming_on_other_ranks_restores_exactly_and_repeats_nothing(folder, make):
    once(lambda: run(folder, make(MPI.COMM_SELF), [0, 1], unsaved=[1.5, 1.7]))
    space = make(WORLD)
    checkpoint, history = run(folder, space, [2, 3], unsaved=[3.5]).restored
    assert (checkpoint.t, checkpoint.scalars, list(history["t"])) == (1, SCALARS, [0, 1])
    for name, values in fields(space.points, 1).items():
        np.testing.assert_allclose(checkpoint.fields[name], values, rtol=1e-14, strict=True)
    once(lambda: run(folder, make(MPI.COMM_SELF), [4]))
    assert_holds(folder, [0, 1, 2, 3, 4])
    assert len(list(folder.glob("data/checkpoint*"))) == 1


def test_another_mesh_degree_or_model_is_refused(folder):
    run(folder, square(), [0, 1], unsaved=[2])
    assert_refused(folder, "degree was 2 and is now 3", square(degree=3))
    assert_refused(folder, "mesh was 9 quadrilateral cells", square(cells=4))
    assert_refused(folder, "mesh has changed", square(width=1.000001e-9))
    assert_refused(folder, "periodic axes", square(periodic=[0]))
    assert_refused(folder, "species", name="v")
    key = "the energy of 'u'"
    assert_refused(folder, key, model=MODEL | {key: [1e-30, 2.00001e-30, math.inf]})
    assert_refused(folder, "reactions is only in the checkpoint", model={key: MODEL[key]})
    assert_refused(folder, "already holds a run", if_exists="fail")
    assert run(folder, square(), [], model=MODEL | {key: [1e-30, 2e-30 + 1e-44, math.inf]}).restored


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "pattern", ["checkpoint.json", "data/checkpoint*", "data/history*", "data/times*"]
)
@pytest.mark.parametrize("harm", [flip, lambda p: p.write_bytes(b"[1]"), lambda p: p.unlink()])
def test_a_damaged_checkpoint_is_refused_but_can_be_replaced(folder, pattern, harm):
    run(folder, square(), [0])
    once(lambda: harm(max(folder.glob(pattern))))
    assert_refused(folder, "damaged|missing")
    run(folder, square(), [5], "replace")
    assert_holds(folder, [5])


def test_a_newer_checkpoint_is_refused(folder):
    run(folder, square(), [0])
    once(lambda: (folder / "checkpoint.json").write_text(json.dumps({"version": 99})))
    assert_refused(folder, "version 99, is newer")


def test_a_run_killed_before_its_first_checkpoint_starts_afresh(folder):
    run(folder, square(), [], unsaved=[0])
    assert run(folder, square(), [0, 1]).restored is None
    assert_holds(folder, [0, 1])


def test_history_csv_is_rebuilt_and_never_read(folder):
    run(folder, square(), [0, 1])
    once(lambda: (folder / "history.csv").write_text("t;dt\r\n0,0;1\r\n", encoding="utf-16"))
    assert list(load(folder).history["t"]) == [0, 1]
    WORLD.barrier()
    run(folder, square(), [2])
    assert_holds(folder, [0, 1, 2])


def test_replace_deletes_only_what_the_package_wrote(folder):
    mine = ["notes.txt", "solution.h5", "history.csv.bak", "data/frame-00077-rank0.h5", "data/x"]
    once((folder / "data").mkdir)
    once(lambda: [(folder / name).write_text("mine") for name in mine])
    run(folder, square(), [0, 1, 2], "fail")
    ledger = folder / "jko-files.txt"
    once(lambda: ledger.write_text(ledger.read_text() + "notes.txt\n"))
    run(folder, square(), [5], "replace")
    assert_holds(folder, [5])
    left = contents(folder)
    assert all(left[name] == b"mine" for name in mine)
    assert not any("frame-00001" in name for name in left)


@pytest.mark.parametrize("name", ["solution.xdmf", "history.csv", "checkpoint.json", "data"])
def test_a_foreign_file_is_never_overwritten(folder, name):
    once(lambda: (folder / name).write_text("mine"))
    for if_exists in ("fail", "replace", "resume"):
        assert_refused(folder, f"a file '{name}'", if_exists=if_exists)


def test_bad_arguments_are_named(folder):
    assert_refused(folder, "if_exists is 'append'", if_exists="append")
    once((folder / "file").touch)
    for path in (folder / "file", folder / "file" / "below", 3, ""):
        with pytest.raises(ModelError, match="folder"):
            run(path, square(), [0])


def test_two_runs_cannot_share_a_folder(folder):
    space, history = square(), History(["u"])
    first = Folder(folder, space, ["u"], MODEL, "fail")
    advance(first, space, history, [0])
    assert_refused(folder, "locked", if_exists="replace")
    first.close()
    first.reopen()
    assert_refused(folder, "locked")
    advance(first, space, history, [1])
    first.close()
    assert first.last_frame_time == 1
    run(folder, space, [2])
    with pytest.raises(ModelError, match="changed"):
        first.reopen()
    run(folder, space, [3])
    assert_holds(folder, [0, 1, 2, 3])


@contextmanager
def files_limited(rank, size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    if WORLD.rank == rank:
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_full_disk_reaches_every_rank_and_keeps_what_was_written(folder):
    space, history = square(), History(["u"])
    with closing(Folder(folder, space, ["u"], MODEL, "fail")) as output:
        advance(output, space, history, [0, 1])
        history.append(dict.fromkeys(history, 2))
        state = Checkpoint(2, fields(space.points, 2), SCALARS)
        for rank, size, attempt in [
            (0, 150, lambda: output.write_history(history)),
            (WORLD.size - 1, 1000, lambda: output.write_frame(2, state.fields["density"])),
            (WORLD.size - 1, 1000, lambda: output.write_checkpoint(state, history)),
        ]:
            with pytest.raises(OSError, match="Free some disk space"), files_limited(rank, size):
                attempt()
            assert_holds(folder, [0, 1])
    run(folder, space, [2])
    assert_holds(folder, [0, 1, 2])


def test_an_unwritable_folder_is_named(folder, monkeypatch):
    def denied(*_, **__):  # permissions would not stop a test that runs as root
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr("os.mkdir", denied)
    with pytest.raises(PermissionError, match="output folder .*new.*Make it writable"):
        run(folder / "new", square(), [0])


@pytest.mark.slow
@pytest.mark.serial
@pytest.mark.parametrize("if_exists", ["resume", "replace"])
def test_a_crash_at_any_file_operation_leaves_a_run_that_opens_and_resumes(
    folder, monkeypatch, if_exists
):
    """A copy of the folder before each operation is what a kill at that moment would leave."""
    space, live, copies = square(cells=1, degree=1), folder / "live", []
    monkeypatch.setattr("os.fsync", lambda _: None)
    run(live, space, [0], unsaved=[0.5])

    def after_a_copy(operation):
        def watched(*arguments, **options):
            copies.append(shutil.copytree(live, folder / str(len(copies))))
            return operation(*arguments, **options)

        return watched

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink", "fsync", "pwrite"):
            patch.setattr(files.os, name, after_a_copy(getattr(files.os, name)))
        patch.setattr(files, "append", after_a_copy(files.append))
        run(live, space, [0, 1], if_exists)
    assert len(copies) > 20
    for copy in copies:
        if xdmf.count_frames(copy):
            result = load(copy)
            assert all(result.values(t=t).min() > t for t in result.times)
        run(copy, space, [0, 1, 2])
        assert_holds(copy, [0, 1, 2])
