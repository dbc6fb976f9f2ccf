"""Problems on which a control of the steps can crawl, or step over what matters."""

import math
from dataclasses import replace

import cases
import numpy as np
from numpy import cos, exp, pi, sin
from scipy.integrate import solve_ivp
from standard_problems import UNIT, Standard, at, centre, diode, inflow, off, walls

import jko_dolfinx as jko
from jko_dolfinx import Model, Reaction, Species


def swarm():
    """A kernel beside a rate. The reference is a Fourier method."""
    x, k = np.arange(32) / 32, 2j * pi * np.fft.rfftfreq(32, 1 / 32)
    kernel = -cos(2 * pi * (x[:, None] - x)) / 64

    def slope(values):
        return np.fft.irfft(k * np.fft.rfft(values))

    def rate(_, rho):
        return 0.1 * slope(slope(rho) + rho * slope(kernel @ rho)) + rho * (1 - rho)

    right = solve_ivp(rate, (0, 1), 1 + sin(2 * pi * x) / 2, "LSODA", rtol=1e-9).y[:, -1]
    energy = jko.Entropy() + jko.Interaction(lambda x: -cos(2 * pi * x[0]) / 2)
    rho = Species("rho", lambda x: 1 + sin(2 * pi * x[0]) / 2, energy, lambda rho: 0.1 * rho)
    model = Model([rho], [Reaction({"rho": 1}, rate=lambda c: c["rho"] * (1 - c["rho"]))])
    errors = [off(lambda sim: at("rho", 0.25)(sim) - at("rho", 0.75)(sim), right[8] - right[24])]
    asked = {"observe": {"mode": jko.Total(lambda c, x: c["rho"] * sin(2 * pi * x[0]))}}
    return Standard(model, UNIT, 1, errors, {"periodic": (0,)}, 16, asked=asked)


def settled():
    """A flow at rest, with a flux through it."""
    model = Model([Species("gas", 0, boundary=walls(1, 0))])
    return Standard(model, UNIT, 1e12, [off(inflow("x+"), -1)], cells=16)


def graded(power=4):
    """A sediment that settles into a layer of 1e-4, on cells from 1e-6 up."""
    model = cases.scalar(1, jko.Entropy(1e-4) + jko.Potential(lambda x: x[0]))
    return Standard(model, UNIT, 5, [off(centre("rho"), 1e-4)], grading=lambda x: x**power)


def background():
    """A front of u_t = (u⁴)_xx enters a small background, which is still there at x = 1."""
    u = Species("u", 0.03, jko.PowerLaw(4), boundary={"x-": jko.Fixed(1)})
    return Standard(Model([u]), UNIT, 0.1, [off(at("u", 1), 0.03)])


def low_current(volts=0.3):
    """A diode whose current is 1e-14 of the majority carriers' drift and diffusion."""
    errors = [off(current, 1.59266e-5)]
    return replace(diode(volts), end=math.inf, errors=errors, cells=100)


def current(sim):
    return 1.6e-19 * (sim.inflow("x-", "p") - sim.inflow("x-", "n"))


def beside_a_front(seed=1e-6, diffusivity=1e-7):
    """u = 1 is unstable for x > ½, where u − 1 grows logistically. A front stands at x = 0.2."""
    rate = {"0 -> u": lambda c, x: (c["u"] - 1) * (2 - c["u"]) * (x[0] > 0.5)}
    start = {"u": lambda x: (x[0] > 0.2) * (1 + seed)}
    errors = [off(at("u", 0.9, less=1), 0.01 / (1.01 - seed))]
    model = jko.reaction_diffusion(rate, start, {"u": diffusivity})
    asked = {"observe": {"grown": jko.Total(lambda c, x: (c["u"] - 1) * (x[0] > 0.5))}}
    return Standard(model, UNIT, np.log(0.01 / seed), errors, cells=16, asked=asked)


def desorption():
    """Hydrogen is implanted in tungsten, and leaves two kinds of trap as that is heated."""

    def boltzmann(energy, t):
        return exp(-energy / (8.617333e-5 * (300 + 8 * np.maximum(t - 450, 0))))

    def trap(name, energy, sites):
        def rate(c, x, t):
            filling = 4.1e-7 * boltzmann(0.39, t) / (6 * 1.1e-10**2) * (sites - c[name] / 6.3e28)
            return filling * c["H"] - 1e13 * boltzmann(energy, t) * c[name]

        return Reaction({"H": -1, name: 1}, rate=rate)

    def beam(c, x, t):
        depth = exp(-0.5 * ((x[0] - 4.5e-9) / 2.5e-9) ** 2) / (2.5e-9 * np.sqrt(2 * pi))
        return 2.5e19 * depth * (t <= 400)

    gas = Species(
        "H", 0, mobility=lambda c, x, t: 4.1e-7 * boltzmann(0.39, t) * c, boundary=walls(0, 0)
    )
    species = [gas, Species("a", 0, mobility=None), Species("b", 0, mobility=None)]
    reactions = [trap("a", 0.87, 1.3e-3), trap("b", 1.0, 4e-4), Reaction({"H": 1}, rate=beam)]
    errors = [off(outflow, 2.046e18)]
    model = Model(species, reactions)
    return Standard(model, [(0, 2e-5)], 480, errors, cells=64, grading=lambda x: x**3 / 4e-10)


def outflow(sim):
    return -sim.inflow("x-", "H") - sim.inflow("x+", "H")


ALL = [swarm, settled, graded, background, low_current, beside_a_front, desorption]
