"""The demos, run as a user runs them, and judged by the folders that they leave."""

import fcntl
import os
import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from cases import assert_sound, barenblatt, square
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import i0, i1

import jko_dolfinx as jko

pytestmark = pytest.mark.serial

DEMOS = Path(__file__).parents[2] / "demos"
NAMES = sorted({path.stem for path in DEMOS.glob("[a-z]*.py")} - {"reproduce"})
PAPER = [
    "convergence_table",
    "aggregation",
    "reaction_mobilities",
    "fisher_kpp",
    "two_species",
    "gray_scott",
]
OPEN = ["permeation", "battery_particle", "first_passage", "plume"]
OPEN += ["catalyst_pellet", "infiltration"]
# These are beyond the paper's method.
RATES = ["epidemic", "gray_scott_classical", "turing", "double_layer", "chemotaxis", *OPEN]
RATES += ["spinodal", "dewetting", "maxwell_stefan"]
# Drawing takes as long as a quick run, so the pictures of the other demos are slow tests.
DRAWN = {"fisher_kpp"}


def few(*fast, without=()):
    """Every demo, with all but these marked slow."""
    return [
        n if n in fast else pytest.param(n, marks=pytest.mark.slow)
        for n in NAMES
        if n not in without
    ]


def start(name, cwd, *arguments, ranks=1, without=("matplotlib",)):
    """Run a demo in `cwd`, as if the modules in `without` were not installed."""
    # This process has started MPI, whose settings must not reach the child's.
    env = {k: v for k, v in os.environ.items() if not k.startswith(("PMI", "OMPI_", "HYDRA_"))}
    stubs = cwd / "-".join(["without", *without])
    stubs.mkdir(exist_ok=True)
    for module in without:
        (stubs / f"{module}.py").write_text(f'raise ModuleNotFoundError("No module {module}")')
    env["PYTHONPATH"] = os.pathsep.join(filter(None, [str(stubs), env.get("PYTHONPATH")]))
    mpirun = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
    launcher = [mpirun, "-n", str(ranks)] if ranks > 1 else []
    # A copy, which has nothing of the repository beside it.
    script = (
        DEMOS / "reproduce.py" if name == "reproduce" else shutil.copy(DEMOS / f"{name}.py", cwd)
    )
    command = [*launcher, sys.executable, str(script), *arguments]
    return subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=1800)


def finish(name, cwd, *arguments, **options):
    process = start(name, cwd, "--quick", *arguments, **options)
    assert process.returncode == 0, process.stdout + process.stderr
    return process


def runs(folder):
    """Every run under a demo's folder, by the name of its own."""
    found = {path.parent.name: jko.load(path.parent) for path in folder.rglob("solution.xdmf")}
    assert found
    return found


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    """Run a demo with --quick, once for all workers, and give its process and its output folder."""
    own = tmp_path_factory.getbasetemp()
    shared = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own

    def get(name):
        (cwd := shared / f"quick_{name}").mkdir(exist_ok=True)
        with open(cwd / "process", "a+b") as record:
            fcntl.flock(record, fcntl.LOCK_EX)
            if not record.seek(0, os.SEEK_END):
                pickle.dump(finish(name, cwd, **{"without": ()} if name in DRAWN else {}), record)
            record.seek(0)
            return pickle.load(record), cwd / "results" / name

    return get


def integral(result, factor=1, name=None, t=None):
    return result.weights @ (factor * result.values(name, t))


def distance(result, exact):
    return result.weights @ abs(result.values() - exact) / (result.weights @ exact)


def assert_drawn(folder):
    pictures = list(folder.rglob("*.png"))
    assert pictures
    assert all(p.read_bytes().startswith(b"\x89PNG") and p.stat().st_size > 1e4 for p in pictures)


@pytest.mark.slow
def test_convergence_table_prints_the_papers_errors(quick):
    process, folder = quick("convergence_table")
    for result in runs(folder).values():
        assert distance(result, np.sqrt((4 - square(result.points)) / 3)) < 1e-3
    errors = [float(line.split()[2]) for line in process.stdout.splitlines()[1:7]]
    paper = [2.362e-3, 5.923e-4, 2.409e-4, 3.298e-5, 2.628e-5, 1.424e-6]
    assert errors == pytest.approx(paper, rel=0.1)


def numbers(process):
    """The rows of a demo's table."""
    rows = [line.split() for line in process.stdout.splitlines()[1:] if line.startswith(" ")]
    return np.array([[float(c) if c[-1].isdigit() else np.nan for c in row] for row in rows])


@pytest.mark.slow
def test_double_layers_charge_in_their_rc_time(quick):
    (result,) = runs(quick("double_layer")[1]).values()
    debye = np.sqrt(6.9e-10 * 2478 / 2) / 96485
    time = result.times[2]
    assert time == pytest.approx(1e4 * debye**2 / 2e-9)
    assert result.sample([[2500 * debye]], "phi", time) == pytest.approx(0.0025 / np.e, rel=5e-3)
    assert result.sample([[debye]], "phi") == pytest.approx(0.005 / np.e, rel=2e-3)


@pytest.mark.slow
def test_a_colony_spreads_or_collapses_by_its_mass(tmp_path):
    process = start("chemotaxis", tmp_path)
    assert process.returncode == 0 and process.stderr.count("collapses to a point") == 1
    found = runs(tmp_path)
    below, above = (found[side].history for side in ("below", "above"))
    assert below["max_n"][-1] < below["max_n"][0] / 2 and below["space_error"][-1] < 0.01
    assert integral(found["above"], square(found["above"].points) < 0.01, "n") > 8 * np.pi
    for history in (below, above):  # the signal's mass relaxes to that of the cells
        gap = history["mass_n"] - history["mass_a"]
        assert gap == pytest.approx(gap[0] * np.exp(-history["t"]), rel=1e-3)


@pytest.mark.slow
def test_permeation_has_the_known_lag(quick):
    [(_, flux, lag, _)] = numbers(quick("permeation")[0])
    assert (flux, lag) == pytest.approx((1e-5, 100 * (1 / 6 + 18 - 3.3 * np.log(11))), rel=0.01)


@pytest.mark.slow
def test_the_battery_particle_keeps_its_surface_a_fifth_above_the_mean(quick):
    flux = 1.5 / 96485
    _, mean, _, surface, _ = numbers(quick("battery_particle")[0])[2]
    assert (mean, surface) == pytest.approx((1e4 + 3 * flux * 6e8, flux * 1e8), rel=1e-3)


@pytest.mark.slow
def test_the_pellet_ends_in_the_hot_state_that_shooting_finds(quick):
    """With Prater's relation, y = c/c₀ solves Δy = φ²y·exp(γθ/(1 + θ)), for θ = β(1 − y)."""

    def slopes(r, y):
        return y[1], 0.6 * y[0] * np.exp(20 - 20 / (1.4 - 0.4 * min(y[0], 1))) - 2 * y[1] / r

    def surface(centre):
        return solve_ivp(slopes, (1e-9, 1), (centre, 0), rtol=1e-10, atol=1e-14).y[:, -1]

    centre = brentq(lambda y: surface(y)[0] - 1, 1e-6, 1e-2)
    process, folder = quick("catalyst_pellet")
    known = (700 - 200 * centre, 3 * surface(centre)[1] / 0.6)
    assert numbers(process)[-1, 1:] == pytest.approx(known, rel=1e-3)
    result = jko.load(folder)
    assert result.values("T") == pytest.approx(700 - 10 * result.values("gas"), abs=0.01)


@pytest.mark.slow
def test_the_soil_stores_what_enters_less_what_drains(quick):
    _, entered, drained, stored, rate = numbers(quick("infiltration")[0])[-1]
    assert (entered, rate) == pytest.approx((7.187, 1), rel=2e-3)
    assert stored == pytest.approx(entered - drained, rel=1e-4)


@pytest.mark.slow
def test_the_mixture_separates_as_the_benchmark_does(quick):
    assert numbers(quick("spinodal")[0])[:, 1] == pytest.approx([304.1158, 209.434], rel=5e-3)


@pytest.mark.slow
def test_the_film_ends_as_a_drop_on_its_precursor(quick):
    assert numbers(quick("dewetting")[0])[-1, 1:3] == pytest.approx([0.203124, 2.42831], rel=5e-3)


@pytest.mark.slow
def test_nitrogen_goes_uphill(quick):
    means = numbers(quick("maxwell_stefan")[0])[2, 1:]
    assert means == pytest.approx([0.177392, 0.444719], rel=5e-4)


@pytest.mark.slow
def test_first_passage_takes_pontryagins_time(quick):
    [(_, found, known, _)] = numbers(quick("first_passage")[0])
    assert found == pytest.approx(known, rel=2e-3)


@pytest.mark.slow
def test_the_steady_plume_loses_what_it_is_given(quick):
    *_, inlet, pillar, outlet = numbers(quick("plume")[0])[-1]
    assert inlet == pytest.approx(-np.expm1(-1.5) * 0.2 * np.sqrt(np.pi), rel=0.02)
    assert max(pillar, outlet) < 0
    assert -pillar - outlet == pytest.approx(inlet, rel=1e-4)


@pytest.mark.slow
def test_fisher_kpp_grows_as_the_reference_does(quick):
    results = runs(quick("fisher_kpp")[1])
    for mu, reference in {0.1: 0.57543, 0.5: 0.68473, 1: 0.83585}.items():
        result = results[f"mu_{mu}"]
        assert_sound(result.history, conserved=())
        assert integral(result, t=1) == pytest.approx(reference, rel=0.02)  # on 8 × 4 cells


@pytest.mark.slow
def test_sweep_finds_bramsons_speed_on_its_workers(tmp_path):
    process = start("sweep", tmp_path, "--rate", "2", "8", ranks=3)
    rates, speeds, _ = np.loadtxt(process.stdout.splitlines()[1:3]).T
    assert speeds == pytest.approx(2 * np.sqrt(rates) - 1.5 / np.sqrt(rates) / 9, rel=0.01)


@pytest.mark.slow
def test_turing_grows_spots_and_balances_its_feed(quick):
    """u + v is fed at 1 and u removed at 1, so the mean of u comes back to 1."""
    result = jko.load(quick("turing")[1])
    assert np.ptp(result.values("u")) > 1
    assert integral(result, name="u") == pytest.approx(result.weights.sum(), rel=0.02)


@pytest.mark.slow
def test_classical_gray_scott_balances_its_feed(quick):
    for name, (feed, kill) in {"spots": (0.03, 0.062), "worms": (0.046, 0.063)}.items():
        history = runs(quick("gray_scott_classical")[1])[name].history
        whole = history["mass_u"] + history["mass_v"]
        fed = np.trapezoid(feed * (0.24**2 - whole) - kill * history["mass_v"], history["t"])
        assert whole[-1] - whole[0] == pytest.approx(fed, rel=0.02)


@pytest.mark.slow
def test_epidemic_keeps_its_people_and_grows_at_the_linear_rate(quick):
    history = runs(quick("epidemic")[1])["lockdown_0"].history
    everyone = sum(history[f"mass_{name}"] for name in "SIR")
    assert np.ptp(everyone) < 1e-12 * everyone[0] and everyone[0] % 1e4 == pytest.approx(50)
    assert history["mass_I"][-1] == pytest.approx(50 * np.exp(3), rel=0.03)


def test_porous_medium_follows_barenblatt(quick):
    result = jko.load(quick("porous_medium")[1])
    assert_sound(result.history)
    assert distance(result, barenblatt(0.9, 2)(result.points)) < 0.03


@pytest.mark.slow
def test_aggregation_follows_its_moments_and_energy(quick):
    results = runs(quick("aggregation")[1])
    moments = {}
    for case in range(1, 6):
        result = results[f"case_{case}"]
        assert_sound(result.history)
        moments[case] = [integral(result, square(result.points), t=t) for t in result.times]
    assert moments[1][0] < moments[1][1] < moments[1][2] < 1 / 3
    for case, end in ((2, 0.5), (3, 0.75)):
        assert moments[case][-1] == pytest.approx(end + (0.32 - end) / np.e, rel=0.04)
    assert moments[3][-1] < moments[4][-1] < 0.796495
    assert results["case_5"].history["energy"][-1] == pytest.approx(-1.115, rel=0.04)


@pytest.mark.slow
def test_reaction_mobilities_lose_mass_in_the_papers_order(quick):
    results = runs(quick("reaction_mobilities")[1])
    first, second, third = (integral(results[f"type_{kind}"]) for kind in (1, 2, 3))
    assert first < third < second < 0.99


@pytest.mark.slow
def test_keller_segel_spreads_below_and_collapses_above(quick):
    process, folder = quick("keller_segel")
    below, above = jko.load(folder / "below"), jko.load(folder / "above")
    assert integral(below, square(below.points)) == pytest.approx(np.pi * (2 + 8 * 0.4), rel=0.02)
    assert_sound(above.history)
    assert integral(above, square(above.points) < 1) > 0.9 * 12 * np.pi
    assert process.stdout.count("as expected") == 1


@pytest.mark.slow
def test_two_species_meet_the_reference(quick):
    results = runs(quick("two_species")[1])
    for m, mass, peak in [(1, 0.24515, 0.108), (2, 0.25037, 0.2727), (4, 0.25239, 0.462)]:
        result = results[f"m_{m}"]
        assert_sound(result.history, [{"a": 1, "b": 1}])
        assert integral(result, name="a", t=0.5) == pytest.approx(mass, rel=0.02)
        assert result.values("a", 0.5).max() == pytest.approx(peak, rel=0.1)


@pytest.mark.slow
def test_gray_scott_meets_the_reference(quick):
    results = runs(quick("gray_scott")[1])
    for result in results.values():
        assert_sound(result.history, [dict.fromkeys("uvpq", 1)])
    assert integral(results["1d"], name="v", t=20) == pytest.approx(9.2864, rel=0.02)
    assert integral(results["2d"], name="v", t=20) == pytest.approx(73.559, rel=0.02)


@pytest.mark.slow
def test_coupled_species_approach_at_the_exact_rate(quick):
    result = jko.load(quick("coupled_kernel")[1])
    assert_sound(result.history, [{"a": 1}, {"b": 1}])
    a, b = (integral(result, result.points[0], n) / integral(result, name=n) for n in "ab")
    assert b - a == pytest.approx(3 * np.exp(-3 * result.times[-1]), rel=0.04)


@pytest.mark.slow
def test_mckean_vlasov_orders_only_above_the_critical_coupling(quick):
    results = runs(quick("mckean_vlasov")[1])
    low, high = results["coupling_1"], results["coupling_4"]
    assert distance(low, np.full_like(low.weights, (2 * np.pi) ** -2)) < 1e-3
    order = abs(integral(high, np.exp(1j * high.points[0])))
    assert order > 0.5
    assert order == pytest.approx(i1(4 * order) / i0(4 * order), rel=1e-3)


@pytest.mark.slow
def test_gmsh_hole_settles_in_the_gibbs_state(quick):
    result = jko.load(quick("gmsh_hole")[1])
    assert_sound(result.history)
    assert result.weights.sum() == pytest.approx(8 - np.pi * 0.4**2, rel=1e-3)
    gibbs = np.exp(-5 * ((result.points[0] - 1.2) ** 2 + result.points[1] ** 2))
    assert distance(result, gibbs * integral(result) / (result.weights @ gibbs)) < 0.08


@pytest.mark.slow
def test_escape_has_the_rate_of_the_two_state_model(quick):
    process, folder = quick("escape")
    result = jko.load(folder / "height_10")
    assert_sound(result.history)
    x = np.linspace(0, 2, 2001)
    well, barrier = (np.exp(sign * 10 * (x**2 - 1) ** 2) for sign in (-1, 1))
    rate = 1 / (np.trapezoid(well, x) * np.trapezoid(barrier[:1001], x[:1001]))
    for t in result.times[1:]:
        crossed = integral(result, result.points[0] > 0, t=t)
        assert crossed == pytest.approx((1 - np.exp(-rate * t)) / 2, rel=0.01)
    assert "Kramers" in process.stdout


@pytest.mark.slow
def test_aggregation_3d_tends_to_the_unit_ball(quick):
    result = jko.load(quick("aggregation_3d")[1])
    assert_sound(result.history)
    mass = integral(result)
    assert integral(result, square(result.points)) == pytest.approx(0.6 * mass, rel=0.05)
    assert result.history["energy"][-1] == pytest.approx(0.9 * mass**2, rel=0.01)


@pytest.mark.parametrize("name", DRAWN)
def test_quick_run_leaves_a_picture(name, quick):
    assert_drawn(quick(name)[1])


def test_missing_graphics_cost_only_the_picture(quick):
    process, folder = quick("porous_medium")
    assert "pip install pyvista matplotlib" in process.stderr
    assert not list(folder.rglob("*.png"))


def test_missing_gmsh_is_named_with_the_fix(tmp_path):
    process = start("gmsh_hole", tmp_path, "--quick", without=("gmsh",))
    assert process.returncode == 1
    assert "pip install gmsh" in process.stderr
    assert "Traceback" not in process.stderr


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", [*few("fisher_kpp"), "reproduce"])
def test_help_gives_the_command_and_the_options(name, tmp_path):
    process = start(name, tmp_path, "--help")
    assert process.returncode == 0
    flags = "--quick", "--fixed-steps", "--rtol", "--output", *["--published"] * (name not in RATES)
    for text in (f"python demos/{name}.py", "Cost", *flags):
        assert text in process.stdout
    assert not (tmp_path / "results").exists()


@pytest.mark.slow
def test_bad_option_is_reported_once(tmp_path):
    process = start("porous_medium", tmp_path, "--rtol", "0", ranks=2)
    assert process.returncode == 2
    assert process.stderr.count("between 0 and 1") == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", few("porous_medium"))
def test_second_run_on_two_ranks_replaces_the_first_agrees_and_draws(name, quick, tmp_path):
    first, folder = quick(name)
    shutil.copytree(folder, tmp_path / "again")
    second = finish(name, tmp_path, "--output", "again", ranks=2, without=())
    assert_drawn(tmp_path / "again")
    assert len(second.stdout.splitlines()) == len(first.stdout.splitlines())
    assert bool(list((tmp_path / "again").rglob("*rank1.h5"))) == (name != "sweep")
    for path in folder.rglob("solution.xdmf"):
        old = jko.load(path.parent)
        new = jko.load(tmp_path / "again" / path.parent.relative_to(folder))
        assert new.times.tolist() == old.times.tolist()
        assert new.history["energy"][-1] == pytest.approx(old.history["energy"][-1], rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", few("porous_medium", without=RATES))
def test_published_takes_the_papers_200_iterations(name, tmp_path):
    finish(name, tmp_path, "--published")
    for result in runs(tmp_path / "results").values():
        assert (result.history["iterations"][1:] == 200).all()
        assert np.isfinite(result.history["energy"]).all()
        if name == "gray_scott":
            assert result.history["dt"][[1, -3]] == pytest.approx([0.01, 0.1])
        if name == "porous_medium":
            assert distance(result, barenblatt(0.9, 2)(result.points)) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in NAMES if name not in RATES])
def test_fixed_steps_are_the_papers(name, tmp_path):
    finish(name, tmp_path, "--fixed-steps")
    for result in runs(tmp_path / "results").values():
        assert_sound(result.history, conserved=())
        assert result.history["dt"].max() < 10 * result.history["dt"][1]


@pytest.mark.slow
def test_fixed_steps_have_the_first_order_schemes_mass(tmp_path):
    finish("gray_scott", tmp_path, "--dimension", "1", "--fixed-steps")
    (result,) = runs(tmp_path / "results").values()
    assert integral(result, name="v", t=20) == pytest.approx(10.819, rel=0.02)


@pytest.mark.slow
def test_rtol_chooses_the_steps_also_for_the_papers_solver(quick, tmp_path):
    default = jko.load(quick("porous_medium")[1]).history
    for flags in (["--rtol", "0.05"], ["--rtol", "0.05", "--published"]):
        finish("porous_medium", tmp_path, *flags)
        dt = jko.load(tmp_path / "results" / "porous_medium").history["dt"]
        assert len(dt) < len(default["dt"])
        assert dt.max() > 10 * dt[1]


@pytest.mark.slow
@pytest.mark.parametrize(("ranks", "without"), [(1, ()), (2, ("matplotlib",))])
def test_reproduce_writes_one_page(ranks, without, tmp_path):
    finish("reproduce", tmp_path, ranks=ranks, without=without)
    folder = tmp_path / "results" / "reproduce"
    page = (folder / "index.html").read_text(encoding="utf-8")
    assert page.count("<h2>") == len(PAPER)
    for text in ("2.362e-03", "0.57543", "0.24515", "9.2864", "time error", "not the paper's"):
        assert text in page
    images = re.findall(r'<img src="([^"]+)"', page)
    assert all((folder / image).is_file() for image in images)
    assert [image.partition("/")[0] for image in images] == ([] if without else PAPER)
    assert page.count("No picture was drawn") == len(PAPER) - len(images)
