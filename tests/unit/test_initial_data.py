"""Initial data get their true mass, and data that have no values between the points are left."""

from mpi4py import MPI

import numpy as np
import pytest
from cases import everywhere, scalar, square, total
from dolfinx import mesh as meshes
from hypothesis import example, given
from hypothesis import strategies as st

import jko_dolfinx as jko

pytestmark = pytest.mark.parallel

WORLD = MPI.COMM_WORLD


def start(initial, cells=8, **options):
    return jko.Simulation(scalar(initial), jko.box([(0, 1)], cells), **options)


def centre(sim):
    return np.array([total(sim.weights * sim.values() * x) for x in sim.points]) / sim.mass()


@given(st.floats(0.1, 0.9), st.floats(-6, -2), st.integers(4, 16))
@example(0.3, np.log10(0.002), 16)
@example(0.301, -6, 10)  # between a cell's face and its first point
def test_narrow_gaussian_has_its_mass_and_centre(at, exponent, cells):
    width = 10.0**exponent
    sim = start(lambda x: np.exp(-(((x[0] - at) / width) ** 2) / 2), cells)
    assert sim.mass() == pytest.approx(width * np.sqrt(2 * np.pi), rel=1e-3)
    assert centre(sim)[0] == pytest.approx(at, abs=0.01 / cells)


@given(st.floats(0.1, 0.5), st.floats(-3.5, -0.5), st.sampled_from([0, 1e-3]), st.integers(2, 6))
@example(0.308, np.log10(0.004), 0, 4)
def test_block_has_its_mass_and_no_value_outside_its_range(low, exponent, background, degree):
    width = 10.0**exponent
    sim = start(lambda x: background + ((x[0] > low) & (x[0] < low + width)), 10, degree=degree)
    assert sim.mass() == pytest.approx(background + width, rel=1e-3)
    moment = background / 2 + width * (low + width / 2)
    assert centre(sim)[0] == pytest.approx(moment / sim.mass(), abs=0.005)
    values = everywhere(sim.values())
    assert background * (1 - 1e-12) <= values.min() <= values.max() <= 1 + background


def distorted(comm, *cells):
    mesh = meshes.create_unit_square(comm, *cells, meshes.CellType.quadrilateral)
    x = mesh.geometry.x
    x[:, 0] += 0.3 * x[:, 0] * (1 - x[:, 0]) * np.sin(5 * x[:, 1])
    return mesh


@pytest.mark.parametrize(
    ("make", "cells"),
    [
        (meshes.create_unit_square, (4, 4)),
        (distorted, (4, 4)),
        (meshes.create_unit_cube, (2, 2, 2)),
    ],
)
def test_narrow_features_and_jumps_on_any_mesh(make, cells):
    mesh, axes = make(WORLD, *cells), len(cells)
    at = np.array([0.3, 0.41, 0.6 * (axes == 3)])
    ball = np.pi * 0.04 * (0.8 / 3 if axes == 3 else 1)
    for initial, mass in (
        (lambda x: np.exp(-square(x - at[:, None]) / 1e-5), (1e-5 * np.pi) ** (axes / 2)),
        (lambda x: square(x - at[:, None]) < 0.04, ball),
    ):
        sim = jko.Simulation(scalar(initial), mesh, degree=3)
        assert sim.mass() == pytest.approx(mass, rel=1e-3)
        assert centre(sim) == pytest.approx(at, abs=3e-3)


def test_integrable_singularity_has_its_mass():
    assert start(lambda x: x[0] ** -0.5).mass() == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize(
    "initial",
    [
        lambda x: 2 + np.cos(9 * x[0]),
        lambda x: np.exp(-200 * (x[0] - 0.3) ** 2),
        lambda x: 1.0 * (x[0] <= 0.5),
    ],
)
def test_resolved_data_keep_their_values(initial):
    sim = start(initial)
    assert np.array_equal(sim.values(), initial(sim.points))


@pytest.mark.parametrize(
    "initial",
    [
        lambda x: np.random.default_rng(1).random(x.shape[1]),
        lambda x: (
            np.exp(-1e5 * (x[0] - 0.3) ** 2) / np.exp(-1e5 * (x[0] - 0.3) ** 2).max(initial=1e-300)
        ),
        lambda x: np.arange(x.shape[1]) % 2,
    ],
)
def test_data_that_depend_on_all_the_points_keep_their_values(initial):
    sim = start(initial)
    assert np.array_equal(sim.values(), initial(sim.points))


@pytest.mark.parametrize("initial", [1, lambda x: x[0] < 0.3])
def test_a_stored_array_keeps_its_values(initial):
    mesh = jko.box([(0, 1)], 8)
    values = jko.Simulation(scalar(initial), mesh).values()
    assert np.array_equal(jko.Simulation(scalar(lambda x: values), mesh).values(), values)


def test_species_draw_their_noise_from_one_generator_in_order():
    rng, twin = np.random.default_rng(5), np.random.default_rng(5)
    species = [jko.Species(name, lambda x: rng.random(x.shape[1])) for name in "ab"]
    sim = jko.Simulation(jko.Model(species), jko.box([(0, 1)], 8))
    for name in "ab":
        assert np.array_equal(sim.values(name), twin.random(len(sim.weights)))


def test_a_function_that_communicates_is_called_alike_on_all_ranks():
    fine = start(lambda x: np.exp(-2000 * (x[0] - 0.1) ** 2), 64)
    assert start(fine.sample, 3).mass() == pytest.approx(fine.mass(), rel=1e-3)
