"""Cylinders and spheres, meshed along their radius."""

import numpy as np
import pytest
from cases import assert_sound, error, scalar
from meshes import unit_mesh
from scipy.special import j0

import jko_dolfinx as jko

BESSEL, TANGENT = 3.8317059702075125, 4.493409457909064  # the first roots of J₁, and of tan k = k
MODES = {
    "cylindrical": lambda t: lambda x: 2 + j0(BESSEL * x[0]) * np.exp(-(BESSEL**2) * t),
    "spherical": lambda t: (
        lambda x: 2 + np.sinc(TANGENT * x[0] / np.pi) * np.exp(-(TANGENT**2) * t)
    ),
}


@pytest.mark.parametrize("symmetry", MODES)
@pytest.mark.parametrize("degree", [2, pytest.param(4, marks=pytest.mark.slow)])
def test_the_order_holds_up_to_the_axis(symmetry, degree):
    def largest_error(cells):
        model = scalar(MODES[symmetry](0))
        sim = jko.Simulation(model, jko.box([(0, 1)], cells), degree=degree, symmetry=symmetry)
        assert_sound(sim.run(0.03, rtol=10.0 ** (-5 - degree)))
        return sim._comm.allreduce(abs(sim.values() - MODES[symmetry](0.03)(sim.points)).max(), max)

    assert np.log2(largest_error(8) / largest_error(16)) > degree + 0.7


@pytest.mark.parametrize("kind", ["triangle", "quadrilateral"])
@pytest.mark.slow
@pytest.mark.parallel
def test_a_finite_cylinder_has_its_volume_and_its_mode(kind):
    def exact(t):
        rate = BESSEL**2 + np.pi**2
        return lambda x: 2 + j0(BESSEL * x[0]) * np.cos(np.pi * x[1]) * np.exp(-rate * t)

    sim = jko.Simulation(scalar(exact(0)), unit_mesh(kind, 4), symmetry="cylindrical")
    assert_sound(sim.run(0.03, rtol=1e-5))
    assert sim.mass() == pytest.approx(2 * np.pi) and error(sim, exact(0.03)) < 3e-5


@pytest.mark.parametrize(
    ("initial", "mass", "tolerance"),
    [
        (lambda x: abs(x[0] - 0.31) < 0.002, 4 / 3 * np.pi * (0.312**3 - 0.308**3), 1e-4),
        (jko.gridded([3, 0, 1], [(0, 0.9)]), 4 / 3 * np.pi * (3 * 0.3**3 + 0.9**3 - 0.6**3), 1e-12),
        (jko.point_masses([[0, 0.5]], [1, 2]), 3, 1e-12),
    ],
)
def test_initial_data_have_the_mass_of_the_whole_body(initial, mass, tolerance):
    sim = jko.Simulation(scalar(initial), jko.box([(0, 1)], 7), symmetry="spherical")
    assert sim.mass() == pytest.approx(mass, rel=tolerance)


def test_a_release_at_the_centre_of_a_sphere_becomes_the_heat_kernel(folder):
    model, mesh = scalar(jko.point_masses([[0]])), jko.box([(0, 3)], 24)
    sim = jko.Simulation(model, mesh, symmetry="spherical")
    assert_sound(sim.run(0.1, output=folder))
    assert error(sim, lambda x: np.exp(-(x[0] ** 2) / 0.4) / (0.4 * np.pi) ** 1.5) < 0.01
    assert jko.load(folder).sample([[0]]) == pytest.approx((0.4 * np.pi) ** -1.5, rel=0.02)
    with pytest.raises(jko.ModelError, match="symmetry"):
        jko.Simulation(model, mesh).run(1, output=folder, if_exists="resume")


@pytest.mark.parametrize(
    ("bounds", "options", "message"),
    [
        ([(-1, 1)], {"symmetry": "spherical"}, "negative radius"),
        ([(0, 1)] * 2, {"symmetry": "spherical"}, "2 axes"),
        ([(0, 1)] * 3, {"symmetry": "cylindrical"}, "3 axes"),
        ([(1, 2)], {"symmetry": "cylindrical", "periodic": (0,)}, "cannot be periodic"),
        ([(0, 1)], {"symmetry": "radial"}, "'cylindrical', 'spherical'"),
        ([(0, 1)], {"symmetry": "spherical"}, "kernel of 'rho' cannot be used with a symmetry"),
    ],
)
def test_a_symmetry_that_does_not_fit_is_refused(bounds, options, message):
    with pytest.raises(jko.ModelError, match=message):
        jko.Simulation(
            scalar(1, jko.Interaction(lambda x: x[0] ** 2)), jko.box(bounds, 2), **options
        )
