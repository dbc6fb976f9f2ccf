"""Gradient energies, joint energies and obstacles, against closed forms."""

import math

import energy_cases
import numpy as np
import pytest
from cases import total
from energy_cases import flory, gases, mixing
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from meshes import unit_mesh
from numpy import cos, exp, log, pi
from scipy.integrate import solve_bvp
from scipy.optimize import brentq
from scipy.special import erfc
from standard_problems import UNIT
from test_variables import assert_balanced, distance

import jko_dolfinx as jko
from jko_dolfinx import (
    Fixed,
    GradientEnergy,
    Influx,
    JointEnergy,
    LocalEnergy,
    Model,
    Potential,
    Reaction,
    Simulation,
    Species,
    Variable,
    box,
)

slow, parallel = pytest.mark.slow, pytest.mark.parallel
WELL = LocalEnergy(lambda c: c**2 * (1 - c) ** 2)  # whose curvature at 1/2 is −1
OBSTACLES = LocalEnergy(lambda c: c * (1 - c), bounds=(0, 1))


def assert_descends(history):
    energy = history["energy"]
    assert np.diff(energy).max() <= 1e-12 * np.abs(energy).max()
    for column in history:
        if column.startswith("mass_"):
            assert_balanced(history, {column[5:]: 1}, size=history[f"max_{column[5:]}"].max())


def phase(kind, initial, energy, mobility=1, **more):
    """The same unknown as a species, or as a variable that stores twice its value."""
    if kind is Species:
        return Species(
            "c", initial, energy, mobility if callable(mobility) else lambda c: mobility, **more
        )
    law = (lambda c: 4 * mobility(c["c"])) if callable(mobility) else 4 * mobility
    return Variable("c", initial, energy=energy, diffusivity=law, storage=2, **more)


def ripples(x):
    return 0.5 + 0.05 * (cos(7 * x[0]) + cos(19 * x[0] + 1) + cos(31 * x[0] + 2))


KINDS = pytest.mark.parametrize("kind", [Species, Variable])
BOUNDS = {"spinodal_growth": 0.02, "thin_film": 0.01, "exclusion": 1e-3, "maxwell_stefan": 5e-4}


@pytest.mark.slow_after_first
@parallel
@pytest.mark.parametrize("make", energy_cases.ALL)
def test_the_standard_problems_meet_their_bounds(make):
    problem = make()
    sim = problem.simulation()
    sim.steady() if problem.end == math.inf else sim.run(problem.end)
    assert problem.error(sim) < BOUNDS.get(make.__name__.removesuffix("_at_rest"), 5e-3)
    assert len(sim.history["t"]) < 250
    if not problem.model.fields:
        assert_descends(sim.history)


@pytest.mark.slow_after_first
@parallel
@pytest.mark.parametrize(
    ("kind", "cell", "degree"),
    [(Species, "quadrilateral", 2), (Species, "triangle", 3), (Variable, "quadrilateral", 4)],
)
def test_the_order_in_space(kind, cell, degree):
    """A source holds c = 1/2 + cos πx·cos πy/4 at rest in a double well, with the mobility 1."""

    def exact(x):
        return 0.5 + cos(pi * x[0]) * cos(pi * x[1]) / 4

    def source(c, x):
        u, k = exact(x) - 0.5, 2 * pi**2
        square = pi**2 / 16 * (1 - cos(2 * pi * x[0]) * cos(2 * pi * x[1])) / 2
        laplacian = k * u - 12 * k * u**3 + 24 * u * square - 0.1 * k**2 * u
        return 10 * (exact(x) - c["c"]) - laplacian

    own = phase(kind, exact, WELL + GradientEnergy(0.1))
    model, errors = Model([own], [Reaction({"c": 1 + (kind is Variable)}, rate=source)]), []
    for n in (5, 10):
        (sim := Simulation(model, unit_mesh(cell, n), degree=degree)).steady()
        errors.append(distance(sim, exact))
    assert np.log2(errors[0] / errors[1]) > degree + 0.7


@pytest.mark.slow_after_first
@pytest.mark.parametrize("order", [3, 1, 2, 4, 5])
def test_the_order_in_time(order):
    """Under a concave quadratic energy, cos πx grows at the rate π²(1 − π²/20)."""
    energy = LocalEnergy(lambda c: -(c**2) / 2) + GradientEnergy(0.05)
    model, errors = Model([phase(Species, lambda x: 1 + 0.1 * cos(pi * x[0]), energy)]), []
    height = 0.1 * exp(0.3 * pi**2 * (1 - pi**2 / 20))
    for dt in (0.01, 0.005):
        sim = Simulation(model, box(UNIT, 8), degree=7, solver=jko.Newton(1e-12))
        assert_descends(sim.run(0.3, dt, order=order))
        errors.append(distance(sim, lambda x: 1 + height * cos(pi * x[0])))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.35)


@slow
def test_a_step_is_the_minimiser_and_one_that_is_too_long_is_split():
    def start(x):
        return 0.5 + 1e-5 * cos(5 * pi * x[0])

    model, k = Model([phase(Species, start, WELL + GradientEnergy(0.002))]), (5 * pi) ** 2
    sim, rate = Simulation(model, box(UNIT, 16), solver=jko.Newton(1e-12)), k * (1 - 0.002 * k)
    with pytest.raises(jko.ConvergenceError, match="the energy is concave"):
        sim.step(3 / rate)
    sim.step(0.25 / rate)
    assert distance(sim, lambda x: 0.5 + (start(x) - 0.5) / 0.75) < 1e-9
    history = sim.run(0.5, 0.1)
    assert_descends(history)
    assert np.ptp(sim.values()) > 0.5 or sim.points.size == 0
    assert history["dt"][-1] > 0.01  # since interfaces are stable


@slow
@KINDS
def test_a_faint_wave_grows_beside_a_slow_large_one(kind):
    def start(x):
        return 0.5 + 0.01 * cos(pi * x[0] / 8) + 1e-7 * cos(5 * pi * x[0])

    sim = Simulation(Model([phase(kind, start, WELL + GradientEnergy(0.002))]), box([(0, 8)], 80))
    sim.run(0.05)
    k, wave = (5 * pi) ** 2, cos(5 * pi * sim.points[0])
    grown = total(sim.weights * (sim.values() - 0.5) * wave) / 4e-7
    assert grown == pytest.approx(exp(0.05 * k * (1 - 6e-4 - 0.002 * k)), rel=0.02)


@pytest.mark.slow_after_first
@parallel
@pytest.mark.parametrize("degenerate", [False, True])
@KINDS
def test_obstacles_leave_a_sine_between_pure_phases(kind, degenerate):
    """Its energy is (π/8)√(2κ). A degenerate mobility pinches off the rest, which drains slowly."""

    def sine(x):
        return (1 + np.sin(np.clip((0.5 - x[0]) / np.sqrt(0.015), -pi / 2, pi / 2))) / 2

    mobility, energy = (
        (lambda c: c * (1 - c)) if degenerate else 1,
        OBSTACLES + GradientEnergy(0.03),
    )
    own = phase(kind, lambda x: 0.5 + 0.1 * cos(pi * x[0]), energy, mobility)
    history = (sim := Simulation(Model([own]), box(UNIT, 32))).run(2)
    assert_descends(history)
    assert history["min_c"].min() >= 0 and history["max_c"].max() <= 1
    assert sim.sample(x := np.linspace(0.3, 0.7, 9)[None]) == pytest.approx(sine(x), abs=2e-3)
    assert degenerate or sim.energy() == pytest.approx(pi / 8 * np.sqrt(0.06), rel=1e-3)
    assert len(history["t"]) < 500


@slow
@KINDS
@pytest.mark.parametrize("chi", [3, 12])
def test_a_logarithmic_potential_reaches_its_binodal(kind, chi):
    own = phase(kind, lambda x: 1.0 * (x[0] < 0.4), flory(chi) + GradientEnergy(0.002))
    history = Simulation(Model([own]), box(UNIT, 64)).run(1e9)
    assert_descends(history)
    dilute = brentq(lambda c: log(c / (1 - c)) + chi * (1 - 2 * c), 1e-9, 0.4)
    assert history["min_c"][-1] == pytest.approx(dilute, rel=0.02, abs=1e-5)
    assert history["min_c"].min() >= 0 and history["max_c"].max() <= 1
    assert len(history["t"]) < 500


@slow
def test_an_order_parameter_needs_no_shift():
    energy = LocalEnergy(lambda v: (1 - v**2) ** 2 / 4) + GradientEnergy(0.002)
    v = Variable("v", lambda x: np.tanh(5 - 10 * x[0]), diffusivity=1, energy=energy)
    (sim := Simulation(Model([v]), box(UNIT, 32))).steady()
    assert distance(sim, lambda x: np.tanh((0.5 - x[0]) / np.sqrt(0.004))) < 1e-4
    assert sim.energy() == pytest.approx(2 / 3 * np.sqrt(0.004), rel=1e-5)
    assert sim.chemical_potential() == pytest.approx(0, abs=1e-5)


@slow
@KINDS
def test_a_disc_shrinks_by_its_curvature(kind):
    """Allen and Cahn's equation, as a reaction with a mobility: r² falls at the rate 2κ."""
    own = phase(
        kind,
        lambda x: (1 + np.tanh((0.6 - x[0]) / 0.02 / 2**0.5)) / 2,
        WELL + GradientEnergy(4e-4),
        0,
    )
    model = Model([own], [Reaction({"c": 1 + (kind is Variable)}, lambda c: 1)])
    history = (sim := Simulation(model, box(UNIT, 32), symmetry="cylindrical")).run(200)
    assert total(sim.weights * sim.values()) / pi == pytest.approx(0.36 - 400 * 4e-4, rel=5e-3)
    assert np.diff(history["energy"]).max() < 0


@slow
@parallel
@pytest.mark.parametrize("cell", ["quadrilateral", "triangle"])
def test_a_drop_spreads_in_the_plane(cell):
    def drop(x, t=0):
        s = (1 + 192 * t / 0.5**4) ** (1 / 6)
        return np.maximum(1 - (x[0] ** 2 + x[1] ** 2) / (0.5 * s) ** 2, 0) ** 2 / s**2

    sim = Simulation(Model([Species("h", drop, GradientEnergy(1))]), unit_mesh(cell, 8), degree=3)
    assert_descends(history := sim.run(5e-3))
    assert history["min_h"].min() == 0
    assert distance(sim, lambda x: drop(x, 5e-3)) < 5e-3 * sim.mass()


@slow
@pytest.mark.parametrize(
    ("kind", "other"),
    [
        (Species, "kernel"),
        (Species, "field"),
        (Variable, "field"),
        (Species, "wind"),
        (Variable, "wind"),
    ],
)
def test_the_growth_of_a_mode_beside_other_physics(kind, other):
    k, energy, more = (4 * pi) ** 2, WELL + GradientEnergy(0.002), {}
    rate, fields = k * (1 - 0.002 * k), []
    if other == "kernel":
        energy, rate = energy + jko.Interaction(lambda x: cos(4 * pi * x[0]) / 2), rate - k / 4
    elif other == "field":  # as in Ohta and Kawasaki's model
        fields, rate = [jko.Field("phi", {"c": 1}, permittivity=1 / 50)], rate - 50
    else:
        more = {"velocity": [10]}
    own = phase(kind, lambda x: 0.5 + 1e-5 * cos(4 * pi * x[0]), energy, **more)
    (sim := Simulation(Model([own], fields=fields), box(UNIT, 16), periodic=(0,))).run(
        0.05, rtol=1e-4
    )
    height = 1e-5 * exp(0.05 * rate)
    assert distance(sim, lambda x: 0.5 + height * cos(4 * pi * x[0]), "c") < 3e-3 * height


@slow
@pytest.mark.filterwarnings("error")
def test_a_concave_state_that_a_reaction_holds_takes_ever_longer_steps():
    exchange = Reaction({"c": 1}, rate=lambda c: 200 * (0.5 - c["c"]))  # and 125 would do
    model = Model([phase(Species, ripples, WELL + GradientEnergy(0.002))], [exchange])
    assert len((sim := Simulation(model, box(UNIT, 16))).run(1e6)["t"]) < 400
    assert distance(sim, lambda x: 0.5) < 1e-8
    Simulation(model, box(UNIT, 16)).steady()


@slow
@KINDS
def test_a_potential_bends_a_stiff_layer(kind):
    """At rest, κc″ = V less its mean."""
    own = phase(kind, 1, GradientEnergy(0.5) + Potential(lambda x: cos(pi * x[0])))
    (sim := Simulation(Model([own]), box(UNIT, 8))).steady()
    assert distance(sim, lambda x: 1 - 2 * cos(pi * x[0]) / pi**2) < 1e-6
    assert sim.dissipation() < 1e-4


@slow
@parallel
@KINDS
def test_a_clamped_wall_and_an_influx(kind):
    """At rest c‴ is the flux 1, with c(1) = 2 and no slope on either wall."""
    walls = {"x-": Influx(1 + (kind is Variable)), "x+": Fixed(2)}
    sim = Simulation(Model([phase(kind, 2, GradientEnergy(1), boundary=walls)]), box(UNIT, 8))
    assert_balanced(sim.run(2), {"c": 1})
    assert distance(sim, lambda x: 2 + x[0] ** 3 / 6 - x[0] ** 2 / 4 + 1 / 12) < 1e-5


@slow
def test_kuramoto_and_sivashinskys_equation_follows_a_spectral_solution():
    def start(x):
        return cos(x[0] / 4) * (1 + np.sin(x[0] / 4))

    k, x = np.arange(33) / 4, np.arange(64)[None] * pi / 8
    modes = np.fft.rfft(start(x))

    def rate(modes):
        return -0.5j * k * np.fft.rfft(np.fft.irfft(modes) ** 2)

    half = exp(1e-3 * (k**2 - k**4))
    for _ in range(2500):  # the midpoint rule, with an integrating factor
        modes = half * (half * modes + 2e-3 * rate(half * (modes + 1e-3 * rate(modes))))
    energy = LocalEnergy(lambda v: -(v**2) / 2) + GradientEnergy(1)
    v = Variable("v", start, diffusivity=1, energy=energy, flux=lambda c: [c["v"] ** 2 / 2])
    (sim := Simulation(Model([v]), box([(0, 8 * pi)], 24), periodic=(0,))).run(5, rtol=1e-4)
    assert sim.sample(x) == pytest.approx(np.fft.irfft(modes), abs=5e-3)


@slow
def test_two_species_share_one_pressure():
    """Their sum is Barenblatt's drop, and each is carried along with it."""

    def part(side, s=1):
        return lambda x: np.maximum(1 - (x[0] / s) ** 2, 0) * (0.5 + side * 0.4 * x[0] / s) / s

    species = [Species("u", part(1), None), Species("v", part(-1), None)]
    model = Model(species, energy=JointEnergy(lambda c: (c["u"] + c["v"]) ** 2))
    assert_descends((sim := Simulation(model, box([(-3, 3)], 32))).run(0.5))
    assert 6 * distance(sim, part(1, 7 ** (1 / 3)), "u") < 5e-3 * sim.mass("u")


@slow
@parallel
def test_two_gases_that_fill_all_room_pass_through_each_other():
    halves = [lambda x: 1.0 * (x[0] < 0.5), lambda x: 1.0 * (x[0] > 0.5)]
    sim, sums = Simulation(gases(1, 1, 1, halves), box(UNIT, 16)), []
    sim.run(
        0.01, callback=lambda sim: sums.append((sim.values("u") + sim.values("v")).max(initial=0))
    )
    assert max(sums) <= 1 and distance(sim, lambda x: erfc((x[0] - 0.5) / 0.2) / 2, "u") < 5e-4
    assert_descends(sim.history)


@slow
def test_gases_cross_a_tube_whose_end_absorbs():
    d12, d13, d23, feed = 0.4, 0.7, 1, np.array([0.3, 0.5])

    def slopes(x, y, flux):
        (u, v), (a, b) = y, flux
        w, c = 1 - u - v, -a - b
        between = (u * b - v * a) / d12
        return np.array([between + (u * c - w * a) / d13, (v * c - w * b) / d23 - between])

    x = np.linspace(0, 1, 20)
    known = solve_bvp(slopes, lambda a, b, _: [*(a - feed), *b], x, np.outer(feed, 1 - x), feed).p
    walls = [{"x-": Fixed(value), "x+": Fixed(0)} for value in feed]
    history = (sim := Simulation(gases(d12, d13, d23, [0, 0], walls), box(UNIT, 32))).run(10)
    assert [sim.inflow("x-", name) for name in "uv"] == pytest.approx(known, rel=3e-3)
    assert_balanced(history, {"u": 1})
    assert len(history["t"]) < 1000


@slow
def test_the_dissipation_counts_pairs_and_gradients():
    def start(shift):
        return lambda x: 0.3 + 0.1 * cos(pi * x[0] * shift)

    def energy(c):
        return mixing(c) + 3 * c["u"] * c["v"]

    species = [
        Species(name, start(shift), GradientEnergy(0.01), lambda u: u * (1 - u))
        for name, shift in (("u", 1), ("v", 2))
    ]
    pair = {("v", "u"): lambda c: -c["u"] * c["v"]}
    sim = Simulation(Model(species, energy=JointEnergy(energy), mobilities=pair), box(UNIT, 16))
    sim.run(0.01, rtol=1e-5)
    before, loss = sim.energy(), sim.dissipation()
    sim.step(1e-6)
    assert (before - sim.energy()) / 1e-6 == pytest.approx(loss, rel=2e-3)


@slow
@pytest.mark.parametrize("low", [0, 0.2])
def test_a_sediment_rests_between_its_obstacles(low):
    energy = LocalEnergy(lambda c: c**2 / 2, bounds=(low, 1)) + Potential(lambda x: 4 * x[0])
    sim = Simulation(Model([Species("c", (1 + low) / 2, energy)]), box(UNIT, 32))
    assert_descends(history := sim.run(5))
    assert history["min_c"].min() >= low and history["max_c"].max() <= 1
    assert distance(sim, lambda x: np.clip((1 + low) / 2 + 2 - 4 * x[0], low, 1)) < 1e-3


@slow
def test_a_congested_colony_grows_by_pushing():
    energy = LocalEnergy(lambda c: 0, bounds=(None, 1))
    growth = Reaction({"c": 1}, rate=lambda c: c["c"])
    model = Model([Species("c", lambda x: 1.0 * (x[0] < 0.25), energy)], [growth])
    history = (sim := Simulation(model, box(UNIT, 32))).run(1)
    assert history["max_c"].max() <= 1 and sim.mass() == pytest.approx(np.e / 4, rel=0.02)
    assert distance(sim, lambda x: x[0] < np.e / 4) < 1 / 64


@slow
@settings(max_examples=10, phases=[Phase.generate])
@given(st.integers(0, 10**6))
def test_any_mixture_descends_within_its_bounds_in_any_units(seed):
    rng = np.random.default_rng(seed)
    chi, mean, power = rng.uniform(2.2, 6), rng.uniform(-0.2, 0.2), rng.integers(3)
    end, runs = 10 ** rng.uniform(-3, 0), []
    for length, time, full, heat in ([1] * 4, 10.0 ** rng.integers(-8, 9, 4)):

        def well(c, full=full, heat=heat):
            return heat * full * flory(chi).f(c / full)

        def mobility(c, full=full, size=length**2 / time * full / heat):
            return size * (c / full * (1 - c / full)) ** power

        def start(x, length=length, full=full):
            return full * (mean + ripples(x / length))

        energy = LocalEnergy(well) + GradientEnergy(0.004 * heat * length**2 / full)
        sim = Simulation(Model([Species("c", start, energy, mobility)]), box([(0, length)], 24))
        history = sim.run(end * time)
        assert np.diff(history["energy"]).max() <= 1e-12 * heat * full * length
        assert np.ptp(history["mass_c"]) <= 1e-13 * full * length
        assert history["min_c"].min() >= 0 and history["max_c"].max() <= full
        assert len(history["t"]) < 600
        runs.append(sim.sample([np.linspace(0, length, 50)]) / full)
    assert np.abs(runs[0] - runs[1]).mean() < 5e-3
