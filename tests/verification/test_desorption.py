"""A gas that leaves its traps through a wall: the flux is right, or the run warns."""

import numpy as np
import pytest
from cases import total
from scipy.integrate import solve_ivp
from scipy.sparse import diags, kron

import jko_dolfinx as jko

pytestmark = [pytest.mark.checked, pytest.mark.filterwarnings("error::jko_dolfinx.AccuracyWarning")]


def desorption(trapping, diffusivity, cells, grading=1):
    gas = jko.Species(
        "m", 0, mobility=lambda m, x, t: diffusivity(t) * m, boundary={"x-": jko.Fixed(0)}
    )
    reaction = jko.Reaction({"m": -1, "c": 1}, rate=lambda c, x, t: trapping(c["m"], c["c"], t))
    mesh = jko.box([(0, 1)], cells)
    mesh.geometry.x[:, 0] **= grading
    return jko.Simulation(jko.Model([gas, jko.Species("c", 1, mobility=None)], [reaction]), mesh)


def by_finite_volumes(trapping, diffusivity, end, cells=300):
    """The mass that is left."""
    faces = np.linspace(0, 1, cells + 1) ** 3
    gaps, widths = np.diff((faces[1:] + faces[:-1]) / 2, prepend=0), np.diff(faces)

    def rate(t, values):
        m, c = values.reshape(2, cells)
        gain = np.diff(diffusivity(t) * np.diff(m, prepend=0) / gaps, append=0) / widths
        return np.concatenate([gain - trapping(m, c, t), trapping(m, c, t)])

    near = kron(np.ones((2, 2)), diags([1.0] * 3, [-1, 0, 1], (cells, cells)))
    options = {"rtol": 1e-7, "atol": 1e-15, "jac_sparsity": near}
    values = solve_ivp(rate, (0, end), np.repeat([0.0, 1], cells), "BDF", **options).y[:, -1]
    return values.reshape(2, cells).sum(axis=0) @ widths


def fast(m, c, t):
    return 1e8 * m * (1 - c) - 1e5 * c


@pytest.mark.slow
def test_traps_that_empty_within_one_cell_are_warned_of():
    released = 1 - by_finite_volumes(fast, lambda t: 1, 1e-4)
    with pytest.warns(jko.AccuracyWarning, match="mass of 'm' that has crossed 'x-'.*grade"):
        coarse = desorption(fast, lambda t: 1, 20).run(1e-4)
    assert -coarse["inflow_m_x-"][-1] < 0.9 * released
    graded = desorption(fast, lambda t: 1, 20, grading=3).run(1e-4)
    assert -graded["inflow_m_x-"][-1] == pytest.approx(released, rel=5e-3)


@pytest.mark.slow
def test_a_ramp_of_temperature_does_not_inflate_an_early_error():
    def diffusivity(t):
        return 4e3 * np.exp(-4526 / (300 + 8 * t))

    def trapping(m, c, t):
        return 2e6 * diffusivity(t) * m * (1 - c) - 1e13 * np.exp(-11605 / (300 + 8 * t)) * c

    sim = desorption(trapping, diffusivity, 25)
    assert sim.run(50.0)["space_error"][-1] < 0.01
    left = total(sim.weights * (sim.values("m") + sim.values("c")))
    assert left == pytest.approx(by_finite_volumes(trapping, diffusivity, 50), rel=5e-3)
    assert left < 0.01
