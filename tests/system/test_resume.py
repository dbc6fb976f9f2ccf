"""A resumed run equals an unbroken one, and only its own model resumes it."""

from mpi4py import MPI

import numpy as np
import pytest
from cases import ordered

import jko_dolfinx as jko

pytestmark = pytest.mark.parallel

WORLD = MPI.COMM_WORLD


class Break(Exception):
    pass


def break_after(steps):
    taken = []

    def callback(sim):
        taken.append(sim.t)
        if len(taken) == steps:
            raise Break

    return callback


def once(action):
    WORLD.barrier()
    if WORLD.rank == 0:
        action()
    WORLD.barrier()


def bump(x):
    return 2 + np.cos(np.pi * x[0])


def simulate(species, reactions=(), comm=WORLD, **options):
    mesh = jko.box([(0, 1)], 4, comm)
    return jko.Simulation(jko.Model(species, reactions), mesh, degree=3, **options)


def heat(**options):
    return simulate([jko.Species("rho", bump)], **options)


def front(**options):
    drop = jko.Species("rho", lambda x: np.maximum(0.25 - x[0] ** 2, 0), jko.PowerLaw(2))
    return simulate([drop], **options)


def swarm(**options):
    attraction = jko.Interaction(jko.radial(lambda r: -3 * np.exp(-4 * r**2)))
    return simulate([jko.Species("rho", bump, jko.Entropy() + attraction)], **options)


def network(**options):
    model = jko.reaction_diffusion(
        {"a + b <=> c": (2, 0.5)}, {"a": bump, "b": 1, "c": 0}, {"a": 1, "b": 0.1}
    )
    return simulate(model.species, model.reactions, **options)


def paper(**options):
    """So few iterations that each step depends on where the last one left off."""
    return heat(solver=jko.ALG2(iterations=5), **options)


RUNS = {
    "order 1": (heat, {"dt": 0.01}),
    "order 2": (heat, {"dt": 0.01, "order": 2}),
    "dt(t)": (heat, {"dt": lambda t: 0.004 + t / 4, "order": 2, "save_at": [0.005, 0.07]}),
    "order 5": (heat, {"dt": 0.01, "order": 5}),
    "adaptive": (heat, {}),
    "adaptive front": (front, {"rtol": 5e-4, "save_at": [0, 0.03, 0.1]}),
    "ALG2": (paper, {"dt": 0.01}),
    "kernel": (swarm, {"rtol": 1e-2}),
    "network": (network, {"dt": 0.01, "order": 2}),
}


def assert_same_run(path, other):
    """The solver's starting guess is not stored, so runs agree to its tolerance, and no better."""
    found, wanted = jko.load(path), jko.load(other)
    assert found.times == pytest.approx(wanted.times, rel=1e-13)
    for t in wanted.times:
        for name in wanted.names:
            assert found.values(name, t) == pytest.approx(wanted.values(name, t), abs=1e-7)
    table = np.loadtxt(path / "history.csv", delimiter=",", skiprows=1, ndmin=2)
    for column, written in zip(wanted.history, table.T, strict=True):
        assert np.array_equal(written, found.history[column], equal_nan=True)
        if column not in ("iterations", "residual", "seconds"):
            tolerance = 1e-15 if column in ("t", "dt") else 1e-7
            assert written == pytest.approx(wanted.history[column], abs=tolerance, nan_ok=True)
    WORLD.barrier()


@pytest.mark.filterwarnings("ignore:ALG2 has not converged")
@pytest.mark.parametrize("case", RUNS)
def test_a_run_resumed_on_any_ranks_equals_an_unbroken_one(folder, case):
    make, options = RUNS[case]
    whole = make()
    whole.run(0.1, output=folder / "whole", **options)
    options = options | {"output": folder / "parts", "if_exists": "resume"}

    def part(steps, comm):
        with pytest.raises(Break):
            make(comm=comm).run(0.1, callback=break_after(steps), **options)

    part(1, WORLD)
    once(lambda: part(3, MPI.COMM_SELF))
    part(later := 2 if "dt" in options else 14, WORLD)  # adaptive steps then have a high order
    sim, times = make(), []
    history = sim.run(0.1, callback=lambda sim: times.append(sim.t), **options)
    assert times == list(history["t"][5 + later :])
    assert history == jko.load(folder / "parts").history
    assert_same_run(folder / "parts", folder / "whole")
    name = jko.load(folder / "whole").names[0]
    assert ordered(sim, name) == pytest.approx(ordered(whole, name), abs=1e-7)


def test_a_run_resumed_inside_a_split_step_keeps_its_times(folder, monkeypatch):
    solve = jko.nonlinear.newton.solver.NewtonSolver.solve

    def only_small_steps(solver, problem, memory):
        if problem.dt > 0.015:
            raise jko.ConvergenceError("too large")
        return solve(solver, problem, memory)

    monkeypatch.setattr(jko.nonlinear.newton.solver.NewtonSolver, "solve", only_small_steps)
    options = {"dt": 0.04, "output": folder, "save_at": [0, 0.04], "if_exists": "resume"}
    with pytest.raises(Break):
        heat().run(0.1, callback=break_after(5), **options)
    assert heat().run(0.1, **options)["t"] == pytest.approx(np.linspace(0, 0.1, 11))


def contents(path):
    WORLD.barrier()
    found = {p: p.read_bytes() for p in path.rglob("*") if p.is_file()}
    WORLD.barrier()
    return found


def test_resuming_a_finished_run_solves_and_changes_nothing(folder):
    first = heat()
    history = first.run(0.1, dt=0.025, output=folder)
    before, again = contents(folder), heat()
    options = {"output": folder, "if_exists": "resume", "callback": break_after(1)}
    assert again.run(0.1, dt=0.025, **options) == history
    assert (again.t, again.energy()) == (0.1, first.energy())
    assert np.array_equal(again.values(), first.values())
    assert contents(folder) == before


def test_a_script_with_two_runs_restarts_from_any_step(folder):
    def script(path, callback=None):
        sim = heat()
        options = {"output": path, "if_exists": "resume", "callback": callback}
        sim.run(0.03, dt=0.01, save_at=[0, 0.02], **options)
        sim.run(0.09, dt=0.02, order=2, **options)

    script(folder / "whole")
    assert jko.load(folder / "whole").times == pytest.approx([0, 0.02, 0.03, 0.05, 0.07, 0.09])
    for _ in range(6):
        with pytest.raises(Break):
            script(folder / "parts", break_after(1))
    script(folder / "parts", break_after(1))
    assert_same_run(folder / "parts", folder / "whole")


def test_rounding_of_a_resumed_time_makes_no_sliver_of_a_step(folder):
    heat().run(0.3, dt=0.1, output=folder)
    times = 0.1 * np.arange(6)
    assert times[3] != 0.3
    history = heat().run(0.5, dt=0.1, output=folder, save_at=times, if_exists="resume")
    assert history["t"] == pytest.approx(times)
    assert jko.load(folder).times == pytest.approx(times)


def test_a_checkpoint_behind_the_simulation_is_refused(folder):
    heat().run(0.01, dt=0.01, output=folder)
    before, sim = contents(folder), heat()
    sim.step(0.02)
    with pytest.raises(jko.ModelError, match="already at 0.02"):
        sim.run(0.1, dt=0.01, output=folder, if_exists="resume")
    assert contents(folder) == before


def mixture(changed=None, comm=WORLD, high=1, cells=5, **options):
    """Every kind of coefficient. The one that is named grows by a millionth."""

    def c(name, value=1.0):
        return value * (1 + 1e-6 * (name == changed))

    def kernel(name):
        return jko.radial(lambda r: np.exp(-c(name) * r**2))

    bulk = jko.Species(
        "bulk",
        lambda x: 2 + c("initial") * np.cos(np.pi * x[0]),
        jko.Entropy(c("energy"))
        + jko.Potential(lambda x: c("potential") * np.cos(40 * np.pi * x[0]))
        + jko.Interaction(kernel("kernel"))
        + jko.Interaction(kernel("cross kernel"), other="trace"),
        lambda rho, x: rho * (1 + c("mobility") * x[0]),
    )
    trace = jko.Species(
        "trace",
        lambda x: c("trace initial", 1e-12) * (1 + x[0]),
        jko.Entropy(1, c("trace reference"))
        + jko.PowerLaw(2, c("trace crowding"))
        + jko.Interaction(kernel("trace kernel")),
        lambda rho: c("trace mobility", 1e-3) * rho,
    )
    growth = jko.Reaction({"trace": 1}, lambda d: c("rate") * d["trace"] * d["bulk"])
    mesh = jko.box([(0, high)], cells, comm)
    return jko.Simulation(jko.Model([bulk, trace], [growth]), mesh, **{"degree": 2} | options)


CHANGES = {
    "initial": "initial density of 'bulk'",
    "energy": "energy of 'bulk'",
    "potential": "potential of 'bulk'",
    "kernel": "interaction of 'bulk' with 'bulk'",
    "cross kernel": "interaction of 'trace' with 'bulk'",
    "mobility": "mobility of 'bulk'",
    "rate": "mobility of reaction 1",
    "trace initial": "initial density of 'trace'",
    "trace reference": "energy of 'trace'",
    "trace crowding": "energy of 'trace'",
    "trace kernel": "interaction of 'trace' with 'trace'",
    "trace mobility": "mobility of 'trace'",
}


@pytest.mark.slow
def test_a_change_of_a_millionth_is_refused_with_the_reason(folder):
    once(lambda: mixture(comm=MPI.COMM_SELF).run(0, output=folder))
    before = contents(folder)
    for options, reason in [
        *(({"changed": name}, reason) for name, reason in CHANGES.items()),
        ({"high": 1 + 1e-6}, "the mesh has changed"),
        ({"cells": 6}, "mesh was 5 interval cells and is now 6"),
        ({"degree": 3}, "degree was 2 and is now 3"),
        ({"stabilize": False}, "stabilize was True"),
    ]:
        with pytest.raises(jko.ModelError, match=f"cannot resume.*{reason}"):
            mixture(**options).run(0, output=folder, if_exists="resume")
    assert contents(folder) == before
    mixture().run(0, output=folder, if_exists="resume")


def crowd(comm):
    """Laws that end at a ceiling, a singular kernel, a jump, and integrals that cancel."""
    energy = (
        jko.LocalEnergy(lambda rho: rho * np.log(rho) + (1 - rho) * np.log(1 - rho))
        + jko.Potential(lambda x: x[1] * np.sin(30 * x[0]))
        + jko.Interaction(jko.radial(lambda r: -np.log(r)))
    )
    people = jko.Species("rho", lambda x: 0.5 * (x[0] < 0.3), energy, lambda rho: rho * (1 - rho))
    return jko.Simulation(jko.Model([people]), jko.box([(-1, 1)] * 2, 5, comm), degree=2)


def one_cell(comm):
    return jko.Simulation(jko.Model([jko.Species("rho", bump)]), jko.box([(0, 1)], 1, comm))


@pytest.mark.parametrize("make", [crowd, one_cell])
def test_the_same_model_on_other_ranks_is_not_refused(folder, make):
    make(WORLD).run(0, output=folder)
    once(lambda: make(MPI.COMM_SELF).run(0, output=folder, if_exists="resume"))


def test_another_solver_or_spelling_may_go_on(folder):
    heat().run(0.01, dt=0.01, output=folder)
    respelt = jko.Species("rho", bump, jko.Entropy(0.25) + jko.Entropy(0.75))
    sim = simulate([respelt], solver=jko.ALG2(iterations=1000))
    assert list(sim.run(0.02, dt=0.01, output=folder, if_exists="resume")["t"]) == [0, 0.01, 0.02]
