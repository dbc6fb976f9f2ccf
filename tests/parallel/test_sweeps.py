"""Models and results travel between processes, and pools of workers solve one case each."""

import copy
import pickle
import shutil
import sys

from mpi4py import MPI

import numpy as np
import pytest
from cases import square
from jobs import finish

import jko_dolfinx as jko

slow = pytest.mark.slow


def bump(x):
    return 1 + np.cos(np.pi * x[0]) / 2


MODELS = {
    "defaults": lambda: jko.Model([jko.Species("u", 1.0)]),
    "energies": lambda: jko.Model(
        [
            jko.Species(
                "u",
                bump,
                jko.PowerLaw(2) + jko.Potential(square) + jko.Interaction(jko.radial(np.square)),
                mobility=np.sqrt,
            )
        ]
    ),
    "network": lambda: jko.reaction_diffusion(
        {"u + 2 v <=> 3 v": (1.0, 0.1), "v <=> 0": (0.2, 0.1)},
        initial={"u": bump, "v": 0.5},
        diffusivity={"u": 1.0},
    ),
}


@pytest.mark.slow_after_first
@pytest.mark.parametrize("kind", MODELS)
def test_a_model_from_picklable_parts_solves_the_same_after_pickling(kind):
    model = MODELS[kind]()
    values = []
    for twin in (model, pickle.loads(pickle.dumps(model)), copy.deepcopy(model)):
        sim = jko.Simulation(twin, jko.box([(0, 1)], 4), degree=2)
        sim.step(0.1)
        values.append(sim.values("u").tolist())
    assert values[0] == values[1] == values[2]


def test_settings_and_errors_survive_pickling():
    for thing in (jko.Newton(), jko.ALG2(iterations=3)):
        assert pickle.loads(pickle.dumps(thing)) == thing
    for kind in (jko.ModelError, jko.ConvergenceError, jko.AccuracyWarning):
        assert repr(pickle.loads(pickle.dumps(kind("why")))) == repr(kind("why"))


@slow
def test_a_pickled_result_outlives_its_folder(folder):
    sim = jko.Simulation(MODELS["network"](), jko.box([(0, 1)], 4), degree=2)
    history = sim.run(0.2, 0.1, output=folder / "out", save_at=[0, 0.1, 0.2])
    result = jko.load(folder / "out")
    stored, expected = pickle.dumps((result, history)), result.values("v", 0.1)
    MPI.COMM_WORLD.barrier()
    if MPI.COMM_WORLD.rank == 0:
        shutil.rmtree(folder / "out")
    twin, rows = pickle.loads(stored)
    assert np.array_equal(twin.values("v", 0.1), expected)
    assert list(twin.history["energy"]) == list(rows["energy"]) == list(history["energy"])
    with pytest.raises(TypeError, match="Send its model"):
        pickle.dumps(sim)


SWEEP = """
def bump(x):
    return 2 + np.cos(x[0])

def solve(model, comm=None):
    sim = jko.Simulation(model, jko.box([(0, np.pi)], 8, comm=comm or MPI.COMM_SELF))
    folder = f"out{model.species[0].name}"
    sim.run(1.0, output=folder)
    return jko.load(folder)

def sweep(pool):
    models = [jko.Model([jko.Species(f"u{d}", bump, jko.Entropy(d))]) for d in (1, 2, 3)]
    for d, result in enumerate(pool.map(solve, models), 1):
        assert abs(result.values() - 2 - np.exp(-d) * np.cos(result.points[0])).max() < 5e-3
    print("done")

if __name__ == "__main__":
    import multiprocessing
    from mpi4py import futures
"""
FUTURES = sys.executable, "-m", "mpi4py.futures"


@slow
@pytest.mark.serial
@pytest.mark.parametrize(
    ("pool", "ranks", "python"),
    [
        ("futures.MPIPoolExecutor()", 2, FUTURES),
        pytest.param("futures.MPIPoolExecutor()", 3, FUTURES, marks=slow),
        pytest.param("futures.MPICommExecutor()", 3, (), marks=slow),
        pytest.param("futures.MPICommExecutor()", 1, (), marks=slow),
        pytest.param("multiprocessing.get_context('spawn').Pool(2)", 1, (), marks=slow),
        pytest.param("multiprocessing.get_context('forkserver').Pool(2)", 1, (), marks=slow),
        pytest.param("multiprocessing.get_context('fork').Pool(2)", 1, (), marks=slow),
    ],
)
def test_a_pool_solves_one_case_on_each_worker(folder, pool, ranks, python):
    script = f"{SWEEP}    with {pool} as pool:\n        pool and sweep(pool)"
    status, text = finish(folder, script, ranks, *python)
    assert status == 0 and text.count("done") == 1, text


@slow
@pytest.mark.serial
@pytest.mark.parametrize(
    ("pool", "python"), [("MPIPoolExecutor", FUTURES), ("MPICommExecutor", ())]
)
def test_a_case_on_the_pools_own_ranks_is_refused_and_does_not_hang(folder, pool, python):
    script = (
        "def case():\n    simulation()\n"
        f"{SWEEP}    with futures.{pool}() as pool:\n        pool and pool.submit(case).result()"
    )
    status, text = finish(folder, script, 2, *python)
    assert status != 0 and "comm=MPI.COMM_SELF" in text, text


@slow
@pytest.mark.serial
def test_groups_of_ranks_solve_different_cases(folder):
    script = SWEEP + (
        "    d = 1 + world.rank // 2\n"
        "    model = jko.Model([jko.Species(f'u{d}', bump, jko.Entropy(d))])\n"
        "    result = solve(model, world.Split(d))\n"
        "    assert abs(result.values() - 2 - np.exp(-d) * np.cos(result.points[0])).max() < 5e-3\n"
    )
    status, text = finish(folder, script, 3)
    assert status == 0, text
