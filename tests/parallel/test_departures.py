"""Some ranks exit: the job ends with a message if the others wait for them, and only then."""

import pytest
from jobs import finish

pytestmark = pytest.mark.serial
slow = pytest.mark.slow

IMPATIENT = "jko.runtime.departures._LOOK = 0.02\n"
LEAVE = "if world.rank == 1: sys.exit({})\n"


@slow
@pytest.mark.parametrize(
    ("before", "status", "after", "ranks"),
    [
        ("sim = simulation()", 0, "sim.run(1)", 2),
        pytest.param("sim = simulation()", 3, "sim.step(1)", 2, marks=slow),
        pytest.param("sim = simulation()", "'bad input'", "sim.sample([[0.5]])", 2, marks=slow),
        pytest.param("sim = simulation()", 0, "sim.density()", 2, marks=slow),
        pytest.param("", 0, "simulation()", 3, marks=slow),
        pytest.param("", 0, "world.barrier()", 2, marks=slow),
        ("def share(a, comm): return a / comm.allreduce(a)", 0, "share(1, world)", 2),
        pytest.param("", 0, "world.irecv(source=1).wait()", 2, marks=slow),
        pytest.param("", 0, "MPI.Request.Waitall([world.Ibarrier()])", 2, marks=slow),
        pytest.param("pair = world.Split(world.rank > 0)", 0, "pair.barrier()", 3, marks=slow),
        pytest.param("", 0, "print(MPI.COMM_WORLD.allreduce(\n1))", 2, marks=slow),
        pytest.param("", "MPI.Finalize()", "world.recv(source=1)", 2, marks=slow),
        pytest.param("mesh = jko.box([(0, 1)], 4)", 0, "mesh.comm.barrier()", 2, marks=slow),
        pytest.param(
            "mesh = jko.box([(0, 1)], 4)",
            0,
            "jko.Simulation(jko.Model([jko.Species('u', 1.0)]), mesh)",
            2,
            marks=slow,
        ),
        pytest.param(
            "mesh = simulation().density().function_space.mesh",
            0,
            "mesh.comm.allreduce(1)",
            2,
            marks=slow,
        ),
    ],
)
def test_waiting_for_a_rank_that_has_exited_ends_the_job(folder, before, status, after, ranks):
    code, text = finish(folder, f"{IMPATIENT}{before}\n{LEAVE.format(status)}{after}", ranks)
    assert code != 0
    assert text.count("rank 1 exited") == 1 and "script.py" in text, text


@slow
@pytest.mark.parametrize(
    "work",
    [
        "time.sleep(1); simulation(comm=MPI.COMM_SELF).run(1, 0.002)",
        pytest.param("import subprocess; subprocess.run(['sleep', '2'])", marks=slow),
        pytest.param("np.linalg.eig(np.random.default_rng(0).random((1200, 1200)))", marks=slow),
    ],
)
def test_work_on_one_rank_goes_on_after_the_others_have_exited(folder, work):
    script = f"{IMPATIENT}simulation().step(1)\n{LEAVE.format(0)}{work}\nprint('done')"
    status, text = finish(folder, script, 2)
    assert status == 0 and "done" in text and "exited" not in text


@slow
@pytest.mark.parametrize("comm", ["world.Split(world.rank == 1)", "world"])
def test_ranks_may_wait_for_each_other_after_a_third_has_exited(folder, comm):
    script = f"{IMPATIENT}comm = {comm}\n{LEAVE.format(0)}" + (
        "if world.rank: time.sleep(3); comm.send('done', 0)\nelse: print(comm.recv())"
    )
    assert finish(folder, script, 3) == (0, "done\n")


@slow
def test_a_script_may_finalize_mpi_itself(folder):
    script = "simulation().run(1, 1)\nMPI.Finalize()\nprint('done', flush=True)"
    assert finish(folder, script, 2)[1].count("done") == 2


@slow
def test_an_exit_in_one_ranks_callback_ends_the_job_with_a_message(folder):
    script = "simulation().run(1, callback=lambda sim: world.rank and sys.exit(0))\nprint('on')"
    _, printed = finish(folder, script, 2)
    assert printed.count("Rank 1 called sys.exit") == 1 and "on" not in printed.split()
