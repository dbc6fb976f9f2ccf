"""Reactions with rates of any form, against exact solutions, Radau and finite volumes."""

import pickle

import numpy as np
import pytest
from cases import error, total
from hypothesis import given, settings
from hypothesis import strategies as st
from random_networks import Network, finite_volumes

import jko_dolfinx as jko

slow = pytest.mark.slow
network = jko.reaction_diffusion
pytestmark = pytest.mark.filterwarnings("error:the mesh is too coarse")


def mixed(model):
    return jko.Simulation(model, jko.box([(0, 1)], 2), degree=1)


def assert_kept(history, *names):
    assert np.ptp(whole := sum(history[f"mass_{n}"] for n in names)) <= 1e-13 * whole[0]
    assert min(history[f"min_{n}"].min() for n in names) >= 0


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("density", "time"), [(1, 1), (1e-9, 1e-3), (1e20, 1e5)])
def test_an_irreversible_step_in_any_units(density, time):
    sim = mixed(network({"A + B → C": 1 / density / time}, {"A": density, "B": density, "C": 0}))
    assert_kept(sim.run(100 * time), "A", "C")
    assert sim.mass("C") == pytest.approx(density * 100 / 101, rel=1e-4)


@slow
@pytest.mark.parametrize("rate", [3, 3e9, lambda c: np.sqrt(c["I"])])
def test_a_species_at_zero_with_no_source_stays_there(rate):
    sim = mixed(network({"S + I -> 2 I": rate, "I -> R": 0.2}, {"S": 0.6, "I": 0, "R": 0}))
    history = sim.run(1e3)
    assert not history["max_I"].any() and not history["max_R"].any() and len(history["t"]) < 30


@slow
def test_an_empty_place_stays_empty_beside_growth():
    sim = mixed(network({"u -> 2 u": 1, "2 u -> u": 1}, {"u": lambda x: 0.1 * (x[0] < 0.5)}))
    sim.run(60)
    assert sim.values() == pytest.approx(1.0 * (sim.points[0] < 0.5), rel=1e-6, abs=0)


@slow
def test_robertsons_network():
    steps = {"A -> B": 0.04, "2 B -> B + C": 3e7, "B + C -> A + C": 1e4}
    sim = mixed(network(steps, {"A": 1, "B": 0, "C": 0}))
    assert_kept(sim.run(1e11, rtol=1e-5), *"ABC")
    assert [sim.mass("A"), sim.mass("B")] == pytest.approx([2.08334e-8, 8.33336e-14], 1e-4, 0)


@slow
def test_the_brusselator():
    steps = {"0 -> X": 1, "2 X + Y -> 3 X": 1, "X -> 0": 1, "X -> Y": 4}
    sim = mixed(network(steps, {"X": 1, "Y": 1}))
    sim.run(20)
    assert sim.mass("X") == pytest.approx(0.712345, rel=5e-3)


@pytest.mark.slow
@pytest.mark.parallel
def test_a_turing_mode_grows_from_a_faint_seed():
    steps = {"0 -> u": 0.1, "u -> 0": 1, "2 u + v -> 3 u": 1, "0 -> v": 0.9}
    initial = {"u": lambda x: 1 + 1e-3 * np.cos(np.pi * x[0] / 6), "v": 0.9}
    sim = jko.Simulation(network(steps, initial, {"u": 1, "v": 20}), jko.box([(0, 6)], 8))
    sim.run(20)
    amplitude = total(sim.weights * sim.values("u") * np.cos(np.pi * sim.points[0] / 6)) / 3
    assert amplitude == pytest.approx(0.180128, rel=5e-3)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
def test_rates_are_implicit_at_every_order(order):
    def wrong(dt):
        sim = mixed(network({"u -> w": 1, "w -> 0": 1e9}, {"u": 1, "w": 1e-9}))
        sim.run(1, dt, order=order)
        return abs(sim.mass("u") - 1 / np.e)

    assert np.log2(wrong(0.05) / wrong(0.025)) > order - 0.4


@slow
def test_a_cycle_out_of_balance_and_a_zero_rate_are_solved_as_written():
    steps = {"A <=> B": (2, 1), "B <=> C": (2, 1), "C <=> A": (2, 0)}
    sim = mixed(pickle.loads(pickle.dumps(network(steps, {"A": 1, "B": 0, "C": 0}))))
    assert_kept(sim.run(0.7, rtol=1e-5), *"ABC")
    rates, modes = np.linalg.eig([[-2, 1, 2], [2, -3, 1], [0, 2, -3]])
    exact = (modes * np.exp(0.7 * rates)) @ np.linalg.solve(modes, [1, 0, 0])
    assert [sim.mass(n) for n in "ABC"] == pytest.approx(exact.real, rel=1e-4)


def test_fast_rates_that_cancel_leave_a_slow_one_exact():
    sim = mixed(
        network(
            {"A <=> 3 B": (1e12, 0), "3 B -> A": lambda c: 1e12 * c["B"], "A -> 0": 1},
            {"A": 1, "B": 1},
        )
    )
    sim.run(1)
    assert sim.mass("A") == pytest.approx(np.exp(-3 / 4), rel=1e-3)


@slow
def test_a_root_sink_empties_each_point_in_finite_time():
    model = network({"u -> w": lambda c: np.sqrt(c["u"])}, {"u": lambda x: x[0], "w": 0})
    sim = jko.Simulation(model, jko.box([(0, 1)], 4))
    sim.run(1)
    assert error(sim, lambda x: np.maximum(np.sqrt(x[0]) - 0.5, 0) ** 2, "u") < 1e-3
    assert_kept(sim.run(3), "u", "w")
    assert sim.mass("u") < 1e-15


@slow
def test_a_sink_that_is_cut_off_at_zero_takes_what_there_is():
    sim = mixed(network({"u -> w": lambda c: np.where(c["u"] > 0, 1, 0)}, {"u": 1, "w": 0}))
    assert_kept(sim.run(2), "u", "w")
    assert sim.mass("w") == pytest.approx(1, abs=1e-12)


@slow
def test_a_decay_by_a_thousand_factors_of_e_ends_at_zero():
    sim = mixed(network({"u -> 0": 1, "w -> 0": 1e-3}, {"u": 1, "w": 1}))
    sim.run(1e3, 1, order=1)
    assert sim.mass("u") == 0 and sim.mass("w") == pytest.approx(1.001**-1000)


@slow
def test_a_species_comes_back_on_time_from_twenty_decades_down():
    sim = mixed(network({"u -> 2 u": lambda c, x, t: 50 * np.cos(t) * -c["u"]}, {"u": 1}))
    sim.run(np.pi)
    assert sim.mass() == pytest.approx(1, rel=0.02)


@slow
def test_a_rate_may_be_negative_at_zero_if_the_species_never_gets_there():
    for dt in (None, 5.0):
        sim = mixed(network({"0 -> u": lambda c: (c["u"] - 0.5) * (1 - c["u"])}, {"u": 0.9}))
        sim.run(100, dt)
        assert sim.mass() == pytest.approx(1)


@slow
def test_a_product_behind_a_threshold_is_made_from_the_right_moment():
    steps = {"0 -> u": 1, "0 -> w": lambda c: np.maximum(c["u"] - 0.7, 0)}
    sim = mixed(network(steps, {"u": 0, "w": 0}))
    sim.run(1)
    assert sim.mass("w") == pytest.approx(0.3**2 / 2, rel=2e-3)
    sim = mixed(network(steps, {"u": 0, "w": 0}))
    sim.step(1)
    assert sim.mass("w") == pytest.approx(0.3)


def block(end, height=1):
    return lambda x: height * (x[0] < end)


SPREADING = {
    "dead core": (
        {"u -> 0": lambda c: np.sqrt(c["u"])},
        {"u": lambda x: np.exp(-25 * x[0] ** 2)},
        {"u": 0.02},
        lambda u: [-u / np.sqrt(u + 1e-12)],
        (1, 16, 1),
    ),
    "zero over zero": (
        {"S -> I": lambda c: 3 * c["S"] * c["I"] / (c["S"] + c["I"]), "I -> 0": 0.5},
        {"S": block(0.5), "I": block(0.25, 0.1)},
        {"S": 0.01, "I": 0.01},
        lambda s, i: [-(rate := 3 * s * i / (s + i + 1e-30)), rate - 0.5 * i],
        (1, 16, 3),
    ),
    "incubation": (
        {"S + I -> E + I": 2, "E -> I": 1, "I -> 0": 0.3},
        {"S": block(99), "E": block(0), "I": block(1, 0.1)},
        {"I": 0.2},
        lambda s, e, i: [-2 * s * i, 2 * s * i - e, e - 0.3 * i],
        (40, 80, 40),
    ),
}


@slow
@pytest.mark.parametrize(
    "name", ["dead core", *(pytest.param(n, marks=slow) for n in [*SPREADING][1:])]
)
def test_rates_with_diffusion_agree_with_finite_volumes(name):
    steps, initial, diffusivity, source, (length, cells, end) = SPREADING[name]
    sim = jko.Simulation(network(steps, initial, diffusivity), jko.box([(0, length)], cells))
    sim.run(end)
    spread = [diffusivity.get(n, 0) for n in initial]
    expected = finite_volumes(source, initial.values(), spread, length, 20 * cells, end)
    assert [sim.mass(n) for n in initial] == pytest.approx(expected, rel=3e-3)


@slow
def test_a_rate_mixes_with_a_mobility_a_potential_and_a_kernel():
    """Both species decay alike, so their sum is Ornstein and Uhlenbeck's with a fading pull."""
    energy = jko.Entropy() + jko.Potential(lambda x: x[0] ** 2 / 2)
    pulled = energy + jko.Interaction(lambda x: x[0] ** 2 / 2)
    species = [
        jko.Species("u", lambda x: np.exp(-(x[0] ** 2)) / np.sqrt(np.pi), pulled),
        jko.Species("A", 2.0, mobility=None),
        jko.Species("B", 1.0, mobility=None),
    ]
    reactions = [
        jko.Reaction({"u": -1}, rate=lambda c: c["u"]),
        jko.Reaction({"A": -1, "B": 1}, lambda c: jko.log_mean(c["A"], c["B"])),
        jko.Reaction({"B": 1}, rate=0.5),
    ]
    sim = jko.Simulation(jko.Model(species, reactions), jko.box([(-6, 6)], 16))
    sim.run(1)
    t = np.linspace(0, 1, 2001)
    pull = 2 * (t + 1 - np.exp(-t))
    variance = np.exp(-pull[-1]) * (0.5 + 2 * np.trapezoid(np.exp(pull), t))
    exact = np.exp(-1 - sim.points[0] ** 2 / (2 * variance)) / np.sqrt(2 * np.pi * variance)
    assert error(sim, exact, "u") < 2e-3
    assert sim.mass("A") - sim.mass("B") == pytest.approx(12 * (1.25 / np.e**2 - 0.25), rel=5e-3)


def assert_agrees_with_radau(seed, density, time):
    drawn = Network(seed, 3 + seed % 4, 4 + seed % 7, decades=12)
    sim = mixed(drawn.model(10.0**density, 10.0**time))
    sim.run(10 * 10.0**time)
    expected, peaks = drawn.solution(10)
    found = np.array([sim.mass(name) for name in drawn.names]) / 10.0**density
    assert (abs(found - expected) <= 5e-3 * (abs(expected) + 1e-6 * peaks + 1e-10)).all()


UNITS = st.integers(0, 10**6), st.integers(-20, 20), st.integers(-9, 9)


@slow
@pytest.mark.serial
@settings(max_examples=2)
@given(*UNITS)
def test_random_networks_agree_with_radau(seed, density, time):
    assert_agrees_with_radau(seed, density, time)


@slow
@pytest.mark.serial
@settings(max_examples=30)
@given(*UNITS)
def test_more_random_networks_agree_with_radau(seed, density, time):
    assert_agrees_with_radau(seed, density, time)


@slow
def test_thirty_species_of_which_five_move():
    drawn = Network(1, 30, 60, decades=4, shapes=["linear"])
    sim = jko.Simulation(drawn.model(moving=5), jko.box([(0, 1)], 4))
    sim.run(1)
    assert [sim.mass(n) for n in drawn.names] == pytest.approx(drawn.solution(1)[0], 2e-3, 1e-9)


@pytest.mark.parametrize(
    ("initial", "dt", "when"),
    [
        (1, None, "1"),
        (1, 0.3, "1"),
        (0, None, "0"),
        (lambda x: 1 + np.cos(x[0]) / 1e3, None, "0.999"),
    ],
)
def test_a_sink_that_goes_on_at_zero_is_named_with_the_time(initial, dt, when):
    model = network({"u -> 0": lambda c: 1}, {"u": initial}, {"u": 1} if callable(initial) else {})
    sim = jko.Simulation(model, jko.box([(0, np.pi)], 4))
    with pytest.raises(jko.ModelError, match=f"'u' has run out .* t = {when}.*'u -> 0'"):
        sim.run(2, dt)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jko.Reaction({"u": 1}), "neither"),
        (lambda: jko.Reaction({"u": 1}, lambda c: 1, rate=1), "both"),
        (lambda: jko.Reaction({"u": 1}, rate=np.nan), "rate of the reaction.*finite"),
        (lambda: network({"u -> 0": (1, 2)}, {"u": 1}), "one number or law"),
        (lambda: network({"u <=> 0": 1}, {"u": 1}), "k_forward"),
        (lambda: mixed(network({"0 -> u": lambda c: 1 / c["u"]}, {"u": 0})), "is infinite"),
        (lambda: network({"u -> 0": -1}, {"u": 1}), "rate of 'u -> 0' is -1"),
        (lambda: network({"u -> 0": lambda c: c["w"]}, {"u": 1}), "'u -> 0'.*unknown species 'w'"),
        (lambda: network({}, dict.fromkeys(map(str, range(1000)), 1)), "limits are 512"),
        (
            lambda: mixed(network({"u -> 0": lambda c: np.log(c["u"] - 2)}, {"u": 1})),
            "'u -> 0' is nan",
        ),
        (
            lambda: mixed(network({"0 -> u": lambda c, x, t: (1 - t) ** 0.5}, {"u": 1})).run(2),
            "'0 -> u' is nan.* t = 1",
        ),
        (
            lambda: mixed(network({"u -> 0": lambda c: 1 + (c["u"] - 0.5) ** 0.5}, {"u": 1})).run(
                2
            ),
            "'u -> 0' is nan for u = 0.[45]",
        ),
        (
            lambda: jko.Simulation(
                network({"u -> 0": 1}, {"u": 1}), jko.box([(0, 1)], 2), solver=jko.ALG2()
            ),
            "ALG2 cannot solve",
        ),
    ],
)
def test_bad_kinetics_are_named(make, message):
    with pytest.raises(jko.ModelError, match=message):
        make()


def crowded(rate, change=None):
    energy = jko.LocalEnergy(lambda r: r * np.log(r) + (1 - r) * np.log(1 - r))
    species = [jko.Species("u", 0.2, energy, lambda r: r * (1 - r)), jko.Species("a", 5.0)]
    return mixed(jko.Model(species, [jko.Reaction(change or {"u": 1}, rate=rate)]))


@slow
@pytest.mark.parametrize(("change", "dt"), [(None, None), (None, 0.3), ({"u": 1, "a": -1}, None)])
def test_a_source_that_goes_on_at_a_ceiling_is_named_with_the_time(change, dt):
    with pytest.raises(jko.ModelError, match="'u' has reached 1.* t = 0.8"):
        crowded(1.0, change).run(2, dt)


@slow
def test_a_source_that_ends_at_the_ceiling_fills_it():
    sim = crowded(lambda c: 1 - c["u"])
    sim.run(40)
    assert sim.mass("u") == pytest.approx(1, abs=1e-5)


@slow
def test_a_sink_that_is_cut_off_at_zero_leaves_a_dead_core():
    """At rest u″ is −3 up to 1/8 and 1 from there to the core's edge, at 1/2."""
    steps = {
        "0 -> u": lambda c, x: 4 * (x[0] < 0.125),
        "u -> 0": lambda c: np.where(c["u"] > 0, 1, 0),
    }
    sim = jko.Simulation(network(steps, {"u": 0}, {"u": 1}), jko.box([(0, 1)], 8))
    sim.run(0.5)
    assert sim.mass() == pytest.approx(5 / 256, rel=0.02)  # of first order, at the edge
