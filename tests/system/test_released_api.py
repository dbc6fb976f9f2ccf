"""Every name and argument that a release has offered, called by position and by keyword.

Only ever add to this file: it stands for the programs that users have written.
"""

import functools
import pickle
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from cases import error, total
from dolfinx import fem

import jko_dolfinx as jko

pytestmark = pytest.mark.checked
WORLD = MPI.COMM_WORLD
COLUMNS = ["t", "dt", "energy", "mass_u", "min_u", "max_u", "iterations", "residual", "seconds"]


def mode(t):
    return lambda x: 2 + np.cos(np.pi * x[0]) * np.exp(-(np.pi**2) * t)


def heat(**options):
    return jko.Simulation(jko.Model([jko.Species("u", mode(0))]), jko.box([(0, 1)], 4), **options)


def test_energies_by_position_and_by_keyword():
    def well(x):
        return x[0]

    def square(r):
        return r**2

    spellings = [
        jko.Entropy(2, 3)
        + jko.PowerLaw(3, 4)
        + jko.LocalEnergy(square)
        + jko.Potential(well)
        + jko.Interaction(jko.radial(square))
        + jko.Interaction(jko.radial(square), "b"),
        jko.Entropy(coefficient=2, reference=3)
        + jko.PowerLaw(m=3, coefficient=4)
        + jko.LocalEnergy(f=square)
        + jko.Potential(V=well)
        + jko.Interaction(W=jko.radial(f=square), other=None)
        + jko.Interaction(W=jko.radial(f=square), other="b"),
    ]
    exact = 4 * (np.log(2 / 3) - 1) + 16 + 4 + 1 + 4 / 12 + 2 / 6 - 1
    for energy in spellings:
        model = jko.Model([jko.Species("a", 2, energy), jko.Species("b", 1)])
        assert jko.Simulation(model, jko.box([(0, 1)], 2)).energy() == pytest.approx(exact)


def test_species_reactions_and_models_by_position_and_by_keyword():
    def growth(c):
        return 2 * c["u"] * jko.log_mean(a=c["u"], b=1)

    def with_position(c, x):
        return growth(c) + 0 * x[0]

    still = jko.Species(name="u", initial=0.1, energy=jko.Entropy(), mobility=None)
    moving = jko.Species("u", 0.1, jko.Entropy(), (lambda rho, x: rho * (1 + x[0]),))
    for model in (
        jko.Model([moving], [jko.Reaction({"u": 1}, with_position)]),
        jko.Model(species=[still], reactions=[jko.Reaction(change={"u": 1}, mobility=growth)]),
    ):
        sim = jko.Simulation(model, jko.box([(0, 1)], 2))
        sim.run(1, rtol=1e-4)
        assert sim.mass() == pytest.approx(1 / (1 + 9 * np.exp(-2)), rel=1e-3)
    assert jko.log_mean(np.e, 1) == pytest.approx(np.e - 1)
    assert jko.log_mean(np.array([2.0, 0]), 2) == pytest.approx([2, 0])


def test_networks_are_plain_models():
    equations, initial = {"A <=> B": (2, 1)}, {"A": 1, "B": 0}
    named = jko.reaction_diffusion(reactions=equations, initial=initial, diffusivity={"A": 1})
    faster = [replace(s, mobility=lambda r: 2 * r) if s.name == "A" else s for s in named.species]
    plain = jko.reaction_diffusion(equations, initial, {"A": 1})
    for model in (plain, jko.Model(faster, named.reactions)):
        sim = jko.Simulation(model, jko.box([(0, 1)], 2))
        sim.run(0.5, rtol=1e-4)
        assert sim.mass(name="B") == pytest.approx(2 / 3 * (1 - np.exp(-1.5)), rel=1e-3)


@pytest.mark.filterwarnings("ignore:ALG2 has not converged")
@pytest.mark.parametrize(
    "options",
    [
        {"degree": 4, "periodic": (), "solver": None, "linear_solver": "auto", "stabilize": True},
        {"solver": jko.Newton(), "linear_solver": "direct", "stabilize": False},
        {"solver": jko.Newton(1e-8), "linear_solver": "gamg", "degree": 3},
        {"solver": jko.Newton(tolerance=1e-8), "linear_solver": {"pc_type": "jacobi"}},
        {"solver": jko.ALG2()},
        {"solver": jko.ALG2(1, 300)},
        {"solver": jko.ALG2(r=2, iterations=100, gauss_seidel=True)},
    ],
)
def test_every_setting_of_a_simulation_takes_a_first_order_step(options):
    sim = heat(**options)
    report = sim.step(dt=1e-3)
    assert (sim.t, report.iterations > 0, report.residual < 1e-3) == (1e-3, True, True)
    assert error(sim, mode(1e-3)) < 1e-4


def test_boxes_and_periodic_axes():
    model = jko.Model([jko.Species("u", lambda x: 2 + np.sin(np.pi * x[0]))])
    for mesh in (
        jko.box([(0, 2), (0, 1)], (6, 1), WORLD),
        jko.box(bounds=[(0, 2)], cells=6, comm=WORLD),
    ):
        sim = jko.Simulation(model=model, mesh=mesh, periodic=(0,))
        sim.run(0.1, 0.005, order=2)
        assert error(sim, lambda x: 2 + np.sin(np.pi * x[0]) * np.exp(-(np.pi**2) / 10)) < 1e-3


def test_runs_and_their_results(folder):
    sim, seen = heat(), []
    sim.run(0.01, 0.005)
    sim.run(t_end=0.02, dt=lambda t: 0.005, order=2, callback=lambda sim: seen.append(sim.t))
    options = {"rtol": 1e-4, "output": folder, "save_at": [0.03, 0.05]}
    history = sim.run(0.05, dt=None, order=None, if_exists="fail", **options)
    assert seen == pytest.approx([0.015, 0.02])
    assert list(history)[: len(COLUMNS)] == COLUMNS
    assert history["t"][:3] == pytest.approx([0, 0.005, 0.01])

    assert sim.points.shape == (3, len(sim.weights))
    assert sim.values(name="u") == pytest.approx(mode(0.05)(sim.points), rel=5e-3)
    assert sim.sample(x=np.array([[0.5]]), name="u") == pytest.approx([2], rel=1e-3)
    assert sim.mass("u") == sim.mass() == pytest.approx(2)
    assert sim.energy() == history["energy"][-1]
    density = sim.density(name="u")
    assert total(fem.assemble_scalar(fem.form(density * ufl.dx))) == pytest.approx(2)
    again = jko.Model([jko.Species("u", density)])
    assert np.array_equal(jko.Simulation(again, density.function_space.mesh).values(), sim.values())

    result = jko.load(folder=folder)
    assert (list(result.times), list(result.names)) == ([0.03, 0.05], ["u"])
    assert result.values(name="u", t=0.03) == pytest.approx(mode(0.03)(result.points), rel=5e-3)
    assert result.weights @ result.values() == pytest.approx(2)
    assert result.history == history == heat().run(0.05, if_exists="resume", **options)
    assert len(heat().run(0.05, 0.05, output=str(folder), if_exists="replace")["t"]) == 2


def test_errors_are_of_the_promised_kinds():
    assert issubclass(jko.ModelError, ValueError)
    assert issubclass(jko.ConvergenceError, RuntimeError)


@pytest.mark.slow
@pytest.mark.serial
def test_pictures_take_all_their_arguments(folder):
    sim = heat()
    sim.run(0.02, 0.01, output=folder)
    style = {"name": "u", "limits": (0, 3), "cmap": "magma", "title": "Heat"}
    paths = [
        jko.plot.density(source=sim, file=folder / "a.png", t=None, **style),
        jko.plot.snapshots(source=folder, file=folder / "b.png", times=[0], shared=False, **style),
        jko.plot.animation(source=jko.load(folder), file=folder / "c.gif", fps=4, **style),
        jko.plot.curves(source={"heat": folder}, file=folder / "d.svg", title="Heat"),
    ]
    assert all(path.stat().st_size > 1000 for path in paths)


@pytest.mark.filterwarnings("ignore:ALG2 has not converged")
@pytest.mark.parametrize("options", [{}, {"order": 2}, {"rtol": 1e-5}])
def test_alg2_takes_adaptive_steps(options):
    def limit(sim):
        times.append(sim.t)
        assert len(times) < 100

    sim, times = heat(solver=jko.ALG2()), []
    sim.run(0.01, callback=limit, **options)
    assert error(sim, mode(0.01)) < 1e-3


def test_a_decorator_may_supply_arguments_or_pass_them_on():
    def with_k(f):
        return functools.wraps(f)(lambda x: f(x, 3))

    def traced(f):
        return functools.wraps(f)(lambda *arguments: f(*arguments))

    energy = jko.LocalEnergy(with_k(lambda r, k: k * r**2))
    energy += jko.Potential(with_k(lambda x, k: k * x[0]))
    energy += jko.Potential(jko.radial(with_k(lambda r, k: k * r**2)))
    u = jko.Species("u", with_k(lambda x, k: k), energy, traced(lambda r, x: r * (1 + x[0])))
    assert jko.Simulation(jko.Model([u]), jko.box([(0, 1)], 2)).energy() == pytest.approx(34.5)


@pytest.mark.parametrize("name", ["a->b", "a=>b", "a→b"])
def test_a_name_may_hold_an_arrow(name):
    model = jko.reaction_diffusion({f"{name} <=> B": (2, 1)}, {name: 1, "B": 1}, {})
    assert model.reactions[0].change[name] == -model.reactions[0].change["B"] != 0


def test_a_history_that_the_release_pickled_can_be_copied():
    history = pickle.loads((Path(__file__).parents[1] / "data" / "history_1.pickle").read_bytes())
    assert list(history.copy()) == COLUMNS
    assert history.copy()["t"] == pytest.approx([0, 0.005, 0.01])
