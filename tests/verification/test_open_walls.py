"""Reservoirs and fluxes, against known solutions."""

import warnings

from mpi4py import MPI

import numpy as np
import pytest
from cases import assert_balanced, error, everywhere, scalar
from dolfinx import mesh
from hypothesis import given, settings
from hypothesis import strategies as st
from open_cases import MEMBRANE, line, run, source
from scipy.integrate import quad

import jko_dolfinx as jko
from jko_dolfinx import Fixed, Influx, Outflow

slow = pytest.mark.slow
pytestmark = [pytest.mark.checked, pytest.mark.filterwarnings("error::jko_dolfinx.AccuracyWarning")]
CROWDING = jko.LocalEnergy(lambda r: r * np.log(r) + (1 - r) * np.log(1 - r))


@slow
@pytest.mark.parametrize(
    ("symmetry", "mean"),
    [(None, 0.30211809), ("cylindrical", 0.39417581), ("spherical", 0.22952126)],
)
def test_a_body_drains_through_absorbing_walls(symmetry, mean):
    history = run(line(scalar(1, boundary={"*": Fixed(0)}), symmetry=symmetry), 0.1, rtol=1e-5)
    assert history["mass_rho"][-1] / history["mass_rho"][0] == pytest.approx(mean, rel=1e-5)
    assert (np.diff(history["inflow_rho_*"]) < 0).all()


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("length", "time", "density"), [(1, 1, 1), (1e-6, 1e3, 1e20)])
def test_permeation_in_any_units(length, time, density):
    walls = {"x-": Fixed(density), "x+": Fixed(0)}
    model = scalar(0, mobility=lambda r: length**2 / time * r, boundary=walls)
    sim, mass = line(model, 16, (0, length)), density * length
    run(sim, 0.1 * time, rtol=1e-4)
    assert sim.inflow("x+") == pytest.approx(-0.29289965 * mass / time, rel=1e-3)
    left = -run(sim, 0.5 * time, rtol=1e-4)["inflow_rho_x+"][-1]
    assert left == pytest.approx(0.33479071 * mass, rel=1e-3)


@slow
def test_the_slowest_mode_decays_at_robins_rate():
    sim = line(scalar(1, boundary={"x+": Influx(lambda c: -2 * c["rho"])}))
    run(sim, 1.5, rtol=1e-4)
    assert -sim.inflow("x+") / sim.mass() == pytest.approx(1.15965758, rel=1e-4)
    assert sim.inflow("x-") == 0


def trapping(rates, traps, held, cells):
    initial, walls = {"m": 0, "e": traps, "c": 0}, {"m": {"x-": Fixed(held), "x+": Fixed(0)}}
    return line(
        jko.reaction_diffusion({"m + e <=> c": rates}, initial, {"m": 1}, boundary=walls), cells
    )


@slow
@pytest.mark.parallel
def test_traps_hold_up_a_front():
    sim = trapping((1e3, 1), 1, 0.01, 32)
    assert_balanced(sim.run(20), [{"m": 1, "c": 1}, {"e": 1, "c": 1}])
    assert sim.mass("c") == pytest.approx(0.577293, rel=1e-3)


@pytest.mark.checked(False)
@slow
@pytest.mark.parametrize("rates", [(1e15, 4.5e8), pytest.param((1e10, 1), marks=slow)])
def test_traps_that_no_mesh_resolves_give_stefans_front(rates):
    sim = trapping(rates, 0.1, 1e-4, 16)
    assert_balanced(sim.run(200, rtol=0.01), [{"m": 1, "c": 1}, {"e": 1, "c": 1}])
    assert sim.mass("c") == pytest.approx(np.sqrt(2 * 1e-4 * 0.1 * 200), rel=0.05)


@slow
def test_uptake_saturates():
    uptake = {"u -> 0": lambda c: 20 * c["u"] / (0.1 + c["u"])}
    sim = line(
        jko.reaction_diffusion(uptake, {"u": 0}, {"u": 1}, boundary={"u": {"x-": Fixed(1)}}), 16
    )
    sim.run(0.5)
    assert sim.mass() == pytest.approx(0.135668, rel=1e-3)


@slow
@pytest.mark.parametrize("cell", ["quadrilateral", "triangle"])
@pytest.mark.parametrize("value", [0, 1e-4])
def test_absorbing_walls_and_their_corners_keep_the_order(cell, value):
    def exact(x):
        return value + np.sin(np.pi * x[0]) * np.sin(np.pi * x[1])

    def wrong(cells):
        made = source(lambda x: 2 * np.pi**2 * (exact(x) - value))
        square = mesh.create_unit_square(MPI.COMM_WORLD, cells, cells, mesh.CellType[cell])
        sim = jko.Simulation(
            scalar(0, boundary={"*": Fixed(value)}, reactions=made), square, degree=3
        )
        sim.steady()
        return error(sim, exact), abs(sim.inflow("y+") / 2 + 1)

    assert (np.log2(np.divide(wrong(3), wrong(6))) > 3.7).all()


@slow
@pytest.mark.parametrize("cell", ["quadrilateral", "triangle"])
def test_every_condition_keeps_the_order_in_a_flow_that_changes(cell):
    """ρ = 2 + e^−t cos(x) sin(y + t), in the flow (1, 0), which has no slope at x = π."""

    def exact(x, t):
        return 2 + np.exp(-t) * np.cos(x[0]) * np.sin(x[1] + t)

    def made(x, t):
        along = np.cos(x[0]) * (np.cos(x[1] + t) + np.sin(x[1] + t))
        return np.exp(-t) * (along - np.sin(x[0]) * np.sin(x[1] + t))

    def robin(c, x, t):
        given = 2 + np.exp(-t) * np.cos(x[0]) * np.sin(x[1] + t)
        return np.exp(-t) * np.cos(x[0]) * np.cos(x[1] + t) + 5 * (given - c["rho"])

    def wrong(cells):
        walls = {"*": Fixed(exact), "x+": Outflow(), "y+": Influx(robin)}
        model = scalar(
            lambda x: exact(x, 0), boundary=walls, velocity=[1, 0], reactions=source(made)
        )
        corners = [[0, 0], [np.pi, 2]]
        domain = mesh.create_rectangle(MPI.COMM_WORLD, corners, [cells] * 2, mesh.CellType[cell])
        sim = jko.Simulation(model, domain, degree=2)
        sim.run(0.3, dt=0.02, order=3)
        return error(sim, lambda x: exact(x, 0.3))

    assert np.log2(wrong(4) / wrong(8)) > 2.7


@slow
def test_a_value_that_touches_zero_keeps_the_order():
    def exact(x, t):
        return 1 - np.exp(-x[0]) * np.cos(2 * t - x[0])

    def wrong(cells):
        sim = line(
            scalar(lambda x: exact(x, 0), boundary={"*": Fixed(exact)}), cells, (0, 3), degree=3
        )
        run(sim, np.pi, dt=np.pi / 100, order=5)
        return error(sim, lambda x: exact(x, np.pi))

    assert np.log2(wrong(4) / wrong(8)) > 3.7


@slow
@pytest.mark.parametrize("speed", [1e3, 1e12])
def test_a_fast_robin_wall_is_as_exact_as_a_slow_one(speed):
    walls = {
        "x-": Influx(lambda c: speed * (1 - c["rho"])),
        "x+": Influx(lambda c: -speed * c["rho"]),
    }
    sim = line(scalar(0, boundary=walls))
    run(sim, 0.05)
    sim.steady()
    assert error(sim, lambda x: (1 + speed * (1 - x[0])) / (2 + speed)) < 1e-8
    assert sim.inflow("x+") == pytest.approx(-speed / (2 + speed), rel=1e-6)


@slow
def test_a_flux_that_fades_at_the_last_moment_drains_the_body():
    """It is −1 until the wall runs empty at t = 2/3, and the wall then absorbs."""
    sim = line(scalar(1, boundary={"x+": Influx(lambda c: -c["rho"] / (1e-9 + c["rho"]))}))
    run(sim, 0.6)
    assert sim.mass() == pytest.approx(0.4, rel=1e-6)
    run(sim, 2)
    assert -sim.inflow("x+") / sim.mass() == pytest.approx(np.pi**2 / 4, rel=1e-3)


def test_one_step_of_any_length_finds_the_flux_through():
    sim = line(scalar(0, boundary={"x-": Influx(1), "x+": Fixed(0)}))
    sim.step(1e25)
    assert error(sim, lambda x: 1 - x[0]) < 1e-8


@pytest.mark.slow_after_first
@pytest.mark.parametrize("m", [0.5, 2, 4])
def test_nonlinear_diffusion_keeps_its_infinite_slope(m):
    sim = line(scalar(0, jko.PowerLaw(m), boundary=MEMBRANE))
    assert sim.steady().iterations < 40
    assert error(sim, lambda x: (1 - x[0]) ** (1 / m)) < 1e-7
    assert sim.inflow("x-") == pytest.approx(1, rel=1e-7)


def test_a_diffusivity_that_grows_exponentially():
    sim = line(scalar(0, mobility=lambda r: r * np.exp(4 * r), boundary=MEMBRANE))
    sim.steady()
    assert error(sim, lambda x: np.log1p(np.expm1(4) * (1 - x[0])) / 4) < 1e-4


@slow
def test_a_rising_reservoir_drives_a_front():
    sim = line(scalar(0, jko.PowerLaw(2), boundary={"x-": Fixed(lambda x, t: t / 2)}), 16)
    run(sim, 0.7)
    assert error(sim, lambda x: np.maximum(0.7 - x[0], 0) / 2) < 1e-3


@slow
def test_a_reservoir_may_be_full():
    sim = line(scalar(0, CROWDING, lambda r: r * (1 - r), boundary=MEMBRANE), 16)
    assert run(sim, 0.1)["max_rho"].max() <= 1
    assert sim.inflow("x+") == pytest.approx(-0.29289965, rel=2e-3)


@pytest.mark.parametrize("jump", [-3, 3])
def test_two_materials_share_by_their_solubility(jump):
    energy = jko.Entropy() + jko.Potential(lambda x: jump * (x[0] > 0.5))
    diffusivity = jko.Coefficient(lambda x: np.where(x[0] > 0.5, 0.1, 1))
    sim = line(scalar(0, energy, lambda r: diffusivity * r, boundary=MEMBRANE))
    sim.steady()
    flux = 1 / (0.5 + 5 * np.exp(jump))
    assert sim.inflow("x+") == pytest.approx(-flux, rel=1e-8)
    assert (
        error(sim, lambda x: np.where(x[0] < 0.5, 1 - flux * x[0], 10 * flux * (1 - x[0]))) < 1e-8
    )


@pytest.mark.slow_after_first
@pytest.mark.parametrize("height", [8, 20])
def test_escape_over_a_barrier_has_kramers_rate(height):
    def potential(x):
        return height * (x[0] ** 2 - 1) ** 2

    time = quad(lambda x: np.exp(potential([x])), -1, 1)[0]
    time *= quad(lambda x: np.exp(-potential([x])), -2, 0)[0]
    energy = jko.Entropy() + jko.Potential(potential)
    model = scalar(
        lambda x: np.exp(-4 * height * (x[0] + 1) ** 2), energy, boundary={"x+": Fixed(0)}
    )
    masses = run(line(model, 48, (-2, 1)), time)["mass_rho"]
    assert masses[-1] / masses[0] == pytest.approx(np.exp(-1), rel=0.01)


@slow
def test_a_reaction_on_a_wall_makes_an_absent_species_and_loses_nothing():
    species = [
        jko.Species(name, start, boundary={"x+": Influx(lambda c, nu=nu: nu * 2 * c["a"])})
        for name, start, nu in (("a", 1, -1), ("b", 0, 1))
    ]
    history = (sim := line(jko.Model(species))).run(1.5, rtol=1e-4)
    assert_balanced(history, [{"a": 1}, {"b": 1}])
    assert history["mass_a"] + history["mass_b"] == pytest.approx(1, abs=1e-13)
    assert sim.inflow("x+", "b") / sim.mass("a") == pytest.approx(1.15965758, rel=1e-4)


@slow
def test_an_influx_may_depend_on_species_that_have_no_condition():
    species = [
        jko.Species("a", 0, boundary={"x+": Influx(lambda c: c["moving"] * c["resting"])}),
        jko.Species("moving", lambda x: 2 - np.cos(np.pi * x[0])),
        jko.Species("resting", lambda x: 1 + x[0], mobility=None),
    ]
    (sim := line(jko.Model(species))).run(0.1, rtol=1e-5)
    assert sim.mass("a") == pytest.approx(0.4 - 2 * np.expm1(-0.1 * np.pi**2) / np.pi**2, rel=1e-4)


@slow
def test_a_reaction_with_a_mobility_takes_an_open_species():
    species = [
        jko.Species("a", 0, boundary={"x-": Fixed(1)}),
        jko.Species("b", 0, boundary={"x-": Fixed(0)}),
    ]
    swap = jko.Reaction({"a": -1, "b": 1}, lambda c: 2 * jko.log_mean(c["a"], c["b"]))
    sim = line(jko.Model(species, [swap]))
    sim.run(0.1)
    sim.steady()
    assert error(sim, lambda x: (1 + np.cosh(2 * (1 - x[0])) / np.cosh(2)) / 2, "a") < 1e-6


def test_a_kernel_acts_on_an_open_species():
    """With W = x²/2 the mass M is held as by V = M x²/2, and the walls then fix M."""
    energy = jko.Entropy() + jko.Interaction(lambda x: x[0] ** 2 / 2)
    sim = line(scalar(0.1, energy, boundary={"*": Fixed(0.3)}), 8, (-1, 1))
    sim.steady()
    assert error(sim, lambda x: 0.3 * np.exp(sim.mass() * (1 - x[0] ** 2) / 2)) < 1e-6


def test_a_tensor_on_a_periodic_strip():
    """sin(y − x/2)·exp(−x√3/2) solves div(D∇ρ) = 0."""

    def exact(x):
        return 1 + np.sin(x[1] - x[0] / 2) * np.exp(-np.sqrt(0.75) * x[0])

    tensor = np.array([[2, 1], [1, 2]])
    model = scalar(1, mobility=lambda r: r * tensor, boundary={"*": Fixed(exact)})
    sim = jko.Simulation(model, jko.box([(0, 1), (0, 2 * np.pi)], (3, 8)), periodic=(1,))
    sim.steady()
    assert error(sim, exact) < 1e-5


@pytest.mark.parametrize("cell", ["hexahedron", pytest.param("tetrahedron", marks=slow)])
def test_a_cube_holds_a_harmonic_function(cell):
    def exact(x):
        return 2 + x[0] * x[1] + x[2] ** 2 - x[0] ** 2

    walls = {"z+": Influx(2), "*": Fixed(exact)}
    cube = mesh.create_unit_cube(MPI.COMM_WORLD, 2, 2, 2, mesh.CellType[cell])
    sim = jko.Simulation(scalar(0, boundary=walls), cube, degree=2, linear_solver="gamg")
    sim.steady()
    assert error(sim, exact) < 1e-7
    assert sim.inflow("x+") == pytest.approx(-1.5, rel=1e-6)


def test_a_named_part_of_a_cylinder():
    """A disc of radius ½ on the lid gives 1 per area, and the base takes it."""
    walls = {"spot": Influx(1), "y-": Fixed(0)}
    spot = {"spot": lambda x: np.isclose(x[1], 1) & (x[0] <= 0.5)}
    domain = jko.box([(0, 1), (0, 1)], 4)
    sim = jko.Simulation(scalar(0, boundary=walls), domain, boundaries=spot, symmetry="cylindrical")
    sim.steady()
    assert [sim.inflow(part) for part in ("spot", "y+", "y-", "*")] == pytest.approx(
        [np.pi / 4, np.pi / 4, -np.pi / 4, 0]
    )


@slow
@pytest.mark.parametrize(
    ("symmetry", "flux"), [("cylindrical", 2 / np.log(50)), ("spherical", 4 / 49)]
)
def test_a_reservoir_far_thinner_than_a_cell_is_stable_and_warns_when_it_must(symmetry, flux):
    sim = line(scalar(1, boundary=MEMBRANE), 16, (0.02, 1), symmetry=symmetry)
    sim.steady()
    assert sim.inflow("x-") == pytest.approx(np.pi * flux, rel=0.01)
    sim = line(scalar(1, boundary=MEMBRANE), 16, (1e-4, 1), symmetry=symmetry)
    with pytest.warns(jko.AccuracyWarning, match="% in the inflow of 'rho' on 'x"):
        assert run(sim, 3)["max_rho"].max() < 1.1


def test_a_well_fills_its_surroundings_evenly():
    walls = {"x-": Fixed(1), "x+": Outflow()}
    model = scalar(0, mobility=lambda r: r / 100, velocity=lambda x: [1 / x[0]], boundary=walls)
    (sim := line(model, 16, (0.1, 50), symmetry="cylindrical")).steady()
    assert error(sim, lambda x: 1 + 0 * x[0]) < 1e-6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mobility": lambda r, x: r * np.where(x[0] < 0.01, 1e-4, 1)}, "the mesh is too coarse"),
        (
            {
                "energy": jko.Entropy()
                + jko.Potential(lambda x: 20 * np.exp(-44 * (x[0] - 0.5) ** 2))
            },
            "% in the inflow of 'rho' on 'x\\+'",
        ),
    ],
)
def test_a_flux_through_a_layer_that_is_not_resolved_is_warned_of(options, message):
    with pytest.warns(jko.AccuracyWarning, match=message):
        line(scalar(0, boundary=MEMBRANE, **options), 16).steady()


@slow
@pytest.mark.parametrize(
    ("law", "squared"),
    [
        (lambda c: 100 * np.sqrt(c["u"]), 400 / 3),
        (lambda c: 100 * c["u"] / (1e-6 + c["u"]), 200),
        (lambda c: 18 * np.where(c["u"] > 0, 1, 0), 36),
    ],
)
def test_a_catalyst_has_a_dead_core(law, squared):
    """The square of the inflow is twice the integral of the rate over u."""
    walls = {"u": {"x+": Fixed(1)}, "P": {"x+": Fixed(0)}}
    model = jko.reaction_diffusion(
        {"u -> P": law}, {"u": 0, "P": 0}, {"u": 1, "P": 1}, boundary=walls
    )
    history = (sim := line(model, 16)).run(0.3)
    assert len(history["t"]) < 300
    assert_balanced(history, [{"u": 1, "P": 1}])
    sim.steady()
    assert -sim.inflow("x+", "P") == pytest.approx(np.sqrt(squared), rel=1e-3)


def test_a_very_slow_film_still_sets_the_steady_state():
    sim = line(scalar(1, boundary={"x-": Influx(lambda c: 1e-11 * (2 - c["rho"]))}), 64)
    sim.steady()
    assert sim.mass() == pytest.approx(2, rel=1e-8)


@slow
def test_growth_beside_an_absorbing_wall_does_not_settle_at_zero():
    growth = [jko.Reaction({"rho": 1}, rate=lambda c: 100 * c["rho"] * (1 - c["rho"]))]
    (sim := line(scalar(0.1, boundary={"x-": Fixed(0)}, reactions=growth), 16)).steady()
    assert sim.inflow("x-") == pytest.approx(-10 / np.sqrt(3), rel=1e-5)
    walls = {"x-": Influx(lambda c: 5 * c["rho"] * (1 - c["rho"])), "x+": Fixed(0)}
    (sim := line(scalar(0.3, boundary=walls))).steady()
    assert sim.mass() == pytest.approx(0.4)


def test_the_inflow_at_the_start_comes_from_the_data():
    sim = line(scalar(lambda x: np.sin(np.pi * x[0]), boundary={"*": Fixed(0)}))
    assert sim.inflow("x-") == pytest.approx(-np.pi, rel=1e-3)
    assert line(scalar(1)).inflow("x-") == 0


@slow
@settings(max_examples=10)
@given(
    walls=st.lists(
        st.sampled_from([Fixed(0), Fixed(3), Influx(2), Outflow()]), min_size=2, max_size=2
    ),
    order=st.integers(1, 5),
    speed=st.floats(-50, 50),
    edge=st.floats(0, 1),
    energy=st.sampled_from([jko.Entropy(), jko.PowerLaw(2)]),
)
def test_any_walls_keep_the_sign_and_the_balance(walls, order, speed, edge, energy):
    walls = dict(zip(("x-", "x+"), walls, strict=True))
    sim = line(scalar(lambda x: x[0] < edge, energy, boundary=walls, velocity=[speed]), 6)
    with warnings.catch_warnings(action="ignore", category=jko.AccuracyWarning):
        run(sim, 0.01, dt=0.002, order=order)
    assert everywhere(sim.values()).min() >= 0
