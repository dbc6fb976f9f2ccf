"""Problems with known answers, and the checks that every run must pass."""

import warnings

from mpi4py import MPI

import numpy as np

import jko_dolfinx as jko


def total(values):
    return MPI.COMM_WORLD.allreduce(float(np.sum(values)))


def everywhere(values):
    """All ranks' values, joined."""
    return np.concatenate(MPI.COMM_WORLD.allgather(np.asarray(values)), axis=-1)


def ordered(sim, name=None):
    """The whole density, in an order that does not depend on the ranks."""
    x = np.concatenate(sim._comm.allgather(sim.points), axis=1)
    order = np.lexsort(np.round(x / np.abs(x).max(), 9))
    return np.concatenate(sim._comm.allgather(sim.values(name)))[order]


def error(sim, exact, name=None):
    """The relative L1 distance from `exact`, an array or a function of position."""
    exact = exact(sim.points) if callable(exact) else exact
    return total(sim.weights * abs(sim.values(name) - exact)) / total(sim.weights * exact)


def second_moment(sim, name=None):
    return total(sim.weights * sim.values(name) * square(sim.points))


def square(x):
    return (x**2).sum(axis=0)


def said_by(call):
    """The texts of the warnings that a call gives."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    assert all(warning.category is jko.AccuracyWarning for warning in caught)
    return [str(warning.message) for warning in caught]


def scalar(initial, *args, reactions=(), **options):
    return jko.Model([jko.Species("rho", initial, *args, **options)], reactions)


def assert_sound(history, conserved=({"rho": 1},)):
    """No negative density, no rise of the energy, and each law exact."""
    unjudged = ["space_error"] * bool(np.isnan(history["space_error"][0]))  # with check=False
    for column in history:
        assert column in unjudged or np.isfinite(history[column]).all()
        assert not column.startswith("min_") or history[column].min() >= 0
    energy = history["energy"]
    assert np.diff(energy).max() <= 1e-13 * abs(energy).max()
    for law in conserved:
        terms = np.array([weight * history[f"mass_{name}"] for name, weight in law.items()])
        assert np.ptp(terms.sum(axis=0)) <= 1e-12 * abs(terms).sum(axis=0).max()


def assert_balanced(history, laws=({"rho": 1},)):
    """No negative density, and each law's total changed by its inflows alone."""
    assert all(history[column].min() >= 0 for column in history if column.startswith("min_"))
    for law in laws:
        terms = [weight * history[f"mass_{name}"] for name, weight in law.items()]
        for name, weight in law.items():
            terms += [-weight * history[c] for c in history if c.startswith(f"inflow_{name}_")]
        assert np.ptp(np.sum(terms, axis=0)) <= 1e-12 * np.abs(terms).sum(axis=0).max()


def drift_exact(t, dimension):
    variance = 1 - 0.75 * np.exp(-2 * t)
    return lambda x: (
        np.exp(-(square(x) - 2 * x[0] * np.exp(-t) + np.exp(-2 * t)) / (2 * variance))
        / (2 * np.pi * variance) ** (dimension / 2)
    )


def drift(dimension, cells=16, **options):
    """ρ_t = Δρ + div(ρx), from a Gaussian with tails of 1e-70."""
    energy = jko.Entropy() + jko.Potential(lambda x: square(x) / 2)
    model = scalar(drift_exact(0, dimension), energy)
    return jko.Simulation(model, jko.box([(-6, 6)] * dimension, cells), **options)


def barenblatt(t, dimension, m=2):
    """The source solution of ρ_t = Δρ^m, at the time 0.1 + t."""
    t += 0.1
    alpha = dimension / (dimension * (m - 1) + 2)
    k = alpha * (m - 1) / (2 * m * dimension)
    return lambda x: (
        t**-alpha
        * np.maximum(0.1 - k * square(x) / t ** (2 * alpha / dimension), 0) ** (1 / (m - 1))
    )


def porous(dimension, cells=16, m=2, **options):
    model = scalar(barenblatt(0, dimension, m), jko.PowerLaw(m))
    return jko.Simulation(model, jko.box([(-2, 2)] * dimension, cells), **options)


def porous_error(sim, dimension, m=2):
    exact = barenblatt(sim.t, dimension, m)(sim.points)
    return error(sim, exact * sim.mass() / total(sim.weights * exact))


def block_exact(t):
    n = np.arange(1, 2000)[:, None] * np.pi
    return lambda x: 0.5 + (2 * np.sin(n / 2) / n * np.cos(n * x[0]) * np.exp(-(n**2) * t)).sum(0)


def block(cells=16, **options):
    return jko.Simulation(scalar(lambda x: x[0] < 0.5), jko.box([(0, 1)], cells), **options)


def logistic(rate):
    return jko.Reaction({"rho": 1}, lambda c: rate * c["rho"] * jko.log_mean(c["rho"], 1))


def wave_exact(t):
    return lambda x: (1 + np.exp(x[0] - 5 * t)) ** -2


def wave(cells=40, **options):
    model = scalar(wave_exact(0), reactions=[logistic(6)])
    return jko.Simulation(model, jko.box([(-15, 25)], cells), **options)


def fisher_kpp(mu, cells=(32, 16), **options):
    model = scalar(
        lambda x: np.exp(-10 * np.maximum(x[0] ** 2 + 4 * x[1] ** 2 - 0.25, 0)),
        mobility=(lambda rho: 0.1 * rho, lambda rho: 0.01 * rho),
        reactions=[logistic(mu)],
    )
    return jko.Simulation(model, jko.box([(-2, 2), (-1, 1)], cells), **options)


BINDING = 0.32453046  # C(1), from the Riccati equation


def binding(diffusivity=None, **options):
    model = jko.reaction_diffusion(
        {"A + B <=> C": (2, 0.5)}, {"A": 1, "B": 0.5, "C": 0}, diffusivity or {}
    )
    return jko.Simulation(model, jko.box([(0, 1)], 2), degree=2, **options)


def gray_scott(dimension, **options):
    def v(x):
        bump = np.prod([(s * np.maximum(1 - abs(s), 0)) ** 2 for s in x[:dimension]], axis=0)
        return 0.15 + (0.25 if dimension == 1 else 4) * bump

    model = jko.reaction_diffusion(
        {"u + 2 v <=> 3 v": (1, 1e-3), "v <=> p": (0.084, 8.4e-5), "u <=> q": (0.024, 2.4e-5)},
        {"u": lambda x: 1 - 2 * v(x), "v": v, "p": 1, "q": 1000},
        {"u": 1, "v": 0.01},
    )
    half = 16 // dimension
    return jko.Simulation(model, jko.box([(-half, half)] * dimension, 2 * half), **options)


def two_species(m, cells=16, **options):
    def rim(x):
        return np.tanh(10 * (np.sqrt(square(x)) - 0.2))

    a = jko.Species("a", lambda x: (1 - rim(x)) / 2, mobility=lambda rho: 0.2 * rho**m)
    b = jko.Species("b", lambda x: (1 + rim(x)) / 2, jko.Entropy(1, 10), lambda rho: 0.1 * rho)
    reaction = jko.Reaction(
        {"a": -1, "b": 1}, lambda c: jko.log_mean(c["a"] * c["b"] ** 2, 0.1 * c["b"] ** 3)
    )
    return jko.Simulation(jko.Model([a, b], [reaction]), jko.box([(-1, 1)] * 2, cells), **options)


def gaussian(variance, mass=1):
    return lambda x: mass * np.exp(-square(x) / (2 * variance)) / (2 * np.pi * variance)


def aggregation(case, cells=32, reactions=(), **options):
    """The paper's five cases."""
    newtonian = jko.Interaction(jko.radial(lambda r: r**2 / 2 - np.log(r)))
    hole = jko.Potential(jko.radial(lambda r: -np.log(r) / 4))
    attraction = jko.Interaction(jko.radial(lambda r: -np.exp(-(r**2)) / np.pi))
    half, initial, energy = {
        1: (1, gaussian(0.04), jko.Interaction(jko.radial(lambda r: r**4 / 4 - r**2 / 2))),
        2: (1.5, gaussian(0.16), newtonian),
        3: (1.5, gaussian(0.16), newtonian + hole),
        4: (1.5, gaussian(0.16), newtonian + hole + jko.PowerLaw(2, 0.1)),
        5: (4, lambda x: 0.25 * (abs(x).max(axis=0) <= 3), jko.PowerLaw(3, 0.2) + attraction),
    }[case]
    model = scalar(initial, energy, reactions=reactions)
    return jko.Simulation(model, jko.box([(-half, half)] * 2, cells), **options)
