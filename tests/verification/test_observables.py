"""Observables, the chemical potential and the dissipation, against closed forms."""

import csv
from functools import partial

import cases
import numpy as np
import pytest
from cases import said_by, scalar
from meshes import disc, unit_mesh
from numpy import cos, exp, pi, sin

import jko_dolfinx as jko
from jko_dolfinx import Flux, Probe, Total

pytestmark = pytest.mark.parallel
slow = pytest.mark.slow
UNIT = [(0, 1)]
WATCHED = {"middle": Probe("rho", 0.5), "left": Flux("rho", "x-"), "all": Total("rho")}


def draining(observe=WATCHED, cells=6):
    """ρ = 1 + sin(πx)·exp(−π²t)."""
    walls = {"x-": jko.Fixed(1), "x+": jko.Fixed(1)}
    model = scalar(lambda x: 1 + sin(pi * x[0]), boundary=walls)
    return jko.Simulation(model, jko.box(UNIT, cells), observe=observe)


def test_every_row_has_the_values_of_its_time():
    weight = jko.Coefficient(lambda x, t: exp(pi**2 * t) * sin(pi * x[0]))
    further = {
        "both": Flux("rho", "*"),
        "wall": Total("rho", on="x+"),
        "law": Total(lambda c, x, t: weight * (c["rho"] - 1) + t * x[0]),
    }
    history = draining(WATCHED | further).run(0.1, rtol=1e-6)
    decay = exp(-(pi**2) * history["t"])
    assert history["middle"] == pytest.approx(1 + decay, rel=1e-5)
    assert history["left"] == pytest.approx(-pi * decay, rel=1e-3)
    assert history["all"] == pytest.approx(1 + 2 / pi * decay, rel=1e-5)
    assert history["law"] == pytest.approx(0.5 + history["t"] / 2, rel=1e-5)
    assert history["wall"] == pytest.approx(1, rel=1e-4)
    assert not history["both"].any()  # since "*" is what no condition names


@pytest.mark.slow_after_first
@pytest.mark.parametrize("kind", ["triangle", "hexahedron"])
def test_a_probe_gives_what_sample_does_also_between_cells_and_past_a_periodic_side(kind):
    places = np.array([[0.5, 0.5, 0.5], [1.3, 0.2, 0], [0.1, 1, 0.7]])
    places[:, 2] *= kind == "hexahedron"
    observe = {f"at {k}": Probe("rho", x) for k, x in enumerate(places)}
    model = scalar(lambda x: 2 + sin(2 * pi * x[0]) * x[1])
    sim = jko.Simulation(model, unit_mesh(kind, 2), degree=2, periodic=[0], observe=observe)
    history = sim.run(0.01, 0.01)
    assert [history[name][-1] for name in observe] == pytest.approx(sim.sample(places.T))


@slow
def test_totals_go_over_regions_and_parts_and_may_read_fields():
    """−Δφ = 1 in the unit disc gives φ = (1 − r²)/4."""
    phi = jko.Field("phi", {"u": 1}, boundary={"rim": jko.Fixed(0)})
    ease = jko.Coefficient({"core": 3, "shell": 1})
    observe = {
        "core": Total("u", on="core"),
        "rim": Total(lambda c, x: ease * c["u"] * x[0] ** 2, on="rim"),
        "energy of phi": Total(lambda c: ease * c["phi"], on="core"),
        "centre": Probe("phi", (0, 0)),
    }
    model = jko.Model([jko.Species("u", 1, mobility=None)], fields=[phi])
    history = jko.Simulation(model, disc(0.3), observe=observe).history
    right = [pi / 4, pi, 21 * pi / 128, 0.25]
    assert [history[name][0] for name in observe] == pytest.approx(right, rel=1e-3)


@slow
def test_they_are_those_of_the_whole_ball_and_take_the_limit_in_vacuum():
    observe = {
        "skin": Total("rho", on="x+"),
        "entropy": Total(lambda c: c["rho"] * np.log(c["rho"])),
        "filled": Total(lambda c: c["rho"] > 0),
        "closed": Flux("rho", "x+"),
    }
    model = scalar(lambda x: 2 * (x[0] > 0.5))
    sim = jko.Simulation(model, jko.box(UNIT, 4), symmetry="spherical", observe=observe)
    right = [8 * pi, 7 * pi / 3 * np.log(2), 7 * pi / 6, 0]
    assert [sim.history[name][0] for name in observe] == pytest.approx(right)


def test_they_are_stored_and_resumed(folder):
    whole = draining().run(0.02, 0.005)
    draining().run(0.01, 0.005, output=folder)
    resumed = draining().run(0.02, 0.005, output=folder, if_exists="resume")
    with open(folder / "history.csv", encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    for name in WATCHED:
        for found in (
            resumed[name],
            jko.load(folder).history[name],
            [float(r[name]) for r in rows],
        ):
            assert found == pytest.approx(whole[name], rel=1e-7)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("before", "after"),
    [
        (WATCHED, WATCHED | {"middle": Probe("rho", 0.4)}),
        ({}, WATCHED),
        (WATCHED, {}),
        ({"J": Total(lambda c: 2 * c["rho"])}, {"J": Total(lambda c: 3 * c["rho"])}),
    ],
)
def test_a_column_is_not_continued_by_another_quantity(folder, before, after):
    draining(before).run(0.01, 0.01, output=folder)
    with pytest.raises(jko.ModelError, match="the observable"):
        draining(after).run(0.02, 0.01, output=folder, if_exists="resume")


@slow
@pytest.mark.checked
def test_the_check_warns_of_a_probe_that_is_off_where_the_density_is_right():
    """An influx j raises the wall by 2j√(t/π), in a layer of width √t."""
    model, said = scalar(1, boundary={"x-": jko.Influx(100)}), []
    for observe in ({}, {"wall": Probe("rho", 0)}):
        sim = jko.Simulation(model, jko.box(UNIT, 6), observe=observe)
        said.append(said_by(partial(sim.run, 1e-5)))
    assert sim.history["wall"][-1] < (1 + 200 * np.sqrt(1e-5 / pi)) / 1.05
    assert said[0] == [] and "the observable 'wall'" in said[1][0]


@slow
@pytest.mark.checked
def test_the_check_is_quiet_about_observables_that_are_zero():
    observe = {
        "odd": Total(lambda c, x: c["rho"] * x[0]),
        "far": Probe("rho", 5.9),
        "closed": Flux("rho", "x+"),
    }
    sim = jko.Simulation(scalar(cases.gaussian(0.1)), jko.box([(-6, 6)], 24), observe=observe)
    assert said_by(lambda: sim.run(0.05)) == []


@pytest.mark.parametrize(
    ("observe", "message"),
    [
        ({"t": Total("rho")}, "share its name"),
        ({"inflow_rho_x-": Total("rho")}, "share its name"),
        ({"a\nb": Total("rho")}, "cannot hold"),
        ({"J": "rho"}, r"Give Probe\(name, x\)"),
        ([Total("rho")], "Map the names"),
        ({"J": Total("roh")}, "Did you mean 'rho'"),
        ({"J": Total(lambda c: c["v"])}, "observable 'J' names the unknown species 'v'"),
        ({"J": Total("rho", on="core")}, "unknown part 'core'"),
        ({"J": Flux("rho", "y-")}, "unknown part 'y-'"),
        ({"J": Probe("rho", [0.2, 0.4])}, "one Probe for each point"),
        ({"J": Probe("rho", 1.5)}, "observable 'J'.*outside the mesh"),
    ],
)
def test_a_bad_observable_is_named(observe, message):
    with pytest.raises(jko.ModelError, match=message):
        draining(observe)


@pytest.mark.parametrize("x", [[[0.1, 0.2], [0.3, 0.4]], [], "middle", [np.nan]])
def test_a_probe_needs_one_point(x):
    with pytest.raises(jko.ModelError, match="Probe of 'rho'"):
        Probe("rho", x)


def test_the_dissipation_of_a_drifting_gaussian_is_its_fisher_information():
    """μ = log ρ + x²/2 has the slope (1 − 1/σ²)x, so the dissipation is (σ² − 1)²/σ²."""
    energy = jko.Entropy() + jko.Potential(lambda x: x[0] ** 2 / 2)
    sim = jko.Simulation(
        scalar(lambda x: exp(-2 * x[0] ** 2) / np.sqrt(pi / 2), energy), jko.box([(-6, 6)], 24)
    )
    for t in (0, 0.3):
        sim.run(t, rtol=1e-6)
        variance, inner = 1 - 0.75 * exp(-2 * t), np.abs(sim.points[0]) < 2
        mu = (1 - 1 / variance) * sim.points[0] ** 2 / 2 - np.log(2 * pi * variance) / 2
        assert sim.chemical_potential()[inner] == pytest.approx(mu[inner], abs=1e-4)
        assert sim.dissipation() == pytest.approx((variance - 1) ** 2 / variance, rel=1e-4)


@slow
def test_the_dissipation_is_the_rate_at_which_the_energy_falls():
    kernel = jko.Interaction(lambda x: cos(x[0]))
    a = jko.Species("a", lambda x: 1 + cos(pi * x[0]) / 2, jko.Entropy() + kernel)
    b = jko.Species("b", 0.2, jko.PowerLaw(2), lambda b: 0.3 * b)
    exchange = jko.Reaction({"a": -1, "b": 1}, lambda c: 5 * c["a"])
    model = jko.Model([a, b], [exchange], [jko.Field("phi", {"a": 1, "b": 1}, screening=1)])
    sim, rates = jko.Simulation(model, jko.box(UNIT, 8)), []
    history = sim.run(0.01, 1e-4, order=2, callback=lambda sim: rates.append(sim.dissipation()))
    falls = -np.gradient(history["energy"], history["t"])
    assert rates[10:-1] == pytest.approx(falls[11:-1], rel=1e-4)


def test_the_chemical_potential_of_an_entropy_has_no_bound_in_vacuum():
    sim = jko.Simulation(scalar(lambda x: np.e * (x[0] < 0.5)), jko.box(UNIT, 4))
    assert sim.chemical_potential() == pytest.approx(np.where(sim.points[0] < 0.5, 1, -np.inf))


def test_another_simulation_takes_the_mesh_with_its_named_parts():
    model = scalar(1, boundary={"inlet": jko.Influx(2)})
    inlet = {"inlet": lambda x: np.isclose(x[0], 0) & (x[1] < 0.51)}
    first = jko.Simulation(model, jko.box(UNIT * 2, 4), degree=1, boundaries=inlet)
    second = jko.Simulation(
        scalar(first.density(), boundary=model.species[0].boundary), first.mesh, degree=1
    )
    assert second.inflow("inlet") == pytest.approx(1)
    assert np.array_equal(second.points, first.points)
