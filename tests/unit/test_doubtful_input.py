"""Input that could be misread gives the right value, a warning or an error."""

import copy
import functools
import warnings

import basix.ufl
import numpy as np
import pytest
from dolfinx import fem
from meshes import unit_mesh

import jko_dolfinx as jko

LINE = functools.partial(jko.box, [(0, 1)], 4)


def simulation(*arguments, mesh=None, reactions=(), **options):
    species = jko.Species("u", *(arguments or [1.0]), **options)
    return jko.Simulation(jko.Model([species], reactions), mesh or LINE())


def test_a_law_keeps_its_old_value_and_says_so_once():
    p = {"k": 1.0}
    model = jko.reaction_diffusion({"u -> 0": lambda c: p["k"] * c["u"]}, {"u": 1}, {"u": 1})
    sim = jko.Simulation(model, LINE())
    with warnings.catch_warnings(action="error"):
        p["unused"] = 3
        sim.run(0.5)
    p["k"] = 5.0
    with pytest.warns(jko.AccuracyWarning, match="'u -> 0'.*has changed"):
        sim.run(1)
    with warnings.catch_warnings(action="error"):
        sim.run(1.5)
    assert sim.mass() == pytest.approx(np.exp(-1.5), rel=1e-3)
    with pytest.warns(jko.AccuracyWarning, match="has changed"):
        jko.Simulation(model, LINE()).step(0.1)


def test_so_does_one_that_a_callback_changes():
    p = [1.0]
    sim = simulation(mobility=lambda u: p[0] * u)
    with pytest.warns(jko.AccuracyWarning, match="the mobility.*has changed"):
        sim.run(0.2, 0.1, callback=lambda _: p.insert(0, 2.0))


READERS = {
    "the mobility": lambda p: {"mobility": lambda u: p[0] * u},
    "the energy": lambda p: {"energy": jko.LocalEnergy(lambda u: p[0] * u**2)},
    "the potential": lambda p: {"energy": jko.Entropy() + jko.Potential(lambda x: p[0] * x[0])},
    "the kernel": lambda p: {"energy": jko.Entropy() + jko.Interaction(lambda x: p[0] * x[0] ** 2)},
    "the velocity": lambda p: {"velocity": lambda x: [p[0]]},
    "the influx": lambda p: {"boundary": {"x-": jko.Influx(lambda c: p[0] - c["u"])}},
    "the fixed value": lambda p: {"boundary": {"x-": jko.Fixed(lambda x: p[0])}},
    "the fixed value of": lambda p: {"boundary": {"x-": jko.Fixed(lambda x, t: p[0])}},
}


@pytest.mark.parallel
@pytest.mark.slow_after_first
@pytest.mark.parametrize("what", READERS)
def test_any_changed_datum_is_named(what):
    sim = simulation(**READERS[what](p := [1.0]))
    with warnings.catch_warnings(action="error"):
        sim.step(0.1)
        sim.steady()
    p[0] = 2.0
    with pytest.warns(jko.AccuracyWarning, match=f"{what}.*has changed"):
        sim.steady()


@pytest.mark.filterwarnings("error")
def test_noise_and_a_loop_over_species_are_no_changes():
    rng, species = np.random.default_rng(0), []
    for name, D in (("u", 1.0), ("v", 2.0)):
        rough = jko.Coefficient(lambda x: 1 + rng.random(x.shape[1]))
        species.append(jko.Species(name, 1, mobility=lambda r: D * rough * r))  # noqa: B023
    sim = jko.Simulation(jko.Model(species), LINE())
    assert sim.run(0.1, 0.1)["mass_v"] == pytest.approx(1)


def masked(x):
    return np.ma.masked_greater(x[0], 0.5)


TABLE = np.ma.masked_equal([1, -999, 2], -999)


@pytest.mark.parametrize(
    "make",
    [
        lambda: simulation(masked),
        lambda: simulation(1, jko.Entropy() + jko.Potential(masked)),
        lambda: simulation(2 * jko.Coefficient(masked)),
        lambda: simulation(velocity=lambda x: [masked(x)]),
        lambda: simulation(boundary={"*": jko.Fixed(masked)}),
        lambda: simulation(mobility=lambda u: u * np.interp(u, [0, 1, 2], TABLE)),
        lambda: simulation(mobility=lambda u: u * TABLE[1]),
    ],
)
def test_the_hidden_values_of_a_masked_array_are_never_used(make):
    with pytest.raises(jko.ModelError, match="masked"):
        make()


def test_a_masked_array_that_hides_nothing_serves():
    assert simulation(lambda x: np.ma.masked_greater(x[0], 2)).mass() == pytest.approx(0.5)


def test_points_that_were_given_as_rows_bring_a_warning(folder):
    sim = simulation(lambda x: x[0] + 2 * x[1], mesh=jko.box([(0, 1), (0, 1)], 2))
    sim.run(0, output=folder)
    points = [(0.2, 0.1), (0.5, 0.6), (0.8, 0.3)]
    for source in (sim, jko.load(folder)):
        with pytest.warns(jko.AccuracyWarning, match=r"shape \(3, 2\)"):
            assert source.sample(points) == pytest.approx([1.2, 1.3])
        with warnings.catch_warnings(action="error"):
            assert source.sample(np.transpose(points)) == pytest.approx([0.4, 1.7, 1.4])
            assert source.sample([[0.1], [0.2], [7]]) == pytest.approx(0.5)


@pytest.mark.parallel
@pytest.mark.filterwarnings("error")
def test_a_density_starts_a_run_on_another_mesh_as_the_message_says():
    first, square = simulation(lambda x: x[0]), jko.box([(0, 1), (0, 1)], 3)
    with pytest.raises(jko.ModelError, match=r"other\.sample\(x\)"):
        simulation(first.density(), mesh=square)
    assert simulation(lambda x: first.sample(x), mesh=square).mass() == pytest.approx(0.5)


def test_an_arrow_that_may_hold_a_charge_is_ambiguous_only_if_both_species_exist():
    def taken(*names):
        (reaction,) = jko.reaction_diffusion({"Cl-->Cl2": 1}, dict.fromkeys(names, 1)).reactions
        return min(reaction.change, key=reaction.change.get)

    with pytest.warns(jko.AccuracyWarning, match="ambiguous"):
        assert taken("Cl", "Cl-", "Cl2") == "Cl"
    with warnings.catch_warnings(action="error"):
        assert (taken("Cl", "Cl2"), taken("Cl-", "Cl2")) == ("Cl", "Cl-")


@pytest.mark.parametrize(("end", "kind"), [(0.1, np.float32), (np.float32(0.7), float)])
def test_times_in_single_precision_mean_what_they_round_to(folder, end, kind):
    decimal = float(str(end))
    times = np.linspace(0, decimal, 3).astype(kind)
    sim = simulation()
    sim.run(end, 1, output=folder, save_at=times)
    result = jko.load(folder)
    assert result.times == pytest.approx(times) and result.times[-1] == sim.t == float(end)
    for t in (*times, decimal / 2, decimal):
        assert result.values(t=t) == pytest.approx(1)


def test_a_velocity_may_have_bubbles_and_not_be_mixed_or_complex():
    mesh = unit_mesh("triangle", 2)
    linear, bubble = (
        basix.ufl.element(family, "triangle", degree, shape=(2,))
        for family, degree in (("Lagrange", 1), ("Bubble", 3))
    )
    flow = fem.Function(fem.functionspace(mesh, basix.ufl.enriched_element([linear, bubble])))
    flow.interpolate(lambda x: np.array([1 + x[1], 2 * x[0]]))
    sim = simulation(mesh=mesh, velocity=flow, boundary={"x+": jko.Outflow(), "y+": jko.Outflow()})
    assert (sim.inflow("x+"), sim.inflow("y+")) == pytest.approx((-1.5, -1))
    both = fem.Function(fem.functionspace(mesh, basix.ufl.mixed_element([linear, bubble])))
    waves = fem.Function(fem.functionspace(mesh, linear), dtype=np.complex128)
    for function, fault in ((both, "mixed"), (waves, "complex")):
        for options in ({"velocity": function}, {"initial": function}):
            with pytest.raises(jko.ModelError, match=fault):
                jko.Simulation(jko.Model([jko.Species("u", **{"initial": 1} | options)]), mesh)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.sin(x[0]),
        lambda x, t: x[0, :] * t,
        lambda x: np.ones(x.shape[1]),
        lambda x: np.linalg.norm(x, axis=0),
        lambda x: np.exp(x),
        lambda x: x < 1,
    ],
)
def test_a_function_of_position_in_place_of_a_law_is_shown_the_form(function):
    with pytest.raises(jko.ModelError, match="lambda c, x, t"):
        simulation(boundary={"x-": jko.Influx(function)})


@pytest.mark.parametrize("part", ["inlet\r", "in\ud800let", " "])
def test_the_name_of_a_part_must_fit_into_the_history(part):
    model = jko.Model([jko.Species("u", 1, boundary={part: jko.Fixed(1)})])
    with pytest.raises(jko.ModelError, match="the part name"):
        jko.Simulation(model, LINE(), boundaries={part: lambda x: x[0] < 0.1})


def test_a_shallow_copy_is_another_name_for_a_simulation():
    twin = copy.copy(sim := simulation())
    twin.step(0.1)
    assert sim.t == twin.t == 0.1
