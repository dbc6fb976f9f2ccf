"""Data that are narrower than the points' spacing get a warning that names them."""

from contextlib import nullcontext

import numpy as np
import pytest
from cases import said_by, total

import jko_dolfinx as jko
from jko_dolfinx import Fixed, Influx, running
from jko_dolfinx.verification import tuning

pytestmark = [pytest.mark.checked, pytest.mark.filterwarnings("error::jko_dolfinx.AccuracyWarning")]
LINE, SQUARE = [(0, 1)], [(0, 1), (0, 1)]
PLATES, GROUNDED = {"x-": Fixed(0), "x+": Fixed(1)}, {"x-": Fixed(0), "x+": Fixed(0)}


def band(x, width):
    """Its integral is 1."""
    return (abs(x - 0.53) < width / 2) / width


def at(sim, x, name):
    return sim.sample([[x]], name)[0]


def ratio(sim):
    return at(sim, 0.99, "u") / at(sim, 0.01, "u")


def with_field(**field):
    inert = jko.Species("u", 0, mobility=None)
    return jko.Model([inert], fields=[jko.Field("phi", {"u": 1}, **field)])


def velocity(width):
    u = jko.Species("u", 1, velocity=lambda x: [band(x[0] + 0.01, width)])
    return jko.Model([u]), LINE, ratio, np.e


def taxis(width):
    u = jko.Species("u", 1, taxis={"a": lambda c, x: c["u"] * band(x[0] + 0.01, width)})
    return jko.Model([u, jko.Species("a", lambda x: 1 + x[0], mobility=None)]), LINE, ratio, np.e


def permittivity(width):
    model = with_field(permittivity=lambda x: 1 / (1 + band(x[0], width)), boundary=PLATES)
    return model, LINE, lambda sim: at(sim, 0.25, "phi"), 0.125


def background(width):
    model = with_field(background=lambda x: band(x[0] + 0.01, width), boundary=GROUNDED)
    return model, LINE, lambda sim: at(sim, 0.25, "phi"), 0.12


def influx(width):
    u = jko.Species("u", 0, boundary={"x-": Influx(lambda c, x: band(x[1], width))})
    return jko.Model([u]), SQUARE, jko.Simulation.mass, 3


def pulse(width):
    beam = jko.Coefficient(lambda x, t: band(x[1], width) * (t < 1))
    u = jko.Species("u", 0, boundary={"x-": Influx(lambda c: beam)})
    return jko.Model([u]), SQUARE, jko.Simulation.mass, 1


def reservoir(width):
    u = jko.Species("u", 0, boundary={"x-": Fixed(lambda x: band(x[1], width))})
    return jko.Model([u]), SQUARE, jko.Simulation.mass, 1


def gate(width):
    model = with_field(boundary={"x-": Fixed(lambda x: 100 + band(x[1], width))})
    return model, SQUARE, lambda sim: total(sim.weights * sim.values("phi")) - 100, 1


def walls_charge(width):
    model = with_field(boundary={"x-": Influx(lambda c, x: band(x[1], width)), "x+": Fixed(0)})
    return model, SQUARE, lambda sim: total(sim.weights * sim.values("phi")), 0.5


NAMED = {
    velocity: "the velocity of 'u'",
    taxis: "the taxis of 'u' towards 'a'",
    permittivity: "the permittivity of 'phi'",
    background: "the background of 'phi'",
    influx: "the influx of 'u' on 'x-'",
    pulse: "the influx of 'u' on 'x-'",
    reservoir: "the fixed value of 'u' on 'x-'",
    gate: "the fixed value of 'phi' on 'x-'",
    walls_charge: "the influx of 'phi' on 'x-'",
}


def simulation(model, bounds):
    return jko.Simulation(model, jko.box(bounds, 16 if bounds is LINE else (2, 8)))


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("case", "width"), [*((case, 0.004) for case in NAMED), (permittivity, 0.02), (influx, 0.04)]
)
def test_narrow_data_are_warned_of(case, width):
    model, bounds, found, exact = case(width)
    sim = simulation(model, bounds)
    with pytest.warns(jko.AccuracyWarning, match=f"narrower than .*{NAMED[case]}, in the cell"):
        sim.run(3.0, rtol=1e-2)
    assert abs(found(sim) / exact - 1) > 0.1


@pytest.mark.slow_after_first
@pytest.mark.parametrize("case", NAMED)
def test_wide_data_are_not_although_their_jumps_lie_inside_cells(case):
    model, bounds, found, exact = case(0.4)
    sim = simulation(model, bounds)
    said = "".join(said_by(lambda: sim.run(3.0, rtol=1e-2)))
    assert found(sim) == pytest.approx(exact, rel=0.03)
    assert "narrower" not in said
    assert not said or abs(found(sim) / exact - 1) > 0.01


@pytest.mark.slow
def test_a_narrow_velocity_that_moves_next_to_nothing_is_not():
    u = jko.Species("u", 1, velocity=lambda x: [0.004 * band(x[0] + 0.01, 0.004)])
    sim = simulation(jko.Model([u]), LINE)
    sim.run(3.0)
    assert ratio(sim) == pytest.approx(np.exp(0.004), rel=0.01)


def test_noise_on_a_wall_has_no_values_between_the_points():
    random = np.random.default_rng(0)
    wall = Fixed(lambda x: 1e-3 + random.random(x.shape[1]) ** 9)
    sim = jko.Simulation(with_field(boundary={"x-": wall}), jko.box(SQUARE, (2, 1)))
    assert "narrower" not in "".join(said_by(lambda: sim.run(1)))


@pytest.mark.slow
@pytest.mark.parallel
def test_a_spot_on_the_face_of_a_cube_is_warned_of():
    spot = Influx(lambda c, x: band(x[1], 0.03) * band(x[2], 0.03))
    model = jko.Model([jko.Species("u", 1, boundary={"x-": spot})])
    sim = jko.Simulation(model, jko.box([(0, 1)] * 3, 2), degree=2)
    with pytest.warns(jko.AccuracyWarning, match="narrower than .*the influx"):
        sim.run(0.1, rtol=1e-2)


@pytest.mark.slow
def test_a_long_run_says_early_what_it_will_warn_of(monkeypatch, capfd):
    monkeypatch.setattr(running, "LONG_RUN", 3)
    sim = simulation(*velocity(0.004)[:2])
    with pytest.warns(jko.AccuracyWarning):
        sim.run(3.0)
    said = capfd.readouterr().err
    assert ("why the steps are short: the mesh is too" in said) == (sim._comm.rank == 0)


@pytest.mark.slow
@pytest.mark.parametrize(("width", "warns"), [(0.02, True), (0.3, False)])
def test_a_uniform_background_does_not_hide_a_source_that_is_missed(width, warns):
    heater = {"0 -> T": lambda c, x: 20 * band(x[0] + 0.28, width)}
    sim = jko.Simulation(jko.reaction_diffusion(heater, {"T": 300}, {"T": 0.01}), jko.box(LINE, 10))
    with (
        pytest.warns(jko.AccuracyWarning, match="mass that 'T' has gained")
        if warns
        else nullcontext()
    ):
        sim.run(1.0)
    assert (abs((sim.mass() - 300) / 20 - 1) > 0.01) == warns


@pytest.mark.slow
def test_a_smooth_barrier_of_one_cells_width_on_a_fine_mesh_is_warned_of(monkeypatch):
    """The scheme lets far too much through at both degrees, so the two runs agree."""
    monkeypatch.setattr(tuning, "FEW_POINTS", 0)
    monkeypatch.setattr(tuning, "MANY_POINTS", 0)
    barrier = jko.Potential(lambda x: 12 * np.exp(-(((x[0] - 0.5005) / 2.5e-4) ** 2)))
    u = jko.Species("u", lambda x: 2 - x[0], jko.Entropy() + barrier)
    sim = jko.Simulation(jko.Model([u]), jko.box(LINE, 1000))
    with pytest.warns(jko.AccuracyWarning, match="narrower than .*the potential of 'u'"):
        sim.run(1.0)
    resistance = 2.5e-4 * np.exp(12) * np.sqrt(np.pi / 12)
    difference = total(sim.weights * sim.values() * np.sign(0.5 - sim.points[0]))
    assert difference < 0.9 * 0.25 * np.exp(-4 / resistance)


def test_a_kink_is_not_narrow():
    u = jko.Species("u", 1, jko.Entropy() + jko.Potential(lambda x: 5 * abs(x[0] - 0.47)))
    simulation(jko.Model([u]), LINE).run(3.0)


@pytest.mark.slow
@pytest.mark.parametrize(("start", "length"), [(0.55, 0.011), (0.13, 0.08)])
def test_a_source_that_is_both_narrow_and_brief_is_warned_of_in_the_users_cell(start, length):
    def dose(c, x, t):
        return band(x[0] + 0.12, 0.004) * (t > start) * (t < start + length) / length

    model = jko.Model([jko.Species("u", 1)], [jko.Reaction({"u": 1}, rate=dose)])
    sim = jko.Simulation(model, jko.box(LINE, 16))
    with pytest.warns(jko.AccuracyWarning, match=r"narrower than .*x = \(0.4062"):
        sim.run(1.0)
    assert sim.mass() < 1.5  # and not 2


@pytest.mark.slow
@pytest.mark.parametrize(("cells", "grading"), [(256, 1), (64, 5)])
@pytest.mark.parametrize("as_law", [False, True])
def test_a_diffusivity_that_nearly_vanishes_on_a_wall_is_right_or_warned_of(cells, grading, as_law):
    """On uniform cells the flux is 19% off, and so it is on their halves."""
    diffusivity = jko.Coefficient(lambda x: 1e-6 + x[0])
    law = (lambda u, x: u * (1e-6 + x[0])) if as_law else (lambda u: u * diffusivity)
    mesh = jko.box(LINE, cells)
    mesh.geometry.x[:, 0] **= grading
    sim = jko.Simulation(jko.Model([jko.Species("u", 0, mobility=law, boundary=PLATES)]), mesh)
    said = said_by(sim.steady)
    right = sim.inflow("x+") * np.log(1e6 + 1) == pytest.approx(1, rel=0.01)
    assert (right, bool(said)) == (grading > 1, grading == 1)
