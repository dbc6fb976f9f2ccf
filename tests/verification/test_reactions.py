"""Reactions of one species and of several, against references from unrelated methods."""

import cases
import numpy as np
import pytest
from cases import assert_sound, error, everywhere, scalar
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import jko_dolfinx as jko

GRAY_SCOTT_TOTAL = [dict.fromkeys("uvpq", 1)]


def at(history, column, times):
    return np.interp(times, history["t"], history[column])


@pytest.mark.slow
def test_travelling_wave_is_first_order():
    errors = []
    for steps in (100, 200):
        sim = cases.wave()
        assert_sound(sim.run(2, dt=2 / steps), conserved=())
        errors.append(error(sim, cases.wave_exact(2)))
    assert errors[1] < 4e-2
    assert errors[0] / errors[1] == pytest.approx(2, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mu", "reference"),
    [
        pytest.param(0.1, (0.57543, 0.61613, 0.66502, 0.72055), marks=pytest.mark.slow),
        pytest.param(0.5, (0.68473, 0.93186, 1.28806, 1.76873), marks=pytest.mark.slow),
        (1, (0.83585, 1.43186, 2.38519, 3.67369)),
    ],
)
@pytest.mark.serial
def test_fisher_kpp_extrapolates_to_the_reference(mu, reference):
    coarse, fine = (
        at(cases.fisher_kpp(mu).run(4, dt=dt), "mass_rho", [1, 2, 3, 4]) for dt in (0.05, 0.025)
    )
    assert 2 * fine - coarse == pytest.approx(reference, rel=0.01)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("dt", "order"), [(1, 1), (1, 2), (0.2, 1), (None, 2)])
def test_vacuum_ahead_of_a_front_stays_vacuum(dt, order):
    model = scalar(lambda x: x[0] < 5, reactions=[cases.logistic(1)])
    sim = jko.Simulation(model, jko.box([(0, 400)], 200), degree=3)
    assert_sound(sim.run(40, dt=dt, order=order), conserved=())
    assert sim.mass() > 60  # the front moves at speed 2, or faster in long steps
    assert everywhere(sim.values()[sim.points[0] > 300]).max() == 0


def test_step_past_the_end_of_its_branch_is_refused_and_run_splits_it(capsys):
    sim = jko.Simulation(scalar(1e-6, reactions=[cases.logistic(1)]), jko.box([(0, 1)], 2))
    with pytest.raises(jko.ConvergenceError, match="mass from nothing"):
        sim.step(1)
    assert sim.t == 0
    assert (sim.values() == 1e-6).all()
    history = sim.run(1, dt=1)
    assert history["t"].tolist() == [0, 0.25, 0.5, 0.75, 1]
    assert sim.mass() == pytest.approx(1e-6 * np.e, rel=0.7)  # and not the global minimiser, 0.74
    assert "splitting" in "".join(sim._comm.allgather(capsys.readouterr().err))


def test_mobility_with_a_removable_singularity_is_solved():
    reaction = jko.Reaction({"rho": 1}, lambda c: c["rho"] * (c["rho"] - 1) / np.log(c["rho"]))
    model = scalar(lambda x: np.where(x[0] < 0.5, 1, 0.1), mobility=None, reactions=[reaction])
    sim = jko.Simulation(model, jko.box([(0, 1)], 2))
    sim.run(1, dt=0.01, order=2)
    assert error(sim, lambda x: np.where(x[0] < 0.5, 1, 1 / (1 + 9 / np.e))) < 1e-4


@pytest.mark.slow_after_first
@pytest.mark.parametrize("diffusivity", [{}, {"A": 1}, {"A": 1, "B": 0.1, "C": 3}])
@pytest.mark.parametrize(("steps", "deficit"), [(10, 1.01e-2), (40, 2.37e-3), (160, 5.46e-4)])
@pytest.mark.serial
def test_binding_has_the_schemes_own_error(diffusivity, steps, deficit):
    sim = cases.binding(diffusivity)
    assert_sound(sim.run(1, dt=1 / steps), [{"A": 1, "C": 1}, {"B": 1, "C": 1}])
    assert cases.BINDING - sim.mass("C") == pytest.approx(deficit, rel=0.01)


COMPLEXES = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (2, 0, 0), (0, 1, 1), (0, 2, 1)]


@pytest.mark.slow
@pytest.mark.serial
@settings(max_examples=8)
@given(
    st.lists(
        st.permutations(COMPLEXES).map(lambda c: c[:2]), min_size=1, max_size=3, unique_by=frozenset
    ),
    st.lists(st.floats(0.3, 3), min_size=6, max_size=6),
    st.lists(st.sampled_from([0, 0.2, 1, 1.7]), min_size=3, max_size=3),
)
def test_random_network_follows_mass_action(network, numbers, start):
    equilibrium, speeds = np.array(numbers[:3]), numbers[3:]

    def side(counts):
        return " + ".join(f"{n}{name}" for n, name in zip(counts, "ABC", strict=True) if n) or "0"

    def rates(speed, pair):  # in detailed balance at `equilibrium`
        return tuple(speed / np.prod(equilibrium**counts) for counts in pair)

    def mass_action(t, c):
        return sum(
            np.subtract(b, a)
            * speed
            * (np.prod((c / equilibrium) ** a) - np.prod((c / equilibrium) ** b))
            for (a, b), speed in zip(network, speeds, strict=False)
        )

    reactions = {
        f"{side(a)} <=> {side(b)}": rates(speed, (a, b))
        for (a, b), speed in zip(network, speeds, strict=False)
    }
    model = jko.reaction_diffusion(reactions, dict(zip("ABC", start, strict=True)), {"A": 1})
    sim = jko.Simulation(model, jko.box([(0, 1)], 2), degree=1)
    assert_sound(sim.run(1, rtol=3e-5), conserved=())
    exact = solve_ivp(mass_action, (0, 1), np.array(start, float), "Radau", rtol=1e-9, atol=1e-12)
    assert [sim.mass(name) for name in "ABC"] == pytest.approx(exact.y[:, -1], rel=2e-3, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parallel
def test_diffusing_isomers_follow_the_matrix_exponential():
    def exact(t, i):
        rates = np.array([[-2, 1], [2, -1]])
        mean, mode = expm(t * rates) @ [1, 0], expm(t * (rates - np.diag([1, 0.1]))) @ [0.5, 0]
        return lambda x: mean[i] + mode[i] * np.cos(x[0])

    model = jko.reaction_diffusion(
        {"A <=> B": (2, 1)}, {"A": exact(0, 0), "B": 0}, {"A": 1, "B": 0.1}
    )
    for linear_solver in ("direct", "gamg"):
        sim = jko.Simulation(
            model, jko.box([(0, np.pi), (0, 1)], (6, 2)), linear_solver=linear_solver
        )
        assert_sound(sim.run(1, dt=0.02, order=2), [{"A": 1, "B": 1}])
        assert max(error(sim, exact(1, i), name) for i, name in enumerate("AB")) < 3e-4


@pytest.mark.slow
@pytest.mark.parametrize("diffusivity", [{}, {"A": 1, "B": 0.1, "C": 0.01}])
def test_rates_a_million_apart_reach_the_slow_manifold(diffusivity):
    reactions = {"A <=> B": (1e6, 2e6), "B <=> C": (1, 0.5)}
    model = jko.reaction_diffusion(
        reactions, {"A": lambda x: 1 + x[0], "B": 0, "C": 0}, diffusivity
    )
    sim = jko.Simulation(model, jko.box([(0, 1)], 4))
    history = sim.run(1, dt=0.02, order=2)
    assert_sound(history, [dict.fromkeys("ABC", 1)])
    assert len(history["t"]) == 51
    # With A = 2B throughout, C' = (1.5 − C)/3 − C/2.
    assert sim.mass("C") == pytest.approx(0.6 * (1 - np.exp(-5 / 6)), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2])
def test_trace_species_is_as_exact_as_an_abundant_one(order):
    model = jko.reaction_diffusion(
        {"A + B <=> C": (1e-9, 1)},
        {"A": 1e9, "B": lambda x: 2.0 * (x[0] < 0.5), "C": 0},
        {"A": 1, "B": 1},
    )
    sim = jko.Simulation(model, jko.box([(0, 1)], 8))
    assert_sound(sim.run(1, dt=0.01, order=order), [{"B": 1, "C": 1}, {"A": 1, "C": 1}])
    assert sim.mass("C") == pytest.approx((1 - np.exp(-2)) / 2, rel=(1e-2, 1e-4)[order - 1])


@pytest.mark.slow
def test_species_that_neither_moves_nor_reacts_keeps_its_values_and_still_catalyses():
    def enzyme(x):
        return np.maximum(np.sin(40 * x[0]), 0)

    species = [jko.Species(n, f, mobility=None) for n, f in (("E", enzyme), ("S", 1), ("P", 0))]
    reaction = jko.Reaction({"S": -1, "P": 1}, lambda c: c["E"] * jko.log_mean(c["S"], c["P"]))
    sim = jko.Simulation(jko.Model(species, [reaction]), jko.box([(0, 1)], 4))
    start = sim.values("E")
    sim.run(1, dt=0.01, order=2)
    assert np.array_equal(sim.values("E"), start)
    assert sim.mass("E") == pytest.approx((13 - np.cos(40)) / 40, rel=1e-3)
    assert error(sim, (1 - np.exp(-2 * start)) / 2, "P") < 1e-4


@pytest.mark.slow
def test_species_with_their_own_energies_share_one_chemical_potential_at_rest():
    a = jko.Species("a", 1, jko.Entropy() + jko.Potential(lambda x: x[0]))
    b = jko.Species("b", lambda x: x[0] < 0.5, jko.PowerLaw(2))
    model = jko.Model([a, b], [jko.Reaction({"a": -1, "b": 1}, lambda c: c["a"])])
    sim = jko.Simulation(model, jko.box([(0, 1)], 8))
    assert_sound(sim.run(1e3), [{"a": 1, "b": 1}])
    mu = everywhere(np.append(np.log(sim.values("a")) + sim.points[0], 2 * sim.values("b")))
    assert np.ptp(mu) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("m", "reference"),
    [
        pytest.param(1, (0.24515, 0.29097, 0.33512), marks=pytest.mark.slow),
        pytest.param(2, (0.25037, 0.29504, 0.33639), marks=pytest.mark.slow),
        (3, (0.25185, 0.29562, 0.33584)),
        pytest.param(4, (0.25239, 0.29561, 0.33537), marks=pytest.mark.slow),
    ],
)
@pytest.mark.serial
def test_two_species_extrapolate_to_the_reference(m, reference):
    histories = [cases.two_species(m).run(2, dt=dt) for dt in (0.05, 0.025)]
    assert_sound(histories[1], [{"a": 1, "b": 1}])
    coarse, fine = (at(history, "mass_a", [0.5, 1, 2]) for history in histories)
    assert 2 * fine - coarse == pytest.approx(reference, rel=0.005)


def peaks(sim):
    x = np.linspace(-16, 16, 321)
    v = sim.sample(x, "v")
    return x[1:-1][(v[1:-1] > v[:-2]) & (v[1:-1] >= v[2:]) & (v[1:-1] > v.max() / 2)]


@pytest.mark.slow
@pytest.mark.parametrize("t_end", [100, pytest.param(1600, marks=pytest.mark.slow)])
@pytest.mark.serial
def test_gray_scott_in_1d_has_the_converged_schemes_masses(t_end):
    masses = {20: 10.819, 100: 3.964, 200: 4.483, 400: 5.967, 800: 7.045, 1600: 8.724}
    times = [t for t in masses if t <= t_end]
    sim = cases.gray_scott(1)
    history = sim.run(t_end, dt=0.1)
    assert_sound(history, GRAY_SCOTT_TOTAL)
    assert at(history, "mass_v", times) == pytest.approx([masses[t] for t in times], rel=0.002)
    assert len(peaks(sim)) == (4 if t_end == 1600 else 1)


@pytest.mark.slow
@pytest.mark.serial
def test_gray_scott_in_1d_meets_the_pde_at_second_order():
    reference = {20: 9.2864, 100: 3.714, 200: 4.143, 400: 5.528, 800: 6.609, 1600: 8.181}
    sim = cases.gray_scott(1)
    history = sim.run(1600, dt=0.5, order=2)
    assert_sound(history, GRAY_SCOTT_TOTAL)
    assert at(history, "mass_v", list(reference)) == pytest.approx(
        list(reference.values()), rel=0.002
    )
    assert peaks(sim) == pytest.approx([-11.2, -4.6, 4.6, 11.2], abs=0.15)


@pytest.mark.slow
def test_gray_scott_in_2d_forms_its_pattern():
    reference = {20: 73.559, 100: 32.41, 200: 56.97, 300: 59.72, 500: 63.44}
    sim = cases.gray_scott(2)
    history = sim.run(500, dt=0.5, order=2)
    assert_sound(history, GRAY_SCOTT_TOTAL)
    assert at(history, "mass_v", list(reference)) == pytest.approx(
        list(reference.values()), rel=0.005
    )
    assert history["max_v"][-1] > 10 * history["min_v"][-1]


@pytest.mark.parametrize("order", [1, 2])
def test_linear_growth_leaves_vacuum_empty(order):
    energy = jko.PowerLaw(2) + jko.Potential(lambda x: -1)
    growth = jko.Reaction({"rho": 1}, lambda c: c["rho"])
    model = scalar(lambda x: np.maximum(1 - x[0] ** 2, 0) / 2, energy, reactions=[growth])
    sim = jko.Simulation(model, jko.box([(0, 20)], 20))
    sim.run(6, dt=2, order=order)
    assert everywhere(sim.values()[sim.points[0] > 12]).max() == 0


@pytest.mark.slow
def test_crowded_growth_saturates():
    model = scalar(
        lambda x: np.exp(-10 * x[0] ** 2) / 2,
        mobility=lambda r: r * (1 - r),
        reactions=[cases.logistic(1)],
    )
    sim = jko.Simulation(model, jko.box([(0, 1)], 8))
    history = sim.run(30)
    assert history["max_rho"].max() <= 1
    assert len(history["t"]) < 200
    assert sim.mass() == pytest.approx(1, rel=1e-4)


@pytest.mark.slow
def test_reaction_of_high_order_starts_from_zero():
    model = jko.reaction_diffusion({"9 A <=> B": (1, 1)}, {"A": 0, "B": 1}, {})
    sim = jko.Simulation(model, jko.box([(0, 1)], 2), degree=1)
    sim.run(100)
    assert sim.mass("A") ** 9 == pytest.approx(1 - sim.mass("A") / 9)
