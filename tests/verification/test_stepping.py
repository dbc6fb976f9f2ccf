"""The orders of fixed steps, and landing on times."""

import re
import warnings
from types import SimpleNamespace

import cases
import numpy as np
import pytest
import time_cases
from cases import assert_sound, error
from hypothesis import given
from hypothesis import strategies as st

import jko_dolfinx as jko
from jko_dolfinx.stepping.bdf import local_errors


def assert_second_order(errors):
    assert (np.log2(np.divide(errors[:-1], errors[1:])) > 1.8).all(), errors


def test_drift_is_second_order():
    errors = []
    for steps in (40, 80):
        sim = cases.drift(2)
        assert_sound(sim.run(1, dt=1 / steps, order=2))
        errors.append(error(sim, cases.drift_exact(1, 2)))
    assert errors[1] < 3e-4
    assert_second_order(errors)


@pytest.mark.slow
def test_wave_is_second_order():
    errors = []
    for steps in (50, 100, 200):
        sim = cases.wave()
        sim.run(2, dt=2 / steps, order=2)
        errors.append(error(sim, cases.wave_exact(2)))
    assert_second_order(errors)


@pytest.mark.serial
def test_binding_from_exactly_zero_is_second_order():
    errors = []
    for steps in (20, 40, 80, 160):
        sim = cases.binding()
        assert_sound(sim.run(1, dt=1 / steps, order=2), [{"A": 1, "C": 1}, {"B": 1, "C": 1}])
        errors.append(abs(sim.mass("C") - cases.BINDING))
    assert errors[1] < 1e-5
    assert_second_order(errors)


def test_second_order_beats_first_beside_vacuum():
    sim = cases.porous(1)
    assert_sound(sim.run(0.9, dt=0.045, order=2))
    assert cases.porous_error(sim, 1) < 1e-3  # the first-order scheme has 5e-3


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
def test_each_order_shows_on_a_smooth_flow(order):
    errors = []
    for steps in (20, 40):
        sim, end, error_of = time_cases.tight(solver=jko.Newton(1e-13))
        assert_sound(sim.run(end, dt=end / steps, order=order))
        errors.append(error_of(sim))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.35)


@pytest.mark.slow_after_first
@pytest.mark.serial
@pytest.mark.parametrize("order", [3, 4, 5])
def test_each_order_shows_with_a_kernel(order):
    errors = []
    for steps in (80, 160):
        sim, end, error_of = time_cases.clustering(solver=jko.Newton(1e-13))
        sim.run(end, dt=end / steps, order=order)
        errors.append(error_of(sim))
    assert np.log2(errors[0] / errors[1]) > order - 0.6


@pytest.mark.parametrize("order", [2, 5])
@pytest.mark.parametrize("dt", [0.01, 0.3, 10])
def test_high_orders_never_raise_the_energy_although_they_overshoot(dt, order):
    assert_sound(cases.block().run(12 * dt, dt=dt, order=order))


def test_high_order_keeps_a_front_in_range():
    sim = cases.porous(1)
    assert_sound(sim.run(0.9, dt=0.045, order=5))
    assert cases.porous_error(sim, 1) < 2.5e-3  # half of it is the mesh's


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("make", "steps", "order", "warns"),
    [
        (time_cases.drift, 1, 1, True),
        (time_cases.drift, 40, 1, False),
        (time_cases.kuramoto, 40, 1, True),
        (time_cases.kuramoto, 100, 3, False),
        (time_cases.faint_seed, 40, 1, True),
        (time_cases.oscillator, 300, 2, True),
        (time_cases.step, 20, 5, False),
        (time_cases.escape, 50, 1, True),
        (time_cases.escape, 20, 2, False),
    ],
)
@pytest.mark.checked
def test_fixed_step_warns_if_it_costs_several_per_cent(make, steps, order, warns):
    sim, end, error_of = make()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sim.run(end, dt=end / steps, order=order)
    assert error_of(sim) > 0.05 if warns else error_of(sim) < 0.01
    assert [w.category for w in caught] == [jko.AccuracyWarning] * warns
    for said in caught:
        assert re.search(r"fixed dt is too long.* \d+% in .* x = .*Leave dt out", str(said.message))


@pytest.mark.parametrize("dt", [None, 0.03, lambda t: 0.01 + t / 4])
def test_run_lands_exactly_on_the_times_asked_for(dt):
    times = [0.1, 1 / 3, 0.7]
    history = cases.drift(1).run(1, dt, save_at=times)
    assert {*times, 1} <= set(history["t"])
    assert np.cumsum(history["dt"]) == pytest.approx(history["t"])


def test_rounding_leaves_no_sliver_of_a_step():
    assert cases.binding().run(1, dt=0.1)["dt"][1:] == pytest.approx([0.1] * 10)


def test_second_run_goes_on_from_the_first():
    whole, parts = cases.drift(1), cases.drift(1)
    whole.run(1, dt=0.05, order=2)
    seen = []
    parts.run(0.5, dt=0.05, order=2)
    history = parts.run(1, dt=0.05, order=2, callback=lambda sim: seen.append(sim.t))
    assert seen == pytest.approx(np.linspace(0.55, 1, 10))
    assert len(history["t"]) == 21
    assert error(parts, whole.values()) < 1e-8


@given(st.lists(st.floats(0.2, 2), min_size=6, max_size=6), st.integers(1, 5))
def test_local_errors_are_those_of_a_polynomial_of_the_next_degree(steps, order):
    """An extrapolation of that degree misses tⁿ⁺¹ by the product of the distances to its nodes."""
    times = np.cumsum([0, *steps])
    *past, new = (SimpleNamespace(t=t, values=np.full((1, 2), t ** (order + 1))) for t in times)
    own, *higher = local_errors(past, new, range(order, 6))
    missed = np.prod(times[-1] - times[-order - 2 : -1])
    assert own == pytest.approx(missed * steps[-1] / (times[-1] - times[-order - 2]), rel=1e-6)
    assert np.abs(higher).max(initial=0) < 1e-6 * missed
