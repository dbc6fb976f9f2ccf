"""The solvers against each other."""

from mpi4py import MPI

import cases
import numpy as np
import pytest
from cases import assert_sound, error, ordered, scalar
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import jko_dolfinx as jko

quietly = pytest.mark.filterwarnings("ignore:ALG2 has not converged")


def smooth(reactions=(), **options):
    energy = jko.Entropy() + jko.Potential(lambda x: x[0] * x[1])
    model = scalar(lambda x: 1 + 0.5 * np.cos(3 * x[0]), energy, reactions=reactions)
    return jko.Simulation(model, jko.box([(0, 2), (0, 1)], (4, 2)), degree=3, **options)


def network(**options):
    initial = {"A": lambda x: 1 + 0.5 * np.cos(x[0]), "B": 0.5, "C": 0.2}
    model = jko.reaction_diffusion({"A + B <=> C": (2, 0.5)}, initial, {"A": 1, "B": 0.3})
    return jko.Simulation(model, jko.box([(0, np.pi)], 4), **options)


def test_step_is_the_minimiser_that_scipy_finds():
    """Two linear elements, written out by hand, with the flux among the unknowns."""
    dt, nodes = 0.05, (1 + np.array([-1, 1]) / np.sqrt(3)) / 2
    x = np.concatenate([nodes, 1 + nodes]) / 2
    hats = np.maximum(1 - 2 * abs(x - np.array([[0], [0.5], [1]])), 0)
    slopes = np.array([[-2, -2, 0, 0], [2, 2, -2, -2], [0, 0, 2, 2]])
    old = 1 + np.sin(3 * x)

    def objective(u):
        rho, m = u[:4], u[4:]
        return np.mean(m**2 / (2 * dt * np.sqrt(rho)) + rho * (np.log(rho) - 1) + x * rho)

    constraint = {"type": "eq", "fun": lambda u: hats @ (u[:4] - old) - slopes @ u[4:]}
    best = minimize(objective, np.append(old, 0 * x), constraints=constraint, tol=1e-15).x[:4]
    energy = jko.Entropy() + jko.Potential(lambda x: x[0])
    model = scalar(lambda x: 1 + np.sin(3 * x[0]), energy, np.sqrt)
    sim = jko.Simulation(model, jko.box([(0, 1)], 2), degree=1)
    sim.step(dt)
    assert ordered(sim) == pytest.approx(best, rel=1e-6)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("reactions", [(), (cases.logistic(1),)])
@pytest.mark.serial
def test_alg2_run_long_reaches_the_default_solvers_answer(reactions, order):
    sims = smooth(reactions), smooth(reactions, solver=jko.ALG2(iterations=1000))
    for sim in sims:
        history = sim.run(0.15, dt=0.05, order=order)
    assert history["residual"].max() < 1e-7
    assert error(sims[0], sims[1].values()) < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize("stabilize", [True, False])
@pytest.mark.parametrize("gauss_seidel", [True, False])
@pytest.mark.serial
@pytest.mark.parallel
def test_both_splittings_of_alg2_reach_the_coupled_answer(gauss_seidel, stabilize):
    solver = jko.ALG2(iterations=1000, gauss_seidel=gauss_seidel)
    sims = network(stabilize=stabilize), network(stabilize=stabilize, solver=solver)
    for sim in sims:
        sim.run(0.2, dt=0.1)
    assert max(error(sims[0], sims[1].values(name), name) for name in "ABC") < 1e-7


def test_alg2_warns_once_that_it_has_not_converged(recwarn):
    history = cases.drift(1, solver=jko.ALG2()).run(0.2, dt=0.05)
    assert history["iterations"][1:].tolist() == [200] * 4
    assert history["residual"].max() > 1e-5
    assert history["min_rho"].min() >= 0
    assert MPI.COMM_WORLD.allreduce(sum("ALG2" in str(w.message) for w in recwarn)) == 1


@quietly
@pytest.mark.parametrize("solver", [None, jko.ALG2(iterations=20)])
@pytest.mark.parametrize("make", [cases.drift, cases.porous])
def test_gamg_agrees_with_the_factorisation(make, solver):
    options = {"ksp_type": "gmres", "pc_type": "jacobi", "ksp_gmres_restart": 200}
    sims = [make(2, 10, solver=solver, linear_solver=s) for s in ("direct", "gamg", options)]
    for sim in sims:
        sim.run(0.1, dt=0.05)
    assert max(error(sim, sims[0].values()) for sim in sims[1:]) < 1e-7


@pytest.mark.parametrize(
    "make", [cases.block, lambda **o: cases.drift(2, 8, **o), lambda **o: cases.porous(2, 12, **o)]
)
def test_tightening_the_tolerance_changes_next_to_nothing(make):
    sims = make(), make(solver=jko.Newton(tolerance=1e-11))
    for sim in sims:
        history = sim.run(0.4, dt=0.02)
    assert history["residual"].max() <= 1e-11
    assert error(sims[0], sims[1].values()) < 1e-6


@pytest.mark.slow
@given(
    st.lists(st.sampled_from([0, 0, 1e-70, 1e-8, 0.3, 1, 40]), min_size=7, max_size=7),
    st.sampled_from([jko.Entropy(), jko.PowerLaw(2), jko.PowerLaw(3, 0.1)]),
    st.floats(-3, 3),
    st.floats(-6, 3),
    st.sampled_from([1, 2]),
)
def test_rough_data_stays_sound(levels, energy, slope, log_dt, order):
    energy = energy + jko.Potential(lambda x: slope * x[0])
    model = scalar(lambda x: np.array(levels)[(7 * x[0]).astype(int)], energy)
    sim = jko.Simulation(model, jko.box([(0, 1)], 8), degree=3)
    assert_sound(sim.run(3 * 10**log_dt, dt=10**log_dt, order=order))


def test_failed_step_raises_and_leaves_the_state():
    sim = cases.drift(1, linear_solver={"ksp_type": "cg", "pc_type": "none", "ksp_max_it": 1})
    before = sim.values()
    with pytest.raises(jko.ConvergenceError, match="DIVERGED"):
        sim.step(0.1)
    assert sim.t == 0
    assert np.array_equal(sim.values(), before)


@pytest.mark.slow
@pytest.mark.serial
def test_alg2_fills_vacuum_through_a_mobility_with_infinite_slope():
    source = jko.Reaction({"rho": 1}, lambda c: jko.log_mean(c["rho"], 1))
    model = scalar(0, jko.PowerLaw(2) + jko.Potential(lambda x: -1), reactions=[source])
    sims = [
        jko.Simulation(model, jko.box([(0, 1)], 2), solver=s) for s in (None, jko.ALG2(1, 2000))
    ]
    for sim in sims:
        sim.step(0.1)
    assert sims[1].mass() == pytest.approx(sims[0].mass(), rel=1e-6)
    assert sims[0].mass() > 0.01


@pytest.mark.serial
def test_front_on_a_fine_mesh_needs_no_more_iterations_than_on_a_coarse_one():
    coarse, fine = (cases.porous(2, n, degree=3).step(1.44 / n).iterations for n in (24, 64))
    assert fine <= 2 * coarse


@pytest.mark.slow
def test_sweep_over_many_meshes_does_not_run_out_of_communicators():
    model = scalar(lambda x: 1 + x[0])
    for _ in range(450 if MPI.COMM_WORLD.size > 1 else 1):  # MPICH has 2048
        sim = jko.Simulation(model, jko.box([(0, 1)], 2), degree=1)
        sim.run(0.1, dt=0.1)
    assert sim.mass() == pytest.approx(1.5)
