"""Periodic, three-dimensional and unstructured domains."""

import math

from mpi4py import MPI

import basix.ufl
import cases
import numpy as np
import pytest
import ufl
from cases import assert_sound, error, scalar, square, total
from dolfinx import fem, mesh
from meshes import KINDS, unit_mesh
from scipy.optimize import brentq
from scipy.special import j0

import jko_dolfinx as jko
from jko_dolfinx.mesh.space import Space

COMM = MPI.COMM_WORLD
quietly = pytest.mark.filterwarnings("ignore:ALG2 has not converged")


def torus_exact(t):
    return lambda x: 1 + np.prod(np.sin(2 * np.pi * x[:2]), axis=0) * np.exp(-8 * np.pi**2 * t) / 2


@pytest.mark.parallel
@quietly
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("quadrilateral", {}),
        ("quadrilateral", {"linear_solver": "gamg"}),
        ("quadrilateral", {"solver": jko.ALG2(r=3, iterations=400)}),
        ("triangle", {}),
    ],
)
def test_torus(kind, options):
    sim = jko.Simulation(scalar(torus_exact(0)), unit_mesh(kind, 6), periodic=(0, 1), **options)
    sim.run(0.01, dt=0.0005, order=2)
    assert error(sim, torus_exact(0.01)) < 3e-4


@pytest.mark.slow_after_first
@pytest.mark.parametrize("cells", [(8, 1), (8, 2), (8, 1, 1)])
def test_periodic_axes_may_be_one_cell_across(cells):
    def exact(t):
        return lambda x: 2 + np.sin(2 * np.pi * x[0]) * np.exp(-4 * np.pi**2 * t)

    box = jko.box([(0, 1)] * len(cells), cells)
    sim = jko.Simulation(scalar(exact(0)), box, periodic=range(len(cells)))
    assert_sound(sim.run(0.02, dt=0.001, order=2))
    assert error(sim, exact(0.02)) < 3e-4


@pytest.mark.slow
@pytest.mark.parametrize("energy", [jko.Entropy(0.01), jko.PowerLaw(2, 0.01)])
def test_pulse_crosses_the_seam_like_one_that_does_not(energy):
    def run(shift):
        def pulse(x):
            return np.maximum(np.cos(2 * np.pi * (x[0] - shift - 0.3)) - 0.7, 0) * (1 + x[1])

        slope = jko.Potential(lambda x: -0.2 * np.cos(2 * np.pi * (x[0] - shift - 0.6)))
        kernel = jko.Interaction(jko.radial(lambda r: 0.1 * np.log(r)))
        box = jko.box([(0, 1), (0, 0.25)], (16, 2))
        sim = jko.Simulation(scalar(pulse, energy + slope + kernel), box, degree=3, periodic=(0,))
        assert_sound(sim.run(0.4, dt=0.02))
        return sim.sample([shift + np.linspace(0.01, 0.99, 50), np.full(50, 0.1)])

    inside, across = run(0), run(0.5)
    assert 0.5 < np.argmax(inside) / 50 < 0.65
    assert across == pytest.approx(inside, abs=1e-6)


def test_mckean_vlasov_mode_grows_at_the_linear_rate():
    energy = jko.Entropy() + jko.Interaction(lambda x: -np.cos(x[0]) / np.pi * 3)
    model = scalar(lambda x: 1 + 1e-4 * np.sin(x[0]), energy)
    sim = jko.Simulation(model, jko.box([(0, 2 * np.pi)], 8), periodic=(0,))
    sim.run(1, dt=0.01, order=2)
    amplitude = total(sim.weights * sim.values() * np.sin(sim.points[0])) / np.pi
    assert amplitude == pytest.approx(1e-4 * np.exp(3 - 1), rel=3e-3)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_order_in_space_on_a_time_dependent_solution(kind, degree):
    dimension = {"interval": 1, "triangle": 2, "quadrilateral": 2}.get(kind, 3)
    dt, x = 0.01, np.random.default_rng(0).random((dimension, 3000))
    # The mode's amplitude under the time scheme alone, so that only the error in space is left.
    amplitudes = [1, 1 / (1 + np.pi**2 * dt)]
    for _ in range(3):
        amplitudes.append((4 * amplitudes[-1] - amplitudes[-2]) / (3 + 2 * np.pi**2 * dt))

    def exact(step):
        return lambda x: 9 + np.cos(np.pi * x[:dimension]).sum(axis=0) * amplitudes[step]

    errors, sizes = [], (3, 6) if dimension == 3 else (6, 12)
    for n in sizes:
        sim = jko.Simulation(scalar(exact(0)), unit_mesh(kind, n, distorted=True), degree=degree)
        assert_sound(sim.run(4 * dt, dt=dt, order=2))
        errors.append(np.sqrt(np.mean((sim.sample(x) - exact(4)(x)) ** 2)))
    assert np.log(errors[0] / errors[1]) / np.log(sizes[1] / sizes[0]) > degree + 0.7


@pytest.mark.parametrize(("quadrilaterals", "gdim"), [(False, 2), (True, 3)])
def test_curved_disk_from_gmsh(quadrilaterals, gdim, folder):
    import gmsh
    from dolfinx.io.gmsh import read_from_msh

    if COMM.rank == 0:
        gmsh.initialize()
        gmsh.option.setNumber("General.Terminal", 0)
        disk = gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(2, [disk], 1)
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.5 if quadrilaterals else 0.25)
        gmsh.option.setNumber("Mesh.SubdivisionAlgorithm", quadrilaterals)
        gmsh.model.mesh.generate(2)
        gmsh.model.mesh.setOrder(3)
        gmsh.write(str(folder / "disk.msh"))
        gmsh.finalize()
    root = 3.8317059702

    def exact(t):
        return lambda x: 1 + j0(root * np.sqrt(square(x))) * np.exp(-(root**2) * t)

    sim = jko.Simulation(scalar(exact(0)), read_from_msh(folder / "disk.msh", COMM, gdim=gdim).mesh)
    assert total(sim.weights) == pytest.approx(np.pi, rel=1e-5)
    assert_sound(sim.run(0.05, dt=0.0025, order=2))
    assert error(sim, exact(0.05)) < 2e-4


@pytest.mark.slow
@pytest.mark.parametrize("degree", [2, pytest.param(4, marks=pytest.mark.slow)])
def test_drift_in_3d(degree):
    energy = jko.Entropy() + jko.Potential(lambda x: square(x) / 2)
    # The solution is even in y and z, so a quarter of the box serves.
    cells = 4 if degree == 4 else 6
    quarter = jko.box([(-6, 6), (0, 6), (0, 6)], (2 * cells, cells, cells))
    sim = jko.Simulation(scalar(cases.drift_exact(0, 3), energy), quarter, degree=degree)
    assert_sound(sim.run(0.5, dt=0.05, order=2))
    assert error(sim, cases.drift_exact(0.5, 3)) < 4e-3


@pytest.mark.slow
def test_coulomb_repulsion_in_3d_obeys_the_virial_law():
    """For W = 1/|x|, the second moment grows at twice the energy."""
    model = scalar(lambda x: np.exp(-square(x)), jko.Interaction(jko.radial(lambda r: 1 / r)))
    sim = jko.Simulation(model, jko.box([(-3, 3)] * 3, 6), degree=3)
    assert sim.energy() == pytest.approx(np.pi**3 / np.sqrt(2 * np.pi), rel=2e-3)
    start = cases.second_moment(sim)
    history = sim.run(0.02, dt=0.005, order=2)
    assert_sound(history)
    work = 2 * np.trapezoid(history["energy"], history["t"])
    assert cases.second_moment(sim) - start == pytest.approx(work, rel=0.03)


@pytest.mark.slow
def test_layered_medium_decays_at_its_exact_rate():
    """D is 1 on the left half and 4 on the right, where the wavenumber is half as large."""
    k = brentq(lambda k: np.sin(k / 2) * np.cos(k / 4) + 2 * np.cos(k / 2) * np.sin(k / 4), 3, 5.5)

    def exact(t):
        def mode(s):
            return np.where(
                s < 0.5, np.cos(k * s) / np.cos(k / 2), np.cos(k / 2 * (1 - s)) / np.cos(k / 4)
            )

        return lambda x: 3 + mode(x[0]) * np.exp(-(k**2) * t)

    model = scalar(exact(0), mobility=lambda rho, x: rho * np.where(x[0] < 0.5, 1, 4))
    sim = jko.Simulation(model, jko.box([(0, 1)], 8))
    assert_sound(sim.run(0.05, dt=0.0005, order=2))
    assert error(sim, exact(0.05)) < 1e-5


@pytest.mark.slow_after_first
@pytest.mark.parametrize("kind", KINDS)
def test_sample_reproduces_a_polynomial_at_each_ranks_own_points(kind):
    sim = jko.Simulation(scalar(lambda x: 1 + square(x)), unit_mesh(kind, 3), degree=2)
    dimension = sim._space.dimension
    x = np.random.default_rng(COMM.rank).random((dimension, 5 + COMM.rank))
    x[:, :3] = [0, 1 / 3, 1]
    assert sim.sample(x) == pytest.approx(1 + square(x))
    with pytest.raises(jko.ModelError, match="outside the mesh"):
        sim.sample(x + 0.01 * (COMM.rank == 0))


@pytest.mark.parametrize("kind", ["triangle", "quadrilateral"])
def test_functions_go_in_and_come_out(kind):
    domain = unit_mesh(kind, 3, distorted=kind == "triangle")
    initial = fem.Function(fem.functionspace(domain, ("Lagrange", 2)))
    initial.interpolate(lambda x: 1 + x[0] * x[1])
    sim = jko.Simulation(scalar(initial), domain, degree=2)
    assert error(sim, lambda x: 1 + x[0] * x[1]) < 1e-14
    form = fem.form(sim.density() * ufl.SpatialCoordinate(domain)[0] * ufl.dx)
    assert total(fem.assemble_scalar(form)) == pytest.approx(1 / 2 + 1 / 6)
    again = jko.Simulation(scalar(sim.density()), domain, degree=2)
    assert np.array_equal(again.values(), sim.values())


@pytest.mark.parametrize("corner", [(0.3, 0.3), (0.5, 0.5), (-1, 0.5)])
def test_cell_whose_jacobian_vanishes_or_changes_sign_is_refused(corner):
    count = int(COMM.rank == 0)
    x = np.array([(0, 0), (1, 0), (0, 1), corner], dtype=float)[: 4 * count]
    element = ufl.Mesh(basix.ufl.element("Lagrange", "quadrilateral", 1, shape=(2,)))
    tangled = mesh.create_mesh(COMM, np.array([[0, 1, 2, 3]])[:count], element, x)
    with pytest.raises(jko.ModelError, match="Jacobian"):
        jko.Simulation(scalar(1), tangled)


def test_bad_periodicity_is_refused():
    for axes in ((2,), (-1,), 0, ("x",)):
        with pytest.raises(jko.ModelError, match="periodic"):
            jko.Simulation(scalar(1), unit_mesh("triangle", 2), periodic=axes)
    with pytest.raises(jko.ModelError, match="do not match"):
        jko.Simulation(scalar(1), unit_mesh("triangle", 3, distorted=True), periodic=(0,))


def test_kernel_on_an_unstructured_mesh_is_refused():
    with pytest.raises(jko.ModelError, match="uniform"):
        jko.Simulation(scalar(1, jko.Interaction(square)), unit_mesh("triangle", 2))


def test_a_large_mesh_integrates_to_round_off():
    space = Space(jko.box([(0, 1)], 50_000), 4)
    exact = math.fsum(COMM.allgather(math.fsum(space.weights / 3)))
    found = space.integrate(np.full((2, len(space.weights)), 1 / 3))
    assert found == pytest.approx(exact, rel=1e-15, abs=0)
