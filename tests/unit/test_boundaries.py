"""Naming the parts of a boundary, what is refused, and what is stored."""

from mpi4py import MPI

import numpy as np
import pytest
from cases import assert_balanced, error, ordered, scalar
from dolfinx import fem

import jko_dolfinx as jko
from jko_dolfinx import Fixed, Influx, Outflow

pytestmark = pytest.mark.parallel

CROWDING = jko.LocalEnergy(lambda r: r * np.log(r) + (1 - r) * np.log(1 - r))


def line(boundary, initial=1, *args, **options):
    return jko.Simulation(
        scalar(initial, *args, boundary=boundary), jko.box([(0, 1)], 8), **options
    )


@pytest.mark.parametrize(
    ("boundary", "options", "message"),
    [
        ({"left": Fixed(0)}, {}, "unknown part 'left'. The parts are 'x-', 'x\\+', '\\*'"),
        ({"y-": Fixed(0)}, {}, "unknown part 'y-'"),
        ({"mid": Fixed(0)}, {"boundaries": {"mid": lambda x: x[0] == 0.5}}, "empty.*'x-'"),
        ({"a": Fixed(0), "x-": Outflow()}, {"boundaries": {"a": lambda x: x[0] < 0.5}}, "two cond"),
        ({"x-": Fixed(0), "x+": Fixed(0), "*": Fixed(0)}, {}, "'\\*', which is empty"),
        ({"x-": Fixed(0)}, {"periodic": (0,)}, "periodic side"),
        ({"x-": Fixed(0)}, {"symmetry": "spherical"}, "on the axis"),
        ({"x+": Fixed(lambda x: -x[0])}, {}, "is -1 at x = \\(1\\).*cannot be negative"),
        ({"x+": Fixed(lambda x: 1 / (1 - x[0]))}, {}, "NaN or infinite"),
        ({"x+": Influx(lambda c: c["u"])}, {}, "'u'"),
        ({"x+": 0}, {}, "Give Fixed"),
        (Fixed(0), {}, "Map the names of parts"),
        ({}, {"boundaries": {"a": lambda x, t: x[0] < t}}, "cannot move"),
        ({}, {"boundaries": {"a": lambda x: x[0] - 0.5}}, "Return booleans"),
    ],
)
def test_a_wrong_condition_is_refused(boundary, options, message):
    with pytest.raises(jko.ModelError, match=message):
        line(boundary, **options)


def test_other_bad_input_is_refused():
    with pytest.raises(jko.ModelError, match="cannot be negative"):
        scalar(1, boundary={"x-": Fixed(-1)})
    with pytest.raises(jko.ModelError, match="does not move"):
        scalar(1, mobility=None, boundary={"x-": Fixed(1)})
    with pytest.raises(jko.ModelError, match="does not move"):
        jko.reaction_diffusion({}, {"a": 1}, boundary={"a": {"x-": Fixed(1)}})
    with pytest.raises(jko.ModelError, match="unknown part"):
        line({}).inflow("top")
    with pytest.raises(jko.ModelError, match="ALG2 cannot"):
        line({"x-": Fixed(0)}, solver=jko.ALG2()).step(0.1)
    with pytest.raises(jko.ModelError, match="its laws end at 1"):
        line({"x-": Fixed(2)}, 0.5, CROWDING).step(0.1)
    with pytest.raises(jko.ModelError, match="cannot be NaN"):
        line({"x-": Influx(lambda c: np.log(c["rho"] - 2))}).step(0.1)
    with pytest.raises(jko.ModelError, match="cannot be negative"):
        line({"x-": Fixed(lambda x, t: 1 - t)}).run(2, dt=0.25)


@pytest.mark.parametrize("steps", [{}, {"dt": 0.05, "order": 2}])
def test_an_outward_flux_is_refused_once_nothing_is_left(steps):
    sim = line({"x+": Influx(-1)})
    with pytest.raises(jko.ModelError, match="'rho' has run out at x = \\(1\\)"):
        sim.run(2, **steps)
    assert sim.t == pytest.approx(2 / 3, rel=5e-3)  # the wall lies a third below the mean
    with pytest.raises(jko.ModelError, match=r"has run out .* t = 0,"):
        line({"x+": Influx(-1)}, 0).run(1, **steps)


def test_an_influx_is_refused_once_a_particle_is_full():
    sim = line({"x+": Influx(1)}, 0.1, CROWDING, lambda r: r * (1 - r), symmetry="spherical")
    with pytest.raises(jko.ModelError, match="has reached 1, where its laws end"):
        sim.run(1)
    assert sim.t == pytest.approx(0.7 / 3, rel=5e-3)  # the surface lies a fifth above the mean


def test_an_influx_without_a_way_out_has_no_steady_state():
    with pytest.raises(jko.ConvergenceError, match="no steady state"):
        line({"x+": Influx(1)}).steady()


def test_data_on_the_mesh_serve_on_the_walls():
    domain = jko.box([(0, 1), (0, 1)], 2)
    given = fem.Function(fem.functionspace(domain, ("Lagrange", 2)))
    given.interpolate(lambda x: 1 + x[0] * x[1])
    data = jko.Coefficient(given)
    walls = {
        "x-": Fixed(given),
        "x+": Fixed(data),
        "y-": Fixed(lambda x: 1 * data(x)),
        "y+": Influx(lambda c, x: x[0] + data - c["rho"]),
    }
    sim = jko.Simulation(scalar(0, boundary=walls), domain, degree=2)
    sim.steady()
    assert error(sim, lambda x: 1 + x[0] * x[1]) < 1e-8


def test_gmshs_groups_name_the_parts_of_a_ring():
    gmsh = pytest.importorskip("gmsh")
    from dolfinx.io.gmsh import model_to_mesh

    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    if MPI.COMM_WORLD.rank == 0:
        shapes = gmsh.model.occ
        circles = [shapes.addCircle(0, 0, 0, radius) for radius in (2, 1)]
        ring = shapes.addPlaneSurface([shapes.addCurveLoop([circle]) for circle in circles])
        shapes.synchronize()
        gmsh.model.addPhysicalGroup(2, [ring], name="ring")
        for circle, name in zip(circles, ("outer", "inner"), strict=True):
            gmsh.model.addPhysicalGroup(1, [circle], name=name)
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.4)
        gmsh.model.mesh.generate(2)
        gmsh.model.mesh.setOrder(2)
    data = model_to_mesh(gmsh.model, MPI.COMM_WORLD, rank=0, gdim=2)
    gmsh.finalize()
    sim = jko.Simulation(scalar(0, boundary={"inner": Fixed(1), "outer": Fixed(0)}), data, degree=3)
    sim.steady()
    assert error(sim, lambda x: 1 - np.log2(np.hypot(x[0], x[1]))) < 2e-4
    assert sim.inflow("inner") == pytest.approx(2 * np.pi / np.log(2), rel=2e-4)
    with pytest.raises(jko.ModelError, match="The parts are 'outer', 'inner'"):
        sim.inflow("ring")


def column(inlet=1):
    walls = {"x-": Fixed(lambda x, t: inlet * (1 + np.sin(9 * t))), "x+": Outflow()}
    model = scalar(0, mobility=lambda r: 1e-3 * r, velocity=[1], boundary=walls)
    return jko.Simulation(model, jko.box([(0, 1)], 8))


@pytest.mark.filterwarnings("ignore::jko_dolfinx.AccuracyWarning")
def test_an_open_run_is_stored_and_resumed(folder):
    steps = {"dt": 0.05, "order": 3}
    whole = column()
    wanted = whole.run(1.2, **steps)
    first = column()
    first.run(0.6, **steps, output=folder)
    resumed = column()
    resumed.run(0.6, **steps, output=folder, if_exists="resume")
    assert resumed.inflow("x-") == pytest.approx(first.inflow("x-"), rel=1e-12)
    history = resumed.run(1.2, **steps)
    assert_balanced(history)
    assert list(history)[-3:] == ["space_error", "inflow_rho_x-", "inflow_rho_x+"]
    assert history["inflow_rho_x+"] == pytest.approx(wanted["inflow_rho_x+"], abs=1e-7)
    assert ordered(resumed) == pytest.approx(ordered(whole), abs=1e-7)
    assert jko.load(folder).history == history
    with pytest.raises(jko.ModelError, match="the fixed value of 'rho' on 'x-'"):
        column(inlet=1.1).run(2, output=folder, if_exists="resume")
    closed = jko.Simulation(scalar(1), jko.box([(0, 1)], 8))
    assert closed.run(0.1, dt=0.1, output=folder, if_exists="replace") == jko.load(folder).history


def test_the_balances_start_anew_at_a_steady_state():
    sim = line({"x-": Fixed(2), "x+": Fixed(1)})
    before = sim.run(0.01)["inflow_rho_x-"]
    sim.steady()
    history = sim.run(1.01, dt=0.5)
    assert history["inflow_rho_x-"][len(before) :] == pytest.approx(before[-1] + np.arange(3) / 2)
