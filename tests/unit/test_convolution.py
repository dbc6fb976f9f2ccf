"""The convolution and the sampling of potentials, against direct sums and closed forms."""

import itertools

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import mesh as dolfinx_mesh
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from jko_dolfinx import ModelError, box
from jko_dolfinx.convolution.convolution import Convolution
from jko_dolfinx.data.potentials import sample_potential
from jko_dolfinx.mesh.space import Space

pytestmark = pytest.mark.parallel

COMM = MPI.COMM_WORLD


def norm(x):
    return np.sqrt((x**2).sum(axis=0))


def skewed(x):
    """Smooth and even, but not even along any one axis."""
    return np.exp(-((x[0] + x[1] - 0.5 * x[2]) ** 2)) + 0.3 * np.cos(x[0] - 2 * x[1])


def rough(x):
    """Values with no smoothness, yet the same on any number of ranks."""
    return np.sin(37 * x[0] + 59 * x[1] ** 2 + 23 * x[2] + 1)


def convolve(space, kernel, density):
    return Convolution(space, kernel, "the kernel")(density)


def peak(values):
    return COMM.allreduce(np.abs(values).max(initial=0), MPI.MAX)


def error(values, exact):
    return peak(values - exact) / peak(exact)


def direct_sum(space, kernel, density):
    sources = np.hstack(COMM.allgather(space.points))
    masses = np.concatenate(COMM.allgather(space.weights * density))
    offsets = space.points[:, :, None] - sources[:, None]
    period = (space.high - space.low) * np.isin(np.arange(3), space.periodic)
    images = []
    for tie_breaks in itertools.product((-1e-9, 1e-9), repeat=len(space.periodic)):
        z = offsets.copy()
        for axis, tie_break in zip(space.periodic, tie_breaks, strict=True):
            z[axis] -= period[axis] * np.round(z[axis] / period[axis] + tie_break)
        images.append(kernel(z) @ masses)
    return np.mean(images, axis=0)


def quadrilaterals(cells, keep=slice(None)):
    """A unit square whose cells are shuffled, and each turned or mirrored at random."""
    random = np.random.default_rng(1)
    line = np.linspace(0, 1, cells + 1)
    x = np.array(list(itertools.product(line, line)))
    numbers = np.arange(len(x)).reshape(cells + 1, -1)
    corners = [numbers[i : i + 2, j : j + 2] for i in range(cells) for j in range(cells)]
    turned = [np.rot90(c.T if random.random() < 0.5 else c, random.integers(4)) for c in corners]
    topology = random.permutation(np.reshape(turned, (-1, 4))[keep])
    if COMM.rank > 0:
        topology, x = topology[:0], x[:0]
    element = ufl.Mesh(basix.ufl.element("Lagrange", "quadrilateral", 1, shape=(2,)))
    return dolfinx_mesh.create_mesh(COMM, topology, element, x)


@pytest.mark.parametrize(
    ("cells", "degree", "periodic"),
    [
        ((1,), 1, ()),
        ((7,), 8, ()),
        ((4,), 2, (0,)),
        ((5, 3), 4, ()),
        ((1, 6), 3, ()),
        ((4, 3), 2, (0,)),
        ((4, 2), 2, (0, 1)),
        ((3, 1), 3, (0, 1)),
        ((3, 2, 4), 2, ()),
        ((2, 3, 2), 1, (0, 1)),
    ],
)
def test_smooth_kernel_gives_the_direct_sum(cells, degree, periodic):
    space = Space(box([(-1, 0.5), (2, 3), (0, 0.7)][: len(cells)], cells), degree, periodic)
    density = rough(space.points)
    assert error(convolve(space, skewed, density), direct_sum(space, skewed, density)) < 1e-12


def test_mesh_whose_matrices_stay_packed_gives_the_direct_sum():
    space = Space(box([(0, 3), (0, 2)], (30, 24)), 8)
    density = rough(space.points)
    # cos(a − b) is the real part of a product, which makes the direct sum cheap.
    wave = np.exp(1j * (space.points[0] - 2 * space.points[1]))
    exact = (wave * COMM.allreduce(space.weights * density @ wave.conj())).real
    assert peak(convolve(space, lambda x: np.cos(x[0] - 2 * x[1]), density) - exact) < 1e-13


def test_order_of_cells_and_vertices_does_not_matter():
    space = Space(quadrilaterals(4), 3)
    density = rough(space.points)
    assert error(convolve(space, skewed, density), direct_sum(space, skewed, density)) < 1e-12


@given(
    axes=st.lists(
        st.tuples(st.integers(1, 5), st.floats(0.1, 10), st.booleans()), min_size=1, max_size=2
    ),
    degree=st.integers(1, 8),
    power=st.floats(-0.95, 2),
)
def test_convolution_is_symmetric(axes, degree, power):
    cells, lengths, wrapped = zip(*axes, strict=True)
    mesh = box([(0, length) for length in lengths], cells)
    space = Space(mesh, degree, np.flatnonzero(wrapped))
    convolution = Convolution(space, lambda x: norm(x) ** power * skewed(x), "the kernel")
    a, b = rough(space.points), rough(space.points + 1)
    of_a, of_b = convolution(a), convolution(b)
    scale = space.volume * (peak(of_a) + peak(of_b))
    assert abs(space.integrate(a * of_b - b * of_a)) < 1e-13 * scale


@pytest.mark.parametrize("power", [-0.99, -0.9, -0.5, 0.5, 1])
@pytest.mark.parametrize(("cells", "degree"), [(1, 8), (5, 1)])
def test_energy_of_a_power_is_exact_for_a_linear_density(power, cells, degree):
    space = Space(box([(0, 1)], cells), degree)
    x = space.points[0]
    energy = space.integrate(x * convolve(space, lambda z: norm(z) ** power, x))
    assert energy == pytest.approx(2 / ((power + 1) * (power + 2) * (power + 4)), rel=1e-8)


@pytest.mark.parametrize(
    ("dimension", "power", "degree", "cells"),
    [(1, -0.9, 1, 32), (1, -0.9, 4, 16), (1, 1, 2, 32), (2, -1.9, 2, 16), (2, -1, 3, 16)],
)
def test_power_of_a_gaussian_converges_above_order_k_plus_one(dimension, power, degree, cells):
    """The kernel smooths the interpolation error by d + a orders, and the projection allows one."""
    errors = []
    for count in (cells, 2 * cells):
        space = Space(box([(-5.5, 5.5)] * dimension, count), degree)
        r, half = norm(space.points), dimension / 2
        exact = special.hyp1f1(-power / 2, half, -(r**2))
        exact *= np.pi**half * special.gamma(half + power / 2) / special.gamma(half)
        errors.append(error(convolve(space, lambda x: norm(x) ** power, np.exp(-(r**2))), exact))
    assert np.log2(errors[0] / errors[1]) > degree + 1 + min(dimension + power, 1) - 0.5


@pytest.mark.parametrize("cells", [(24, 24), (20, 150)])
def test_logarithm_of_a_gaussian(cells):
    space = Space(box([(-5, 5)] * 2, cells), 4)
    squared = norm(space.points) ** 2
    exact = np.pi / 2 * (np.log(squared) + special.exp1(squared))
    assert error(convolve(space, lambda x: np.log(norm(x)), np.exp(-squared)), exact) < 1e-6


@pytest.mark.parametrize("height", [1, 1e-3])
def test_mean_logarithm_over_a_rectangle_is_maxwells(height):
    space = Space(box([(0, 1), (0, height)], (2, 3)), 2)
    potential = convolve(space, lambda x: np.log(norm(x)), np.ones_like(space.weights))
    exact = np.log1p(height**2) / 2 - 25 / 12
    for ratio in (height, 1 / height):
        exact += 2 / 3 * np.arctan(ratio) / ratio - np.log1p(ratio**2) / (12 * ratio**2)
    assert space.integrate(potential) / height**2 == pytest.approx(exact, rel=1e-9)


def test_power_times_a_logarithm_has_the_derivative_of_the_powers_energy():
    space = Space(box([(0, 1)], 4), 3)
    density = np.ones_like(space.weights)
    potential = convolve(space, lambda x: norm(x) ** -0.9 * np.log(norm(x)), density)
    assert space.integrate(potential) == pytest.approx(2 / 1.1**2 - 2 / 0.1**2, rel=1e-4)


def test_coulomb_energy_of_a_cube():
    space = Space(box([(0, 1)] * 3, (1, 2, 3)), 2)
    potential = convolve(space, lambda x: 1 / norm(x), np.ones_like(space.weights))
    root2, root3 = np.sqrt([2, 3])
    exact = 2 * ((1 + root2 - 2 * root3) / 5 - np.pi / 3 + np.log((1 + root2) * (2 + root3)))
    assert space.integrate(potential) == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("cells", [1, 2, 3, (1, 4)])
def test_singular_kernel_on_a_torus_is_taken_at_the_nearest_image(cells):
    space = Space(box([(0, 1)] * 2, cells), 3, (0, 1))
    potential = convolve(space, lambda x: 1 / norm(x), np.ones_like(space.weights))
    assert peak(potential - 4 * np.arcsinh(1)) < 1e-8


def test_kernel_that_overflows_near_zero_has_its_fourier_coefficients():
    space = Space(box([(0, 2 * np.pi)], 15), 6, (0,))
    wave = np.cos(2 * space.points[0])
    potential = convolve(space, lambda x: np.log(2 - 2 * np.cos(x[0])), wave)
    assert error(potential, -np.pi * wave) < 1e-6


def test_kernel_narrower_than_the_points_keeps_its_mass():
    space = Space(box([(0, 1)], 4), 3, (0,))
    potential = convolve(space, lambda x: np.exp(-1e6 * x[0] ** 2), np.ones_like(space.weights))
    assert peak(potential / (1e-3 * np.sqrt(np.pi)) - 1) < 1e-6


def test_top_hat_gives_its_area():
    space = Space(box([(0, 1)] * 2, 16), 4, (0, 1))
    potential = convolve(space, lambda x: norm(x) <= 0.25, np.ones_like(space.weights))
    assert peak(potential / (np.pi / 16) - 1) < 0.02


@pytest.mark.parametrize("kernel", [skewed, lambda x: norm(x) ** -1.9, lambda x: np.exp(-norm(x))])
@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_units_do_not_matter(kernel, unit):
    def energy(length):
        space = Space(box([(0, length), (length, 3 * length)], 3), 3)
        density = rough(space.points / length)
        potential = convolve(space, lambda x: length * kernel(x / length), density)
        return space.integrate(density * potential) / length**5

    assert energy(unit) == pytest.approx(energy(1), rel=1e-9)


@pytest.mark.parametrize(
    ("dimension", "kernel", "message"),
    [
        (1, lambda x: x[0], "odd"),
        (2, lambda x: np.exp(-((x[0] - 0.01) ** 2)), "not even"),
        (1, lambda x: 1 / norm(x), "not integrable"),
        (2, lambda x: 5 - norm(x) ** -2, "not integrable"),
        (3, lambda x: norm(x) ** -12, "not integrable"),
        (2, lambda x: 1 / abs(x[0]), "infinite"),
        (2, lambda x: np.sqrt(0.5 - norm(x)), "NaN"),
        (2, lambda x: np.sqrt(norm(x) - 1e-3), "NaN"),
        (2, lambda r: np.exp(-(r**2)), "radial"),
        (2, lambda r: np.exp(-np.linalg.norm(r)), "radial"),
    ],
)
def test_bad_kernel_is_refused(dimension, kernel, message):
    with pytest.raises(ModelError, match=f"the kernel.*{message}"):
        Convolution(Space(box([(0, 1)] * dimension, 2), 2), kernel, "the kernel")


def moved(shift):
    mesh = box([(0, 1)] * 2, 4)
    x = mesh.geometry.x
    x[:, 0] += shift(x.T)
    return mesh


@pytest.mark.parametrize(
    ("make_mesh", "message"),
    [
        (lambda: dolfinx_mesh.create_unit_square(COMM, 3, 3), "triangle"),
        (lambda: moved(lambda x: x[0] ** 2), "graded"),
        (lambda: moved(lambda x: 1e-3 * (np.hypot(x[0] - 0.25, x[1] - 0.25) < 0.1)), "distorted"),
        (lambda: quadrilaterals(3, keep=np.arange(9) != 4), "holes"),
    ],
)
def test_mesh_that_is_no_uniform_box_is_refused(make_mesh, message):
    with pytest.raises(ModelError, match=f"uniform box.*{message}"):
        Convolution(Space(make_mesh(), 2), skewed, "the kernel")


MESHES = {
    "interval": lambda: box([(0, 1)], 1),
    "distorted": lambda: moved(lambda x: 0.2 * x[0] * x[1]),
    "triangles": lambda: dolfinx_mesh.create_unit_square(COMM, 3, 2),
    "tetrahedra": lambda: dolfinx_mesh.create_unit_cube(COMM, 1, 2, 1),
}


@pytest.mark.parametrize("name", MESHES)
def test_bounded_potential_keeps_its_point_values(name):
    space = Space(MESHES[name](), 2)
    for potential in (skewed, rough, lambda x: 1.0 * (x[0] > 0.5), lambda x: abs(x[0] - 0.5)):
        assert peak(sample_potential(space, potential, "V") - potential(space.points)) == 0


@pytest.mark.parametrize("miss", [0, 3e-16])
@pytest.mark.parametrize("name", MESHES)
def test_point_on_a_singularity_gets_a_value_like_its_neighbours(name, miss):
    space = Space(MESHES[name](), 2)
    centre = np.hstack(COMM.allgather(space.points))[:, [1]] + [[miss], [0], [0]]
    distance = norm(space.points - centre)
    values = sample_potential(space, lambda x: -np.log(norm(x - centre)), "V")
    hit = distance < 1e-12
    assert peak(values[~hit] + np.log(distance[~hit])) == 0
    assert 0 < peak(values[hit]) - peak(values[~hit]) < 3


@pytest.mark.parametrize("unit", [1, 1e-6])
@pytest.mark.parametrize("dimension", [1, 2])
def test_singular_point_or_line_gets_the_mean_over_its_weight(dimension, unit):
    space = Space(box([(-unit, unit)] * dimension, 3), 2)
    values = sample_potential(space, lambda x: 2 + abs(x[0] / unit) ** -0.9, "V")
    middle = norm(space.points) < 1e-9 * unit
    assert peak(values[middle]) == pytest.approx(2 + 10 * (4 / 27) ** -0.9, rel=1e-4)


def test_logarithmic_potential_has_its_integral():
    space = Space(box([(-1, 1)] * 2, 9), 4)
    values = sample_potential(space, lambda x: -np.log(norm(x)) / 4, "V")
    assert space.integrate(values) == pytest.approx((3 - np.log(2)) / 2 - np.pi / 4, rel=1e-3)


@pytest.mark.parametrize(
    ("potential", "message"),
    [
        (lambda x: np.log(x[0] + 0.8), "NaN"),
        (lambda x: np.where(x[0] > 0.8, np.inf, 0), "infinite"),
        (lambda x: norm(x) ** -2, "not integrable"),
        (lambda x: 1 / x[0], "not integrable"),
    ],
)
def test_bad_potential_is_refused(potential, message):
    with pytest.raises(ModelError, match=f"V is.*{message}") as caught:
        sample_potential(Space(box([(-1, 1)] * 2, 3), 2), potential, "V")
    assert "x = (" in str(caught.value)
