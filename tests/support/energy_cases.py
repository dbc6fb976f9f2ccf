"""Problems with gradient and joint energies, each with numbers that are known to be right.

The right values are closed forms, or come from spectral solutions and extrapolated finite volumes.
"""

import math

import numpy as np
from numpy import cos, log, pi
from standard_problems import UNIT, Standard, at, integral, off

from jko_dolfinx import (
    Field,
    Fixed,
    GradientEnergy,
    JointEnergy,
    LocalEnergy,
    Model,
    Potential,
    Species,
    density_of,
)


def flory(chi):
    return LocalEnergy(lambda c: c * log(c) + (1 - c) * log(1 - c) + chi * c * (1 - c))


def mixing(c):
    u, v = c["u"], c["v"]
    return u * log(u) + v * log(v) + (1 - u - v) * log(1 - u - v)


def pfhub():
    """PFHub's benchmark 1b of spinodal decomposition."""

    def start(x):
        waves = cos(0.105 * x[0]) * cos(0.11 * x[1]) + (cos(0.13 * x[0]) * cos(0.087 * x[1])) ** 2
        return 0.5 + 0.01 * (
            waves + cos(0.025 * x[0] - 0.15 * x[1]) * cos(0.07 * x[0] - 0.02 * x[1])
        )

    energy = LocalEnergy(lambda c: 5 * (c - 0.3) ** 2 * (0.7 - c) ** 2) + GradientEnergy(2)
    model = Model([Species("c", start, energy, lambda c: 5)])
    return Standard(model, [(0, 200)] * 2, 20, [off(lambda sim: sim.energy(), 209.434)], cells=24)


def spinodal_growth():
    """A faint mode of a regular solution grows 315-fold."""
    energy = flory(3) + GradientEnergy(0.002)
    c = Species("c", lambda x: 0.4 + 1e-6 * cos(4 * pi * x[0]), energy, lambda c: c * (1 - c))
    amplitude = integral("c", lambda c, x: 2e6 * (c - 0.4) * cos(4 * pi * x))
    return Standard(Model([c]), UNIT, 0.1, [off(amplitude, 314.58)])


def thin_film():
    """Smyth and Hill's drop spreads over a dry plate."""
    h = Species("h", lambda x: np.maximum(1 - x[0] ** 2, 0) ** 2, GradientEnergy(1))
    return Standard(Model([h]), [(-3, 3)], 0.25, [off(at("h", 0), 0.503185)])


def _dewetting(end, errors):
    energy = LocalEnergy(lambda h: -1 / (2 * h**2) + 0.2 / (3 * h**3)) + GradientEnergy(1)
    h = Species("h", lambda x: 1 + 0.1 * cos(pi * x[0] / 3), energy, lambda h: h**3)
    return Standard(Model([h]), [(0, 3)], end, errors)


def thinning():
    """Van der Waals forces thin a film ever faster."""
    return _dewetting(0.908337, [off(at("h", 3), 0.5)])


def dewetting():
    """It ends as a drop on a precursor."""
    return _dewetting(10, [off(at("h", 0), 2.42831), off(at("h", 3), 0.203124)])


def _exclusion(end, errors):
    u = Species("u", 0.35, Potential(lambda x: 6 * x[0]), lambda u: u * (1 - u - density_of("v")))
    v = Species(
        "v", 0.35, Potential(lambda x: 2 * x[0]), lambda v: 0.2 * v * (1 - v - density_of("u"))
    )
    return Standard(Model([u, v], energy=JointEnergy(mixing)), UNIT, end, errors)


def exclusion():
    """Two kinds of particles settle, and compete for room."""
    moments = [integral(name, lambda u, x: u * x) for name in "uv"]
    return _exclusion(0.2, [off(moments[0], 0.124115), off(moments[1], 0.173273)])


def exclusion_at_rest():
    """Their steady state."""
    return _exclusion(math.inf, [off(at("u", 0), 0.809032), off(at("v", 0), 0.152849)])


def gases(d12, d13, d23, initial, boundaries=({}, {})):
    """Maxwell and Stefan's model, for the mole fractions of the first two of three gases."""

    def matrix(u, v):
        w = 1 - u - v
        a, b = (u + w) / d13 + v / d12, u * (1 / d13 - 1 / d12)
        c, d = v * (1 / d23 - 1 / d12), (v + w) / d23 + u / d12
        fick = np.array([[d, -b], [-c, a]]) / (a * d - b * c)
        return fick @ np.array([[u * (1 - u), -u * v], [-u * v, v * (1 - v)]])

    laws = lambda u: matrix(u, density_of("v"))[0, 0], lambda v: matrix(density_of("u"), v)[1, 1]
    species = [
        Species(name, start, None, law, boundary=boundary)
        for name, start, law, boundary in zip("uv", initial, laws, boundaries, strict=True)
    ]
    pair = {("u", "v"): lambda c: matrix(c["u"], c["v"])[0, 1]}
    return Model(species, energy=JointEnergy(mixing), mobilities=pair)


def maxwell_stefan():
    """Nitrogen goes up its own gradient, between hydrogen and carbon dioxide."""
    half = 0.0859 / 2
    initial = [
        lambda x: np.where(x[0] < half, 0, 0.501),
        lambda x: np.where(x[0] < half, 0.501, 0.499),
    ]
    means = [integral(name, lambda u, x: u * (x < half) / half) for name in "uv"]
    errors = [off(means[0], 0.177392), off(means[1], 0.444719)]
    return Standard(gases(83.3e-6, 68e-6, 16.8e-6, initial), [(0, 2 * half)], 10, errors)


def bikerman(voltage=10):
    """Ions of a finite size fill the layer at an electrode."""

    def solvent(c):
        w = 1 - 0.025 * (c["p"] + c["m"])
        return w * (log(w) - 1) / 0.025

    def field(sim):
        return -np.diff(sim.sample([[0, 1e-5]], "phi"))[0] / 1e-5

    ions = [Species(name, 1, boundary={"x+": Fixed(1)}) for name in "pm"]
    plates = {"x-": Fixed(voltage), "x+": Fixed(0)}
    phi = Field("phi", {"p": 1, "m": -1}, permittivity=2, boundary=plates)
    right = math.sqrt(40 * math.log(1 + 0.1 * math.sinh(voltage / 2) ** 2))
    model = Model(ions, fields=[phi], energy=JointEnergy(solvent))
    return Standard(model, [(0, 20)], math.inf, [off(field, right)], cells=64)


def saturated_layer():
    """The same where the solvent's share falls to 2e-16."""
    return bikerman(40)


ALL = [
    *(thin_film, spinodal_growth, thinning, dewetting, exclusion, exclusion_at_rest),
    *(maxwell_stefan, bikerman, saturated_layer, pfhub),
]
