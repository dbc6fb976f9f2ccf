"""Variables in the output, in checkpoints, in the check, in `solve` and in pictures."""

import math

from mpi4py import MPI

import numpy as np
import pytest
import variable_cases
from cases import ordered, said_by
from numpy import exp, pi, sin
from standard_problems import UNIT, walls

import jko_dolfinx as jko
from jko_dolfinx import Fixed, Model, ModelError, Reaction, Simulation, Species, Variable, box, grad

slow, checked = pytest.mark.slow, pytest.mark.checked
pytestmark = pytest.mark.parallel


def reactor(comm=MPI.COMM_WORLD, barrier=3000, conductivity=0.1, cells=8, **options):
    """Fuel is carried by Darcy's flux, and heats a bed that is cooled from one side."""
    heat = Variable(
        "T",
        lambda x: -5 + 20 * (x[0] > 0.5),
        diffusivity=lambda c: conductivity * exp(c["T"] / 30),
        velocity=[0.5],
        boundary={"x-": Fixed(-10), "x+": jko.Outflow()},
    )
    fuel = Species("fuel", 1, flux=lambda c: -c["fuel"] * grad("p"), boundary={"x-": Fixed(1)})
    pressure = Variable(
        "p", 0, diffusivity=lambda c: 1 + c["fuel"], storage=0, boundary=walls(0, -1)
    )
    burning = Reaction(
        {"fuel": -1, "T": 9, "ash": 1},
        rate=lambda c: 1e4 * c["fuel"] * exp(-barrier / (c["T"] + 273)),
    )
    field = jko.Field("phi", {"fuel": 0.1}, boundary={"x-": Fixed(0)})
    model = Model([heat, fuel, pressure, Variable("ash", 0)], [burning], [field])
    observe = {"edge": jko.Probe("T", 0), "J": jko.Flux("T", "x-"), "mean": jko.Total("p")}
    return Simulation(model, box(UNIT, cells, comm), observe=observe, **options)


@slow
def test_the_output_keeps_each_sign_and_a_resumed_run_is_the_whole_one(folder):
    whole, first = reactor(), reactor()
    whole.run(0.3, save_at=[0.1, 0.3])
    first.run(0.3, save_at=[0.1, 0.3], output=folder / "whole")
    reactor().run(0.1, output=folder / "parts")
    (second := reactor()).run(0.1, output=folder / "parts", if_exists="resume")
    second.run(0.3)
    (straight := reactor()).run(0.1)
    straight.run(0.3)
    assert second.history["t"] == pytest.approx(straight.history["t"], rel=1e-12)
    for name in ("T", "p", "ash", "fuel"):
        assert second.values(name) == pytest.approx(straight.values(name), abs=1e-7)
        assert second.mass(name) == pytest.approx(straight.mass(name), rel=1e-8)

    result = jko.load(folder / "whole")
    assert result.names == ("fuel", "T", "p", "ash", "phi")
    assert np.sort(result.values("T")) == pytest.approx(np.sort(ordered(whole, "T")))
    assert result.sample([[0.0, 1.0]], "p") == pytest.approx([0, -1], abs=1e-4)
    assert whole.sample([[0.0]], "T") == pytest.approx(-10, rel=1e-2)
    assert result.history == first.history
    last = {column: values[-1] for column, values in result.history.items()}
    assert (last["edge"], last["J"]) == pytest.approx(
        (whole.sample([[0.0]], "T")[0], whole.inflow("x-", "T"))
    )
    assert last["min_p"] < last["mean"] < last["max_p"] < 0 == last["mass_p"]


@slow
@pytest.mark.parametrize("change", [{"barrier": 3001}, {"conductivity": 0.11}])
def test_a_checkpoint_knows_the_laws_of_its_variables(folder, change):
    reactor().run(0.01, output=folder)
    with pytest.raises(ModelError, match="(rate of reaction 1|diffusivity of 'T').* has changed"):
        reactor(**change).run(0.02, output=folder, if_exists="resume")


@slow
@pytest.mark.parametrize("cells", [1, 8])
def test_ranks_agree_with_one_rank(cells):
    both = [reactor(comm, cells=cells) for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)]
    for sim in both:
        sim.run(0.05, dt=0.01, order=2)
    for name in ("T", "p", "ash", "fuel"):
        assert ordered(both[0], name) == pytest.approx(ordered(both[1], name), abs=1e-6)


@slow
@checked
def test_a_resumed_run_is_checked(folder):
    assert said_by(lambda: reactor(cells=16).run(0.1, output=folder)) == []
    sim = reactor(cells=16)
    assert said_by(lambda: sim.run(0.3, output=folder, if_exists="resume")) == []
    assert 0 < sim.history["space_error"][-1] < 1e-2


def layer(zero):
    """Its inflow at rest is 100, and it falls by 1 within 0.01 of the wall."""
    v = Variable("v", zero, diffusivity=1, boundary={"x-": Fixed(zero - 1)})
    return Model([v], [Reaction({"v": 1}, rate=lambda c: 1e4 * (zero - c["v"]))])


@pytest.mark.slow_after_first
@checked
@pytest.mark.parametrize("zero", [300, 0])
def test_the_check_sees_an_error_beside_any_level(zero):
    (said,) = said_by(Simulation(layer(zero), box(UNIT, 2)).steady)
    assert "the mesh is too coarse" in said and "'v'" in said
    assert said_by((sim := Simulation(layer(zero), box(UNIT, 64))).steady) == []
    assert sim.inflow("x-") == pytest.approx(-100, rel=1e-3)


@slow
@checked
def test_and_one_of_fixed_steps():
    v = Variable("v", lambda x: 300 + sin(pi * x[0]), diffusivity=1, boundary=walls(300, 300))
    (said,) = said_by(lambda: Simulation(Model([v]), box(UNIT, 8)).run(0.1, dt=0.05))
    assert "the fixed dt is too long" in said


@slow
@checked
@pytest.mark.parametrize("as_law", [False, True])
def test_and_an_insulator_that_is_thinner_than_the_points_are_apart(as_law):
    def insulator(x):
        return np.where(abs(x[0] - 0.411) < 1e-3, 1e-4, 1)

    law = (lambda c, x: insulator(x)) if as_law else jko.Coefficient(insulator)
    model = Model([Variable("v", 0, diffusivity=law, boundary=walls(-1, 1))])
    (said,) = said_by(Simulation(model, box(UNIT, 4)).steady)
    assert "diffusivity of 'v'" in said
    sim = jko.solve(model, box(UNIT, 4), math.inf)
    assert sim.inflow("x+") == pytest.approx(2 / 20.998, rel=1e-2)


@slow
@checked
@pytest.mark.filterwarnings("error")
def test_solve_refines_for_a_variable():
    assert jko.solve(layer(300), box(UNIT, 2), math.inf).inflow("x-") == pytest.approx(
        -100, rel=1e-2
    )
    for problem in (variable_cases.stefan(), variable_cases.loam(), variable_cases.contact()):
        assert problem.error(jko.solve(problem.model, box(problem.bounds, 7), problem.end)) < 1e-2


@slow
def test_a_blow_up_is_named():
    model = Model([Variable("v", -1)], [Reaction({"v": -1}, rate=lambda c: c["v"] ** 2)])
    with pytest.raises(jko.ConvergenceError, match="'v' has soared.*blow-up"):
        (sim := Simulation(model, box(UNIT, 2))).run(2)
    assert sim.t == pytest.approx(1, rel=1e-2)
    said = said_by(lambda: jko.solve(model, box(UNIT, 2), 2))
    assert "blow up" in said[-1]


@slow
@pytest.mark.parametrize("solver", ["gamg", "auto"])
def test_an_iterative_solver_serves(monkeypatch, solver):
    monkeypatch.setitem(jko.linear.tuning.LARGEST_FACTORISED, 2, 0)

    def mode(x):
        return sin(pi * x[0]) * sin(pi * x[1])

    own = [
        Variable(n, mode, diffusivity=d, boundary={"*": Fixed(0)})
        for n, d in (("a", 1), ("b", 0.5))
    ]
    (sim := Simulation(Model(own), box(UNIT * 2, 6), linear_solver=solver)).run(0.05, rtol=1e-5)
    assert sim.values("b") == pytest.approx(mode(sim.points) * exp(-0.05 * pi**2), abs=1e-4)


@slow
def test_pictures_show_negative_values(folder):
    axes = pytest.importorskip("matplotlib.figure").Figure().subplots(1, 2)
    model = Model([Variable("v", lambda x: x[0] - 2, diffusivity=1)])
    Simulation(model, box(UNIT, 4)).run(0.01, output=folder)
    if jko.plot.density(folder, t=0, ax=axes[0], log=True) is not None:
        x, v = axes[0].lines[0].get_data()
        np.testing.assert_allclose(v, x - 2)
        assert axes[0].get_ylim()[0] <= -2
        jko.plot.curves(folder, ax=axes[1])
        assert [line.get_ydata()[0] for line in axes[1].lines] == pytest.approx([-1.5])
