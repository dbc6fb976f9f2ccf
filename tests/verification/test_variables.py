"""Unknowns of either sign, against closed forms."""

import math

import cases
import numpy as np
import pytest
import variable_cases
from cases import total
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from meshes import unit_mesh
from numpy import cos, exp, pi, sin
from scipy.optimize import brentq
from scipy.special import erf, erfc
from standard_problems import UNIT, walls

import jko_dolfinx as jko
from jko_dolfinx import Fixed, Influx, Model, Outflow, Reaction, Simulation, Variable, box, grad

slow, parallel = pytest.mark.slow, pytest.mark.parallel


def distance(sim, exact, name=None):
    """The mean error of a value."""
    return total(sim.weights * abs(sim.values(name) - exact(sim.points))) / total(sim.weights)


def assert_balanced(history, law, made=0, size=0):
    terms = [weight * history[f"mass_{name}"] for name, weight in law.items()]
    for name, weight in law.items():
        terms += [-weight * history[c] for c in history if c.startswith(f"inflow_{name}_")]
    terms.append(-made * history["t"])
    assert np.ptp(np.sum(terms, axis=0)) <= 1e-13 * max(np.abs(terms).sum(axis=0).max(), size)


BOUNDS = {"cold_pellet": 1e-3, "contact": 1e-3, "stefan": 1e-2, "loam": 2e-2, "p_laplacian": 1e-2}


@pytest.mark.slow_after_first
@parallel
@pytest.mark.parametrize("make", variable_cases.ALL)
def test_the_standard_problems_meet_their_bounds(make):
    problem = make()
    sim = problem.simulation()
    sim.steady() if problem.end == math.inf else sim.run(problem.end)
    assert problem.error(sim) < BOUNDS.get(make.__name__.removesuffix("_at_rest"), 5e-3)
    assert len(sim.history["t"]) < 500


def manufactured():
    """S = v + v³/3, D = 1 + v², a wind and a flux, for v = sin(x + 2y) − 0.2 at rest."""

    def exact(x):
        return sin(x[0] + 2 * x[1]) - 0.2

    def outward(x, axis):
        v, slope = exact(x), cos(x[0] + 2 * x[1]) * (1, 2)[axis]
        return (1, -0.5)[axis] * (v + v**3 / 3) + (v**2 / 2, 0)[axis] - (1 + v**2) * slope

    def source(c, x):
        v, wave = exact(x), cos(x[0] + 2 * x[1])
        return v * wave - 5 * (2 * v * wave**2 - (1 + v**2) * (v + 0.2))

    robin = Influx(lambda c, x: 3 * (exact(x) - c["v"]) - outward(x, 1))
    v = Variable(
        "v",
        exact,
        diffusivity=lambda c: 1 + c["v"] ** 2,
        storage=lambda c: c["v"] + c["v"] ** 3 / 3,
        velocity=[1, -0.5],
        flux=lambda c: [c["v"] ** 2 / 2, 0],
        boundary={"y+": robin, "x-": Influx(lambda c, x: outward(x, 0)), "*": Fixed(exact)},
    )
    return Model([v], [Reaction({"v": 1}, rate=source)]), exact


@pytest.mark.slow_after_first
@parallel
@pytest.mark.parametrize(
    ("cell", "degree"), [("quadrilateral", 3), ("triangle", 2), ("triangle", 4)]
)
def test_the_order_in_space_with_every_law_and_condition(cell, degree):
    (model, exact), errors = manufactured(), []
    for n in (6, 12):
        (sim := Simulation(model, unit_mesh(cell, n), degree=degree)).steady()
        errors.append(distance(sim, exact))
    assert np.log2(errors[0] / errors[1]) > degree + 0.7


@slow
def test_and_in_a_flow_that_changes_under_a_tensor():
    def exact(x, t):
        return exp(-7 * t) * sin(x[0] + 2 * x[1]) - 5

    v = Variable(
        "v",
        lambda x: exact(x, 0),
        diffusivity=[[2, 1], [1, 2]],
        storage=2,
        boundary={"*": Fixed(exact)},
    )
    errors = []
    for n in (2, 4):
        (sim := Simulation(Model([v]), unit_mesh("quadrilateral", n), degree=3)).run(0.1, rtol=1e-8)
        errors.append(distance(sim, lambda x: exact(x, 0.1)))
    assert np.log2(errors[0] / errors[1]) > 3.7


@pytest.mark.slow_after_first
@pytest.mark.parametrize("order", [3, 1, 2, 4, 5])
def test_the_order_in_time_with_a_nonlinear_storage(order):
    """(e^v)′ = cos t, at rest in space."""
    v = Variable("v", 0, storage=lambda c: exp(c["v"]))
    model, errors = (
        Model([v], [Reaction({"v": 1}, rate=lambda c, x, t: 1 + cos(t) - exp(c["v"]))]),
        [],
    )
    for dt in (0.05, 0.025):
        (sim := Simulation(model, box(UNIT, 2), solver=jko.Newton(1e-13))).run(2, dt, order=order)
        errors.append(distance(sim, lambda x: np.log(1 + (cos(2) + sin(2) - exp(-2)) / 2)))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.35)


STORAGES = {
    "flat": lambda c: np.minimum(c["v"], 0.3) + np.maximum(c["v"] - 0.6, 0),
    "cubic": lambda c: c["v"] + c["v"] ** 3,
    "material": jko.Coefficient(lambda x: 1 + 9 * (x[0] > 0.5)),
}


@pytest.mark.slow_after_first
@parallel
@pytest.mark.parametrize("order", [3, 1, 2, 4, 5, None])
@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("boundary", [{"x-": Fixed(1), "x+": Influx(lambda c: -c["v"])}, {}])
def test_the_stored_amount_balances_to_round_off(boundary, storage, order):
    laws = {"diffusivity": lambda c: 1 + c["v"] ** 2, "storage": STORAGES[storage]}
    v = Variable("v", lambda x: 0.2 + cos(pi * x[0]), velocity=[0.5], boundary=boundary, **laws)
    sim = Simulation(Model([v], [Reaction({"v": 2}, rate=0.25)]), box(UNIT, 8))
    history = sim.run(0.2, 0.01 if order else None, order=order)
    assert_balanced(history, {"v": 1}, made=0.5)
    if callable(law := STORAGES[storage]) and storage != "material":
        held = total(sim.weights * law({"v": sim.values()}))
        assert sim.mass() == pytest.approx(held, rel=1e-8)


def igniting(zero, degree=1):
    """Fuel burns in an insulated slab. Temperatures count from `zero`, in units of `degree`."""

    def rate(c):
        return 2e4 * c["fuel"] * exp(-3500 / (degree * c["T"] + zero))

    def start(x):
        return (300 + 30 * cos(pi * x[0]) - zero) / degree

    laws = {"diffusivity": 0.1 * degree, "storage": 2 * degree}
    species = [Variable("T", start, **laws), jko.Species("fuel", 1, jko.Entropy(0.05))]
    return Simulation(Model(species, [Reaction({"fuel": -1, "T": 200}, rate=rate)]), box(UNIT, 12))


@parallel
def test_celsius_and_kelvin_give_the_same_steps_and_the_same_answer():
    kelvin, celsius, tiny = igniting(0), igniting(273.15), igniting(300, 1e-12)
    for sim in (kelvin, celsius, tiny):
        history = sim.run(3)
        assert history["t"] == pytest.approx(kelvin.history["t"], rel=1e-12)
        assert history["min_fuel"].min() >= 0 and sim.mass("fuel") < 0.1
    assert_balanced(kelvin.history, {"T": 1, "fuel": 200})
    assert celsius.values("T") + 273.15 == pytest.approx(kelvin.values("T"), abs=1e-6)
    assert 1e-12 * tiny.values("T") + 300 == pytest.approx(kelvin.values("T"), abs=1e-6)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("level", [0, 300])
def test_a_uniform_start_needs_no_care(level):
    """v_t = v_xx + t²·sin πx."""
    v = Variable("v", level, diffusivity=1, boundary=walls(level, level))
    model = Model([v], [Reaction({"v": 1}, rate=lambda c, x, t: t**2 * sin(pi * x[0]))])
    history, k = (sim := Simulation(model, box(UNIT, 8))).run(1), pi**2
    height = 1 / k - 2 / k**2 + 2 * (1 - exp(-k)) / k**3
    assert distance(sim, lambda x: level + height * sin(pi * x[0])) < 1e-3 * height
    assert len(history["t"]) < 250


@pytest.mark.parametrize("rtol", [1e-3, 1e-7])
def test_nor_does_a_passage_through_zero(rtol):
    swing = [Reaction({"q": 1}, rate=lambda c: c["p"]), Reaction({"p": -1}, rate=lambda c: c["q"])]
    sim = Simulation(Model([Variable("q", 0), Variable("p", 1)], swing), box(UNIT, 2))
    assert len(sim.run(20, rtol=rtol)["t"]) < (150 if rtol > 1e-5 else 1500)
    assert (sim.mass("q"), sim.mass("p")) == pytest.approx((sin(20), cos(20)), abs=30 * rtol)


@slow
@pytest.mark.parametrize("level", [0, 300])
def test_a_source_that_starts_late_is_followed(level):
    source = Reaction({"v": 1}, rate=lambda c, x, t: (t > 50) * (2 + level - c["v"]))
    (sim := Simulation(Model([Variable("v", level)], [source]), box(UNIT, 2))).run(51)
    assert sim.mass() - level == pytest.approx(2 * (1 - exp(-1)), rel=2e-3)


@slow
@pytest.mark.checked
@pytest.mark.filterwarnings("error")
def test_a_variable_that_only_rounding_drives_costs_no_steps():
    """The heat of a reaction at equilibrium, and Joule's in a uniform potential."""
    species = [jko.Species("a", 1 / 3), jko.Species("b", 1), Variable("T", 0, diffusivity=1)]
    species.append(Variable("phi", 0.7, diffusivity=1, storage=0, boundary=walls(0.7, 0.7)))
    reactions = [
        Reaction({"a": -1, "b": 1, "T": 5}, rate=lambda c: 3 * c["a"] - c["b"]),
        Reaction({"T": 1}, rate=lambda c: sum(grad("phi") ** 2)),
    ]
    history = Simulation(Model(species, reactions), box(UNIT, 16)).run(1e3)
    assert len(history["t"]) < 60 and abs(history["max_T"]).max() < 1e-9


@pytest.mark.slow_after_first
@pytest.mark.parametrize("boundary", [{}, walls(2, 2), walls(-1, 5)])
def test_a_variable_at_rest_takes_ever_longer_steps(boundary):
    v = Variable("v", lambda x: 2 + cos(pi * x[0]), diffusivity=1, boundary=boundary)
    assert len((sim := Simulation(Model([v]), box(UNIT, 16))).run(1e18)["t"]) < 250
    assert sim.mass() == pytest.approx(2, rel=1e-10)


@slow
def test_a_run_that_is_far_longer_than_a_transient_ends_in_the_right_well():
    model = Model([Variable("v", 0.1)], [Reaction({"v": 1}, rate=lambda c: c["v"] - c["v"] ** 3)])
    (sim := Simulation(model, box(UNIT, 2))).run(1e9)
    assert sim.mass() == pytest.approx(1)


def neumann(latent, cold, warm):
    """The heat that has left a liquid by t = 1, if each phase has a capacity and conductivity 1."""

    def defect(k):
        return exp(-(k**2)) * (cold / erf(k) - warm / erfc(k)) - latent * k * np.sqrt(pi)

    return 2 * cold / erf(brentq(defect, 1e-3, 3)) / np.sqrt(pi)


@slow
@pytest.mark.parametrize("warm", [0, 1])
def test_latent_heat_as_a_steep_storage_in_kelvin(warm):
    def enthalpy(c):
        return c["T"] + 4 * np.clip((c["T"] - 273) / 1e-3 + 1, 0, 1)

    own = Variable("T", 273 + warm, diffusivity=1, storage=enthalpy, boundary={"x-": Fixed(271)})
    history = Simulation(Model([own]), box([(0, 6)], 32)).run(1)
    assert history["inflow_T_x-"][-1] == pytest.approx(-neumann(4, 2, warm), rel=5e-3)
    assert_balanced(history, {"T": 1})
    assert len(history["t"]) < 400


@slow
def test_a_liquid_at_its_melting_point_freezes_by_neumanns_law():
    def conduction(c):
        return 1.0 * ((c["H"] < 0) | (c["H"] > 4))

    own = Variable("H", 4, diffusivity=conduction, boundary={"x-": Fixed(-2)})
    history = Simulation(Model([own]), box([(0, 3)], 32)).run(1)
    assert history["inflow_H_x-"][-1] == pytest.approx(-neumann(4, 2, 0), rel=5e-3)
    assert len(history["t"]) < 400


@slow
@pytest.mark.parametrize(("left", "right"), [(1, -0.5), (-1, 1), (-0.2, -1)])
def test_burgers_shocks_and_fans_of_either_sign(left, right):
    def exact(x):
        return (
            np.clip(x[0], left, right)
            if left < right
            else np.where(x[0] < (left + right) / 2, left, right)
        )

    def start(x):
        return np.where(x[0] < 0, left, right)

    u = Variable("u", start, flux=lambda c: [c["u"] ** 2 / 2], boundary={"*": Outflow()})
    history = (sim := Simulation(Model([u]), box([(-2, 2)], 48))).run(1)
    jump = abs(left - right)
    assert distance(sim, exact) < 5e-3 * jump and len(history["t"]) < 600
    assert history["max_u"].max() - history["min_u"].min() < 1.02 * jump
    assert_balanced(history, {"u": 1}, size=jump)


@slow
@parallel
def test_a_wave_goes_round_a_periodic_axis():
    v = Variable("v", lambda x: sin(2 * pi * x[0]), storage=3, diffusivity=0.03, velocity=[1])
    (sim := Simulation(Model([v]), box(UNIT, 8), periodic=(0,))).run(1.25, rtol=1e-5)
    assert distance(sim, lambda x: -cos(2 * pi * x[0]) * exp(-0.05 * pi**2)) < 2e-4


@slow
def test_a_jump_inside_a_cell_starts_with_its_true_amount():
    for start, amount in (
        (lambda x: np.where(x[0] < 0.37, -3, 1), -0.48),
        (lambda x: 5 - 100 * (abs(x[0] - 0.4) < 1e-3), 4.8),
    ):
        sim = Simulation(Model([Variable("v", start, diffusivity=1)]), box(UNIT, 4))
        assert sim.mass() == pytest.approx(amount, rel=2e-3)


@slow
def test_a_variable_at_rest_keeps_its_jumps():
    model = Model(
        [Variable("w", lambda x: np.sign(x[0]))], [Reaction({"w": -1}, rate=lambda c: c["w"])]
    )
    (sim := Simulation(model, box([(-1, 1)], 4))).run(1, rtol=1e-6)
    assert sim.values() == pytest.approx(np.sign(sim.points[0]) * exp(-1), rel=1e-4)


@slow
def test_a_reaction_with_a_mobility_lowers_the_value():
    model = Model([Variable("v", -2, storage=4)], [Reaction({"v": 1}, lambda c: 2)])
    (sim := Simulation(model, box(UNIT, 2))).run(1, rtol=1e-6)
    assert sim.values() == pytest.approx(-2 * exp(-0.5), rel=1e-4)
    assert sim.chemical_potential() == pytest.approx(sim.values())


@slow
@settings(max_examples=12, phases=[Phase.generate])
@given(st.integers(0, 10**6))
def test_any_variable_balances_and_does_not_depend_on_its_zero(seed):
    rng = np.random.default_rng(seed)
    length, time, unit = 10.0 ** rng.integers(-6, 7, 3)
    bend, steep, speed, film, wall = rng.uniform([0, -2, -5, 0.1, -1], [2, 2, 5, 10, 2])
    cells, end, runs = int(rng.integers(8, 25)), time * 10 ** rng.uniform(-1, 4), []
    for zero in (0, 100 * unit):

        def own(c, zero=zero):
            return (c["v"] - zero) / unit

        v = Variable(
            "v",
            lambda x, zero=zero: zero + unit * cos(3 * x[0] / length),
            diffusivity=lambda c, own=own: 0.1 * length**2 / time / unit * exp(steep * own(c)),
            storage=lambda c, own=own: own(c) + bend * own(c) ** 3,
            flux=lambda c, own=own: [speed * length / time * np.tanh(own(c))],
            boundary={
                "x-": Fixed(zero + wall * unit),
                "x+": Influx(lambda c, own=own: -film * length / time * own(c)),
            },
        )
        history = (sim := Simulation(Model([v]), box([(0, length)], cells))).run(end)
        assert_balanced(history, {"v": 1})
        assert len(history["t"]) < 1000
        runs.append(cases.ordered(sim) - zero)
    assert np.abs(runs[0] - runs[1]).mean() < 5e-3 * unit


@slow
def test_a_storage_that_is_flat_at_the_start_keeps_its_initial_values():
    """Gardner's soil drains from saturation. Its water content then diffuses linearly."""

    def wet(c):
        return exp(2 * np.minimum(c["h"], 0))

    h = Variable("h", 0.1, diffusivity=wet, storage=wet, boundary={"x-": Fixed(-1)})
    sim = Simulation(Model([h]), box(UNIT, 16))
    assert sim.values() == pytest.approx(0.1)
    sim.run(0.01)
    assert 1 - sim.mass() == pytest.approx(2 * (1 - exp(-2)) * np.sqrt(0.005 / pi), rel=5e-3)


@slow
@pytest.mark.parametrize("cells", [16, 17])
def test_a_level_set_follows_its_viscosity_solution(cells):
    eroding = Reaction({"h": -1}, rate=lambda c: np.sqrt(sum(grad("h") ** 2) + 1e-12))
    model = Model([Variable("h", lambda x: abs(x[0]))], [eroding])
    (sim := Simulation(model, box([(-1, 1)], cells))).run(0.4)
    assert distance(sim, lambda x: (abs(x[0]) - 0.4).clip(0)) < 0.01


def sound(pressure, cells):
    p = Variable("p", pressure, flux=lambda c: [4 * c["u"]])
    u = Variable("u", 0, storage=4, flux=lambda c: [c["p"]])
    return Simulation(Model([p, u]), box(UNIT, cells), periodic=(0,))


@slow
def test_a_square_pulse_of_sound_splits_in_two():
    history = (sim := sound(lambda x: 1.0 * (abs(x[0] - 0.5) < 0.125), 32)).run(0.25)
    smeared = 4 * 0.5 * 0.5 / 32  # four jumps of a half, each misplaced by half a cell
    assert distance(sim, lambda x: 0.5 * (abs(abs(x[0] - 0.5) - 0.25) < 0.125), "p") < smeared
    assert len(history["t"]) < 400


@slow
@pytest.mark.checked
@pytest.mark.filterwarnings("error")
def test_a_standing_wave_passes_through_zero_without_a_warning():
    (sim := sound(lambda x: cos(2 * pi * x[0]), 8)).run(1)
    assert distance(sim, lambda x: cos(2 * pi * x[0]), "p") < 0.01


@slow
@pytest.mark.checked
def test_a_model_of_variables_alone_observes_a_law():
    model = Model([Variable("v", lambda x: cos(pi * x[0]), diffusivity=1)])
    sim = Simulation(model, box(UNIT, 4), observe={"square": jko.Total(lambda c: c["v"] ** 2)})
    assert sim.run(0.05)["square"][-1] == pytest.approx(exp(-0.1 * pi**2) / 2, rel=3e-3)


def test_a_steady_state_of_two_species_that_heat_a_variable():
    species = [jko.Species("a", 1), jko.Species("b", 0), Variable("T", 0, diffusivity=1)]
    step = Reaction({"a": -1, "b": 1, "T": 6}, rate=lambda c: 2 * c["a"] - c["b"])
    (sim := Simulation(Model(species, [step]), box(UNIT, 2))).steady()
    assert sim.values("T") == pytest.approx(4)
