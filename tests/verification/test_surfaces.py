"""Meshes of a lower dimension than the space that they lie in."""

from mpi4py import MPI

import numpy as np
import pytest
from cases import error, scalar
from dolfinx import mesh
from meshes import from_cells
from scipy.spatial import ConvexHull

import jko_dolfinx as jko

COMM = MPI.COMM_WORLD


def on_sphere(n):
    z, turn = (2 * np.arange(n) + 1) / n - 1, np.pi * (3 - np.sqrt(5)) * np.arange(n)
    return np.array([np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z])


def assert_refused(sim, *points):
    for point in points:
        with pytest.raises(jko.ModelError, match="outside the mesh"):
            sim.sample(np.array(point, dtype=float)[:, None])


@pytest.mark.parallel
@pytest.mark.slow_after_first
@pytest.mark.parametrize("kind", [mesh.CellType.tetrahedron, mesh.CellType.hexahedron])
@pytest.mark.parametrize("n", [1, 3])
def test_sample_on_a_cubes_skin_takes_only_the_face_that_holds_the_point(kind, n):
    cube = mesh.create_unit_cube(COMM, n, n, n, kind)
    cube.topology.create_connectivity(2, 3)
    skin = mesh.create_submesh(cube, 2, mesh.exterior_facet_indices(cube.topology))[0]
    sim = jko.Simulation(scalar(lambda x: 1 + 10 * x[2] + x[0] * x[1]), skin, degree=2)
    x = np.random.default_rng(0).random((3, 60))
    x[np.arange(60) % 3, np.arange(60)] = np.arange(60) % 2
    x[:, :3] = np.transpose([(0, 0.2, 0.1), (0, 0, 0.3), (1, 1, 1)])
    assert sim.sample(x) == pytest.approx(1 + 10 * x[2] + x[0] * x[1])
    assert_refused(sim, (-0.2, 0.2, 0.1), (0.5, 0.5, 0.5), (0.2, 0.4, 0.5), (1.1, 1.1, 0.5))


@pytest.mark.parametrize("size", [1, 1e-7])
@pytest.mark.parametrize("n", [40, 400])
def test_a_point_of_the_true_sphere_is_sampled_on_the_nearest_facet(n, size):
    nodes = on_sphere(n).T
    sphere = from_cells("triangle", size * nodes, ConvexHull(nodes).simplices)
    sim = jko.Simulation(scalar(lambda x: 2 + x[2] / size), sphere, degree=2)
    x = on_sphere(333)
    assert sim.sample(size * x) == pytest.approx(2 + x[2], abs=5 / n)
    assert_refused(sim, *(size * radius * x[:, 100] for radius in (0, 1 + 20 / n, 1 - 20 / n)))


def test_a_point_of_the_true_circle_is_sampled_on_the_nearest_segment():
    turn = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    cells = np.c_[np.arange(24), (np.arange(24) + 1) % 24]
    ring = from_cells("interval", np.c_[np.cos(turn), np.sin(turn)], cells)
    sim = jko.Simulation(scalar(lambda x: 2 + x[1]), ring, degree=2)
    x = np.array([np.cos(np.arange(50)), np.sin(np.arange(50))])
    assert sim.sample(x) == pytest.approx(2 + x[1], abs=1 - np.cos(np.pi / 24))
    assert_refused(sim, (1.1, 0), (0, 0.9))


@pytest.mark.slow
def test_a_mesh_in_the_xz_plane_may_be_periodic():
    x = np.array([(i / 4, 0, j / 4) for i in range(5) for j in range(5)])
    cells = [5 * i + j + np.array([0, 1, 5, 6]) for i in range(4) for j in range(4)]
    plane = from_cells("quadrilateral", x, cells)

    def wave(t):
        return lambda x: 2 + np.exp(-8 * np.pi**2 * t) * np.sin(2 * np.pi * (x[0] + x[2]))

    sim = jko.Simulation(scalar(wave(0)), plane, periodic=(0, 2))
    sim.run(0.01)
    assert error(sim, wave(0.01)) < 1e-3
    with pytest.raises(jko.ModelError, match="no extent along axis 1"):
        jko.Simulation(scalar(1), plane, periodic=(1,))


@pytest.mark.parametrize("height", [0, 50])
def test_in_a_plane_of_constant_z_the_third_coordinate_is_ignored(folder, height):
    x = np.array([(i / 2, j / 2, height) for i in range(3) for j in range(3)])
    cells = [3 * i + j + np.array([0, 1, 3, 4]) for i in range(2) for j in range(2)]
    plane = from_cells("quadrilateral", x, cells)
    sim = jko.Simulation(scalar(lambda x: 1 + x[0] + 2 * x[1]), plane, degree=1)
    sim.run(0, output=folder)
    for sample in (sim.sample, jko.load(folder).sample):
        for further in ([], [0], [0.2], [height], [-100]):
            assert sample(np.c_[[0.3, 0.1, *further]]) == pytest.approx(1.5)
    for further in ([], [height]):
        dot = jko.point_masses(np.c_[[0.3, 0.4, *further]], 2)
        assert jko.Simulation(scalar(dot), plane).mass() == pytest.approx(2)


def test_point_masses_given_as_a_column_are_refused_on_a_line():
    with pytest.raises(jko.ModelError, match="one column per point"):
        jko.Simulation(scalar(jko.point_masses([[0.3], [0.01]])), jko.box([(0, 1)], 4))
