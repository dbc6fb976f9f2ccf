"""Adaptive steps: the error that they leave, their number, and how they give up."""

import warnings

from mpi4py import MPI

import cases
import numpy as np
import pytest
import time_cases
from cases import assert_sound, error, scalar
from dolfinx.mesh import CellType, create_box
from known_solutions import annihilation, block
from scipy.integrate import cumulative_trapezoid

import jko_dolfinx as jko

slow, serial = pytest.mark.slow, pytest.mark.serial


def run(make, **options):
    """Return the error and the history of a run that gives no warning."""
    sim, end, error_of = make()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        history = sim.run(end, **options)
    assert_sound(history, conserved=())
    return error_of(sim), history


@slow
@pytest.mark.parametrize(
    ("make", "bound"),
    [
        pytest.param(time_cases.pulled, 0.01, marks=serial),
        pytest.param(time_cases.epidemic, 0.01, marks=slow),
        pytest.param(time_cases.clock_reaction, 0.02, marks=serial),
        (time_cases.distant_fuel, 0.01),
        pytest.param(time_cases.predators, 0.02, marks=slow),
        (time_cases.kuramoto, 0.02),
        pytest.param(time_cases.stable, 0.05, marks=serial),
        pytest.param(time_cases.faint_seed, 0.01, marks=serial),
        pytest.param(time_cases.oscillator, 0.02, marks=serial),
        pytest.param(time_cases.glide, 0.01, marks=serial),
        (time_cases.apart, 0.01),
    ],
)
@pytest.mark.checked
def test_defaults_give_the_right_answer(make, bound):
    assert run(make)[0] < bound


@slow
@pytest.mark.parametrize(
    ("make", "bound"), [pytest.param(time_cases.rings, 0.02, marks=slow), (time_cases.soil, 0.01)]
)
def test_hard_start_gives_the_right_answer(make, bound):
    sim, end, error_of = make()
    history = sim.run(end)
    assert_sound(history, conserved=())
    assert error_of(sim) < bound
    assert len(history["t"]) < 400


@slow
@serial
def test_enzyme_that_is_fixed_apart_from_its_substrate_starts_quickly():
    steps = {"E + S <=> ES": (10, 1), "ES <=> E + P": (2, 1e-6)}
    initial = {"E": block(0, 0.25), "S": block(0.75, 1), "ES": 0, "P": 0}
    model = jko.reaction_diffusion(steps, initial, {"S": 0.1, "P": 0.1})
    history = jko.Simulation(model, jko.box([(0, 1)], 16)).run(0.01)
    assert_sound(history, [{"E": 1, "ES": 1}, {"S": 1, "ES": 1, "P": 1}])
    assert history["iterations"].sum() < 1000


@slow
@pytest.mark.parametrize(("rate", "cells"), [(1e6, 32), pytest.param(1e10, 17, marks=serial)])
def test_sharp_reaction_front_does_not_crawl(rate, cells):
    known = annihilation(rate, [])
    sim = known.simulation(cells)
    assert len(sim.run(0.05)["t"]) < 400
    assert sim.mass("C") == pytest.approx(0.0773, rel=0.1)


@slow
def test_front_on_tetrahedra_does_not_crawl_at_the_start():
    def barenblatt(t):
        return lambda x: np.maximum((1 + 20 * t) ** -0.6 - cases.square(x) / (1 + 20 * t), 0)

    domain = create_box(MPI.COMM_WORLD, [[-2] * 3, [2] * 3], [4] * 3, CellType.tetrahedron)
    sim = jko.Simulation(scalar(barenblatt(0), jko.PowerLaw(2)), domain, degree=3)
    history = sim.run(0.05)
    assert_sound(history)
    assert error(sim, barenblatt(0.05)) < 0.1
    assert history["iterations"].sum() < 200


@slow
@serial
def test_sink_that_is_steep_at_zero_does_not_crawl():
    """With ρ′ = −V2·μ and μ = ρ + 1, each point runs out by itself."""
    energy = jko.PowerLaw(2, 0.5) + jko.Potential(lambda x: 1)
    sink = jko.Reaction({"rho": 1}, lambda c: jko.log_mean(c["rho"], 1))
    model = scalar(lambda x: x[0] / 2, energy, lambda rho: 1e-6 * rho, reactions=[sink])
    sim = jko.Simulation(model, jko.box([(0, 1)], 8))
    assert len(sim.run(0.5)["t"]) < 200
    ends = np.linspace(1e-9, 0.5, 2001)
    lifetime = cumulative_trapezoid(np.log(ends) / (ends**2 - 1), ends, initial=0)
    right = np.interp(np.interp(sim.points[0] / 2, ends, lifetime) - 0.5, lifetime, ends)
    assert error(sim, right) < 0.03


@pytest.mark.slow
def test_swarm_that_such_a_sink_eats_from_its_edges_does_not_crawl():
    energy = jko.PowerLaw(2, 0.1) + jko.Potential(jko.radial(lambda r: -np.log(r) / 4))
    energy += jko.Interaction(jko.radial(lambda r: r**2 / 2 - np.log(r)))
    sink = jko.Reaction({"rho": 1}, lambda c: 0.1 * jko.log_mean(c["rho"], 1))
    model = scalar(jko.radial(lambda r: np.exp(-25 / 8 * r**2)), energy, reactions=[sink])
    assert len(jko.Simulation(model, jko.box([(-1.5, 1.5)] * 2, 16)).run(0.2)["t"]) < 60


@pytest.mark.parametrize("rtol", [1e-4, pytest.param(1e-7, marks=serial)])
def test_step_in_the_data_starts_at_any_rtol(rtol):
    found, history = run(time_cases.step, rtol=rtol)
    assert found < 2e-3
    assert len(history["t"]) < 600


@slow
@serial
@pytest.mark.parametrize("make", [time_cases.tight, time_cases.well_mixed, time_cases.clustering])
def test_error_follows_rtol_over_seven_decades(make):
    rtols = np.array([1e-2, 1e-4, 1e-6, 1e-9])
    errors = np.array([run(make, rtol=rtol)[0] for rtol in rtols])
    assert (errors < 3 * rtols).all()
    assert (errors[1:] < errors[:-1] / 5).all()
    assert errors[-1] > rtols[-1] / 300  # a far smaller error would be wasted work


def test_high_orders_save_steps():
    found, history = run(time_cases.drift, rtol=1e-6)
    assert found < 3e-6
    assert len(history["t"]) < 150


@pytest.mark.slow_after_first
@serial
@pytest.mark.parametrize(("order", "rtol"), [(1, 3e-3), (2, 1e-4), (3, 1e-5)])
def test_error_follows_rtol_under_a_highest_order(order, rtol):
    found, history = run(time_cases.drift, rtol=rtol, order=order)
    assert found < 3 * rtol
    assert len(history["t"]) > len(run(time_cases.drift, rtol=rtol)[1]["t"])


@pytest.mark.parametrize(
    ("solver", "options", "used"),
    [
        (None, {"rtol": 1e-12}, "1e-10"),
        (None, {"rtol": 1e-6, "order": 1}, "0.0001"),
        (jko.Newton(1e-5), {"rtol": 1e-6}, "0.0001"),
    ],
)
def test_rtol_that_cannot_be_met_warns_and_names_the_one_used(solver, options, used):
    with pytest.warns(jko.AccuracyWarning, match=f"cannot be met, so the run used rtol = {used}"):
        asked = cases.block(4, solver=solver).run(1e-6, **options)
    met = cases.block(4, solver=solver).run(1e-6, **options | {"rtol": float(used)})
    assert asked["t"] == pytest.approx(met["t"])


@slow
def test_trace_species_is_controlled():
    reactions = {"A <=> B": (1e-3, 1e-3), "X <=> Y": (5, 1)}
    model = jko.reaction_diffusion(reactions, {"A": 2, "B": 1, "X": 1e-9, "Y": 0}, {})
    sim = jko.Simulation(model, jko.box([(0, 1)], 2), degree=1)
    sim.run(0.5, rtol=1e-4)
    assert sim.mass("Y") == pytest.approx(1e-9 * 5 / 6 * (1 - np.exp(-3)), rel=1e-3, abs=0)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("make", [cases.block, lambda: cases.drift(1), lambda: cases.porous(1)])
def test_steps_grow_without_bound_as_the_flow_settles(make):
    history = make().run(1e9)
    assert_sound(history)
    assert history["t"][-1] == 1e9
    assert history["dt"].max() > 1e8
    assert len(history["t"]) < 200


@slow
@serial
def test_first_step_does_not_jump_over_a_race_between_fast_reactions():
    reactions = {"A <=> C": (1e6, 1e-6), "2 A <=> D": (1e6, 1e-6)}
    model = jko.reaction_diffusion(reactions, {"A": 1, "C": 0, "D": 0}, {})
    sim = jko.Simulation(model, jko.box([(0, 1)], 2), degree=1)
    sim.run(100)
    assert sim.mass("C") == pytest.approx(np.log(3) / 2, rel=0.01)  # dC/dA = −1/(1 + 2A)


def blowing_up():
    """With μ = ρ − 1e30 and V2 = 1e-30 ρ², ρ' = ρ² to 1e-15 until just before t = 1."""
    energy = jko.PowerLaw(2, 0.5) + jko.Potential(lambda x: -1e30)
    growth = jko.Reaction({"rho": 1}, lambda c: 1e-30 * c["rho"] ** 2)
    model = scalar(1, energy, None, reactions=[growth])
    return jko.Simulation(model, jko.box([(0, 1)], 2), degree=1)


@pytest.mark.slow
@serial
@pytest.mark.checked
def test_flow_that_amplifies_errors_warns_and_a_lower_rtol_cures_it():
    with pytest.warns(jko.AccuracyWarning, match="amplifies.*Lower rtol"):
        blowing_up().run(0.99)
    assert run(lambda: (blowing_up(), 0.99, lambda sim: abs(sim.mass() - 100)), rtol=1e-5)[0] < 1


@serial
def test_blow_up_ends_with_its_time_and_cause():
    sim = blowing_up()
    with pytest.raises(jko.ConvergenceError, match=r"collapsed.* at t = .*'rho'.*blow-up"):
        sim.run(2)
    assert sim.t == pytest.approx(1, abs=0.01)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("longest", "most_tries"), [(0, 10), (1e-7, 1000)])
def test_run_that_its_solver_holds_back_soon_ends_with_that_cause(longest, most_tries, monkeypatch):
    sim, tries = cases.block(2, degree=2), []
    solver = sim._clock.dynamics.solver
    solve = solver.solve

    def refusing(problem, memory):
        tries.append(problem.dt)
        if problem.dt > longest:
            raise jko.ConvergenceError("the solver is on strike")
        return solve(problem, memory)

    monkeypatch.setattr(solver, "solve", refusing)
    with pytest.raises(jko.ConvergenceError, match="the solver is on strike") as raised:
        sim.run(10)
    assert "rtol" not in str(raised.value)
    assert "blow-up" not in str(raised.value)
    assert len(tries) < most_tries


def test_error_of_a_run_is_the_same_in_any_units():
    def steps_and_error(length, time, density):
        mode = lambda t: lambda x: density * (2 + np.cos(np.pi * x[0] / length) * np.exp(-t))  # noqa: E731
        model = scalar(mode(0), mobility=lambda rho: (length / np.pi) ** 2 / time * rho)
        sim = jko.Simulation(model, jko.box([(0, length)], 8))
        return len(sim.run(2 * time)["t"]), error(sim, mode(2))

    steps, found = steps_and_error(1e-6, 1e-3, 1e20)
    assert steps == pytest.approx(steps_and_error(1, 1, 1)[0], abs=3)
    assert found < 1e-3


@slow
def test_a_pulled_front_follows_a_tight_rtol():
    """Finite volumes on 8,000 and 16,000 cells extrapolate to a mass of 200.629."""
    model = scalar(lambda x: x[0] <= 10, reactions=[cases.logistic(1)])
    sim = jko.Simulation(model, jko.box([(0, 400)], 400))
    assert sim.run(100, rtol=1e-5)["mass_rho"][-1] == pytest.approx(200.629, rel=1e-4)
