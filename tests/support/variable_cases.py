"""Problems with variables, each with numbers that are known to be right.

The right values are closed forms, or are extrapolated from finite volumes.
"""

import math

import numpy as np
from numpy import exp, sqrt
from standard_problems import UNIT, Standard, at, centre, inflow, integral, off, walls

from jko_dolfinx import Coefficient, Fixed, Influx, Model, Reaction, Species, Variable, grad


def entered(column):
    return lambda sim: sim.history[f"inflow_{column}"][-1]


def _pellet(end, mean_rate, middle):
    def rate(c):
        return c["c"] * exp(20 * c["theta"] / (1 + c["theta"]))

    def mean(sim):
        return (
            3
            / (4 * np.pi)
            * integral("c", lambda c, x: rate({"c": c, "theta": sim.values("theta")}))(sim)
        )

    fuel = Species("c", 1, boundary={"x+": Fixed(1)})
    theta = Variable("theta", 0, diffusivity=1, storage=2, boundary={"x+": Fixed(0)})
    model = Model([fuel, theta], [Reaction({"c": -9, "theta": -2.7}, rate=rate)])
    errors = [off(mean, mean_rate), off(at("theta", 0), middle)]
    return Standard(model, UNIT, end, errors, {"symmetry": "spherical"})


def cold_pellet():
    """A reaction in a ball that takes up heat."""
    return _pellet(0.1, 0.437816, -0.0555110)


def cold_pellet_at_rest():
    """Its steady state."""
    return _pellet(math.inf, 0.390692, -0.0872294)


def _contact(end, right):
    def by_side(left, right):
        return lambda x: np.where(x[0] < 0, left, right)

    laws = {"diffusivity": Coefficient(by_side(1, 2)), "storage": Coefficient(by_side(1, 4))}
    model = Model([Variable("theta", by_side(-3, 1), **laws)])
    return Standard(model, [(-1, 1)], end, [off(at("theta", -1), right)])


def contact():
    """Two bodies of unlike materials and temperatures are brought together."""
    return _contact(0.5, -1.132596)


def contact_at_rest():
    """They end at the mean of their temperatures, weighed by their capacities."""
    return _contact(math.inf, 0.2)


def pulse():
    """FitzHugh and Nagumo's travelling pulse, with its dip below 0."""

    def on_line(sim):
        return (x := np.linspace(0, 200, 20001)), sim.sample([x], "u")

    def front(sim):
        x, u = on_line(sim)
        k = np.flatnonzero(u > 0.5)[-1]
        return np.interp(0.5, u[[k + 1, k]], x[[k + 1, k]])

    u = Variable("u", lambda x: exp(-(x[0] ** 2) / 100), diffusivity=1)
    fast = Reaction({"u": 1}, rate=lambda c: c["u"] * (1 - c["u"]) * (c["u"] - 0.1) - c["w"])
    slow = Reaction({"w": 1}, rate=lambda c: 0.003 * (c["u"] - 2 * c["w"]))
    errors = [off(front, 172.315), off(lambda sim: on_line(sim)[1].min(), -0.254065)]
    return Standard(Model([u, Variable("w", 0)], [fast, slow]), [(0, 200)], 300, errors, cells=64)


def stefan():
    """A liquid freezes, with the enthalpy as the unknown. Neumann's solution is the right one."""

    def conduction(c):
        return np.where(c["H"] < 0, 2, np.where(c["H"] < 5, 0, 0.5))

    enthalpy = Variable("H", 7, diffusivity=conduction, boundary={"x-": Fixed(-2)})
    return Standard(Model([enthalpy]), [(0, 3)], 0.25, [off(entered("H_x-"), -4.34663)])


def soil(alpha, n, porosity, conductivity, initial):
    """Richards' equation for the head, by van Genuchten and Mualem, with x downwards."""
    m = 1 - 1 / n

    def suction(c):
        return (alpha * np.maximum(-c["h"], 0)) ** n

    def saturation(c):
        return (1 + suction(c)) ** -m

    def law(c):
        return conductivity * sqrt(saturation(c)) * (1 - suction(c) ** m * saturation(c)) ** 2

    laws = {"storage": lambda c: porosity * saturation(c), "flux": lambda c: [law(c)]}
    return Model([Variable("h", initial, diffusivity=law, boundary={"x-": Fixed(0)}, **laws)])


def loam():
    """Water is ponded on a dry soil, in cm and days."""
    model = soil(0.036, 1.56, 0.352, 24.96, -100)
    return Standard(model, [(0, 100)], 0.25, [off(entered("h_x-"), 7.187)])


def p_laplacian():
    """u_t = (|u_x|u_x)_x, from Barenblatt's solution."""

    def start(x):
        return np.maximum(1 - np.abs(x[0]) ** 1.5, 0) ** 2

    u = Variable("u", start, diffusivity=lambda c: abs(grad("u")[0]))
    return Standard(Model([u]), [(-3, 3)], 0.5, [off(at("u", 0), 0.478974)])


def burgers_by_flux():
    """Two layers that merge."""

    def layers(x):
        powers = -1e3 * np.array([0.05 * (x[0] - 0.5), 0.25 * (x[0] - 0.5), 0.5 * (x[0] - 0.375)])
        weights = exp(powers - powers.max(axis=0))
        return np.array([0.1, 0.5, 1]) @ weights / weights.sum(axis=0)

    u = Variable(
        "u", layers, diffusivity=1e-3, flux=lambda c: [c["u"] ** 2 / 2], boundary=walls(1, 0.1)
    )
    errors = [
        off(integral("u", lambda u, x: x * u), 0.423563),
        off(integral("u", lambda u, x: u**2), 0.9102),
    ]
    return Standard(Model([u]), UNIT, 1, errors)


def signed_pdex2():
    """u_t = div(D∇u) − k·e^u in a ball, with (D, k) = (5, 1000) for r < ½ and else (1, 1)."""
    inner = Coefficient(lambda x: x[0] < 0.5)
    u = Variable("u", 0, diffusivity=1 + 4 * inner, boundary={"x+": Fixed(1)})
    sink = Reaction({"u": -1}, rate=lambda c: (1 + 999 * inner) * exp(c["u"]))
    errors = [off(at("u", 0), -2.87361), off(inflow("x+"), 45.8782)]
    return Standard(Model([u], [sink]), UNIT, 1, errors, {"symmetry": "spherical"})


def signed_fitzhugh_nagumo():
    """A nerve that is fed at one end fires again and again."""
    u = Variable("u", 0, diffusivity=1, boundary={"x-": Influx(0.225)})
    fast = Reaction({"u": 1}, rate=lambda c: c["u"] * (c["u"] - 0.139) * (1 - c["u"]) - c["v"])
    slow = Reaction({"v": 1}, rate=lambda c: 0.008 * (c["u"] - 2.54 * c["v"]))
    errors = [
        off(integral("u", lambda u, x: u**2), 11.4013),
        off(centre("u", lambda u: u**2), 47.5127),
    ]
    return Standard(Model([u, Variable("v", 0)], [fast, slow]), [(0, 120)], 200, errors)


ALL = [
    *(cold_pellet, cold_pellet_at_rest, contact, contact_at_rest, pulse, stefan, loam),
    *(p_laplacian, burgers_by_flux, signed_pdex2, signed_fitzhugh_nagumo),
]
