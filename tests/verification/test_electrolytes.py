"""Ions in their own electric field: double layers, junctions and membranes."""

import numpy as np
import pytest
from cases import assert_balanced, assert_sound, error, total
from electrolytes import DEBYE, FARADAY, RT, D, at, cell, distance, gouy_chapman, graded, ions, salt
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import exprel

import jko_dolfinx as jko
from jko_dolfinx import Field, Fixed, Influx

pytestmark = [pytest.mark.checked, pytest.mark.filterwarnings("error::jko_dolfinx.AccuracyWarning")]
slow = pytest.mark.slow
IONS = ({"p": 1}, {"m": 1})
GROUNDED = {"*": Fixed(0)}
SEALED = {"*": Influx(0)}  # the same walls, in the form of an open species


@pytest.mark.parametrize("how", ["steady", pytest.param("run", marks=slow)])
def test_double_layer(how):
    model = salt({"x-": Fixed(4), "x+": Fixed(0)}, 2, boundary={"x+": Fixed(1)})
    sim = jko.Simulation(model, jko.box([(0, 12)], 64))
    if how == "run":
        assert_balanced(sim.run(2000.0), IONS)
    else:
        sim.steady()
    assert at(sim, 1.0) == pytest.approx(1.15148715, rel=1e-5)
    assert sim.mass("m") - sim.mass("p") == pytest.approx(4 * np.sinh(2), rel=1e-5)  # Grahame's


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("ratio", "cells", "options"),
    [(1e-4, 32, {}), (1e-4, 32, {"boundary": SEALED}), (1e-7, 48, {})],
)
def test_electrolyte_in_si_units_charges_in_its_rc_time(ratio, cells, options):
    sim, length, time = cell(1e-3, ratio, cells, **options)
    sim.run(time)
    assert at(sim, length / 4) == pytest.approx(1e-3 / 2 / np.e, rel=3e-3)
    history = sim.run(10 * length**2 / D)
    assert at(sim, DEBYE) == pytest.approx(1e-3 / np.e, rel=1e-3)
    assert len(history["t"]) < 250 and history["dt"].max() > 1e6 * DEBYE**2 / D
    assert_sound(history, IONS)


@pytest.mark.parametrize("volts", [0.1, pytest.param(0.2, marks=slow)])
def test_strong_double_layer_takes_its_ions_from_the_bulk(volts):
    sim, _, _ = cell(volts, cells=48)
    sim.steady()
    wall = volts * FARADAY / RT
    bulk = brentq(lambda c: c + 8e-4 * np.sqrt(c) * np.sinh(wall / 4) ** 2 - 1, 0, 1)
    assert at(sim, DEBYE) * FARADAY / RT == pytest.approx(gouy_chapman(wall, bulk**0.5), rel=1e-4)


def by_finite_volumes(end, left, permittivity, diffusivities, cells=400):
    """Scharfetter and Gummel's fluxes on (0, 1), with φ(0) = left(t) and φ(1) = 0."""
    h, charges = 1 / cells, np.array([[1], [-1]])
    matrix = 2 * np.eye(cells) - np.eye(cells, k=1) - np.eye(cells, k=-1)
    matrix[0, 0] = matrix[-1, -1] = 3
    inverse = np.linalg.inv(matrix)

    def potential(t, c):
        return inverse @ (c[0] - c[1]) * h**2 / permittivity + 2 * left(t) * inverse[:, :1]

    def rate(t, y):
        c = y.reshape(2, cells, -1)
        step = charges[..., None] * np.diff(potential(t, c), axis=0)
        flux = c[:, :-1] / exprel(step) - c[:, 1:] / exprel(-step)
        flux *= np.reshape(diffusivities, (2, 1, 1)) / h**2
        return -np.diff(flux, axis=1, prepend=0, append=0).reshape(y.shape)

    found = solve_ivp(rate, (0, end), np.ones(2 * cells), "BDF", rtol=1e-6, vectorized=True)
    c, x = found.y[:, -1].reshape(2, cells, 1), h * (np.arange(cells) + 0.5)
    return x, {"p": c[0, :, 0], "m": c[1, :, 0], "phi": potential(end, c)[:, 0]}


@slow
@pytest.mark.parametrize("options", [{}, {"boundary": SEALED}], ids=["closed", "open"])
@pytest.mark.parametrize(
    "left",
    [lambda t: 5 + 0 * t, lambda t: 4 * np.sin(40 * t), lambda t: np.where(t < 0.1, 3.0, -3.0)],
    ids=["constant", "alternating", "reversed"],
)
def test_charging_far_from_linear_follows_finite_volumes(left, options):
    steady = left(0.0) == left(1.0)
    plates = {"x-": Fixed(5 if steady else lambda x, t: left(t)), "x+": Fixed(0)}
    model = salt(plates, 0.02, diffusivities=(1, 0.4), **options)
    sim = jko.Simulation(model, graded(1, 12, 0.2))
    history = sim.run(0.15)
    (assert_sound if steady else assert_balanced)(history, IONS)
    x, expected = by_finite_volumes(0.15, left, 0.02, (1, 0.4), cells=200)
    for name, values in expected.items():
        assert abs(at(sim, x, name) - values).sum() < 4e-3 * abs(values).sum()


@pytest.mark.parametrize("linear_solver", ["direct", "gamg"])
def test_neutral_salt_diffuses_at_the_ambipolar_rate(linear_solver):
    def start(x):
        return 1 + 0.5 * np.cos(np.pi * x[0])

    model = salt(permittivity=1e-10, initial=start, diffusivities=(1, 4))
    sim = jko.Simulation(model, jko.box([(0, 1)], 8), linear_solver=linear_solver)
    history = sim.run(0.05)
    assert_sound(history, IONS)
    assert len(history["t"]) < 100

    def exact(x):
        return 1 + (start(x) - 1) * np.exp(-1.6 * np.pi**2 * 0.05)

    assert error(sim, exact, "p") < 3e-4
    mean = total(sim.weights * np.log(exact(sim.points)))
    assert distance(sim, lambda x: 0.6 * (np.log(exact(x)) - mean)) < 3e-3


def test_reactions_may_change_the_net_charge_that_is_removed():
    """ρ_t = ρ_xx + div(ρ∇φ) + ρ: the mean grows, and with it the rate at which a mode relaxes."""
    species = jko.Species("n", lambda x: 1 + 1e-4 * np.cos(x[0]))
    growth = jko.Reaction({"n": 1}, rate=lambda c: c["n"])
    model = jko.Model([species], [growth], [Field("phi", {"n": 1})])
    sim = jko.Simulation(model, jko.box([(0, np.pi)], 6))
    sim.run(1.0)
    assert distance(sim, lambda x: 1e-4 * np.exp(1 - np.e) * np.cos(x[0])) < 1e-2


@slow
@pytest.mark.parallel
def test_a_weak_acid_keeps_its_equilibrium_across_a_double_layer():
    net = jko.reaction_diffusion(
        {"HA <=> H + A": (2.0, 4.0)}, {"HA": 1, "H": 0, "A": 0}, dict.fromkeys(["HA", "H", "A"], 1)
    )
    plates = {"x-": Fixed(2), "x+": Fixed(0)}
    field = Field("phi", {"H": 1, "A": -1}, permittivity=0.05, boundary=plates)
    sim = jko.Simulation(jko.Model(net.species, net.reactions, [field]), jko.box([(0, 1)], 12))
    assert_sound(sim.run(8.0), [{"HA": 1, "H": 1}, {"HA": 1, "A": 1}])
    assert sim.values("H") * sim.values("A") / sim.values("HA") == pytest.approx(0.5, rel=1e-4)
    level = sim.values("H") * np.exp(sim.values("phi"))
    assert level == pytest.approx(total(sim.weights * level), rel=1e-4)


def test_current_through_a_cell_follows_its_electrodes_kinetics():
    """The anion is at rest, so in a neutral bulk c = 1 + j(x − 1)/2, and φ = log c."""
    plating = Influx(lambda c: -0.8 * c["p"] * np.exp(c["phi"]))
    cation = jko.Species("p", 1, boundary={"x-": plating, "x+": Fixed(1)})
    anion = jko.Species("m", 1, boundary={"x+": Fixed(1)})
    field = Field("phi", {"p": 1, "m": -1}, permittivity=1e-8, boundary={"x+": Fixed(0)})
    sim = jko.Simulation(jko.Model([cation, anion], fields=[field]), graded(1, 24, 1e-4))
    sim.steady()
    current = brentq(lambda j: 0.8 * (1 - j / 2) ** 2 - j, 0, 2)
    assert sim.inflow("x+", "p") == pytest.approx(current, rel=1e-3)
    assert distance(sim, lambda x: np.log(1 + current * (x[0] - 1) / 2)) < 1e-3


@pytest.mark.parametrize("options", [{}, {"boundary": SEALED}], ids=["closed", "open"])
def test_a_walls_charge_may_depend_on_the_ions_beside_it(options):
    wall = Influx(lambda c: -6 / (1 + c["p"]))  # an acid that the cations neutralise
    model = salt({"x-": wall, "x+": Fixed(0)}, 2, **options)
    sim = jko.Simulation(model, jko.box([(0, 12)], 32))
    assert sim.steady().iterations < 120  # for a dozen steps
    phi, p, m = (at(sim, [0, 6], name) for name in ("phi", "p", "m"))
    # The first integral of the Poisson–Boltzmann equation, from the middle, where φ is flat.
    assert p[0] * m[0] == pytest.approx(p[1] * m[1], rel=1e-3)
    assert (3 / (1 + p[0])) ** 2 == pytest.approx(p[0] + m[0] - p[1] - m[1], rel=1e-3)
    assert phi[0] - phi[1] == pytest.approx(np.log(p[1] / p[0]), rel=1e-3)


@slow
def test_diode_passes_shockleys_current():
    """Carriers that do not recombine, between ohmic contacts: j = 2n²(eᵛ − 1)/width."""
    least, bias = 1e-8, 3.0

    def carriers(name, sign):
        ends = {"x-": Fixed(1 if sign > 0 else least), "x+": Fixed(least if sign > 0 else 1)}
        return jko.Species(name, lambda x: np.where(sign * x[0] < 0, 1, least), boundary=ends)

    contacts = {"x-": Fixed(bias + np.log(least) / 2), "x+": Fixed(-np.log(least) / 2)}
    field = Field(
        "phi",
        {"p": 1, "n": -1},
        permittivity=1e-4,
        background=lambda x: np.sign(x[0]),
        boundary=contacts,
    )
    line = jko.box([(-1, 1)], 48)
    line.geometry.x[:, 0] = np.sinh(4 * line.geometry.x[:, 0]) / np.sinh(4)
    sim = jko.Simulation(jko.Model([carriers("p", 1), carriers("n", -1)], fields=[field]), line)
    sim.steady()
    # Where holes are the minority, their current is (eᵛ − 1)·least/∫exp(φ − φ(1)).
    barrier = total(sim.weights * np.exp(sim.values("phi") + np.log(least) / 2))
    assert barrier == pytest.approx(1 - np.sqrt(1e-4 * (-np.log(least) - bias)), rel=0.03)
    assert -sim.inflow("x+", "p") == pytest.approx(np.expm1(bias) * least / barrier, rel=1e-3)


@slow
@pytest.mark.parametrize(("volts", "cells"), [(0.4, 40), (0, 40), (-1, 80)])
def test_so_does_silicon_on_a_mesh_with_two_cells_to_its_junction(volts, cells):
    charge, heat, glass, doping, least, half = 1.602e-19, 4.14e-21, 1.04e-10, 1e22, 1e10, 4e-6
    thermal = heat / charge
    built_in = thermal * np.log(doping / least)

    def carriers(name, diffusivity, ends):
        return jko.Species(
            name,
            lambda x: np.where(x[0] < 0, *ends),
            jko.Entropy(heat),
            lambda c: diffusivity / heat * c,
            boundary={"x-": Fixed(ends[0]), "x+": Fixed(ends[1])},
        )

    field = Field(
        "phi",
        {"p": charge, "n": -charge},
        permittivity=glass,
        background=lambda x: charge * doping * np.sign(x[0]),
        boundary={"x-": Fixed(volts - built_in / 2), "x+": Fixed(built_in / 2)},
    )
    pair = [carriers("p", 1.2e-3, (doping, least)), carriers("n", 3.6e-3, (least, doping))]
    sim = jko.Simulation(jko.Model(pair, fields=[field]), jko.box([(-half, half)], cells))
    sim.steady()
    depleted = np.sqrt(glass * (built_in - volts - 2 * thermal) / (charge * doping))
    saturation = 1.2e-3 * least / (half - depleted)
    found = -sim.inflow("x+", "p") / saturation
    assert found == pytest.approx(np.expm1(volts / thermal), rel=2e-3, abs=1e-4)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("how", ["steady", "run"])
def test_a_membrane_has_donnans_potential_although_its_layers_are_not_resolved(how):
    def inside(x):
        return 10.0 * (abs(x[0] - 1.5) < 0.5)

    baths = {"*": Fixed(1)}
    pair = [jko.Species("p", lambda x: 1 + inside(x), boundary=baths), ions(boundary=baths)[1]]
    field = Field(
        "phi",
        {"p": 1, "m": -1},
        permittivity=1e-4,
        background=lambda x: -inside(x),
        boundary=GROUNDED,
    )
    sim = jko.Simulation(jko.Model(pair, fields=[field]), jko.box([(0, 3)], 30))
    sim.steady() if how == "steady" else sim.run(20.0)
    assert at(sim, 1.5) == pytest.approx(-np.arcsinh(5), rel=1e-4)


@slow
def test_a_steep_layer_on_a_coarse_mesh_ends_soon_and_warns():
    pair = [jko.Species(n, c, boundary={"x+": Fixed(c)}) for n, c in (("Ca", 1), ("Cl", 2))]
    field = Field("phi", {"Ca": 2, "Cl": -1}, boundary={"x-": Fixed(-4), "x+": Fixed(0)})
    sim = jko.Simulation(jko.Model(pair, fields=[field]), jko.box([(0, 10)], 16))
    with pytest.warns(jko.AccuracyWarning, match="too coarse"):
        assert sim.steady().iterations < 200


@pytest.mark.checked(False)
@slow
@settings(max_examples=5)
@given(st.tuples(*[st.integers(-12, 12)] * 5), st.booleans())
def test_any_units_give_the_same_answer(powers, sealed):
    def solve(length, time, density, energy, charge):
        volt = energy / charge
        plates = {"x-": Fixed(3 * volt), "x+": Influx(-charge * density * length / 10)}
        permittivity = 0.05 * charge * density * length**2 / volt
        field = Field(
            "phi", {"p": charge, "m": -charge}, permittivity=permittivity, boundary=plates
        )
        rates = length**2 / time * np.array([1, 2])
        species = ions(density, rates, energy, boundary=SEALED if sealed else {})
        sim = jko.Simulation(jko.Model(species, fields=[field]), jko.box([(0, length)], 6))
        steps = len(sim.run(0.1 * time)["t"])
        return steps, at(sim, np.array([0.2, 0.9]) * length) / volt

    (steps, values), (plain_steps, plain) = solve(*10.0 ** np.array(powers)), solve(1, 1, 1, 1, 1)
    assert values == pytest.approx(plain, rel=1e-3)
    assert abs(steps - plain_steps) <= 0.2 * plain_steps


@slow
@pytest.mark.parametrize("options", [{}, {"boundary": {"x+": Influx(0)}}], ids=["closed", "open"])
def test_counterions_line_a_pore_that_is_periodic_along_its_axis(options):
    """Liouville's solution for the radius 1, in a flow along the pore: n = 4/(1 − r²/2)²."""
    field = Field("phi", {"n": 1}, boundary={"x+": Influx(-4)})
    species = jko.Species("n", lambda x: 8 + np.sin(2 * np.pi * x[1]), velocity=[0, 3], **options)
    mesh = jko.box([(0, 1), (0, 1)], (6, 3))
    model = jko.Model([species], fields=[field])
    sim = jko.Simulation(model, mesh, periodic=(1,), symmetry="cylindrical")
    sim.steady()
    assert error(sim, lambda x: 4 / (1 - x[0] ** 2 / 2) ** 2) < 1e-4


@slow
@pytest.mark.parametrize("options", [{}, {"boundary": {"x+": Fixed(0.1)}}], ids=["closed", "open"])
def test_crowded_ions_fill_a_layer_and_no_more(options):
    energy = jko.LocalEnergy(lambda r: r * np.log(r) + (1 - r) * np.log(1 - r))
    ion = jko.Species("n", 0.1, energy, lambda r: r * (1 - r), **options)
    plates = {"x-": Fixed(-10), "x+": Fixed(0)}
    field = Field("phi", {"n": 1}, permittivity=0.1, background=-0.1, boundary=plates)
    sim = jko.Simulation(jko.Model([ion], fields=[field]), jko.box([(0, 10)], 40))
    sim.run(1.0) if options else assert_sound(sim.run(1.0), [{"n": 1}])
    sim.steady()
    n, phi = sim.values(), sim.values("phi")
    middle = at(sim, 2.0, "n")
    level = np.log(middle / (1 - middle)) + at(sim, 2.0)
    assert total(sim.weights * abs(n - 1 / (1 + np.exp(phi - level)))) < 2e-3 * sim.mass()


@slow
@pytest.mark.parametrize(
    ("cells", "permittivity", "dilute"),
    [(32, 1e-8, 0.1), (16, 1e-12, 1e-4), pytest.param(33, 1e-10, 1e-6, marks=slow)],
)
def test_a_sharp_liquid_junction_soon_has_plancks_potential(cells, permittivity, dilute):
    def step(x):
        return np.where(x[0] < 0, 1, dilute)

    model = salt(None, permittivity, initial=step, diffusivities=(9.3, 2))
    sim = jko.Simulation(model, jko.box([(-1, 1)], cells))
    assert len(sim.run(0.003)["t"]) < 150
    assert at(sim, 0.95) - at(sim, -0.95) == pytest.approx(-7.3 / 11.3 * np.log(dilute), rel=2e-3)
    assert abs(total(sim.weights * sim.values("phi"))) < 1e-10


@pytest.mark.parametrize(("volts", "depth"), [(2, 5), (4, 2), (8, 0.25)])
def test_a_first_cell_of_the_manuals_depth_holds_grahames_charge(volts, depth):
    model = salt({"x-": Fixed(volts), "x+": Fixed(0)}, 2, boundary={"x+": Fixed(1)})
    for thinner, low in ((1, 0.25), (8, 0.02)):
        mesh = jko.box([(0, 1)], 14)
        mesh.geometry.x[:, 0] = depth / thinner * (1.7 ** (14 * mesh.geometry.x[:, 0]) - 1) / 0.7
        sim = jko.Simulation(model, mesh)
        sim.steady()
        assert sim.mass("m") - sim.mass("p") == pytest.approx(4 * np.sinh(volts / 2), rel=3.5e-3)
        assert at(sim, 0, "m") == pytest.approx(np.exp(volts), rel=low)
