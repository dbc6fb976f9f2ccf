"""One species, against exact solutions."""

import cases
import numpy as np
import pytest
from cases import assert_sound, error, everywhere, scalar, square, total

import jko_dolfinx as jko

TABLE = {
    1: (2.362e-03, 5.923e-04, 1.482e-04, 3.705e-05),
    2: (2.409e-04, 3.298e-05, 4.232e-06, 5.326e-07),
    4: (2.628e-05, 1.424e-06, 5.589e-08, 1.884e-09),
}


@pytest.mark.slow_after_first
@pytest.mark.parametrize("degree", TABLE)
def test_convergence_table_matches_the_paper(degree):
    energy = jko.PowerLaw(3) + jko.Potential(lambda x: square(x) / 2)
    nodes, weights = np.polynomial.legendre.leggauss(degree + 3)
    for level, published in enumerate(TABLE[degree]):
        cells = 8 // degree * 2**level
        mesh = jko.box([(-1, 1)] * 2, cells)
        sim = jko.Simulation(scalar(4.207571015992094 / 4, energy), mesh, degree=degree)
        assert_sound(sim.run(10, dt=1))
        line = (-1 + (2 * np.arange(cells)[:, None] + 1 + nodes) / cells).ravel()
        x = np.array(np.meshgrid(line, line)).reshape(2, -1)
        w = np.outer(*[np.tile(weights, cells) / cells] * 2).ravel()
        distance = np.sqrt(w @ (sim.sample(x) - np.sqrt((4 - square(x)) / 3)) ** 2)
        assert distance == pytest.approx(published, rel=0.1)


def test_drift_is_first_order():
    errors = []
    for steps in (20, 40):
        sim = cases.drift(2)
        assert_sound(sim.run(1, dt=1 / steps))
        errors.append(error(sim, cases.drift_exact(1, 2)))
    assert errors[1] < 4e-3
    assert errors[0] / errors[1] == pytest.approx(2, rel=0.15)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("degree", range(1, 9))
def test_every_degree_follows_the_heat_equation(degree):
    def exact(t):
        return lambda x: 2 + np.prod(np.cos(np.pi * x[:2]), axis=0) * np.exp(-2 * np.pi**2 * t)

    mesh = jko.box([(0, 1)] * 2, max(2, 24 // degree**2))
    sim = jko.Simulation(scalar(exact(0)), mesh, degree=degree)
    assert_sound(sim.run(0.02, dt=0.001, order=2))
    assert error(sim, exact(0.02)) < 1e-3


@pytest.mark.parametrize(("steps", "bound"), [(10, 1e-2), (500, 4e-4)])
@pytest.mark.serial
def test_block_follows_the_cosine_series(steps, bound):
    sim = cases.block()
    assert_sound(sim.run(0.01, dt=0.01 / steps))
    assert error(sim, cases.block_exact(0.01)) < bound


def test_block_starts_to_spread_in_tiny_steps():
    sim = cases.block()
    sim.run(1e-4, dt=1e-6)
    crossed = total((sim.weights * sim.values())[sim.points[0] > 0.5])
    assert crossed == pytest.approx(np.sqrt(1e-4 / np.pi), rel=0.5)  # all within a sixth of a cell


@pytest.mark.slow_after_first
@pytest.mark.parametrize("steps", [80, 320, 1280])
@pytest.mark.serial
def test_porous_front_advances_as_dt_shrinks(steps):
    sim = cases.porous(1)
    assert_sound(sim.run(0.9, dt=0.9 / steps))
    assert cases.porous_error(sim, 1) < 2.5e-3


@pytest.mark.serial
def test_published_step_lets_the_front_stick():
    sim = cases.porous(1, stabilize=False)
    assert_sound(sim.run(0.9, dt=0.9 / 320))
    assert cases.porous_error(sim, 1) > 1e-2


@pytest.mark.parallel
@pytest.mark.slow
@pytest.mark.parametrize("m", [1.5, 3, 4])
@pytest.mark.parametrize("degenerate", ["energy", "mobility"])
@pytest.mark.serial
def test_no_front_sticks(m, degenerate):
    laws = (
        {"energy": jko.PowerLaw(m)} if degenerate == "energy" else {"mobility": lambda r: m * r**m}
    )
    sim = jko.Simulation(scalar(cases.barenblatt(0, 1, m), **laws), jko.box([(-2, 2)], 16))
    assert_sound(sim.run(0.9, dt=0.9 / 400))
    assert cases.porous_error(sim, 1, m) < 2.5e-2  # a front that stuck would give 0.3


@pytest.mark.slow
def test_porous_in_2d_is_first_order_and_keeps_its_vacuum():
    errors = []
    for steps in (10, 20):
        sim = cases.porous(2)
        assert_sound(sim.run(0.9, dt=0.9 / steps))
        errors.append(cases.porous_error(sim, 2))
    assert errors[1] < 1.3e-2
    assert errors[0] / errors[1] == pytest.approx(2, rel=0.2)
    assert everywhere(sim.values()[square(sim.points) > 1.8**2]).max() == 0


def test_local_energy_of_mixing_with_saturating_mobility_is_the_heat_equation():
    mixing = jko.LocalEnergy(lambda r: r * np.log(r) + (1 - r) * np.log(1 - r))
    model = scalar(lambda x: x[0] < 0.5, mixing, lambda r: r * (1 - r))
    sim = jko.Simulation(model, jko.box([(0, 1)], 16))
    history = sim.run(0.01, dt=2e-4)
    assert_sound(history)
    assert history["max_rho"].max() <= 1
    assert error(sim, cases.block_exact(0.01)) < 4e-3


def test_saturating_mobility_settles_to_the_fermi_profile():
    mixing = jko.LocalEnergy(lambda r: r * np.log(r) + (1 - r) * np.log1p(-r))
    model = scalar(0.5, mixing + jko.Potential(lambda x: 20 * x[0]), lambda r: r * (1 - r))
    sim = jko.Simulation(model, jko.box([(-1, 1)], 16))
    assert_sound(sim.run(10, dt=0.25))
    assert error(sim, lambda x: 1 / (1 + np.exp(20 * x[0]))) < 1e-7


def test_anisotropic_mobility_decays_each_mode_at_its_own_rate():
    def exact(t):
        return lambda x: 3 + np.cos(x[0]) * np.exp(-2 * t) + np.cos(x[1]) * np.exp(-0.1 * t)

    model = scalar(exact(0), mobility=(lambda r: 2 * r, lambda r: 0.1 * r))
    sim = jko.Simulation(model, jko.box([(0, np.pi)] * 2, 4))
    sim.run(0.5, dt=0.01, order=2)
    assert error(sim, exact(0.5)) < 3e-5


@pytest.mark.parametrize("dt", [1e-12, 1e-6, 1, 1e6, 1e14])
@pytest.mark.parametrize("make", [cases.block, lambda: cases.drift(1), lambda: cases.porous(1)])
@pytest.mark.serial
def test_any_step_is_solved_without_splitting(make, dt):
    history = make().run(3 * dt, dt=dt)
    assert len(history["t"]) == 4
    assert history["residual"].max() <= 1e-9
    assert_sound(history)


def test_one_long_step_reaches_the_gibbs_state():
    sim = cases.drift(1)
    sim.step(1e12)
    assert error(sim, lambda x: sim.mass() * np.exp(-square(x) / 2) / np.sqrt(2 * np.pi)) < 1e-7


@pytest.mark.parametrize("energy", [jko.Entropy(), jko.PowerLaw(2)])
def test_zero_everywhere_stays_zero(energy):
    sim = jko.Simulation(scalar(0, energy, reactions=[cases.logistic(1)]), jko.box([(0, 1)], 4))
    history = sim.run(3, dt=1)
    assert history["max_rho"].max() == 0
    assert abs(history["energy"]).max() < 1e-100


@pytest.mark.slow_after_first
@pytest.mark.parametrize("density", [1e-9, 1e20])
@pytest.mark.parametrize("case", ["drift", "porous", "wave"])
def test_units_change_neither_the_answer_nor_the_work(case, density):
    def solve(length, time, unit):
        diffusivity, reactions = length**2 / time, []
        if case == "drift":
            shape = cases.drift_exact(0, 1)
            energy = jko.Entropy() + jko.Potential(lambda x: square(x / length) / 2)
        elif case == "porous":
            shape, energy = cases.barenblatt(0, 1), jko.PowerLaw(2, 1 / unit)
        else:
            shape, energy = cases.wave_exact(0), jko.Entropy(reference=unit)
            rate = 6 / time / unit
            reactions = [
                jko.Reaction({"rho": 1}, lambda c: rate * c["rho"] * jko.log_mean(c["rho"], unit))
            ]
        model = scalar(
            lambda x: unit * shape(x / length),
            energy,
            lambda r: diffusivity * r,
            reactions=reactions,
        )
        sim = jko.Simulation(model, jko.box([(-6 * length, 6 * length)], 24))
        history = sim.run(0.4 * time, dt=0.02 * time)
        return sim, history["iterations"].sum()

    (plain, work), (scaled, scaled_work) = solve(1, 1, 1), solve(1e-6, 1e-3, density)
    assert error(plain, scaled.values() / density) < 1e-7
    assert scaled_work == pytest.approx(work, rel=0.2)


@pytest.mark.parametrize("energy", [jko.Entropy(), jko.PowerLaw(3)])
def test_stabilisation_leaves_smooth_diffusion_alone(energy):
    energy = energy + jko.Potential(lambda x: x[0])
    model = scalar(lambda x: 1 + 0.5 * np.cos(3 * x[0]), energy)
    sims = [jko.Simulation(model, jko.box([(0, 2)], 8), stabilize=flag) for flag in (True, False)]
    for sim in sims:
        sim.run(0.1, dt=0.01)
    assert np.array_equal(sims[0].values(), sims[1].values())


def test_stabilisation_leaves_steep_tails_alone():
    sims = [cases.drift(2, 8, stabilize=flag) for flag in (True, False)]
    for sim in sims:
        sim.run(0.2, dt=0.05)
    assert np.array_equal(sims[0].values(), sims[1].values())


@pytest.mark.serial
def test_constant_potential_changes_nothing_although_it_swamps_the_pressure():
    sims = []
    for constant in (0, -1):
        energy = jko.PowerLaw(8) + jko.Potential(lambda x, constant=constant: constant)
        model = scalar(lambda x: 0.8 * np.maximum(1 - x[0] ** 2, 0), energy)
        sims.append(jko.Simulation(model, jko.box([(0, 3)], 15)))
        assert_sound(sims[-1].run(1, dt=0.05))
    assert error(sims[0], sims[1].values()) < 1e-6


@pytest.mark.slow
@pytest.mark.serial
def test_sediment_with_an_unresolved_edge_settles():
    mixing = jko.LocalEnergy(lambda r: r * np.log(r) + (1 - r) * np.log(1 - r))
    model = scalar(0.3, mixing + jko.Potential(lambda x: 500 * x[0]), lambda r: r * (1 - r))
    sim = jko.Simulation(model, jko.box([(0, 1)], 32))
    history = sim.run(100)
    assert_sound(history)
    assert len(history["t"]) < 400
    assert error(sim, lambda x: 1 / (1 + np.exp(500 * (x[0] - 0.3)))) < 5e-3


@pytest.mark.parametrize("order", [1, 2])
def test_deep_well_reaches_its_variance(order):
    energy = jko.Entropy(1e-3) + jko.Potential(square)
    sim = jko.Simulation(scalar(1, energy), jko.box([(-1, 1)], 32))
    assert_sound(sim.run(30, dt=1, order=order))
    assert cases.second_moment(sim) / sim.mass() == pytest.approx(5e-4, rel=1e-4)


@pytest.mark.slow
def test_capacity_that_depends_on_position_is_no_global_ceiling():
    energy = jko.Entropy(0.2) + jko.Potential(lambda x: -x[0] / 4)
    model = scalar(0.8, energy, lambda r, x: r * (1 - r / (1 + x[0])))
    sim = jko.Simulation(model, jko.box([(0, 1)], 8))
    sim.run(200)
    assert error(sim, lambda x: np.exp(1.25 * x[0]) / np.expm1(1.25)) < 1e-5


@pytest.mark.slow
def test_clipped_mobility_is_a_ceiling():
    energy = jko.Entropy(0.1) + jko.Potential(lambda x: x[0])
    model = scalar(0.5, energy, lambda r: np.maximum(r * (1 - r), 0))
    history = jko.Simulation(model, jko.box([(0, 1)], 16)).run(2, rtol=1e-2)
    assert 0.99 < history["max_rho"].max() <= 1


def test_density_far_below_its_ceiling_is_solved_to_its_own_size():
    def exact(t):
        return lambda x: 1e-10 * (2 + np.cos(x[0]) * np.exp(-t))

    sim = jko.Simulation(scalar(exact(0), mobility=lambda r: r * (1 - r)), jko.box([(0, np.pi)], 8))
    assert_sound(sim.run(1, dt=0.01, order=2))
    assert error(sim, exact(1)) < 1e-5
