"""Runs that earlier releases stored open whole, and go on to the right answer."""

import shutil
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from cases import assert_balanced, assert_sound, error, total
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from stored_runs import STORED, WAVE

import jko_dolfinx as jko
from jko_dolfinx.stepping.tuning import FIRST_STEP

WORLD = MPI.COMM_WORLD
DATA = Path(__file__).parents[1] / "data"

pytestmark = [pytest.mark.parallel, pytest.mark.filterwarnings("ignore:ALG2 has not converged")]


def resumed(name, folder, t):
    """Go on from a copy of a stored run. All that was stored must still be there afterwards."""
    run, stored = STORED[name], jko.load(DATA / name)
    if WORLD.rank == 0:
        shutil.copytree(DATA / name, folder, dirs_exist_ok=True)
    WORLD.barrier()
    sim = run.make(WORLD)
    history = sim.run(t, output=folder, save_at=[t], if_exists="resume", **run.steps)
    result, rows = jko.load(folder), len(stored.history["t"])
    assert list(result.times) == [0, run.end, t]
    for column, values in stored.history.items():
        assert np.array_equal(history[column][:rows], values, equal_nan=True)
    for species in stored.names:
        for time in stored.times:
            assert np.array_equal(result.values(species, time), stored.values(species, time))
    # Without the stored step and past states, the run would start again with tiny steps.
    assert history["dt"][rows] > 20 * FIRST_STEP * (t - run.end)
    return sim, history, result


@pytest.mark.parametrize("name", STORED)
def test_history_loads_as_its_csv_file_has_it(name):
    stored = jko.load(DATA / name)
    table = np.genfromtxt(DATA / name / "history.csv", delimiter=",", names=True, deletechars="")
    for column in table.dtype.names:
        assert np.array_equal(stored.history[column], table[column], equal_nan=True)
    for species in set(stored.names) - {"phi"}:
        mass = stored.weights @ stored.values(species)
        assert mass == pytest.approx(table[f"mass_{species}"][-1], rel=1e-13)


def test_isomers_go_on_to_their_exact_solution(folder):
    def exact(x, t):
        """a + b only diffuses, and 2a − b also decays, at the sum of the rates."""
        wave = np.cos(np.pi * x[0]) * np.exp(-0.1 * np.pi**2 * t)
        both, excess = 3 + wave, (3 + 2 * wave) * np.exp(-3 * t)
        return {"a": (both + excess) / 3, "b": (2 * both - excess) / 3}

    sim, history, result = resumed("format1", folder, 0.5)
    assert_sound(history, [{"a": 1, "b": 1}])
    for name in "ab":
        assert error(sim, exact(sim.points, 0.5)[name], name) < 1e-3
        for t in result.times:
            assert result.values(name, t) == pytest.approx(exact(result.points, t)[name], rel=2e-3)


def test_swarm_goes_on_by_the_laws_of_its_moments(folder):
    """The mean decays at the rate 2, and the variance relaxes at 2(2 + M) to 0.5/(2 + M).

    The walls' pressure adds to both, by under 1% of the mean and the variance.
    """
    sim, history, result = resumed("format1-swarm", folder, 0.3)
    assert_sound(history)
    mass, x = sim.mass(), result.points[0]
    shares = result.weights * result.values(t=0.1) / mass
    mean, variance = shares @ x, shares @ (x - shares @ x) ** 2
    now = sim.weights * sim.values() / mass
    found = total(now * sim.points[0])
    rest = 0.5 / (2 + mass)
    assert found == pytest.approx(mean * np.exp(-2 * 0.2), rel=0.01)
    assert total(now * (sim.points[0] - found) ** 2) == pytest.approx(
        rest + (variance - rest) * np.exp(-2 * (2 + mass) * 0.2), rel=0.01
    )


def test_periodic_network_goes_on_as_a_spectral_solution_does(folder):
    sim, history, _ = resumed("format1-ring", folder, 0.5)
    assert_sound(history, [{"A": 1, "C": 1}, {"B": 1, "C": 1}])
    x = np.arange(32) / 32
    decay = np.outer([0.1, 0.02, 0], (2 * np.pi * np.arange(17)) ** 2)

    def rate(_, values):
        a, b, c = rows = values.reshape(3, -1)
        reaction = np.outer([-1, -1, 1], 2 * a * b - 0.5 * c)
        return (reaction - np.fft.irfft(decay * np.fft.rfft(rows))).ravel()

    start = np.concatenate([1 + 0.5 * np.sin(2 * np.pi * x), 0.5 + 0 * x, 0 * x])
    reference = solve_ivp(rate, (0, 0.5), start, rtol=1e-8).y[:, -1].reshape(3, -1)
    for name, values in zip("ABC", reference, strict=True):
        assert sim.sample([x], name) == pytest.approx(values, rel=2e-3)


def test_alg2_on_triangles_goes_on_as_backward_euler_does(folder):
    sim, _, _ = resumed("format1-triangles", folder, 0.2)
    amplitude = (1 + 0.02 * 0.1 * np.pi**2) ** -10
    assert error(sim, lambda x: 2 + amplitude * np.cos(np.pi * x[0])) < 5e-4


@pytest.mark.checked
def test_rows_of_format_1_have_no_estimate_and_later_ones_do(folder):
    rows = len(jko.load(DATA / "format1").history["t"])
    _, history, result = resumed("format1", folder, 0.25)
    assert result.history == history
    assert np.isnan(history["space_error"][:rows]).all()
    assert np.isfinite(history["space_error"][rows:]).all()


@pytest.mark.checked
def test_drop_of_format_2_goes_on_as_barenblatts_does(folder):
    sim, history, _ = resumed("format2", folder, 0.5)
    radius = (1 + 12 * 0.5) ** (1 / 3)
    found = error(sim, lambda x: np.maximum(1 - (x[0] / radius) ** 2, 0) / radius)
    assert found < 0.01
    assert np.isfinite(history["space_error"]).all()
    assert found / 3 < history["space_error"][-1] < 3 * found


@pytest.mark.parametrize("name", ["format2-channel", "format3"])
def test_open_walls_and_a_field_go_on_to_their_exact_solution(folder, name):
    sim, history, result = resumed(name, folder, 0.4)
    decay = np.exp(-0.4 * (WAVE**2 + 0.25))
    assert error(sim, lambda x: 1 + decay * np.exp(x[0] / 2) * np.sin(WAVE * x[0])) < 1e-4
    assert result.values("phi", 0.2) == pytest.approx(-result.points[0], abs=1e-6)
    assert_balanced(history, [{"u": 1}])


@pytest.mark.checked
def test_a_salt_goes_on_to_debye_and_hueckels_potential(folder):
    """The Debye length is 0.2."""
    sim, history, result = resumed("format2-field", folder, 2.0)
    assert_sound(history, [{"p": 1}, {"m": 1}])
    exact = -1e-3 * np.sinh(5 * result.points[0]) / np.sinh(2.5)
    assert result.values("phi") == pytest.approx(exact, abs=1e-8)
    assert abs(result.values("phi", 0.05) - exact).max() > 1e-5
    assert error(sim, np.exp(-sim.values("phi")), "p") < 1e-6


def test_taxis_goes_on_as_its_linearisation_does(folder):
    _, history, result = resumed("format2-taxis", folder, 1.0)
    assert_balanced(history, [{"n": 1}])
    for t in (0.5, 1):
        for name, amplitude in zip("na", expm(np.array([[-1, 3], [1, -2]]) * t)[:, 0], strict=True):
            ripple = 1e4 * (result.values(name, t) - 1)
            assert ripple == pytest.approx(amplitude * np.cos(result.points[0]), abs=1e-3)


def test_the_fifth_order_goes_on_without_losing_its_accuracy(folder):
    """A fresh start at the first order would leave 1e-4."""
    sim, history, _ = resumed("format2-order5", folder, 0.2)
    assert len(history["t"]) == 41
    assert error(sim, lambda x: 2 + np.cos(np.pi * x[0]) * np.exp(-0.2 * np.pi**2)) < 1e-8
