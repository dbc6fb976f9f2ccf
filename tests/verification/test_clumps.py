"""Self-attracting clumps either match finite volumes, or come with a warning."""

from functools import cache

import finite_volumes
import numpy as np
import pytest
from cases import error

import jko_dolfinx as jko

pytestmark = [pytest.mark.checked, pytest.mark.filterwarnings("error::jko_dolfinx.AccuracyWarning")]


def ripples(x):
    return 0.4 + 0.02 * np.cos(1.3 * x[0]) + 0.01 * np.sin(0.5 * x[0])


def spikes(cells, initial=ripples, decay=1):
    n = jko.Species("n", initial, mobility=lambda n: 0.1 * n, taxis={"a": lambda c: 5 * c["n"]})
    signal = jko.Reaction({"a": 1}, rate=lambda c: c["n"] - decay * c["a"])
    return jko.Simulation(
        jko.Model([n, jko.Species("a", 0.4)], [signal]), jko.box([(0, 10)], cells)
    )


@cache
def by_finite_volumes():
    def flux(values, x):
        (n, _), slope = (values[:, 1:] + values[:, :-1]) / 2, np.diff(values) / np.diff(x)
        return np.array([-0.1 * slope[0] + 5 * n * slope[1], -slope[1]])

    def source(c):
        return np.array([0 * c[0], c[0] - c[1]])

    initial = [ripples, lambda x: 0.4]
    return finite_volumes.solve((0, 10), initial, flux, [10], source=source, cells=6000)[10][0]


@pytest.mark.slow
def test_a_spike_that_the_mesh_holds_in_place_is_warned_of():
    sim = spikes(64)
    with pytest.warns(jko.AccuracyWarning, match="an error of about [12]0% in 'n'"):
        sim.run(10.0, save_at=[5, 8])
    assert error(sim, by_finite_volumes(), "n") > 0.1


@pytest.mark.slow
def test_one_that_moves_freely_is_not():
    sim = spikes(128)
    sim.run(10.0)
    assert error(sim, by_finite_volumes(), "n") < 0.01


def gathering(cells):
    fields = [
        jko.Field("a", {"n": 1}, permittivity=1 / 8, screening=1 / 8, attractive=True),
        jko.Field("r", {"n": 1}, permittivity=1 / 3, screening=0.1 / 3),
    ]
    n = jko.Species("n", lambda x: 1 + 0.1 * np.cos(1.3 * x[0]))
    return jko.Simulation(jko.Model([n], fields=fields), jko.box([(0, 10)], cells))


@pytest.mark.slow
def test_clumps_in_their_own_field_are_judged_also_in_a_steady_state():
    sim = gathering(4)
    for call in (lambda: sim.run(10.0), sim.steady):
        with pytest.warns(jko.AccuracyWarning, match="second run on halved cells"):
            call()


@pytest.mark.slow
def test_resolved_clumps_are_not_warned_of():
    assert gathering(40).run(10.0)["max_n"][-1] > 5


@pytest.mark.slow
def test_data_that_exist_only_at_the_points_do_not_hide_it():
    stored = np.ones_like(spikes(64).weights)
    sim = spikes(64, decay=jko.Coefficient(lambda x: stored))
    with pytest.warns(jko.AccuracyWarning, match="an error of about [12]0% in 'n'"):
        sim.run(10.0)
    assert sim.mass("n") == pytest.approx(spikes(64).mass("n"), rel=1e-12)


@pytest.mark.slow
def test_noise_in_the_initial_data_is_the_same_for_both():
    random = np.random.default_rng(0)
    sim = spikes(100, lambda x: 0.4 + 0.01 * random.random(x.shape[1]))
    assert sim.run(12.0)["max_n"][-1] > 5
    assert sim.history["space_error"][-1] < 0.025
