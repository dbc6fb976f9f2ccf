"""The estimate of the mesh's error, and its warning."""

import warnings

from mpi4py import MPI

import cases
import numpy as np
import pytest
from cases import scalar
from hypothesis import given, settings
from hypothesis import strategies as st
from known_solutions import KNOWN, block, slope

import jko_dolfinx as jko

pytestmark = pytest.mark.checked
WORLD = MPI.COMM_WORLD


def run(sim, *args, **options):
    """Return the history, and the texts of the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        history = sim.run(*args, **options)
    assert all(w.category is jko.AccuracyWarning and w.filename == __file__ for w in caught)
    return history, [str(w.message) for w in caught]


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("drift", (8, 1)),
        ("drift in 2D", 5),
        ("spike", 8),
        ("torus", (3, 2)),
        ("porous", 8),
        ("porous on triangles", (6, 3)),
        ("patch", 12),
        ("traffic", 8),
        ("layer", 8),
        ("thin layer", 32),
        ("kink", 8),
        ("chambers", 5),
        ("annihilation", 16),
        ("catalyst", 8),
        ("narrow front", 5),
    ],
    ids=str,
)
def test_estimate_is_within_a_factor_of_three(name, size):
    known = KNOWN[name]
    sim = known.simulation(size)
    history, said = run(sim, known.times[-1], rtol=max(known.rtol, 3e-4))
    error = known.error(sim)
    assert error > 1e-3
    assert error / 3 < history["space_error"][-1] < 3 * error
    assert len(said) <= 1
    assert said if error > 0.1 else not (said and error < 0.01)


def test_an_error_that_hardly_falls_with_the_cells_is_underrated_but_warned_of():
    """It falls as h^0.2, so the finer run has most of it too."""
    sim = KNOWN["strong singularity"].simulation(32)
    history, (said,) = run(sim, 5, rtol=0.01)
    assert 1 < KNOWN["strong singularity"].error(sim) / history["space_error"][-1] < 5
    assert "may be far larger" in said


def test_warning_names_the_size_the_species_the_place_and_the_cure():
    """Boltzmann's layer, 1e-3 thick, is inside the last of 8 cells."""
    calm = jko.Species("calm", 1)
    silt = jko.Species("silt", 1, jko.Entropy() + slope(-1000))
    sim = jko.Simulation(jko.Model([calm, silt]), jko.box([(0, 1)], 8))
    history, (text,) = run(sim, 1, rtol=0.02, save_at=[0.5, 0.7])
    size = round(100 * float(f"{min(history['space_error'][-1], 1):.0e}"))
    assert size >= 50
    assert f"at the end, it leaves an error of about {size}% in 'silt'" in text
    assert "x = (0.9375)" in text
    assert "grade it" in text
    assert issubclass(jko.AccuracyWarning, UserWarning)


@pytest.mark.slow
def test_an_error_that_has_healed_warns_only_if_its_time_was_asked_for():
    for save_at, count in ((None, 0), ([0.01], 1)):
        history, said = run(KNOWN["spike"].simulation(16), 1, save_at=save_at)
        assert len(said) == count
    assert history["space_error"][history["t"] == 0.01] > 0.1 > history["space_error"][-1]
    assert "at t = 0.01," in said[0]


@pytest.mark.slow
def test_solid_that_has_dissolved_leaves_no_error():
    initial = {"S": block(0, 0.31, 5), "A": 0}
    model = jko.reaction_diffusion({"S <=> A": (10, 50)}, initial, {"A": 1})
    history, _ = run(jko.Simulation(model, jko.box([(0, 1)], 2)), 20, rtol=0.01)
    assert history["space_error"][-1] < history["space_error"][0] / 3


@pytest.mark.slow
def test_single_steps_warn_once():
    sim = KNOWN["thin layer"].simulation(8)
    with pytest.warns(jko.AccuracyWarning, match="too coarse") as caught:
        for _ in range(5):
            sim.step(1e-3)
    assert len(caught) == 1
    assert caught[0].filename == __file__


def test_warning_as_an_error_reaches_every_rank_and_loses_nothing(folder):
    sim = KNOWN["strong singularity"].simulation(4)
    with warnings.catch_warnings(), pytest.raises(jko.AccuracyWarning):
        warnings.simplefilter("error")
        sim.run(1, rtol=0.01, output=folder)
    assert jko.load(folder).times[-1] == sim.t == 1
    assert jko.load(folder).history["space_error"][-1] > 0.1


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("mass", "warns"), [(6 * np.pi, False), (16 * np.pi, True)])
def test_chemotactic_collapse_warns(mass, warns):
    kernel = jko.Interaction(jko.radial(lambda r: np.log(r) / (2 * np.pi)))
    model = scalar(cases.gaussian(0.25, mass), jko.Entropy() + kernel)
    _, said = run(jko.Simulation(model, jko.box([(-2.5, 2.5)] * 2, 8)), 0.15, rtol=0.02)
    assert bool(said) == warns


def crossed(jump, t):
    """The mass in the second of two chambers of length ½, from 1 in the first."""
    odd = np.pi * np.arange(1, 4000, 2)
    return (0.5 - 4 * (np.exp(-(odd**2) * t) / odd**2).sum()) / (1 + np.exp(jump))


def chambers(jump, cells):
    energy = jko.Entropy() + jko.Potential(lambda x: jump * (x[0] > 0.5))
    return jko.Simulation(scalar(block(0, 0.5), energy), jko.box([(0, 1)], cells))


@pytest.mark.slow
@settings(max_examples=8)
@given(st.floats(-10, 40), st.integers(4, 20), st.floats(-3, 0))
def test_mass_that_crosses_a_jump_is_right_or_the_run_warns(jump, cells, decades):
    sim = chambers(jump, cells)
    _, said = run(sim, 10**decades)
    found = cases.total((sim.weights * sim.values())[sim.points[0] > 0.5])
    assert said or found == pytest.approx(crossed(jump, sim.t), rel=0.1, abs=0)


@pytest.mark.parametrize("jump", [3, 12])
def test_jump_on_a_face_is_crossed_at_the_right_rate_without_a_warning(jump):
    sim = chambers(jump, 16)
    for t in (0.01, 0.1):
        assert run(sim, t)[1] == []
        found = cases.total((sim.weights * sim.values())[sim.points[0] > 0.5])
        assert found == pytest.approx(crossed(jump, t), rel=0.03, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("cells", [8, 9])
def test_flow_over_bedrock_warns(cells):
    sim = KNOWN["bedrock"].simulation(cells)
    for t in (0.1, 1):
        assert len(run(sim, t)[1]) == 1


def test_wall_thinner_than_a_cell_warns():
    energy = jko.Entropy() + jko.Potential(lambda x: 1000 * (abs(x[0] - 0.51) < 0.004))
    sim = jko.Simulation(scalar(lambda x: 2 - x[0], energy), jko.box([(0, 1)], 8))
    assert "narrower than its cells: the potential of 'rho'" in run(sim, 0.1)[1][0]


@pytest.mark.slow
@settings(max_examples=3)
@given(st.integers(-9, 3), st.integers(-30, 20), st.integers(-9, 20))
def test_estimate_has_no_units_and_is_the_same_on_any_ranks(length, time, density):
    """Adaptive steps are powers of 2^(1/4), so other units of time would shift them a little."""

    def estimate(length, time, density, comm):
        energy = jko.Entropy() + jko.Potential(lambda x: 20 * abs(x[0] / length - 0.47))
        model = scalar(density, energy, lambda rho: length**2 / time * rho)
        sim = jko.Simulation(model, jko.box([(0, length)], 4, comm))
        return run(sim, 0.02 * time, 0.001 * time, order=2)[0]["space_error"]

    found = estimate(10.0**length, 2.0**time, 10.0**density, WORLD)
    assert found == pytest.approx(estimate(1, 1, 1, MPI.COMM_SELF), rel=1e-4)
    assert found[-1] > 1e-3


def test_well_mixed_reaction_has_no_error_in_space():
    assert cases.binding().run(1)["space_error"].max() == 0
