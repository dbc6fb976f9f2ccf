"""Standard problems of reaction, diffusion and drift, each with numbers that are known to be right.

The right values are closed forms, or are extrapolated from finite volumes at two resolutions.
Here an unknown of either sign is a shifted density. variable_cases.py has some as variables.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import cases
import numpy as np
from cases import total
from numpy import cos, exp, pi, sin, sqrt

import jko_dolfinx as jko
from jko_dolfinx import Fixed, Influx, Model, Reaction, Species, reaction_diffusion

UNIT = [(0, 1)]


@dataclass(frozen=True)
class Standard:
    """`errors` maps a simulation that has reached `end` to the relative error of each measure."""

    model: Model
    bounds: list
    end: float
    errors: list[Callable]
    options: dict = field(default_factory=dict)
    cells: int = 0
    stops: tuple = ()
    grading: Callable | None = None  # of the nodes along x
    asked: dict = field(default_factory=dict)  # the options that make `solve` judge those measures

    def simulation(self, cells=0, **options):
        mesh = jko.box(self.bounds, cells or self.cells or 32 // len(self.bounds))
        if self.grading:
            mesh.geometry.x[:, 0] = self.grading(mesh.geometry.x[:, 0])
        return jko.Simulation(self.model, mesh, **self.options | options)

    def error(self, sim):
        return max(error(sim) for error in self.errors)


def off(measure, right):
    return lambda sim: abs(measure(sim) / right - 1)


def integral(name, f=lambda u, x: u):
    return lambda sim: total(sim.weights * f(sim.values(name), sim.points[0]))


def centre(name, f=lambda u: u):
    moment, mass = integral(name, lambda u, x: f(u) * x), integral(name, lambda u, x: f(u))
    return lambda sim: moment(sim) / mass(sim)


def at(name, *x, less=0):
    return lambda sim: float(sim.sample([[c] for c in x], name)[0]) - less


def inflow(part, name=None):
    return lambda sim: sim.inflow(part, name)


def walls(left, right):
    return {"x-": Fixed(left), "x+": Fixed(right)}


def pdex2():
    """u_t = div(D∇u) − k·e^u in a ball, with (D, k) = (5, 1000) for r < ½ and else (1, 1)."""

    def sink(c, x):
        return np.where(x[0] < 0.5, 1e3, 1) * exp(c["u"] - 5)

    u = Species(
        "u", 5, mobility=lambda u, x: np.where(x[0] < 0.5, 5, 1) * u, boundary={"x+": Fixed(6)}
    )
    errors = [off(at("u", 0, less=5), -2.87361), off(inflow("x+"), 45.8782)]
    model = Model([u], [Reaction({"u": -1}, rate=sink)])
    return Standard(model, UNIT, 1, errors, {"symmetry": "spherical"})


def pdex3():
    """u_t = 0.1u_xx − u_x between absorbing walls."""

    def start(x):
        return (1 - exp(-10 * (1 - x[0]))) / 10

    u = Species("u", start, jko.Entropy(0.1), velocity=[1], boundary=walls(0, 0))
    errors = [off(inflow("x-"), -1.92752e-4), off(integral("u"), 0.00697948)]
    return Standard(Model([u]), UNIT, 1, errors)


def pdex4():
    """u_t = 0.024u_xx − F and v_t = 0.17v_xx + F, for an F that is exponential in u − v."""
    model = reaction_diffusion(
        {"u -> v": lambda c: exp(5.73 * (c["u"] - c["v"])) - exp(-11.46 * (c["u"] - c["v"]))},
        {"u": 1, "v": 0},
        {"u": 0.024, "v": 0.17},
        boundary={"u": {"x+": Fixed(1)}, "v": {"x-": Fixed(0)}},
    )
    return Standard(model, UNIT, 2, [off(integral("u"), 0.42034), off(inflow("x+", "u"), 0.145631)])


def dwyer_sanders():
    """A flame that is lit from x = 1."""
    model = reaction_diffusion(
        {"rho -> T": lambda c: 3.52e6 * exp(-4 / c["T"]) * c["rho"]},
        {"rho": 1, "T": 0.2},
        {"rho": 1, "T": 1},
        boundary={"T": {"x+": Fixed(lambda x, t: 0.2 + min(t / 2e-4, 1))}},
    )
    burnt = off(lambda sim: 1 - sim.mass("rho"), 0.844859)
    return Standard(model, UNIT, 6e-3, [burnt, off(integral("T"), 1.0452)])


def hot_spot():
    """A single-step reaction, just after it has ignited."""
    heat = {"0 -> T": lambda c: 0.25 * (2 - c["T"]) * exp(20 * (1 - 1 / c["T"]))}
    model = reaction_diffusion(heat, {"T": 1}, {"T": 1}, boundary={"T": {"x+": Fixed(1)}})
    asked = {"observe": {"heat": jko.Total(lambda c: c["T"] - 1)}}
    return Standard(model, UNIT, 0.27, [off(lambda sim: sim.mass() - 1, 0.571154)], asked=asked)


def burgers():
    """Two layers that merge. The flux u²/2 is written as taxis up a ramp."""

    def layers(x):
        powers = -1e3 * np.array([0.05 * (x[0] - 0.5), 0.25 * (x[0] - 0.5), 0.5 * (x[0] - 0.375)])
        weights = exp(powers - powers.max(axis=0))
        return np.array([0.1, 0.5, 1]) @ weights / weights.sum(axis=0)

    flux = {"ramp": lambda c: c["u"] ** 2 / 2}
    u = Species("u", layers, jko.Entropy(1e-3), taxis=flux, boundary=walls(1, 0.1))
    errors = [
        off(integral("u", lambda u, x: x * u), 0.423563),
        off(integral("u", lambda u, x: u**2), 0.9102),
    ]
    return Standard(Model([u, Species("ramp", lambda x: 1 + x[0], mobility=None)]), UNIT, 1, errors)


def brusselator():
    """An oscillating network between two reservoirs."""
    model = reaction_diffusion(
        {"0 -> u": 1, "2u + v -> 3u": 1, "u -> v": 3, "u -> 0": 1},
        {"u": lambda x: 1 + sin(2 * pi * x[0]), "v": 3},
        {"u": 0.02, "v": 0.02},
        boundary={"u": walls(1, 1), "v": walls(3, 3)},
    )
    return Standard(model, UNIT, 10, [off(integral("u"), 0.592977), off(at("v", 0.5), 3.68814)])


def gierer_meinhardt_thin():
    """A spike of width 0.01 drifts from x = 0.6 towards the middle."""
    rates = {"0 -> a": lambda c: c["a"] ** 2 / c["h"], "a -> 0": 1}
    rates |= {"0 -> h": lambda c: 1e3 * c["a"] ** 2, "h -> 0": 10}
    start = {"a": lambda x: 0.3 / np.cosh((x[0] - 0.6) / 0.02) ** 2, "h": 0.2}
    errors = [off(centre("a"), 0.268888), off(integral("a"), 0.0149107)]
    return Standard(reaction_diffusion(rates, start, {"a": 1e-4, "h": 10}), [(-1, 1)], 9000, errors)


def fitzhugh_nagumo():
    """Pulses along a nerve that is fed at one end. Both unknowns are shifted by 1."""
    rates = {
        "0 -> u": lambda c: (c["u"] - 1) * (c["u"] - 1.139) * (2 - c["u"]) - (c["v"] - 1),
        "0 -> v": lambda c: 0.008 * (c["u"] - 1 - 2.54 * (c["v"] - 1)),
    }
    fed = {"u": {"x-": Influx(0.225)}}
    errors = [
        off(integral("u", lambda u, x: (u - 1) ** 2), 11.4013),
        off(centre("u", lambda u: (u - 1) ** 2), 47.5127),
    ]
    model = reaction_diffusion(rates, {"u": 1, "v": 1}, {"u": 1}, boundary=fed)
    return Standard(model, [(0, 120)], 200, errors)


def nagumo():
    """The exact travelling wave of u_t = 0.01u_xx + 100u²(1 − u)."""
    model = reaction_diffusion(
        {"0 -> u": lambda c: 100 * c["u"] ** 2 * (1 - c["u"])},
        {"u": lambda x: 0.5 - 0.5 * np.tanh(sqrt(5000) * (x[0] - 1) / 2)},
        {"u": 0.01},
    )
    return Standard(model, [(0, 5)], 3, [off(integral("u"), 3.12132)])


def akzo():
    """An antibody enters a tissue until t = 5, and binds there."""
    dose = {"u": {"x-": Fixed(lambda x, t: 2.0 * (t <= 5))}}
    model = reaction_diffusion({"u + v -> 0": 100}, {"u": 0, "v": 1}, {"u": 1}, boundary=dose)
    bound = off(lambda sim: 10 - sim.mass("v"), 4.46938)
    return Standard(model, [(0, 10)], 20, [bound, off(integral("u"), 0.0010317)])


def diode(volts=0.5):
    """An abrupt pn junction of 100 nm at 0.5 V forward, with recombination. Currents in A/cm²."""
    q, thermal, intrinsic, doping = 1.6e-19, 0.025887, 1e10, 1e18
    few, built = intrinsic**2 / doping, thermal * np.log(doping / intrinsic)

    def carrier(name, mobility, left, right):
        return Species(
            name,
            lambda x: np.where(x[0] < 5e-6, left, right),
            jko.Entropy(q * thermal),
            lambda c: mobility / q * c,
            boundary=walls(left, right),
        )

    def recombination(c):
        return (c["n"] * c["p"] - intrinsic**2) / (1e-8 * (c["n"] + c["p"] + 2 * intrinsic))

    phi = jko.Field(
        "phi",
        {"p": q, "n": -q},
        permittivity=11.1 * 8.85e-14,
        background=lambda x: q * doping * np.sign(x[0] - 5e-6),
        boundary=walls(volts - built, built),
    )
    carriers = [carrier("n", 400, few, doping), carrier("p", 200, doping, few)]
    errors = [
        off(lambda sim: q * (sim.inflow("x-", "p") - sim.inflow("x-", "n")), 0.0181571),
        off(lambda sim: -q * (sim.inflow("x-", "n") + sim.inflow("x+", "p")), 0.0177183),
    ]
    model = Model(carriers, [Reaction({"n": -1, "p": -1}, rate=recombination)], [phi])
    return Standard(model, [(0, 1e-5)], 1e-9, errors)


def celia():
    """Richards' equation for the saturation: a day's infiltration into dry soil, in cm."""
    dry, wet = 1 / sqrt(1 + 33.5**2), 1 / sqrt(1 + (0.0335 * 75) ** 2)

    def air(s):
        return sqrt(1 - s**2)

    def conductivity(s):
        return 0.00922 / 0.266 * sqrt(s) * (1 - air(s)) ** 2

    energy = jko.LocalEnergy(lambda s: (np.log((1 + air(s)) / s) - air(s)) / 0.0335)
    energy += jko.Potential(lambda x: -x[0])
    errors = [
        off(lambda sim: 0.266 * (sim.mass() - 100 * dry), 4.11273),
        off(inflow("x-"), 3.20214e-05 / 0.266),
    ]
    soil = Species("s", dry, energy, conductivity, boundary=walls(wet, dry))
    return Standard(Model([soil]), [(0, 100)], 86400, errors)


def pellet():
    """The effectiveness factor of a pellet that heats itself, at a Thiele modulus of 10."""
    rate = {"u -> 0": lambda c: 100 * c["u"] * exp(12 * (1 - c["u"]) / (1 + 0.6 * (1 - c["u"])))}
    model = reaction_diffusion(rate, {"u": 0}, {"u": 1}, boundary={"u": {"x+": Fixed(1)}})
    errors = [off(inflow("x+"), 3.10553 * 400 * pi / 3), off(integral("u"), 0.0680299)]
    return Standard(model, UNIT, 1, errors, {"symmetry": "spherical"})


def waiting_time():
    """u_t = (u²)_xx from cos²x, whose edge waits until t = 1/12."""
    u = Species("u", lambda x: cos(x[0]) ** 2 * (abs(x[0]) < pi / 2), jko.PowerLaw(2))
    left = off(integral("u", lambda u, x: u * (abs(x) > pi / 2)), 0.133337)
    asked = {"observe": {"left": jko.Total(lambda c, x: c["u"] * (abs(x[0]) > pi / 2))}}
    return Standard(Model([u]), [(-pi, pi)], 0.5, [left, off(at("u", 0), 0.564325)], asked=asked)


def tmap_1d():
    """Deep traps in a membrane, before the gas breaks through."""
    model = reaction_diffusion(
        {"m + e <=> c": (1e15, 1e13 * exp(-10))},
        {"m": 0, "e": 0.1, "c": 0},
        {"m": 1},
        boundary={"m": walls(1e-4, 0)},
    )
    errors = [off(integral("c"), 0.0770988), off(inflow("x-", "m"), 1.28563e-4)]
    return Standard(model, UNIT, 300, errors)


def plasma_permeation():
    """A beam stops 12 nm deep in 0.5 mm of steel, and recombines at both faces."""

    def beam(c, x):
        return 4.9e19 * exp(-0.5 * ((x[0] - 12e-9) / 2.4e-9) ** 2) / (2.4e-9 * sqrt(2 * pi))

    faces = {
        "x-": Influx(lambda c, x, t: -1e-27 * (1 - 0.9999 * exp(-6e-5 * t)) * c["u"] ** 2),
        "x+": Influx(lambda c: -2e-31 * c["u"] ** 2),
    }
    model = reaction_diffusion({"0 -> u": beam}, {"u": 0}, {"u": 3e-10}, boundary={"u": faces})
    errors = [off(inflow("x+"), -3.17551e16), off(integral("u"), 2.10036e20)]
    return Standard(model, [(0, 5e-4)], 5000, errors)


def schnakenberg_2d():
    """Turing spots that spread from a seed of 1e-3."""

    def seed(x):
        return 0.9 + 1e-3 * exp(-100 * ((x[0] - 1 / 3) ** 2 + (x[1] - 0.5) ** 2))

    def deviation(sim):
        return sqrt(integral("u", lambda u, x: (u - sim.mass("u")) ** 2)(sim))

    def corner(sim):
        return total(sim.weights * sim.values("u") * (sim.points[0] < 0.5) * (sim.points[1] < 0.25))

    rates = {"0 -> u": 13.05, "u -> 0": 100, "2u + v -> 3u": 100, "0 -> v": 76.95}
    model = reaction_diffusion(rates, {"u": seed, "v": 0.95}, {"u": 0.05, "v": 1})
    return Standard(model, UNIT * 2, 1, [off(deviation, 0.676711), off(corner, 0.123412)])


def two_materials_2d():
    """A manufactured solution across a jump in both diffusivity and solubility."""

    def side(x):
        return np.where(x[0] < 0.5, 1.0, 2.0)

    def wave(x):
        return cos(2 * pi * x[0]) + cos(2 * pi * x[1])

    def source(c, x):
        return 4 * pi**2 * side(x) * (3 * side(x) - 1) * wave(x)

    u = Species(
        "u",
        lambda x: 2 * side(x),
        jko.Entropy() + jko.Potential(lambda x: -np.log(3 * side(x))),
        lambda u, x: (3 * side(x) - 1) * u,
        boundary={"*": Fixed(lambda x: side(x) * (3 + wave(x)))},
    )
    errors = [off(lambda sim: sim.mass() - 3, 1.5), off(at("u", 0.8, 0.1, less=4), 4.23607)]
    return Standard(Model([u], [Reaction({"u": 1}, rate=source)]), UNIT * 2, 1, errors)


def bath():
    """A → B → C in a bath, beside a solid that dissolves a hundred times as much, and slowly."""
    energy = jko.Entropy() + jko.Potential(lambda x: -np.log(100) * (x[0] > 0))
    starts = {"A": lambda x: x[0] < 0, "B": 0, "C": 0}
    species = [
        Species(name, start, energy, lambda c, x: np.where(x[0] < 0, 1e-4, 1e-12) * c)
        for name, start in starts.items()
    ]
    reactions = [
        Reaction({"A": -1, "B": 1}, rate=lambda c, x: 1e-5 * c["A"] * (x[0] < 0)),
        Reaction({"B": -1, "C": 1}, rate=lambda c, x: 5e-6 * c["B"] * (x[0] < 0)),
    ]
    errors = [off(at("C", -0.005), 0.00538549)]
    return Standard(Model(species, reactions), [(-0.01, 0.001)], 86400, errors, cells=88)


def voltammetry():
    """The largest current of a cyclic voltammogram."""

    def current(c, x, t):
        drive = exp((abs(t - 1) - 0.5) / 0.0514)
        return 1e-5 * (c["A"] / drive - drive * c["B"])

    def peak(sim):
        return (np.diff(sim.history["inflow_B_x-"]) / sim.history["dt"][1:]).max()

    boundary = {
        "A": {"x-": Influx(lambda c, x, t: -current(c, x, t)), "x+": Fixed(1e-3)},
        "B": {"x-": Influx(current), "x+": Fixed(0)},
    }
    model = reaction_diffusion({}, {"A": 1e-3, "B": 0}, {"A": 1e-5, "B": 1e-5}, boundary=boundary)
    asked = {"observe": {"current": jko.Flux("B", "x-")}, "save_at": np.arange(0.5, 0.7, 0.004)}
    return Standard(model, [(0, 10)], 2, [off(peak, 6.915e-6)], cells=100, asked=asked)


def late():
    """A reservoir that opens after a long wait."""
    n = np.arange(1, 20)[:, None] * pi

    def exact(x):
        return 1 - x[0] - (2 / n * sin(n * x[0]) * exp(-(n**2) / 2)).sum(axis=0)

    u = Species("u", 0, boundary=walls(lambda x, t: t > 1e6, 0))
    errors = [lambda sim: cases.error(sim, exact)]
    return Standard(Model([u]), UNIT, 1e6 + 0.5, errors, cells=16, stops=(1e6,))


def strip():
    """Two isomers that can move only in a strip."""

    def both(x, t=0):
        return (x[1] > 0.75) * (1 + 0.8 * cos(pi * x[0]) * exp(-(pi**2) * t))

    def mobility(c, x):
        return c * (x[1] > 0.75)

    made = 2 / 2.3 * (1 - exp(-2.3 * 0.2))
    isomers = reaction_diffusion({"R <=> S": (2, 0.3)}, {"R": both, "S": 0}, {})
    species = [Species(s.name, s.initial, s.energy, mobility) for s in isomers.species]
    errors = [
        lambda sim: cases.error(sim, (1 - made) * both(sim.points, 0.2), "R"),
        lambda sim: cases.error(sim, made * both(sim.points, 0.2), "S"),
    ]
    return Standard(Model(species, isomers.reactions), UNIT * 2, 0.2, errors, {"degree": 2}, 8)


def thiele():
    """A sink so fast that nothing gets further than 1e-4 from the reservoir."""
    model = reaction_diffusion(
        {"u -> 0": 1e8}, {"u": 0}, {"u": 1}, boundary={"u": {"x+": Fixed(1)}}
    )
    return Standard(model, UNIT, 1, [off(inflow("x+"), 1e4)], cells=8)


def electrode():
    """Gouy and Chapman's layer, in a cell of a thousand Debye lengths."""
    ions = [Species(name, 1, boundary={"x+": Fixed(1)}) for name in "pm"]
    phi = jko.Field("phi", {"p": 1, "m": -1}, permittivity=2, boundary=walls(4, 0))
    charge = off(lambda sim: sim.mass("m") - sim.mass("p"), 4 * np.sinh(2))
    return Standard(Model(ions, fields=[phi]), [(0, 1000)], math.inf, [charge], cells=16)


def variance():
    """A square-root process whose density is singular at 0."""
    energy = jko.Entropy() + jko.Potential(lambda x: 1.25 * x[0] + 0.75 * np.log(x[0]))
    u = Species("u", lambda x: exp(-50 * (x[0] - 0.5) ** 2), energy, lambda u, x: 2 * x[0] * u)
    return Standard(Model([u]), [(0, 8)], 1, [off(centre("u"), 0.2 + 0.3 * exp(-2.5))], cells=16)


STANDARD = [
    *(pdex2, pdex3, pdex4, dwyer_sanders, hot_spot, burgers, brusselator, gierer_meinhardt_thin),
    *(fitzhugh_nagumo, nagumo, akzo, diode, celia, pellet, waiting_time, tmap_1d),
    *(plasma_permeation, schnakenberg_2d, two_materials_2d, bath, voltammetry, late, strip),
    *(thiele, electrode, variance),
]
