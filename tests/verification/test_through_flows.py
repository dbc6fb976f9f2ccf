"""Mass that a velocity or a drift carries in and out, against known solutions."""

import warnings

import numpy as np
import pytest
from cases import error, scalar
from open_cases import MEMBRANE, line, run
from scipy.special import erfc

import jko_dolfinx as jko
from jko_dolfinx import Fixed, Influx, Outflow

slow = pytest.mark.slow
pytestmark = [pytest.mark.checked, pytest.mark.filterwarnings("error::jko_dolfinx.AccuracyWarning")]


def test_a_tubular_reactor_has_danckwerts_profile():
    walls = {"u": {"x-": Influx(3), "x+": Outflow()}}
    sim = line(
        jko.reaction_diffusion({"u -> 0": 2}, {"u": 0}, {"u": 1}, boundary=walls, velocity=[3])
    )
    assert sim.steady().iterations < 30
    assert sim.sample([[0, 1]]) == pytest.approx([0.84482009, 0.55636849], rel=1e-6)
    assert sim.inflow("x+") == pytest.approx(-3 * 0.55636849, rel=1e-6)


@slow
def test_drift_leaves_through_an_outflow_and_never_enters():
    energy = jko.Entropy(0.01) + jko.Potential(lambda x: -x[0])
    sim = line(scalar(1, energy, boundary={"x-": Outflow(), "x+": Outflow()}), 16)
    history = run(sim, 0.3)
    assert not history["inflow_rho_x-"].any()
    assert history["inflow_rho_x+"][-1] == pytest.approx(-0.3, rel=1e-3)


@slow
@pytest.mark.parametrize(("diffusivity", "bound"), [(1e-2, 2e-3), (0, 0.04)])
def test_a_front_is_carried_in_at_any_peclet_number(diffusivity, bound):
    def exact(x):
        if not diffusivity:
            return 1.0 * (x[0] < 0.5)
        ahead, behind = (erfc((x[0] + side) / np.sqrt(2 * diffusivity)) for side in (-0.5, 0.5))
        return (ahead + np.exp(x[0] / diffusivity) * behind) / 2

    walls = {"x-": Fixed(1), "x+": Outflow()}
    sim = line(scalar(0, mobility=lambda r: diffusivity * r, velocity=[1], boundary=walls), 32)
    with warnings.catch_warnings(action="error" if diffusivity else "ignore"):
        assert run(sim, 0.5)["max_rho"].max() < 1.05
    assert error(sim, exact) < bound
    assert sim.steady().iterations < 30
    assert error(sim, lambda x: 1 + 0 * x[0]) < 1e-7


@pytest.mark.parametrize(("peclet", "cells"), [(300, 16), (1e3, 32), (1e3, 64)])
def test_a_layer_at_the_outlet_that_is_not_resolved_still_settles(peclet, cells):
    sim = line(scalar(0, mobility=lambda r: r / peclet, velocity=[1], boundary=MEMBRANE), cells)
    sim.steady()
    assert error(sim, lambda x: 1 - np.exp((x[0] - 1) * peclet)) < 0.01


@slow
def test_pure_transport_keeps_the_order():
    def exact(x, t):
        return 2 + np.sin(2 * np.pi * (x[0] - t))

    def wrong(cells):
        walls = {"x-": Fixed(exact), "x+": Outflow()}
        sim = line(
            scalar(lambda x: exact(x, 0), mobility=None, velocity=[1], boundary=walls), cells
        )
        run(sim, 0.5, rtol=1e-7)
        return error(sim, lambda x: exact(x, 0.5))

    assert np.log2(wrong(4) / wrong(8)) > 3.7


@slow
def test_the_inflow_is_controlled_where_the_density_stands_still():
    walls = {"x-": Fixed(1), "x+": Outflow()}
    sim = line(scalar(1, velocity=lambda x, t: [np.exp(5 * t)], boundary=walls), 4)
    assert run(sim, 1)["inflow_rho_x-"][-1] == pytest.approx(np.expm1(5) / 5, rel=3e-3)


@slow
def test_a_pulse_from_a_reservoir_comes_through_whole():
    walls = {"x-": Fixed(lambda x, t: 1.0 * (0.3 < t < 0.5)), "x+": Fixed(0)}
    history = run(line(scalar(0, boundary=walls)), 3)
    assert history["inflow_rho_x+"][-1] == pytest.approx(-0.2, rel=1e-3)


@slow
def test_graetz_pipe_on_long_cells_is_not_upwinded_across_the_flow():
    walls = {"y-": Fixed(1), "x+": Fixed(0), "y+": Outflow()}
    model = scalar(0, velocity=lambda x: [0, 2000 * (1 - x[0] ** 2)], boundary=walls)
    sim = jko.Simulation(model, jko.box([(0, 1), (0, 300)], (4, 12)), symmetry="cylindrical")
    assert len(run(sim, 1.5)["t"]) < 400  # high orders would crawl at their limit of stability
    assert sim.inflow("y+") == pytest.approx(-0.27357 * 1000 * np.pi, rel=1e-3)
