"""Steady states, reached by ever longer steps."""

import numpy as np
import pytest
from cases import error, scalar, total
from scipy.optimize import brentq
from scipy.special import i0, i1

import jko_dolfinx as jko

network = jko.reaction_diffusion
pytestmark = [pytest.mark.checked, pytest.mark.filterwarnings("error::jko_dolfinx.AccuracyWarning")]


def settled(model, bounds=(0, 1), cells=8, **options):
    sim = jko.Simulation(model, jko.box([bounds], cells), **options)
    sim.steady()
    assert sim.t == 0
    return sim


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("length", "time", "density"), [(1, 1, 1), (1e-6, 1e-3, 1e20), (1e3, 1e9, 1e-9)]
)
def test_a_source_and_a_sink_balance_in_any_units(length, time, density):
    steps = {
        "0 -> u": lambda c, x: density / time * (2 + np.cos(np.pi * x[0] / length)),
        "u -> 0": 1 / time,
    }
    sim = settled(network(steps, {"u": 0}, {"u": length**2 / time}), (0, length))
    assert (
        error(sim, lambda x: density * (2 + np.cos(np.pi * x[0] / length) / (1 + np.pi**2))) < 1e-7
    )


@pytest.mark.slow
def test_a_slow_process_is_not_taken_for_rest():
    steps = {"A <=> B": (1e6, 1e6), "B -> C": 1e-6, "C -> A": 1e-6}
    sim = settled(network(steps, {"A": lambda x: 2 * x[0], "B": 0, "C": 0}, {"A": 1, "C": 1}))
    assert [sim.mass(name) for name in "ABC"] == pytest.approx([1 / 3] * 3)
    assert sum(map(sim.mass, "ABC")) == pytest.approx(1, abs=1e-14)


def test_mass_crosses_a_barrier_of_25_kt():
    energy = jko.Entropy() + jko.Potential(lambda x: 25 * (x[0] ** 2 - 1) ** 2)
    sim = settled(scalar(lambda x: np.exp(-80 * (x[0] + 1) ** 2), energy), (-2, 2), 32)
    assert total(sim.weights * sim.values() * (sim.points[0] > 0)) == pytest.approx(sim.mass() / 2)


@pytest.mark.slow
def test_an_unstable_state_is_found():
    steps = {"0 -> X": 1, "2 X + Y -> 3 X": 1, "X -> 0": 1, "X -> Y": 4}
    sim = settled(network(steps, {"X": 1, "Y": 1}, {"X": 1}))
    assert (sim.mass("X"), sim.mass("Y")) == pytest.approx((1, 4))


def test_oscillators_settle_at_their_order_parameter():
    energy = jko.Entropy() + jko.Interaction(lambda x: -3 * np.cos(x[0]))
    model = scalar(lambda x: (1 + 0.3 * np.cos(x[0])) / 2 / np.pi, energy)
    sim = settled(model, (-np.pi, np.pi), 16, periodic=(0,))
    exact = brentq(lambda r: i1(3 * r) / i0(3 * r) - r, 0.1, 1)
    assert total(sim.weights * sim.values() * np.cos(sim.points[0])) == pytest.approx(exact, 1e-5)


@pytest.mark.slow
def test_a_swarm_with_no_diffusion_settles_with_a_warning():
    model = scalar(lambda x: abs(x[0]) < 0.5, jko.Interaction(jko.radial(lambda r: r * r / 2 - r)))
    with pytest.warns(jko.AccuracyWarning, match="at rest"):
        sim = settled(model, (-2, 2), 16)
    assert error(sim, lambda x: 0.5 * (abs(x[0]) < 1)) < 0.02


@pytest.mark.slow
@pytest.mark.parallel
def test_the_data_are_held_and_a_run_goes_on_and_resumes(folder):
    def script(end):
        model = network({"0 -> u": lambda c, x, t: t, "u -> 0": 1}, {"u": 0})
        sim = jko.Simulation(model, jko.box([(0, 1)], 2), degree=1)
        sim.run(2, output=folder, if_exists="resume")
        sim.steady()
        return sim.run(end, output=folder, if_exists="resume")

    script(2.5)
    history = script(3)
    (row,) = np.flatnonzero(history["dt"][1:] == 0) + 1
    assert (history["t"][row], history["mass_u"][row]) == pytest.approx((2, 2))
    assert history["mass_u"][-1] == pytest.approx(2 + 1 / np.e, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("steps", [{"0 -> u": 1}, {"u -> 0": lambda c: 1}])
def test_a_model_without_one_raises_and_keeps_its_state(steps):
    sim = jko.Simulation(network(steps, {"u": 1}, {"u": 1}), jko.box([(0, 1)], 4))
    with pytest.raises(jko.ConvergenceError, match="no steady state"):
        sim.steady()
    assert sim.mass() == pytest.approx(1) and len(sim.run(0)["t"]) == 1
