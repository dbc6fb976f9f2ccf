"""The second run: when it is made, on what, and that it leaves the first as it was."""

import os
import signal
import warnings

from mpi4py import MPI

import cases
import numpy as np
import pytest
from cases import error, said_by, scalar
from dolfinx import fem
from known_solutions import KNOWN, slope
from meshes import KINDS, disc, unit_mesh
from scipy.special import j0

import jko_dolfinx as jko
from jko_dolfinx import Fixed
from jko_dolfinx.verification import tuning

pytestmark = [pytest.mark.checked, pytest.mark.filterwarnings("error::jko_dolfinx.AccuracyWarning")]
WORLD, UNIT = MPI.COMM_WORLD, [(0, 1)]
slow = pytest.mark.slow


def mode(t, n=1):
    return lambda x: 1 + np.cos(n * np.pi * x[0]) * np.exp(-((n * np.pi) ** 2) * t)


def heat(cells=4, n=1, **options):
    return jko.Simulation(scalar(mode(0, n)), jko.box(UNIT, cells), **options)


def ripples(**options):
    """Degree 4 resolves them, and degree 2 does not."""
    return jko.Simulation(scalar(lambda x: 0.2 + mode(0, 7)(x)), jko.box(UNIT, 6), **options)


def silt(cells=8, steepness=1000, **options):
    """Its layer is far thinner than a cell."""
    model = scalar(1, jko.Entropy() + slope(steepness))
    return jko.Simulation(model, jko.box(UNIT, cells), **options)


def test_check_false_gives_no_estimate_and_no_warning():
    sim = silt(check=False)
    sim.run(0.1, rtol=0.02)
    sim.run(1, 0.3)
    sim.steady()
    assert np.isnan(sim.history["space_error"]).all()


@pytest.mark.parametrize("check", ["yes", None, 1, "Auto"])
def test_another_setting_is_refused(check):
    with pytest.raises(jko.ModelError, match="check is .* Give 'auto', True or False"):
        heat(check=check)


def test_the_check_changes_no_answer_calls_no_callback_and_writes_no_frame(folder):
    def record(check):
        random, seen = np.random.default_rng(WORLD.rank), []
        model = scalar(
            lambda x: 1 + 0.1 * random.random(x.shape[1]),
            jko.Entropy() + jko.Potential(lambda x, t: np.sin(9 * t) * x[0]),
            boundary={"x-": Fixed(1)},
        )
        sim = jko.Simulation(model, jko.box(UNIT, 4), check=check)
        options = {"output": folder / str(check), "callback": lambda sim: seen.append(sim.t)}
        sim.run(0.1, save_at=[0.05, 0.1], **options)
        sim.run(0.2, 0.01, order=2, save_at=[0.2], **options)
        for _ in range(5):
            sim.step(0.01)
        sim.steady()
        columns = [sim.history[c] for c in sim.history if c not in ("seconds", "space_error")]
        return [seen, jko.load(folder / str(check)).times, sim.values(), *columns]

    for checked, plain in zip(record(True), record(False), strict=True):
        assert np.array_equal(checked, plain)


def test_rows_between_two_checks_repeat_the_earlier_one():
    history = heat(2, 3, degree=2).run(1, save_at=[0.3])
    changes = history["t"][1:][np.diff(history["space_error"]) != 0]
    assert list(changes) == [0.3, 1]


@slow
def test_the_second_run_goes_on_from_where_it_stood():
    def potential(x, t):
        calls.append((x.shape[1], t))
        return 0 * x[0]

    calls = []
    sim = jko.Simulation(
        scalar(mode(0), jko.Entropy() + jko.Potential(potential)), jko.box(UNIT, 4)
    )
    sim.run(0.01)
    calls.clear()
    sim.run(0.02)
    assert min(t for _, t in calls) > 0.00999
    assert 2 * len(sim.weights) in {count for count, _ in calls}


@pytest.mark.parametrize("check", [True, "auto"])
def test_fixed_steps_enter_the_warning_and_not_the_column(monkeypatch, check):
    monkeypatch.setattr(tuning, "FEW_POINTS", 0)
    sim = heat(8, check=check)
    (said,) = said_by(lambda: sim.run(0.2, 0.1))
    assert error(sim, mode(0.2)) == pytest.approx(0.06, abs=1e-3)
    assert said.startswith(
        "the fixed dt is too long: at the end, it leaves an error of about 6% in"
    )
    assert "mesh" not in said and sim.history["space_error"][-1] < 1e-3


def test_a_pulse_that_fixed_steps_pass_over_is_warned_of():
    dose = {"0 -> u": lambda c, x, t: 50 * ((t > 0.42) & (t < 0.44))}
    sim = jko.Simulation(jko.reaction_diffusion(dose, {"u": 1}, {}), jko.box(UNIT, 2))
    (said,) = said_by(lambda: sim.run(1, 0.1))
    assert sim.mass() == pytest.approx(1)
    assert said.startswith("the fixed dt is too long: at the end, it leaves an error of about 50%")


def test_both_causes_are_named_if_both_matter():
    (said,) = said_by(lambda: silt(4, 100).run(0.006, 0.003))
    assert "the mesh is too coarse" in said and "the fixed dt is too long" in said


def test_a_loop_of_steps_is_checked_ever_more_rarely():
    sim = heat(2, 3, degree=3)
    with warnings.catch_warnings(action="ignore"):
        for _ in range(40):
            sim.step(1e-4)
    checked = 1 + np.flatnonzero(np.diff(sim.history["space_error"]))
    assert checked[0] < 5 and checked[-1] > 30 and len(checked) < 15
    assert 1 / 3 < sim.history["space_error"][-1] / error(sim, mode(sim.t, 3)) < 3


def test_a_run_of_no_length_judges_the_last_steps_of_a_loop():
    (sim := heat()).step(0.2)
    assert said_by(lambda: sim.run(sim.t))[0].startswith("the fixed dt is too long")
    sim.run(sim.t)


@pytest.mark.parametrize("cells", [16, 64])
def test_a_wall_that_nothing_has_reached_is_no_reason_to_warn(cells):
    def exact(t):
        return lambda x: np.exp(-(x[0] ** 2) / (1 + 4 * t)) / np.sqrt(1 + 4 * t)

    sim = jko.Simulation(scalar(exact(0), boundary={"*": Fixed(0)}), jko.box([(-10, 10)], cells))
    for t in (0.5, 1, 2):
        sim.run(t)
    assert error(sim, exact(2)) < 1e-3


@slow
def test_nor_is_an_inflow_that_swings_through_zero_or_has_died_away():
    """The flux into a deep solid leads its surface's value by an eighth of a period."""
    tide = Fixed(lambda x, t: 1 + np.sin(2 * np.pi * t) / 2)
    sim = jko.Simulation(scalar(1, boundary={"x-": tide}), jko.box([(0, 4)], 16))
    sim.run(1.875, save_at=np.arange(15) / 8)
    assert abs(sim.inflow("x-")) < 0.02 * np.sqrt(2 * np.pi) / 2
    sim = jko.Simulation(scalar(0, boundary={"x-": Fixed(1)}), jko.box(UNIT, 16))
    sim.run(5)
    assert sim.inflow("x-") == pytest.approx(2 * np.exp(-5 * np.pi**2 / 4), rel=0.05)


@pytest.mark.parametrize("kind", [*KINDS[:3], *(pytest.param(k, marks=slow) for k in KINDS[3:])])
def test_the_estimate_is_right_on_every_kind_of_cell(kind):
    sim = jko.Simulation(scalar(mode(0, 2)), unit_mesh(kind, 2, distorted=True), degree=2)
    said_by(lambda: sim.run(0.01))
    assert 1 / 3 < sim.history["space_error"][-1] / error(sim, mode(0.01, 2)) < 3


@slow
@pytest.mark.parallel
def test_and_on_curved_cells_with_gmshs_regions_and_parts():
    root = 5.520078110286311  # J0's second

    def exact(t):
        return lambda x: 1 + j0(root * np.hypot(x[0], x[1])) * np.exp(-(root**2) * t)

    D = jko.Coefficient({"core": 1, "shell": 1})
    model = scalar(exact(0), mobility=lambda rho: D * rho, boundary={"rim": Fixed(1)})
    sim = jko.Simulation(model, disc(0.7), degree=2, check=True)
    said_by(lambda: sim.run(0.02))
    assert 1 / 3 < sim.history["space_error"][-1] / error(sim, exact(0.02)) < 3


def as_function(domain, f):
    function = fem.Function(fem.functionspace(domain, ("Lagrange", 3)))
    function.interpolate(f)
    return function


@pytest.mark.parallel
@slow
@pytest.mark.parametrize("kind", ["Function", "array", "noise", "changed"])
def test_data_without_values_elsewhere_are_interpolated(kind):
    """They serve as initial data, potential, velocity, a wall's value and a diffusivity."""
    domain, level, random = jko.box(UNIT, 8), [1.0], np.random.default_rng(WORLD.rank)
    stored = 1 + jko.Simulation(scalar(1), domain).points[0] ** 2
    data = {
        "Function": as_function(domain, lambda x: 1 + x[0] ** 2),
        "array": lambda x: stored[: x.shape[1]],
        "noise": lambda x: 1 + 0.05 * random.random(x.shape[1]),
        "changed": lambda x: level[0] + x[0] ** 2,
    }[kind]
    D = jko.Coefficient(data)
    model = scalar(
        data,
        jko.Entropy() + jko.Potential(D),
        lambda rho: D * rho,
        boundary={"x-": Fixed(data)},
        velocity=lambda x: [D(x)],
    )
    sim = jko.Simulation(model, domain)
    level[0] = 5
    if kind == "changed":
        with pytest.warns(jko.AccuracyWarning, match="now gives other values"):
            sim.run(0)
    assert 0 < sim.run(0.1)["space_error"][-1] < (0.02 if kind == "noise" else 1e-3)


def test_noise_in_time_cannot_be_checked_and_is_drawn_alike_whatever_the_setting():
    def run(check):
        random = np.random.default_rng(WORLD.rank)
        shaken = jko.Potential(lambda x, t: random.random() * x[0])
        sim = jko.Simulation(scalar(1, jko.Entropy() + shaken), jko.box(UNIT, 4), check=check)
        return said_by(lambda: [sim.run(t, 0.01) for t in (0.03, 0.06)]), sim.values()

    (said, values), (nothing, same) = run("auto"), run(False)
    assert "unchecked at the end, since the potential of 'rho' is random" in said[0]
    assert nothing == [] and np.array_equal(values, same)


@slow
def test_data_that_a_callback_steers_leave_the_answer_unchecked_and_the_mesh_unblamed():
    level = [1]
    sim = jko.Simulation(scalar(1, boundary={"x-": Fixed(lambda x, t: level[0])}), jko.box(UNIT, 8))
    (said,) = said_by(lambda: sim.run(0.1, 0.01, callback=lambda _: level.insert(0, level[0] + 1)))
    assert (
        "unchecked" in said and "the fixed value of 'rho' on 'x-' at t = 0.01 has changed" in said
    )


def test_so_does_a_kernel_that_has_changed():
    strength = [3]
    kernel = jko.Interaction(lambda x: -strength[0] * np.cos(2 * np.pi * x[0]))
    sim = jko.Simulation(
        scalar(mode(0, 2), jko.Entropy() + kernel), jko.box(UNIT, 8), periodic=(0,)
    )
    strength[0] = 0
    changed, unchecked = said_by(lambda: sim.run(0.1))
    assert "the kernel of 'rho' now gives other values" in changed
    assert "unchecked at the end, since the kernel of 'rho' has changed" in unchecked


@pytest.mark.parallel
def test_a_second_run_that_fails_leaves_the_answer_unchecked():
    """Only the finer run has a point at which the mobility is negative."""
    model = scalar(mode(0), mobility=lambda rho, x: rho * np.where(x[0] < 0.01, -1, 1))
    sim = jko.Simulation(model, jko.box(UNIT, 4))
    (said,) = said_by(lambda: sim.run(0.1))
    assert "unchecked at the end, since a second run failed: the mobility" in said
    assert error(sim, mode(0.1)) < 1e-3 and np.isnan(sim.history["space_error"][-1])


def test_if_it_fails_on_a_narrow_datum_that_datum_is_named():
    model = scalar(mode(0), mobility=lambda rho, x: rho * np.where(abs(x[0] - 0.3) < 1e-3, -1, 1))
    (said,) = said_by(lambda: jko.Simulation(model, jko.box(UNIT, 4)).run(0.1))
    assert "unchecked" in said and "narrower than a cell (the mobility of 'rho', in the" in said


def test_one_that_crawls_is_cut_short(monkeypatch):
    """Only the finer run has a point at which a source flickers."""
    monkeypatch.setattr(tuning, "SPARE_STEPS", 0)
    source = {"0 -> u": lambda c, x, t: 1e3 * (x[0] < 0.01) * np.sin(1e4 * t) ** 2}
    sim = jko.Simulation(jko.reaction_diffusion(source, {"u": 1}, {"u": 1}), jko.box(UNIT, 4))
    (said,) = said_by(lambda: sim.run(1, 0.1))
    assert "unchecked" in said and "was cut short at t = " in said


def test_a_large_mesh_is_judged_by_a_coarser_run_which_clears_but_does_not_condemn(monkeypatch):
    monkeypatch.setattr(tuning, "FEW_POINTS", 0)
    monkeypatch.setattr(tuning, "MANY_POINTS", 0)
    assert 0 < heat(8).run(0.1)["space_error"][-1] < 1e-3
    (said,) = said_by(lambda: ripples().run(1e-3))
    assert said.startswith("the mesh may be too coarse") and "check=True" in said
    (sim := ripples(check=True)).run(1e-3)
    assert error(sim, 0.2 + mode(1e-3, 7)(sim.points)) < 0.01
    (said,) = said_by(lambda: heat(64, degree=1).run(0.01))
    assert "unchecked" in said and "check=True" in said


@slow
def test_on_a_middling_mesh_the_finer_run_decides_what_the_coarser_has_not_cleared(monkeypatch):
    monkeypatch.setattr(tuning, "FEW_POINTS", 0)
    assert ripples().run(1e-3)["space_error"][-1] < 0.01
    assert "halved cells" in said_by(lambda: silt().run(1, rtol=0.02))[0]


@pytest.mark.parallel
@slow
@pytest.mark.parametrize("ranks", [WORLD, MPI.COMM_SELF], ids=["same", "other"])
def test_the_stored_error_carries_over_a_resume(folder, ranks):
    """The wave's speed is wrong on the way, and no later comparison could know."""
    wave = KNOWN["narrow front"]
    first = wave.simulation(5)
    said_by(lambda: first.run(25, output=folder))
    if ranks is WORLD or WORLD.rank == 0:
        second = wave.simulation(5, ranks)
        (said,) = said_by(lambda: second.run(25.1, output=folder, if_exists="resume"))
        assert said.startswith("the mesh is too coarse") and "checkpoint at t = 25" in said
        stored, now = (sim.history["space_error"][-1] for sim in (first, second))
        assert 0.025 < stored <= now < 1.5 * stored


@slow
def test_a_finished_run_that_is_started_again_repeats_its_warning(folder):
    for _ in range(2):
        (said,) = said_by(lambda: silt(4, 100).run(1, rtol=0.02, output=folder, if_exists="resume"))
        assert said.startswith("the mesh is too coarse")


@slow
def test_a_checkpoint_that_was_never_judged_hides_no_error(folder):
    def stop(sim):
        if sim.t > 24:
            raise KeyboardInterrupt

    wave = KNOWN["narrow front"]
    with pytest.raises(KeyboardInterrupt):
        wave.simulation(5).run(25, output=folder, callback=stop)
    sim = wave.simulation(5)
    assert said_by(lambda: sim.run(25, output=folder, if_exists="resume"))
    assert 1 / 3 < sim.history["space_error"][-1] / wave.error(sim) < 3


@pytest.mark.slow
def test_nor_does_one_that_lies_beyond_a_steady_state(folder):
    """From the steady state 1, a wall that drops to 0 leaves a layer that 4 cells miss."""
    model = scalar(0.5, boundary={"x-": jko.Fixed(lambda x, t: 1.0 * (t <= 1))})

    def script(check):
        sim = jko.Simulation(model, jko.box(UNIT, 4), check=check)
        sim.run(1, output=folder, if_exists="resume")
        sim.steady()
        sim.run(1 + 1e-5, output=folder)

    script(check=False)
    (said,) = said_by(lambda: script(check=True))
    assert said.startswith("the mesh is too coarse") and "'x-'" in said


@slow
@pytest.mark.serial
def test_ctrl_c_ends_a_check_and_keeps_the_results(folder, capsys):
    def potential(x, t):
        if x.shape[1] == 2 * 20 and t > 0.05:
            late.append(t)
            os.kill(os.getpid(), signal.SIGINT)
        return 0 * x[0]

    late, model = [], scalar(mode(0), jko.Entropy() + jko.Potential(potential))
    sim = jko.Simulation(model, jko.box(UNIT, 4))
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    with pytest.raises(KeyboardInterrupt):
        sim.run(0.1, output=folder)
    assert max(late) < 0.06
    assert jko.load(folder).times[-1] == sim.history["t"][-1] == 0.1
    assert error(sim, mode(0.1)) < 1e-3
    assert "the check was interrupted" in capsys.readouterr().err
    model = scalar(mode(0), jko.Entropy() + jko.Potential(lambda x, t: 0 * x[0]))
    jko.Simulation(model, jko.box(UNIT, 4)).run(0.1, output=folder, if_exists="resume")
    assert "checking t = 0.1 " in capsys.readouterr().err


@pytest.mark.parallel
def test_progress_names_the_check_and_can_be_silenced(capfd):
    heat().run(0.1, progress=False)
    assert capfd.readouterr() == ("", "")
    heat().run(0.1, save_at=[0.02, 0.05])
    assert capfd.readouterr().err.count("checking t = ") == (WORLD.rank == 0)


def test_the_history_outlasts_an_exception_and_is_not_changed_by_later_steps():
    def fail(sim):
        if sim.t > 0.025:
            raise ZeroDivisionError

    sim = cases.binding()
    with pytest.raises(ZeroDivisionError):
        sim.run(1, 0.01, callback=fail)
    early = sim.history
    assert sim.run(0.05, 0.01, order=2) == sim.history
    assert early["t"] == pytest.approx([0, 0.01, 0.02, 0.03])


@slow
@pytest.mark.parametrize(("growth", "warns"), [(0, False), (8, True)])
def test_a_trace_counts_only_if_it_can_grow_back(growth, warns):
    """Fixed steps leave twenty times too much of the prey, which is down to 1e-9."""
    rates = {"prey + hunter -> hunter": 20 + growth, "prey -> 2 prey": growth}
    model = jko.reaction_diffusion(rates, {"prey": 1, "hunter": 1}, {})
    assert bool(said_by(lambda: jko.Simulation(model, jko.box(UNIT, 2)).run(1, 0.02))) == warns
