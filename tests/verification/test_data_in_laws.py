"""Time, tables, Coefficients, tensors and other species' densities, in laws and potentials."""

import math
import pickle

from mpi4py import MPI

import numpy as np
import pytest
from cases import assert_sound, error, scalar
from dolfinx import fem
from hypothesis import given, settings
from hypothesis import strategies as st

import jko_dolfinx as jko
from jko_dolfinx.laws.laws import Laws

COMM = MPI.COMM_WORLD
slow = pytest.mark.slow
network = jko.reaction_diffusion
pytestmark = pytest.mark.filterwarnings("error:the mesh is too coarse")


def line(model, cells=8, length=np.pi, **options):
    return jko.Simulation(model, jko.box([(0, length)], cells), **options)


def mode(decay):
    return lambda x: 2 + np.exp(-decay) * np.cos(x[0])


def test_a_moving_trap_drags_a_gaussian():
    def exact(t):
        centre = (np.sin(2 * t) - 2 * np.cos(2 * t) + 2 * np.exp(-t)) / 5
        return lambda x: np.exp(-((x[0] - centre) ** 2) / 2)

    trap = jko.Potential(lambda x, t: (x[0] - np.sin(2 * t)) ** 2 / 2)
    sim = jko.Simulation(scalar(exact(0), jko.Entropy() + trap), jko.box([(-7, 7)], 14))
    history = sim.run(3)
    assert error(sim, exact(3)) < 1e-3
    assert np.diff(history["energy"]).max() > 0 and np.ptp(history["mass_rho"]) < 1e-13


def ramping(x, t):
    return 2 * math.sin(t) ** 2 if t > 0 else 0


@pytest.mark.parametrize(
    ("mobility", "options"),
    [
        (lambda r, x, t: 2 * np.sin(t) ** 2 * r, {}),
        (lambda r, d=jko.Coefficient(ramping): d * r, {}),  # noqa: B008
        pytest.param(lambda r, x, t: 2 * np.sin(t) ** 2 * r, {"solver": jko.ALG2()}, marks=slow),
    ],
)
def test_a_mobility_may_depend_on_the_time(mobility, options):
    sim = line(scalar(mode(0), mobility=mobility), **options)
    assert_sound(sim.run(1, 0.02, order=3))
    assert error(sim, mode(1 - np.sin(2) / 2)) < 1e-4


PULSES = {
    "square": lambda s: lambda c, x, t: (t > s) & (t < s + 1),
    "triangle": lambda s: lambda c, x, t: np.interp(t, [s, s + 0.5, s + 1], [0, 2, 0]),
    "python": lambda s: jko.Coefficient(lambda x, t: 1.0 if s <= t < s + 1 else 0.0),
}


@slow
@pytest.mark.serial
@settings(max_examples=4)
@given(st.sampled_from([*PULSES]), st.floats(0, 99), st.sampled_from([0, 1]))
def test_a_pulse_of_one_per_cent_of_the_run_is_seen(shape, start, initial):
    sim = line(network({"0 -> u": PULSES[shape](start)}, {"u": initial}), 1, 1, degree=1)
    assert len(sim.run(100)["t"]) < 300
    assert sim.mass() - initial == pytest.approx(1, rel=2e-3)


@slow
@pytest.mark.checked
@pytest.mark.filterwarnings("error::jko_dolfinx.AccuracyWarning")
@pytest.mark.parametrize("initial", [0, 30])
@pytest.mark.parametrize(("start", "save_at"), [(0, None), (1, [1, 1.0001]), (1, [1.00005])])
def test_a_far_shorter_pulse_is_seen_if_a_step_meets_it(initial, start, save_at):
    model = network(
        {"0 -> u": lambda c, x, t: 1e4 * ((t >= start) & (t < start + 1e-4))}, {"u": initial}
    )
    sim = line(model, 1, 1, degree=1)
    sim.run(10, save_at=save_at)
    assert sim.mass() - initial == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("save_at", [None, pytest.param([0.3, 0.4], marks=slow)])
def test_steps_land_on_the_jumps_of_a_potential(save_at):
    """The mean of a Gaussian in a trap follows its centre, which is 2 from t = 0.3 to 0.4."""
    trap = jko.Potential(lambda x, t: (x[0] - 2 * (0.3 <= t < 0.4)) ** 2 / 2)
    model = scalar(lambda x: np.exp(-(x[0] ** 2) / 2), jko.Entropy() + trap)
    sim = jko.Simulation(model, jko.box([(-7, 7)], 14))
    history = sim.run(1, save_at=save_at)
    centre = 2 * (np.exp(-0.6) - np.exp(-0.7))
    assert error(sim, lambda x: np.exp(-((x[0] - centre) ** 2) / 2)) < 2e-4
    assert abs(history["t"][:, None] - [0.3, 0.4]).min(axis=0).max() < 1e-12
    assert len(history["t"]) < 150


@pytest.mark.parametrize("options", [{}, {"left": 7, "right": 9}, {"period": 2.5}])
def test_a_table_gives_what_numpy_does(options):
    nodes, table, x = [0, 0.5, 0.5, 1.2, 2], [1, 3, 2, 2, 0.5], np.linspace(-1.03, 4, 50)
    model = scalar(1, mobility=lambda r, x: np.interp(x[0], nodes, table, **options))
    found = Laws(COMM, model, 1).mobilities(np.ones((1, 50)), np.array([x, x, x]))[0, 0]
    assert found == pytest.approx(np.interp(x, nodes, table, **options))


def test_a_table_of_a_density_is_differentiated():
    sim = line(network({"u -> 0": lambda c: np.interp(c["u"], [0, 1, 3], [0, 1, 1])}, {"u": 2}))
    assert sim.run(2)["iterations"].max() < 6
    assert error(sim, lambda x: np.exp(-1) + 0 * x[0]) < 2e-3


def layers():
    gmsh = pytest.importorskip("gmsh")
    from dolfinx.io.gmsh import model_to_mesh

    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    shapes = [(2, gmsh.model.occ.addRectangle(x, 0, 0, 0.5, 0.25)) for x in (0, 0.5)]
    gmsh.model.occ.fragment(shapes[:1], shapes[1:])
    gmsh.model.occ.synchronize()
    for tag, name in enumerate(["clay", "sand"], 1):
        gmsh.model.addPhysicalGroup(2, [tag], name=name)
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.2)
    gmsh.model.mesh.generate(2)
    data = model_to_mesh(gmsh.model, COMM, 0, gdim=2)
    gmsh.finalize()
    return data


def stepped(data):
    function = fem.Function(fem.functionspace(data.mesh, ("DG", 0)))
    function.interpolate(lambda x: np.where(x[0] < 0.5, 1, 9))
    return function


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "source",
    [
        lambda data: {"clay": 1, "sand": 9},
        stepped,
        lambda data: jko.gridded([[1], [9]], [(0, 1), (0, 0.25)]),
    ],
)
def test_two_layers_decay_at_their_exact_rate(source):
    """With D = 1 and 9, a mode has tan(k/2) + 3 tan(k/6) = 0, so tan(k/6)² = 3/5."""
    data, k = layers(), 6 * np.arctan(np.sqrt(0.6))

    def exact(t):
        right = np.cos(k / 2) / np.cos(k / 6)
        return lambda x: (
            2
            + np.exp(-(k**2) * t)
            * np.where(x[0] < 0.5, np.cos(k * x[0]), right * np.cos(k * (1 - x[0]) / 3))
        )

    model = network({}, {"u": exact(0)}, {"u": jko.Coefficient(source(data))})
    sim = jko.Simulation(model, data, degree=3)
    assert_sound(sim.run(0.05), [{"u": 1}])
    assert error(sim, exact(0.05)) < 2e-4


@slow
def test_a_coefficient_serves_as_a_function_of_position():
    data, c = layers(), pickle.loads(pickle.dumps(jko.Coefficient({"clay": 1, "sand": 2})))
    for V in (c, 2 * c - c, lambda x: c(x) + 0 * x[0], lambda x: np.sqrt(c * c)):
        sim = jko.Simulation(scalar(c, jko.Potential(V)), data, degree=1)
        assert (sim.mass(), sim.energy()) == pytest.approx((3 / 8, 5 / 8))
    for regions, message in (({"clay": 1, "silt": 2}, "'silt'.*'sand'"), ({"clay": 1}, "no value")):
        with pytest.raises(jko.ModelError, match=f"mobility of 'u'.*{message}"):
            jko.Simulation(network({}, {"u": 1}, {"u": regions}), data)
    with pytest.raises(jko.ModelError, match="read_mesh"):
        jko.Simulation(scalar(c), data.mesh)


def test_a_function_that_has_changed_since_it_was_read_is_refused():
    mesh = jko.box([(0, 1)], 4)
    function = fem.Function(fem.functionspace(mesh, ("Lagrange", 1)))
    sim = jko.Simulation(network({"0 -> u": jko.Coefficient(function)}, {"u": 1}), mesh)
    function.x.array[:] = 1
    with pytest.raises(jko.ModelError, match="has changed"):
        sim.step(1)


@slow
@pytest.mark.filterwarnings("ignore:the mesh is too coarse")
@pytest.mark.parametrize("axes", [1, 2, pytest.param(3, marks=slow)])
@pytest.mark.parallel
def test_all_kinds_of_data_work_on_a_single_cell_and_so_on_a_rank_with_none(axes, folder):
    image = jko.gridded(np.ones([3] * axes), [(0, 1)] * axes)
    steps = {"0 -> u": lambda c, x, t: image(x) * (t < 0.5), "u -> w": lambda c: c["u"] ** 0.5}
    initial = {"u": image, "w": jko.point_masses([[0.4]] * axes)}
    model = network(steps, initial, {"u": np.eye(axes) + 0.5, "w": lambda x, t: 1 + t + x[0]})
    sim = jko.Simulation(model, jko.box([(0, 1)] * axes, 1), degree=2)
    sim.run(1, output=folder, save_at=[1])
    sim.steady()
    assert sim.mass("w") == pytest.approx(2.5)


@slow
@pytest.mark.parametrize("width", [0.003, 0.1])
@pytest.mark.checked
def test_a_source_that_the_points_miss_is_warned_of(width):
    source = jko.Coefficient(lambda x: np.exp(-(((x[0] - 0.42) / width) ** 2)))
    sim = line(network({"0 -> u": source, "u -> 0": 1}, {"u": 0}, {"u": 1}), 4, 1)
    if width < 0.1:
        with pytest.warns(jko.AccuracyWarning, match=r"too coarse.*x = \(0.375\)"):
            sim.run(5)
    else:
        sim.run(5)
        assert sim.mass() == pytest.approx(width * np.sqrt(np.pi) * (1 - np.exp(-5)), rel=1e-3)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("tensor", [[[2, 1], [1, 2]], [[1, -1], [-1, 1]]])
@pytest.mark.parametrize("steps", [{}, {"dt": 2e-3}])
def test_a_full_tensor_damps_each_wave_by_its_own_direction(tensor, steps):
    def exact(t):
        waves = [(k, np.dot(k, np.dot(tensor, k))) for k in ([1, 1], [1, -1])]
        return lambda x: 3 + sum(np.exp(-rate * t) * np.sin(k @ x[:2]) for k, rate in waves)

    model = scalar(exact(0), mobility=lambda r: r * np.array(tensor))
    sim = jko.Simulation(model, jko.box([(0, 2 * np.pi)] * 2, 6), periodic=(0, 1))
    assert_sound(sim.run(0.05 if steps else 0.2, **steps))
    assert error(sim, exact(sim.t)) < 1e-3


@slow
def test_a_point_release_spreads_along_a_tensor():
    tensor = np.array([[2, 1.5], [1.5, 2]])
    model = network({}, {"u": jko.point_masses([[0.1], [0.2]])}, {"u": tensor})
    sim = jko.Simulation(model, jko.box([(-8, 8)] * 2, 16))
    assert_sound(sim.run(0.5), [{"u": 1}])
    arms = sim.points[:2] - [[0.1], [0.2]]
    spread = COMM.allreduce((arms * sim.weights * sim.values()) @ arms.T)
    assert spread == pytest.approx(tensor, abs=0.06)


@slow
def test_a_mobility_may_hold_another_species():
    """v decays in place, so u diffuses at exp(−t)."""
    species = [
        jko.Species("u", mode(0), mobility=lambda u: u * jko.density_of("v")),
        jko.Species("v", 1.0, mobility=None),
    ]
    sim = line(jko.Model(species, [jko.Reaction({"v": -1}, rate=lambda c: c["v"])]))
    sim.run(2)
    assert error(sim, mode(1 - np.exp(-2)), "u") < 2e-4


@pytest.mark.slow_after_first
@pytest.mark.parametrize("dt", [None, 0.002])
def test_two_crowds_that_share_their_room_are_a_gradient_flow(dt):
    """Their sum is ½ for good, so each diffuses at ½, though their maxima add up to more."""
    species = [
        jko.Species(
            name,
            lambda x, sign=sign: 0.25 + sign * 0.24 * np.cos(x[0]),
            mobility=lambda r, other=other: r * (0.6 - r - jko.density_of(other)) * 5,
        )
        for name, other, sign in (("u", "v", 1), ("v", "u", -1))
    ]
    sim = line(jko.Model(species), 12)
    assert_sound(sim.run(0.1, dt), [{"u": 1}, {"v": 1}])
    assert error(sim, lambda x: 0.25 + 0.24 * np.exp(-0.05) * np.cos(x[0]), "u") < 1e-3


def driven(end=0.21, late=1.0, tensor=0.5):
    pulse = jko.Coefficient(lambda x, t: x[0] * (0.2 < t < end) + late * (t > 0.8))
    model = network({"0 -> u": pulse}, {"u": 1}, {"u": [[1, tensor], [tensor, 1]]})
    return jko.Simulation(model, jko.box([(0, 1)] * 2, 2), degree=2)


@slow
def test_a_checkpoint_resumes_with_the_same_data_and_notices_others(folder):
    first = driven()
    first.run(0.3, output=folder, save_at=[0.3])
    for change in ({"end": 0.22}, {"late": 2.0}, {"tensor": 0.4}):
        with pytest.raises(jko.ModelError, match="has changed"):
            driven(**change).run(0.3, output=folder, if_exists="resume")
    resumed = driven()
    resumed.run(0.3, output=folder, if_exists="resume")
    assert resumed.run(1, 0.1)["mass_u"][-1] == pytest.approx(1 + 0.005 + 0.2)


@slow
@pytest.mark.filterwarnings("ignore:the mesh is too coarse")
def test_a_ceiling_that_rises_with_the_time_is_refused_once_it_matters():
    def pressed(mobility):
        energy = jko.Entropy(0.02) + jko.Potential(lambda x: x[0])
        return line(scalar(0.8, energy, mobility), 8, 1).run(1)

    with pytest.raises(jko.ModelError, match="ceiling cannot move"):
        pressed(lambda r, x, t: r * (1 + t - r))
    assert 0.999 < pressed(lambda r, x, t: r * (1 - r) * (1 + t))["max_rho"][-1] <= 1


def plane(mobility):
    return jko.Simulation(scalar(1, mobility=mobility), jko.box([(0, 1)] * 2, 2), degree=1)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: plane(lambda r: r * np.array([[2, 1], [0, 2]])), "'rho'.*not symmetric"),
        (lambda: plane(lambda r: r * np.array([[1, 2], [2, 1]])), "not positive semidefinite"),
        (lambda: plane(lambda r, x, t: [[r, r * t], [r * t, r]]).run(2), "semidefinite.*t = 1"),
        (lambda: plane(lambda r, t: r * t), "second parameter is x"),
        (lambda: plane(lambda r: r * np.eye(3)), "has 2 axes"),
        (lambda: plane(lambda r: np.interp(r, [0, 2, 1], [0, 1, 2])), "'rho' is out of order"),
        (lambda: plane(lambda r: np.interp(r, [0, 1], [0, np.nan])), "NaN"),
        (lambda: plane(lambda r: r * jko.density_of("w")), "unknown species 'w'"),
        (lambda: plane(jko.Coefficient(lambda x: np.log(x[0] - 0.5))), "Coefficient in.*is nan"),
        (lambda: plane(lambda r, x, t: r * math.sin(t)), "wrapped in Coefficient"),
        (lambda: jko.Interaction(lambda x, t: x[0] ** 2), "time"),
        (lambda: jko.LocalEnergy(lambda r, x, t: r**2), "density alone"),
        (lambda: jko.LocalEnergy(lambda r: r**2 * jko.Coefficient(2)), "only on its own density"),
        (lambda: line(scalar(lambda x: jko.Coefficient(ramping) + 1)), "function of x alone"),
    ],
)
def test_bad_data_are_named(make, message):
    with pytest.raises(jko.ModelError, match=message):
        make()
