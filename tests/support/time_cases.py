"""Problems that try the error control. Each returns a simulation, its end, and its error."""

from mpi4py import MPI

import cases
import finite_volumes as fv
import numpy as np
from cases import scalar, square, total
from dolfinx.mesh import create_rectangle
from known_solutions import KNOWN, block, slope
from scipy.integrate import solve_ivp
from scipy.special import erfc

import jko_dolfinx as jko


def off(found, right):
    return abs(found / right - 1)


def pulled():
    model = scalar(block(0, 10), reactions=[cases.logistic(1)])
    return jko.Simulation(model, jko.box([(0, 400)], 200)), 100, lambda s: off(s.mass(), 200.63)


def epidemic():
    model = jko.reaction_diffusion(
        {"S + I <=> 2 I": (2, 2e-30), "I <=> R": (0.1, 1e-31)},
        {"S": 0.5, "I": block(0, 1, 0.5), "R": 0},
        dict.fromkeys("SIR", 0.1),
    )
    return jko.Simulation(model, jko.box([(0, 64)], 128)), 50, lambda s: off(s.mass("S"), 17.911)


def oscillators(coupling, seed, end, **options):
    """The modes c_n = ∫ρ cos nx obey c_n′ = −n²c_n + (K/2) n c_1 (c_{n−1} − c_{n+1})."""
    n = np.arange(1, 30)

    def rate(_, c):
        return -(n**2) * c + coupling / 2 * n * c[0] * (np.r_[1, c[:-1]] - np.r_[c[1:], 0])

    modes = solve_ivp(rate, (0, end), seed / 2 * (n == 1), "LSODA", rtol=1e-12, atol=1e-18).y[:, -1]
    energy = jko.Entropy() + jko.Interaction(lambda x: -coupling * np.cos(x[0]))
    model = scalar(lambda x: (1 + seed * np.cos(x[0])) / (2 * np.pi), energy)
    return jko.Simulation(model, jko.box([(-np.pi, np.pi)], 16), periodic=(0,), **options), modes


def kuramoto(coupling=2.2, seed=0.01):
    sim, modes = oscillators(coupling, seed, 40)
    return sim, 40, lambda s: off(total(s.weights * s.values() * np.cos(s.points[0])), modes[0])


def stable():
    return kuramoto(1.9, 0.1)


def faint_seed():
    return kuramoto(2.6, 1e-6)


def clustering(**options):
    sim, modes = oscillators(3, 0.3, 2, degree=8, **options)
    n = np.arange(1, len(modes) + 1)
    exact = lambda x: (0.5 + modes @ np.cos(np.outer(n, x[0]))) / np.pi  # noqa: E731
    return sim, 2, lambda s: cases.error(s, exact)


def well_mixed():
    """C′ = 2(1 − C)(½ − C) − C/2, a Riccati equation."""
    high, low = np.roots([2, -3.5, 1])
    right = high * low * (1 - (decay := np.exp(2 * (low - high)))) / (high - low * decay)
    return cases.binding(), 1, lambda s: off(s.mass("C"), right)


def glide():
    bump = lambda t: lambda x: np.exp(-((x[0] - 1 + t) ** 2) / 0.18)  # noqa: E731
    sim = jko.Simulation(scalar(bump(0), slope(1)), jko.box([(-3, 3)], 48))
    return sim, 2, lambda s: cases.error(s, bump(2))


def step():
    sim = jko.Simulation(scalar(lambda x: np.where(x[0] < 0, 1, 0.01)), jko.box([(-8, 8)], 16))
    return sim, 1, lambda s: cases.error(s, lambda x: 0.01 + 0.495 * erfc(x[0] / 2))


def apart():
    initial = {"A": block(0, 1), "B": block(4, 5), "C": 0}
    model = jko.reaction_diffusion({"A + B <=> C": (1, 1)}, initial, {"A": 1, "B": 1})
    return jko.Simulation(model, jko.box([(0, 5)], 10)), 3, lambda s: off(s.mass("C"), 0.09823)


def rings():
    initial = {"A": lambda x: square(x) >= 25, "B": lambda x: square(x) < 25, "C": 0}
    model = jko.reaction_diffusion({"A + B <=> C": (1, 0.1)}, initial, dict.fromkeys("ABC", 1))
    mesh = create_rectangle(MPI.COMM_WORLD, [(-10, -10), (10, 10)], (10, 10))
    return jko.Simulation(model, mesh), 1, lambda s: off(s.mass("C"), 11.277)


def soil():
    def energy(s):
        air = np.sqrt(1 - s**2)
        return (np.log((1 + air) / s) - air) / 3.6

    def mobility(s):
        return np.sqrt(s) * (1 - np.sqrt(1 - s**2)) ** 2 / 1.4

    def error(sim):
        return off(sim.sample([[0.95, 0.6, 0.3, 0.0]]), np.array([0.704, 1, 1, 1])).max()

    model = scalar(0.95, jko.LocalEnergy(energy) + slope(1), mobility)
    return jko.Simulation(model, jko.box([(0, 1)], 10)), 20, error


def tight(**options):
    mode = lambda t: lambda x: 2 + np.cos(np.pi * x[0]) * np.exp(-(np.pi**2) * t)  # noqa: E731
    sim = jko.Simulation(scalar(mode(0)), jko.box([(0, 1)], 8), degree=8, **options)
    return sim, 0.2, lambda s: cases.error(s, mode(0.2))


def drift():
    sim = jko.Simulation(KNOWN["drift"].model, jko.box([(-8, 8)], 24))
    return sim, 1, lambda s: cases.error(s, cases.drift_exact(1, 1))


def oscillator():
    """The Brusselator, whose reservoirs hardly change: five periods."""
    steps = {"F <=> X": (1e-9, 1e-20), "2 X + Y <=> 3 X": (1, 1e-12), "X <=> W": (1, 1e-20)}
    steps["X + G <=> Y + H"] = (3e-9, 1e-20)
    initial = {"X": 1, "Y": 1, "F": 1e9, "G": 1e9, "W": 1, "H": 1}
    sim = jko.Simulation(jko.reaction_diffusion(steps, initial, {}), jko.box([(0, 1)], 2), degree=1)

    def rate(_, c):
        return 1 + c[0] ** 2 * c[1] - 4 * c[0], 3 * c[0] - c[0] ** 2 * c[1]

    right = solve_ivp(rate, (0, 36), [1, 1], "LSODA", rtol=1e-10, atol=1e-12).y[:, -1]
    return sim, 36, lambda s: off(np.array([s.mass("X"), s.mass("Y")]), right).max()


def predators():
    """Lotka and Volterra's cycle, in which the prey falls to a thirtieth: over four periods."""
    steps = {"F + X <=> 2 X": (1e-9, 1e-20), "X + Y <=> 2 Y": (1, 1e-20), "Y <=> W": (1, 1e-20)}
    model = jko.reaction_diffusion(steps, {"X": 5, "Y": 0.5, "F": 1e9, "W": 0}, {})

    def rate(_, c):
        return c[0] * (1 - c[1]), c[1] * (c[0] - 1)

    right = solve_ivp(rate, (0, 42), [5, 0.5], "DOP853", rtol=1e-10, atol=1e-12).y[:, -1]
    sim = jko.Simulation(model, jko.box([(0, 1)], 2), degree=1)
    return sim, 42, lambda s: off(np.array([s.mass("X"), s.mass("Y")]), right).max()


def clock_reaction():
    """B′ = (B + k)(1 − B) from 0: a trace that is made slowly, and then multiplies itself."""
    k = 1e-14
    steps = {"A + B <=> 2 B": (1, 1e-9), "A <=> B": (k, 1e-9 * k)}
    model = jko.reaction_diffusion(steps, {"A": 1, "B": 0}, {})
    sim = jko.Simulation(model, jko.box([(0, 1)], 2), degree=1)
    return sim, -np.log(k), lambda s: off(s.mass("B"), 0.5)


def distant_fuel():
    """A tail of a millionth reaches the fuel, and multiplies itself there."""
    initial = {"A": block(0.75, 1), "B": block(0, 0.125, 1e-3)}
    model = jko.reaction_diffusion({"A + B <=> 2 B": (2000, 1e-6)}, initial, {"B": 1})

    def source(c):
        return np.outer([-1, 1], 2000 * c[0] * c[1])

    flux, end = fv.linear([1e-300, 1]), 0.015
    right = fv.solve((0, 1), initial.values(), flux, [end], source=source, cells=1600)[end][1]
    return jko.Simulation(model, jko.box([(0, 1)], 32)), end, lambda s: cases.error(s, right, "B")


def escape():
    """A barrier of 12 kT, for the time in which the two wells come a factor of e nearer."""
    x = np.linspace(0, 2, 2001)
    well, barrier = (np.exp(sign * 12 * (x**2 - 1) ** 2) for sign in (-1, 1))
    end = np.trapezoid(well, x) * np.trapezoid(barrier[:1001], x[:1001])
    energy = jko.Entropy() + jko.Potential(lambda x: 12 * (x[0] ** 2 - 1) ** 2)
    sim = jko.Simulation(scalar(block(-1.125, -0.875, 4), energy), jko.box([(-2, 2)], 32))
    right = (1 - np.exp(-1)) / 2
    return sim, end, lambda s: off(total((s.weights * s.values())[s.points[0] > 0]), right)


ALL = [
    *(pulled, epidemic, kuramoto, stable, faint_seed, clustering, well_mixed, glide, step, apart),
    *(rings, soil, tight, drift, oscillator, predators, clock_reaction, distant_fuel, escape),
]
# What `solve` has to be told, where the error is that of a faint mode.
MODE = {"observe": {"mode": jko.Total(lambda c, x: c["rho"] * np.cos(x[0]))}}
ASKED = dict.fromkeys([kuramoto, stable, faint_seed], MODE)
