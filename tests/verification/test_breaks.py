"""Adaptive steps land on each jump and kink that a law shows, however short the pulse."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jko_dolfinx as jko
from jko_dolfinx.model.laws import trace
from jko_dolfinx.symbolic.breaks import Breaks
from jko_dolfinx.symbolic.enclosures import enclosures
from jko_dolfinx.symbolic.expressions import in_order


def graph(function):
    return trace(lambda c, x, t: function(t), None, "the law")


def dosed(dose, initial=0, decay=0):
    reactions = {"0 -> u": lambda c, x, t: dose(t), "u -> 0": decay}
    model = jko.reaction_diffusion(reactions, {"u": initial}, {"u": 1})
    return jko.Simulation(model, jko.box([(0, 1)], 2), degree=2)


def five_minutes(t):
    return 12 * ((t >= 8) & (t < 8 + 1 / 12))


PULSES = {
    "a dose": (five_minutes, 24, 1),
    "one a day": (lambda t: five_minutes(t % 24), 7 * 24, 7),
    "a nanosecond": (lambda t: 1e9 * (abs(t - 8.1) < 5e-10), 24, 1),
    "a triangle": (lambda t: np.interp(t, [8, 8.001, 8.003], [0, 1e3, 0]), 24, 1.5),
    "a tent": (lambda t: np.maximum(1 - 1e3 * abs(t - 8), 0), 24, 1e-3),
    "a table": (lambda t: np.interp(t, [8, 8, 8.01, 8.01], [0, 50, 50, 0], period=12), 48, 2),
    "crests": (lambda t: 1.0 * (np.sin(t) > np.cos(1e-4)), 24, 8e-4),
    "a bell's top": (lambda t: np.where(np.exp(-1e6 * (t - 9) ** 2) > 1 / np.e, 500, 0), 24, 1),
    "a dose that swells": (lambda t: 1e8 * np.maximum(t - 9, 0) * np.exp(-1e4 * abs(t - 9)), 24, 1),
    "stairs": (lambda t: np.floor(t + 1e-3) - np.floor(t), 5, 5e-3),
}


@pytest.mark.slow_after_first
@pytest.mark.parametrize("initial", [0, 1])
@pytest.mark.parametrize("name", PULSES)
def test_a_short_pulse_gives_its_whole_mass(name, initial):
    dose, end, mass = PULSES[name]
    sim = dosed(dose, initial * mass)
    sim.run(end, save_at=[min(8, end), end])
    assert sim.mass() == pytest.approx((1 + initial) * mass, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parallel
def test_doses_decay_as_the_exact_solution_does():
    sim = dosed(lambda t: five_minutes(t % 24), decay=0.1)
    history = sim.run(72)
    starts = np.array([8, 32, 56])
    exact = 120 * np.expm1(0.1 / 12) * np.exp(-0.1 * (72 - starts)).sum()
    assert sim.mass() == pytest.approx(exact, rel=2e-3)
    assert set(starts) < set(history["t"])


@pytest.mark.slow
def test_doses_that_fade_within_a_step_are_seen():
    """Each leaves an error of about `rtol`."""
    sim = dosed(lambda t: 300 * np.exp(-300 * (t % 24)))
    sim.run(72)
    assert sim.mass() == pytest.approx(3, rel=2e-3)


@pytest.mark.slow
def test_a_pulse_on_a_wall_or_in_a_mobility_is_seen():
    inlet = {"x-": jko.Influx(lambda c, x, t: five_minutes(t))}
    species = [
        jko.Species("a", 1, boundary=inlet),
        jko.Species(
            "b",
            lambda x: 2 + np.cos(np.pi * x[0]),
            mobility=lambda b, x, t: b * (1e-9 + five_minutes(t - 5) / np.pi**2),
        ),
    ]
    sim = jko.Simulation(jko.Model(species), jko.box([(0, 1)], 8))
    sim.run(24)
    assert sim.mass("a") == pytest.approx(2, rel=1e-3)
    assert sim.sample([[0]], "b")[0] == pytest.approx(2 + 1 / np.e, rel=1e-3)


@pytest.mark.slow
def test_only_data_that_are_linear_between_their_breaks_allow_long_steps():
    assert dosed(lambda t: np.minimum(t, 1), 1).run(100)["dt"].max() > 10
    bell = dosed(lambda t: np.exp(-(((t - 70) / 0.5) ** 2)), 1)
    assert bell.run(100)["dt"].max() < 1
    assert bell.mass() == pytest.approx(1 + np.sqrt(np.pi) / 2, rel=2e-3)
    travelling = trace(lambda c, x, t: abs(t - x[0]) < 0.1, None, "the law")
    assert not Breaks([travelling]).linear


@pytest.mark.slow
def test_a_measured_table_takes_only_a_few_steps_for_each_entry():
    times = np.linspace(0, 10, 201)
    values = 2 + np.sin(times) + 1e-3 * np.random.default_rng(0).standard_normal(201)
    sim = dosed(lambda t: np.interp(t, times, values), 1)
    assert len(sim.run(10)["t"]) < 3 * len(times)
    assert sim.mass() == pytest.approx(1 + np.trapezoid(values, times), rel=1e-3)


@settings(max_examples=4)
@given(st.integers(0, 10**6))
def test_any_table_gives_the_mass_of_the_trapezoidal_rule(seed):
    rng = np.random.default_rng(seed)
    times, values = np.cumsum(10 ** rng.uniform(-5, 0, 5)), 10 ** rng.uniform(-1, 3, 5)
    values[[0, -1]] = 0
    mass = np.trapezoid(values, times)
    sim = dosed(lambda t: np.interp(t, times, values), mass)
    sim.run(2 * times[-1])
    assert sim.mass() == pytest.approx(2 * mass, rel=3e-3)


@pytest.mark.checked
def test_fixed_steps_that_miss_a_pulse_are_warned_of():
    with pytest.warns(jko.AccuracyWarning, match="fixed dt"):
        dosed(five_minutes, 1).run(24, dt=1)


def test_sides_that_stay_equal_do_not_hide_a_later_break():
    twice = graph(lambda t: np.maximum(t, np.minimum(t, 5) + np.maximum(t - 7, 0) * 3))
    assert {round(t, 9) for t in Breaks([twice]).between(0.1, 20)} == {5, 7, 8}


FUNCTIONS = [
    lambda t: np.sin(3 * t) * np.cos(t) - np.tanh(t),
    lambda t: np.tan(t) + (t - 1) ** 3 / (t + 2) ** 2,
    lambda t: np.cosh(t) - 2**t + np.sqrt(abs(t)) + np.arccos(t / 10),
    lambda t: np.arctan2(np.sin(t), t - 1) + t % 0.7,
    lambda t: np.interp(t, [-1, 0, 0, 2], [3, 1, -1, 2]) * np.where(t > 1, t, -1),
]


@pytest.mark.parametrize("function", FUNCTIONS)
@given(st.floats(-5, 5), st.floats(-6, 0.5))
def test_an_enclosure_holds_all_values(function, start, power):
    root, times = graph(function), np.linspace(start, start + 10**power, 200)
    low, high = enclosures(in_order([root]), (start, float(times[-1])))[root]
    values = function(times)
    slack = 1e-12 * (1 + abs(values).max())
    assert low - slack <= values.min() and values.max() <= high + slack
