"""Laws of gradients, further fluxes, and variables that are coupled to species and fields."""

import numpy as np
import pytest
from cases import assert_balanced, error
from meshes import unit_mesh
from numpy import cos, exp, pi, sin
from scipy.integrate import quad
from scipy.optimize import brentq
from standard_problems import UNIT, burgers, walls
from test_variables import distance

import jko_dolfinx as jko
from jko_dolfinx import (
    Field,
    Fixed,
    Influx,
    Model,
    Outflow,
    Reaction,
    Simulation,
    Species,
    Variable,
    box,
    grad,
)

slow, parallel = pytest.mark.slow, pytest.mark.parallel


@pytest.mark.slow_after_first
@parallel
@pytest.mark.parametrize("as_field", [False, True])
def test_joule_heating(as_field):
    """T_t = T_xx + |∇φ|², between cold electrodes at 0 and 2."""
    heat = Reaction({"T": 1}, rate=lambda c: sum(grad("phi") ** 2))
    own = [Variable("T", 0, diffusivity=1, boundary=walls(0, 0))]
    own += [Variable("phi", 0, diffusivity=3, storage=0, boundary=walls(0, 2))] * (not as_field)
    model = Model(own, [heat], [Field("phi", {}, boundary=walls(0, 2))] * as_field)
    observe = {"power": jko.Total(lambda c: grad("phi") @ grad("phi")), "J": jko.Flux("T", "x-")}
    history = (sim := Simulation(model, box(UNIT, 8), observe=observe)).run(0.1, rtol=1e-5)
    k = pi * np.arange(1, 200, 2)[:, None]

    def exact(x):
        return (16 * (1 - exp(-0.1 * k**2)) * sin(k * x[0]) / k**3).sum(axis=0)

    assert distance(sim, exact, "T") < 1e-5
    assert history["power"] == pytest.approx(4)
    assert history["J"][-1] == pytest.approx(-2 + (16 * exp(-0.1 * k**2) / k**2).sum(), rel=1e-4)


@slow
def test_a_conductor_whose_resistance_follows_its_heat():
    """With σ = k = 1/(1 + T²), Kohlrausch's relation gives T + φ²/2 = 1/2 at rest."""

    def conductivity(c):
        return 1 / (1 + c["T"] ** 2)

    phi = Variable("phi", 0, diffusivity=conductivity, storage=0, boundary=walls(-1, 1))
    heat = Reaction({"T": 1}, rate=lambda c: conductivity(c) * sum(grad("phi") ** 2))
    model = Model([phi, Variable("T", 0, diffusivity=conductivity, boundary=walls(0, 0))], [heat])
    sim = Simulation(model, box(UNIT, 16))
    assert sim.inflow("x+", "phi") == pytest.approx(2)
    sim.steady()
    assert sim.values("T") + sim.values("phi") ** 2 / 2 == pytest.approx(0.5, abs=1e-6)
    assert sim.inflow("x+", "phi") == pytest.approx(
        quad(lambda p: 4 / (4 + (1 - p**2) ** 2), -1, 1)[0], rel=1e-6
    )


@pytest.mark.slow_after_first
@pytest.mark.parametrize("as_flux", [True, False])
def test_soret_drift_settles_in_an_exponential(as_flux):
    drift = (
        {"flux": lambda c: -0.1 * c["u"] * grad("T")}
        if as_flux
        else {"taxis": {"T": lambda c: -0.1 * c["u"]}}
    )
    model = Model(
        [Species("u", 1, **drift), Variable("T", 300, diffusivity=5, boundary=walls(300, 320))]
    )
    assert_balanced((sim := Simulation(model, box(UNIT, 8))).run(5), [{"u": 1}])
    assert error(sim, lambda x: 2 * exp(-2 * x[0]) / (1 - exp(-2)), "u") < 1e-5


@slow
@pytest.mark.parametrize("boundary", [{}, {"x-": Influx(0)}])
@pytest.mark.parametrize("law", ["field", "variable"])
def test_a_mobility_reads_a_variable_or_the_strength_of_a_field(law, boundary):
    """Either makes the diffusivity 1/5."""
    laws = {
        "field": lambda u: u / (1 + np.linalg.norm(grad("phi")) ** 2),
        "variable": lambda u: u * jko.density_of("T") / 1500,
    }
    u = Species("u", lambda x: 2 + cos(pi * x[0]), mobility=laws[law], boundary=boundary)
    model = Model([u, Variable("T", 300)], fields=[Field("phi", {}, boundary=walls(0, 2))])
    (sim := Simulation(model, box(UNIT, 8))).run(0.5, rtol=1e-5)
    assert error(sim, lambda x: 2 + exp(-0.1 * pi**2) * cos(pi * x[0]), "u") < 2e-5


@slow
def test_a_fixed_wall_sees_such_a_mobility_too():
    u = Species("u", 0, mobility=lambda u: u * jko.density_of("T"), boundary=walls(1, 0))
    model = Model([u, Variable("T", 1, diffusivity=1, boundary=walls(1, 2))])
    (sim := Simulation(model, box(UNIT, 8))).steady()
    assert sim.inflow("x-", "u") == pytest.approx(1 / np.log(2), rel=1e-6)


@slow
@pytest.mark.parametrize("energy", [jko.Entropy(), jko.PowerLaw(2)])
def test_a_rate_reads_the_gradient_of_a_species(energy):
    u = Species("u", lambda x: 2 + sin(x[0]), energy, mobility=None)
    model = Model([u, Variable("v", 0)], [Reaction({"v": 1}, rate=lambda c: grad("u")[0])])
    (sim := Simulation(model, box([(0, 3)], 8))).run(2)
    assert distance(sim, lambda x: 2 * cos(x[0]), "v") < 1e-4


@slow
def test_a_species_diffuses_by_its_own_gradient():
    """The p-Laplacian from Barenblatt's solution, in the density's own form."""

    def start(x):
        return np.maximum(1 - np.abs(x[0]) ** 1.5, 0) ** 2

    u = Species("u", start, mobility=lambda u: u * abs(grad("u")[0]))
    assert_balanced((sim := Simulation(Model([u]), box([(-3, 3)], 32))).run(0.5), [{"u": 1}])
    assert sim.sample([[0]])[0] == pytest.approx(19**-0.25, rel=1e-2)


@slow
def test_burgers_flux_for_a_density():
    problem = burgers()
    own = problem.model.species[0]
    u = Species(
        "u", own.initial, own.energy, flux=lambda c: [c["u"] ** 2 / 2], boundary=own.boundary
    )
    assert_balanced((sim := Simulation(Model([u]), box(UNIT, 32))).run(1), [{"u": 1}])
    assert problem.error(sim) < 5e-3


@slow
def test_a_jam_grows_backwards_and_traffic_leaves():
    """The flux ρ(1 − ρ) is 0 in a jam, whose waves are as fast as those of an empty road."""
    flux = {"flux": lambda c: [c["u"] * (1 - c["u"])], "mobility": None}
    u = Species("u", lambda x: np.where(x[0] < 0, 0.3, 1), boundary={"x-": Fixed(0.3)}, **flux)
    assert_balanced((sim := Simulation(Model([u]), box([(-1, 1)], 32))).run(1), [{"u": 1}])
    assert error(sim, lambda x: np.where(x[0] < -0.3, 0.3, 1)) < 0.01
    u = Species("u", 0.3, boundary={"x+": Outflow()}, **flux)
    (sim := Simulation(Model([u]), box([(-1, 1)], 32))).run(0.5)
    assert sim.inflow("x+") == pytest.approx(-0.21, rel=1e-3)


@slow
@parallel
def test_darcys_flux_of_a_computed_pressure_carries_a_species():
    """Two layers in series, with the permeabilities 1 and 1/3, pass water at the speed 1/2."""
    k = jko.Coefficient(lambda x: np.where(x[0] < 0.5, 1, 1 / 3))
    p = Variable("p", 0, diffusivity=k, storage=0, boundary=walls(1, 0))

    def cloud(x, t=0):
        return exp(-((x[0] - 0.3 - t / 2) ** 2) / (4e-3 * (1 + t))) / np.sqrt(1 + t) + 0 * x[1]

    ends = {"x-": Fixed(0), "x+": Outflow()}
    dye = Species(
        "dye", cloud, jko.Entropy(1e-3), flux=lambda c: -k * c["dye"] * grad("p"), boundary=ends
    )
    sim = Simulation(Model([p, dye]), box([(0, 1), (0, 0.5)], (24, 2)))
    assert distance(sim, lambda x: np.interp(x[0], [0, 0.5, 1], [1, 0.75, 0]), "p") < 1e-10
    assert_balanced_with_signs(sim.run(0.8, rtol=1e-4))
    assert error(sim, lambda x: cloud(x, 0.8), "dye") < 5e-3
    assert sim.history["inflow_p_x-"][-1] == pytest.approx(0.8 * 0.5 * 0.5)


def assert_balanced_with_signs(history):
    assert_balanced({k: v for k, v in history.items() if k != "min_p"}, [{"dye": 1}, {"p": 1}])


@slow
@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
def test_a_first_value_is_solved_for_from_the_species(cell):
    """−Δv = u, and u = 2 decays."""
    v = Variable("v", 7, diffusivity=1, storage=0, boundary=walls(0, 0))
    reactions = [Reaction({"v": 1, "u": -1}, rate=lambda c: c["u"])]
    sim = Simulation(Model([Species("u", 2), v], reactions), unit_mesh(cell, 2), degree=2)
    assert distance(sim, lambda x: x[0] * (1 - x[0]), "v") < 1e-9 and sim.mass("v") == 0
    sim.run(1, rtol=1e-5)
    assert distance(sim, lambda x: x[0] * (1 - x[0]) * exp(-1), "v") < 1e-5


@slow
@pytest.mark.parametrize("p", [1.5, 3, 5])
def test_the_elliptic_p_laplacian_is_solved_from_a_flat_guess(p):
    def law(c):
        return (sum(grad("v") ** 2) + 1e-12 * (p < 2)) ** (p / 2 - 1)

    v = Variable("v", 0, diffusivity=law, storage=0, boundary=walls(0, 0))
    sim = Simulation(Model([v], [Reaction({"v": 1}, rate=1)]), box([(-1, 1)], 16))
    q = p / (p - 1)
    assert distance(sim, lambda x: (1 - abs(x[0]) ** q) / q) < 1e-4


@slow
def test_so_is_poisson_and_boltzmanns_equation():
    v = Variable("v", 0, diffusivity=1, storage=0, boundary={"x-": Fixed(4)})
    model = Model([v], [Reaction({"v": -1}, rate=lambda c: np.sinh(c["v"]))])
    assert Simulation(model, box([(0, 16)], 96)).inflow("x-") == pytest.approx(
        2 * np.sinh(2), rel=1e-3
    )


@slow
def test_a_variable_is_the_source_of_a_field_and_is_carried_by_it():
    """Taylor and Green's vortices, by their vorticity and stream function, in a wind of 1."""

    def flux(c):
        along_x, along_y = grad("psi")
        return [c["w"] * (along_y + 1), -c["w"] * along_x]

    w = Variable("w", lambda x: 2 * sin(x[0]) * sin(x[1]), diffusivity=0.1, flux=flux)
    sim = Simulation(
        Model([w], fields=[Field("psi", {"w": 1})]), box([(0, 2 * pi)] * 2, 6), periodic=(0, 1)
    )
    sim.run(1, rtol=1e-4)
    assert distance(sim, lambda x: sin(x[0] - 1) * sin(x[1]) * exp(-0.2), "psi") < 2e-4


@slow
def test_a_wall_reaction_heats_its_wall_and_a_field_reads_a_variable_there():
    def burning(c):
        return c["fuel"] * exp(c["T"] / 10)

    fuel = Species("fuel", 1, boundary={"x-": Fixed(1), "x+": Influx(lambda c: -burning(c))})
    hot = {"x-": Fixed(0), "x+": Influx(lambda c: 4 * burning(c))}
    own = Variable("T", 0, diffusivity=lambda c: 1 + c["T"] ** 2, boundary=hot)
    phi = Field("phi", {}, boundary={"x-": Fixed(0), "x+": Influx(lambda c: c["T"] - c["phi"])})
    (sim := Simulation(Model([fuel, own], fields=[phi]), box(UNIT, 8))).steady()
    at_wall = brentq(lambda t: t + t**3 / 3 - 4 / (1 + exp(-t / 10)), 0, 4)
    assert sim.sample([[1]], "T")[0] == pytest.approx(at_wall, rel=1e-5)
    assert sim.sample([[1]], "phi")[0] == pytest.approx(at_wall / 2, rel=1e-5)


@slow
@pytest.mark.parametrize("on_wall", [False, True])
def test_a_species_is_born_when_a_variable_passes_a_threshold(on_wall):
    def making(c):
        return np.maximum(c["T"] - 5, 0)

    ash = Species("ash", 0, boundary={"x-": Influx(making)} if on_wall else {})
    reactions = [Reaction({"T": 1}, rate=1), *[Reaction({"ash": 1}, rate=making)] * (not on_wall)]
    (sim := Simulation(Model([ash, Variable("T", 0)], reactions), box(UNIT, 4))).run(6)
    assert sim.mass("ash") == pytest.approx(0.5, rel=3e-3)


@slow
def test_a_gradient_from_outside_a_law_serves_on_any_mesh():
    wind = grad("p")
    p = Variable("p", lambda x: x[0])
    v = Variable(
        "v",
        lambda x: x[0] ** 2,
        flux=lambda c: c["v"] * wind,
        boundary={"*": Fixed(lambda x, t: (x[0] - t) ** 2)},
    )
    (sim := Simulation(Model([p, v]), unit_mesh("triangle", 2))).run(0.5, rtol=1e-5)
    assert distance(sim, lambda x: (x[0] - 0.5) ** 2, "v") < 1e-5
