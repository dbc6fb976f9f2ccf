"""The equation of a field whose charges stay put, and its energy."""

import numpy as np
import pytest
from electrolytes import distance, fixed_charge
from scipy.special import i0

from jko_dolfinx import Fixed, Influx

pytestmark = [pytest.mark.checked, pytest.mark.filterwarnings("error::jko_dolfinx.AccuracyWarning")]


GROUNDED = {"*": Fixed(0)}
STATIC = {
    "grounded": (2, {"boundary": GROUNDED}, lambda x: x[0] * (1 - x[0])),
    "graded dielectric": (
        0,
        {"permittivity": lambda x: 1 + x[0], "boundary": {"x-": Fixed(0), "x+": Fixed(-1)}},
        lambda x: -np.log2(1 + x[0]),
    ),
    "screened": (
        1,
        {"screening": 4, "background": lambda x: np.cos(np.pi * x[0])},
        lambda x: 1 / 4 + np.cos(np.pi * x[0]) / (4 + np.pi**2),
    ),
    "net charge removed": (
        lambda x: 5 + np.cos(np.pi * x[0]),
        {"permittivity": 2},
        lambda x: np.cos(np.pi * x[0]) / (2 * np.pi**2),
    ),
    "and the wall's too": (7, {"boundary": {"x+": Influx(2)}}, lambda x: x[0] ** 2 - 1 / 3),
    "Robin": (
        0,
        {"boundary": {"x-": Influx(1), "x+": Influx(lambda c: 2 * (3 - c["phi"]))}},
        lambda x: 4.5 - x[0],
    ),
    "steep law": (
        0,
        {"boundary": {"x-": Influx(300), "x+": Influx(lambda c: -np.sinh(c["phi"]))}},
        lambda x: np.arcsinh(300) + 300 * (1 - x[0]),
    ),
}


@pytest.mark.parallel
@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", STATIC)
def test_field_of_fixed_charges(name):
    charge, field, exact = STATIC[name]
    sim = fixed_charge(charge, **field)
    assert distance(sim, exact) < 1e-6
    sim.run(1.0)
    assert distance(sim, exact) < 1e-6


@pytest.mark.parametrize(
    ("symmetry", "exact"),
    [
        ("cylindrical", lambda x: i0(3 * x[0]) / i0(3)),
        ("spherical", lambda x: np.sinh(3 * x[0]) / (x[0] * np.sinh(3))),
    ],
)
def test_screening_in_a_round_body(symmetry, exact):
    sim = fixed_charge(0, options={"symmetry": symmetry}, screening=9, boundary={"*": Fixed(1)})
    assert distance(sim, exact) < 1e-6


@pytest.mark.parametrize("attractive", [False, True])
def test_energy_holds_the_fields_part(attractive):
    sign = -1 if attractive else 1
    own = 2 * (np.log(2) - 1)
    # ½∫qφ between grounded plates. A battery adds ∫qφ of its own field, and takes ½CV².
    grounded = fixed_charge(2, boundary=GROUNDED, attractive=attractive)
    assert grounded.energy() == pytest.approx(own + sign / 6)
    driven = fixed_charge(2, boundary={"x-": Fixed(0), "x+": Fixed(3)}, attractive=attractive)
    assert driven.energy() == pytest.approx(own + sign * (1 / 6 + 3 - 9 / 2))
