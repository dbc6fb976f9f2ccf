"""Initial data from images, from point masses and from stored runs."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from cases import assert_sound, error, scalar, square, total
from hypothesis import given, settings
from hypothesis import strategies as st
from meshes import KINDS, from_cells, unit_mesh

import jko_dolfinx as jko

pytestmark = pytest.mark.parallel

slow = pytest.mark.slow
AXES = dict(zip(KINDS, (1, 2, 2, 3, 3), strict=True))
SOME = [*KINDS[:3], *(pytest.param(kind, marks=slow) for kind in KINDS[3:])]


def test_an_image_is_constant_on_each_pixel_with_x_first():
    image = jko.gridded([[1, 2, 3], [4, 5, 6]], [(0, 1), (-3, 0)])
    x = np.array([[0, 0.4, 0.6, 1, 1.1], [-3, -1.5, -2.9, 0, -1], [0] * 5])
    assert pickle.loads(pickle.dumps(image))(x).tolist() == [1, 2, 4, 6, 0]


@pytest.mark.slow_after_first
@pytest.mark.parametrize("kind", SOME)
@pytest.mark.parametrize("bounds", [(0, 1), pytest.param((0.13, 0.77), marks=slow)])
def test_an_image_keeps_its_mass(kind, bounds):
    axes = AXES[kind]
    pixels = np.random.default_rng(0).random((37, 23, 5)[:axes]) ** 8
    pixels[20:] = 0
    image, domain = jko.gridded(pixels, [bounds] * axes), unit_mesh(kind, 3, distorted=axes == 2)
    sim = jko.Simulation(scalar(image, mobility=None), domain, degree=2)
    assert sim.mass() == pytest.approx(pixels.mean() * np.ptp(bounds) ** axes, rel=1e-12)
    assert sim.values().min(initial=0) >= 0 and not sim.values()[sim.points[0] > 0.9].any()


def test_a_mesh_that_cuts_an_image_gets_the_mass_that_it_covers():
    corner = from_cells("triangle", np.array([(0, 0), (1, 0), (0, 1.0)]), [[0, 1, 2]])
    pixels = np.random.default_rng(1).random((50, 50))
    sim = jko.Simulation(scalar(jko.gridded(pixels, [(0, 1)] * 2)), corner, degree=1)
    covered = np.clip(49.5 - np.add.outer(range(50), range(50)), 0, 1)
    assert sim.mass() == pytest.approx((pixels * covered).mean(), rel=1e-12)


@pytest.mark.parametrize("kind", SOME)
@settings(max_examples=4)
@given(st.lists(st.sampled_from([0.2, 1 / 3, 0.34, 0.5, 0.66, 0.81]), min_size=6, max_size=6))
def test_point_masses_keep_their_mass_and_centre(kind, numbers):
    axes, masses = AXES[kind], np.array([1, 3.0])
    points = np.reshape(numbers, (3, 2))[:axes]
    sim = jko.Simulation(scalar(jko.point_masses(points, masses)), unit_mesh(kind, 3), degree=3)
    assert sim.mass() == pytest.approx(4, rel=1e-13) and sim.values().min(initial=0) >= 0
    centre = [total(sim.weights * sim.values() * x) for x in sim.points[:axes]]
    assert centre == pytest.approx(points @ masses, abs=1e-10)


@pytest.mark.filterwarnings("error:the mesh is too coarse")
@pytest.mark.parametrize("axes", [1, pytest.param(2, marks=slow)])
def test_a_point_mass_becomes_the_heat_kernel(axes):
    place = np.array([[0.123], [-0.5], [0]]) * (np.arange(3) < axes)[:, None]
    sim = jko.Simulation(scalar(jko.point_masses(place[:axes])), jko.box([(-8, 8)] * axes, 16))
    assert_sound(sim.run(1))
    assert error(sim, lambda x: np.exp(-square(x - place) / 4) / (4 * np.pi) ** (axes / 2)) < 0.02


@pytest.mark.parametrize("kind", SOME)
def test_a_stored_run_is_sampled_as_the_simulation_is(kind, folder):
    domain = unit_mesh(kind, 2, distorted=True)
    sim = jko.Simulation(scalar(lambda x: 1 + np.sin(3 * square(x))), domain, degree=2)
    x = np.random.default_rng(0).random((AXES[kind], 20))
    x[:, :2] = [0, 1]
    before = sim.sample(x)
    sim.run(1e-3, 1e-3, output=folder)
    result = pickle.loads(pickle.dumps(jko.load(folder)))
    assert result.sample(x, t=0) == pytest.approx(before, abs=1e-9)
    assert result.sample(x, "rho") == pytest.approx(sim.sample(x), abs=1e-9)
    with pytest.raises(jko.ModelError, match="outside the mesh"):
        result.sample(x + 1e-3)


def test_a_stored_run_starts_a_new_model_on_another_mesh(folder):
    first = jko.Simulation(scalar(lambda x: 2 + np.cos(x[0])), jko.box([(0, np.pi)], 6))
    first.run(0.5, output=folder)
    result = jko.load(folder)
    second = jko.Simulation(scalar(lambda x: result.sample(x)), jko.box([(0, np.pi)], 11), degree=3)
    second.run(0.5)
    assert error(second, lambda x: 2 + np.cos(x[0]) / np.e) < 3e-4


@pytest.mark.parametrize("stored", sorted((Path(__file__).parents[1] / "data").glob("format*")))
def test_runs_of_every_format_can_be_sampled(stored):
    result = jko.load(stored)
    values = result.values(name := result.names[0])
    gap = abs(result.sample(result.points, name) - values) @ result.weights
    assert gap <= (0.05 if "triangles" in stored.name else 1e-12) * (values @ result.weights)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jko.gridded([[1, np.nan]], [(0, 1)] * 2), r"nan at the index \(0, 1\)"),
        (lambda: jko.gridded([[1, 2]], [(0, 1)]), "one .low, high. for each"),
        (lambda: jko.gridded([1, 2], [(1, 0)]), "bounds"),
        (lambda: jko.gridded([1, 2], [(5, 6)]), "no mass on the mesh"),
        (lambda: jko.gridded([1, -1] * 500, [(0, 1)]), "pixel of -1"),
        (lambda: jko.point_masses([[0.5, 1.5]]), r"'rho'.*\(1.5, 0, 0\) lies outside"),
        (lambda: jko.point_masses([[0.5, 0.6]], [1, 2, 3]), "one mass for all"),
        (lambda: jko.point_masses([[0.5]], -1), "negative"),
    ],
)
def test_bad_initial_data_are_named(make, message):
    with pytest.raises(jko.ModelError, match=message):
        jko.Simulation(scalar(make()), jko.box([(0, 1)], 4))
