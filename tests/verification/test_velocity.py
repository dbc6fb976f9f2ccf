"""Densities that a given flow carries."""

import warnings

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
from cases import barenblatt, error, scalar
from dolfinx import fem, mesh
from scipy.special import erf

import jko_dolfinx as jko

slow = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("error:the mesh is too coarse")


def run(model, bounds, cells, end, rtol=1e-3, **options):
    sim = jko.Simulation(model, jko.box([bounds], cells), **options)
    history = sim.run(end, rtol=rtol)
    assert history["min_rho"].min() >= 0
    assert model.reactions or np.ptp(history["mass_rho"]) < 1e-12 * sim.mass()
    return sim


@slow
def test_smooth_transport_keeps_the_order():
    def wrong(cells):
        model = scalar(lambda x: 2 + np.sin(x[0]), mobility=lambda r: 0.1 * r, velocity=[1])
        sim = run(model, (0, 2 * np.pi), cells, 1, 1e-8, degree=3, periodic=(0,))
        return error(sim, lambda x: 2 + np.exp(-0.1) * np.sin(x[0] - 1))

    assert np.log2(wrong(12) / wrong(24)) > 3.7


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("length", "time"), [(1, 1), (1e-6, 1e3)])
def test_a_plume_drifts_spreads_and_decays_in_any_units(length, time):
    def exact(t):
        return lambda x: (
            np.exp(-t / 2 - (x[0] / length - 1 - t) ** 2 / (0.04 * (t + 1))) / np.sqrt(t + 1)
        )

    model = jko.reaction_diffusion(
        {"rho -> rest": 0.5 / time},
        {"rho": exact(0), "rest": 0},
        {"rho": 0.01 * length**2 / time},
        velocity=[length / time],
    )
    assert [s.velocity is None for s in model.species] == [False, True]
    assert error(run(model, (0, 6 * length), 24, 2 * time), exact(2), "rho") < 1e-3


@slow
def test_pure_transport_follows_a_velocity_that_depends_on_the_time():
    model = scalar(
        lambda x: np.exp(-(x[0] ** 2) / 0.18), mobility=None, velocity=lambda x, t: [np.cos(t)]
    )
    assert (
        error(run(model, (-3, 3), 32, 2), lambda x: np.exp(-((x[0] - np.sin(2)) ** 2) / 0.18))
        < 1e-3
    )


def block(x):
    return abs(x[0] - 1) < 0.5


@pytest.mark.slow
@pytest.mark.parallel
def test_a_block_is_carried_into_vacuum_at_a_peclet_number_of_600():
    sim = run(scalar(block, mobility=lambda r: 0.01 * r, velocity=-1), (-3, 3), 48, 1)
    assert error(sim, lambda x: (erf((x[0] + 0.5) / 0.2) - erf((x[0] - 0.5) / 0.2)) / 2) < 2e-3


@slow
@pytest.mark.parametrize(
    "options",
    [
        {"mobility": None, "velocity": [-1]},
        {"energy": jko.Entropy(1e-4) + jko.Potential(lambda x: 2 * x[0]), "velocity": [1]},
    ],
)
@pytest.mark.checked
def test_a_jump_is_smeared_without_overshoot_and_the_estimate_says_how_much(options):
    sim = jko.Simulation(scalar(block, **options), jko.box([(-3, 3)], 48))
    with warnings.catch_warnings(action="ignore"):
        history = sim.run(1)
    wrong = error(sim, lambda x: 1.0 * (abs(x[0]) < 0.5))
    assert wrong < 0.14 and history["max_rho"][-1] < 1.05
    assert 1 / 3 < history["space_error"][-1] / wrong < 3


@slow
def test_a_porous_drop_is_carried_whole():
    sim = run(scalar(barenblatt(0, 1), jko.PowerLaw(2), velocity=[2]), (-2, 4), 48, 0.9)
    assert error(sim, lambda x: barenblatt(0.9, 1)(x - [[1.8], [0], [0]])) < 5e-3


def test_a_flow_against_a_wall_settles_in_a_boundary_layer():
    sim = jko.Simulation(scalar(1, mobility=lambda r: r / 20, velocity=[1]), jko.box([(0, 1)], 8))
    sim.steady()
    assert error(sim, lambda x: 20 * np.exp(20 * x[0] - 20)) < 1e-7


@slow
@pytest.mark.parametrize(
    "element", [("Lagrange", 1, (2,)), pytest.param(("BDM", 1), marks=slow), None]
)
def test_a_dolfinx_function_turns_a_blob(element):
    def exact(t):
        def blob(x):
            width = 0.1 + 0.04 * t
            return (
                np.exp(-((x[0] - np.cos(t) / 2) ** 2 + (x[1] - np.sin(t) / 2) ** 2) / width) / width
            )

        return blob

    domain = mesh.create_rectangle(MPI.COMM_WORLD, [(-2, -2), (2, 2)], (10, 10))
    if element:
        turning = fem.Function(fem.functionspace(domain, element))
    else:  # the velocity within a solution of Stokes's equations
        parts = [
            basix.ufl.element("Lagrange", "triangle", k, shape=s) for k, s in ((2, (2,)), (1, ()))
        ]
        turning = fem.Function(fem.functionspace(domain, basix.ufl.mixed_element(parts))).sub(0)
    turning.interpolate(lambda x: np.array([-x[1], x[0]]))
    sim = jko.Simulation(scalar(exact(0), mobility=lambda r: 0.01 * r, velocity=turning), domain)
    sim.run(0.5)
    assert error(sim, exact(0.5)) < 0.01


@pytest.mark.parametrize("other", [[2], lambda x, t: [1 + t]])
def test_a_checkpoint_notices_another_velocity(folder, other):
    def start(velocity):
        return jko.Simulation(scalar(1, velocity=velocity), jko.box([(0, 1)], 4))

    start(lambda x, t: [1]).run(0.1, 0.05, order=2, output=folder)
    with pytest.raises(jko.ModelError, match="velocity of 'rho'"):
        start(other).run(1, output=folder, if_exists="resume")


@pytest.mark.parametrize(
    ("options", "solver", "message"),
    [
        ({"velocity": [1]}, None, "1 rows, and the mesh 2 axes"),
        ({"velocity": 1}, None, "one number per axis"),
        ({"velocity": lambda x: x[0]}, None, "one row per axis"),
        ({"velocity": [1, np.nan]}, None, "velocity of 'rho' is NaN"),
        ({"velocity": [1, 0], "energy": jko.Potential(lambda x: x[0])}, None, "no local energy"),
        ({"velocity": [1, 0]}, jko.ALG2(), "ALG2 cannot solve a velocity"),
    ],
)
def test_a_bad_velocity_is_named(options, solver, message):
    with pytest.raises(jko.ModelError, match=message):
        jko.Simulation(scalar(1, **options), jko.box([(0, 1)] * 2, 2), solver=solver)
