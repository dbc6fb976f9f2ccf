"""The flows that fields drive."""

import warnings

from mpi4py import MPI

import numpy as np
import pytest
from cases import assert_sound, error, total
from dolfinx import mesh
from electrolytes import distance, salt
from meshes import disc

import jko_dolfinx as jko
from jko_dolfinx import Field, Fixed
from jko_dolfinx.linear.elliptic import Elliptic

pytestmark = [pytest.mark.checked, pytest.mark.filterwarnings("error::jko_dolfinx.AccuracyWarning")]
slow = pytest.mark.slow
GROUNDED = {"*": Fixed(0)}


@pytest.mark.slow_after_first
@pytest.mark.parametrize("attractive", [False, True])
@pytest.mark.parametrize(("screening", "dimension"), [(0, 1), (2, 1), (0, 2)])
def test_a_mode_grows_at_the_linear_rate(attractive, screening, dimension):
    def wave(x):
        return np.cos(x[:dimension].sum(axis=0))

    field = Field("phi", {"n": 2}, permittivity=0.5, screening=screening, attractive=attractive)
    model = jko.Model([jko.Species("n", lambda x: 0.75 + 1e-4 * wave(x))], fields=[field])
    box = jko.box([(0, 2 * np.pi)] * dimension, 6)
    sim = jko.Simulation(model, box, periodic=range(dimension))
    assert_sound(sim.run(0.4), [{"n": 1}])
    response = 0.75 * 2**2 / (0.5 * dimension + screening)
    rate = dimension * ((response if attractive else -response) - 1)
    found = total(sim.weights * (sim.values() - 0.75) * wave(sim.points))
    found /= 1e-4 * total(sim.weights * wave(sim.points) ** 2)
    assert np.log(found) / 0.4 == pytest.approx(rate, abs=0.02)


@slow
def test_a_rate_may_depend_on_the_field():
    species = jko.Species("u", 1, mobility=None)
    decay = jko.Reaction({"u": -1}, rate=lambda c: c["phi"] * c["u"])
    model = jko.Model([species], [decay], [Field("phi", {"u": 6}, screening=2, permittivity=1)])
    sim = jko.Simulation(model, jko.box([(0, 1)], 2))
    sim.run(1.0)
    assert sim.mass() == pytest.approx(1 / 4, rel=2e-3)


@slow
def test_a_star_settles_into_lane_and_emdens_profile():
    gas = jko.Species("rho", lambda x: np.maximum(1 - (x[0] / 4) ** 2, 0), jko.PowerLaw(2, 0.5))
    gravity = Field("phi", {"rho": 1}, attractive=True, boundary={"x+": Fixed(0)})
    model = jko.Model([gas], fields=[gravity])
    sim = jko.Simulation(model, jko.box([(0, 5)], 20), symmetry="spherical")
    assert_sound(sim.run(40.0))
    peak = sim.mass() / (4 * np.pi**2)
    assert error(sim, lambda x: peak * np.sinc(x[0] / np.pi) * (x[0] < np.pi)) < 2e-3


@pytest.mark.checked(False)
@slow
@pytest.mark.parallel
def test_charges_that_do_not_diffuse_spread_evenly():
    cloud = jko.Species("rho", lambda x: abs(x[0]) < 0.5, jko.Potential(lambda x: 0))
    model = jko.Model([cloud], fields=[Field("phi", {"rho": 1}, boundary=GROUNDED)])
    sim = jko.Simulation(model, jko.box([(-3, 3)], 96))
    assert_sound(sim.run(2.0))
    assert error(sim, lambda x: (abs(x[0]) < 1.5) / 3) < 0.05


def colony(mass):
    species = jko.Species("rho", jko.radial(lambda r: 2 * mass / np.pi * (1 - r**2).clip(0)))
    signal = Field("phi", {"rho": 1}, attractive=True, boundary=GROUNDED)
    return jko.Model([species], fields=[signal])


@pytest.mark.parametrize("wrap", [dict, jko.Coefficient])
def test_coefficients_and_electrodes_by_gmshs_groups(wrap):
    field = Field(
        "phi",
        {},
        permittivity=wrap({"core": 5, "shell": 2}),
        background=wrap({"core": 8, "shell": 0}),
        boundary={"rim": Fixed(-1)},
    )
    sim = jko.Simulation(jko.Model([jko.Species("rho", 1)], fields=[field]), disc(0.25), degree=3)

    def exact(x):
        r = np.hypot(x[0], x[1])
        return -1 - np.log(np.maximum(r, 0.5)) / 2 + 0.4 * np.maximum(0.25 - r**2, 0)

    assert distance(sim, exact) < 1e-4


@slow
def test_keller_segel_on_a_disc_rests_below_its_critical_mass():
    sim = jko.Simulation(colony(6 * np.pi), disc(0.2), degree=3)
    assert_sound(sim.run(5.0))
    assert error(sim, lambda x: 24 / (1 + 3 * (x[0] ** 2 + x[1] ** 2)) ** 2) < 2e-3


@slow
@pytest.mark.parametrize("radial", [True, pytest.param(False, marks=slow)])
def test_keller_segel_on_a_disc_collapses_above_it(radial):
    """The second moment falls at least at 4M(M/8π − 1), and so would reach 0 by t = 1/6."""
    where = (jko.box([(0, 1)], 16), "cylindrical") if radial else (disc(0.2), None)
    sim = jko.Simulation(colony(12 * np.pi), where[0], degree=3, symmetry=where[1])
    with pytest.warns(jko.AccuracyWarning, match="collapses to a point"):
        assert_sound(sim.run(1 / 6))
    central = np.hypot(*sim.points[:2]) < 0.2
    assert total(sim.weights * sim.values() * central) > 8 * np.pi


@pytest.mark.checked(False)
@slow
@pytest.mark.parametrize("sizes", [(8, 32), pytest.param((32, 128), marks=slow)])
@pytest.mark.parametrize("kind", ["layer", "neutral", "colony"])
def test_iterations_stay_level_as_the_mesh_is_refined(kind, sizes, monkeypatch):
    warnings.simplefilter("ignore", jko.AccuracyWarning)

    def start(x):
        return 2 + np.cos(np.pi * x[0]) * np.cos(np.pi * x[1])

    plate = {"x-": Fixed(lambda x: np.cos(np.pi * x[1]))}
    model = {
        "layer": salt(plate, 0.02, initial=start, diffusivities=(1, 2)),
        "neutral": salt(permittivity=1e-8, initial=start, diffusivities=(1, 2)),
        "colony": jko.Model(
            [jko.Species("p", start)], fields=[Field("phi", {"p": 3}, attractive=True)]
        ),
    }[kind]
    counts, solve = [], Elliptic.solve

    def counted(self, moments):
        result = solve(self, moments)
        counts[-1].append(self.iterations)
        return result

    monkeypatch.setattr(Elliptic, "solve", counted)
    values = []
    for cells in sizes:
        counts.append([])
        sim = jko.Simulation(model, jko.box([(0, 1)] * 2, cells), degree=2, linear_solver="gamg")
        counts[-1].clear()
        assert sim.step(0.01).iterations <= 10
        values.append(sim.sample([[0.3], [0.2]], "p")[0])
    coarse, fine = map(np.median, counts)
    assert 1 < fine <= min(coarse + 4, 12)
    assert values[0] == pytest.approx(values[1], rel=5e-3)


@slow
@pytest.mark.parametrize("kind", [mesh.CellType.hexahedron, mesh.CellType.tetrahedron])
def test_charge_relaxes_in_three_dimensions(kind):
    def wave(x):
        return np.cos(np.pi * x[0]) * np.cos(np.pi * x[2])

    species = jko.Species("n", lambda x: 1 + 1e-3 * wave(x))
    model = jko.Model([species], fields=[Field("phi", {"n": 1}, permittivity=0.1)])
    sim = jko.Simulation(model, mesh.create_unit_cube(MPI.COMM_WORLD, 3, 1, 3, kind), degree=3)
    assert_sound(sim.run(0.02, 0.002, order=3), [{"n": 1}])
    height = 1e-3 * np.exp(-0.02 * (2 * np.pi**2 + 10)) / (0.2 * np.pi**2)
    assert distance(sim, lambda x: height * wave(x)) < 5e-3


@pytest.mark.parametrize("options", [{}, {"degree": 2, "stabilize": False}])
@pytest.mark.parametrize("strength", [1, 200])
def test_a_field_and_a_kernel_add_up(strength, options):
    energy = jko.Entropy() + jko.Interaction(lambda x: strength * np.cos(x[0]) / np.pi)
    species = jko.Species("n", lambda x: 1 + 1e-4 * np.cos(x[0]), energy)
    model = jko.Model([species], fields=[Field("phi", {"n": 1}, permittivity=1 / strength)])
    sim = jko.Simulation(model, jko.box([(0, 2 * np.pi)], 16), periodic=(0,), **options)
    assert_sound(sim.run(1 / (1 + 2 * strength)), [{"n": 1}])
    assert distance(sim, lambda x: 1e-4 * strength / np.e * np.cos(x[0])) < 1e-2


@slow
def test_a_field_follows_its_data_before_there_is_any_species():
    plates = {"x-": Fixed(0), "x+": Fixed(lambda x, t: t)}
    model = jko.Model([jko.Species("n", 0)], fields=[Field("phi", {"n": 1}, boundary=plates)])
    sim = jko.Simulation(model, jko.box([(0, 1)], 2))
    sim.run(2.0, 0.5)
    assert distance(sim, lambda x: 2 * x[0]) < 1e-9
