"""Ions, fixed charges, and meshes that are fine at their electrodes."""

import numpy as np
from cases import total

import jko_dolfinx as jko

RT, FARADAY, WATER, D, SALT = 8.314 * 298, 96485.0, 78 * 8.854e-12, 1e-9, 1.0
DEBYE = np.sqrt(WATER * RT / (2 * FARADAY**2 * SALT))


def ions(initial=1, diffusivities=(1, 1), temperature=1, **options):
    def mobility(diffusivity):
        return lambda c: diffusivity / temperature * c

    return [
        jko.Species(name, initial, jko.Entropy(temperature), mobility(own), **options)
        for name, own in zip("pm", diffusivities, strict=True)
    ]


def salt(plates=None, permittivity=1, reactions=(), **options):
    field = jko.Field("phi", {"p": 1, "m": -1}, permittivity=permittivity, boundary=plates or {})
    return jko.Model(ions(**options), reactions, [field])


def graded(length, cells, thinnest):
    """Cells that grow by a constant factor from both ends, starting near `thinnest` × length."""
    mesh = jko.box([(0, 1)], cells)
    x, folds = mesh.geometry.x[:, 0], np.log(1 / thinnest)
    depth = np.expm1(2 * folds * np.minimum(x, 1 - x)) / np.expm1(folds) / 2
    x[:] = length * np.where(x <= 0.5, depth, 1 - depth)
    return mesh


def cell(volts, ratio=1e-4, cells=32, mesh=None, **options):
    """A millimolar salt in SI units between plates at ±volts. Also its length and its RC time."""
    length = DEBYE / ratio
    plates = {"x-": jko.Fixed(volts), "x+": jko.Fixed(-volts)}
    field = jko.Field("phi", {"p": FARADAY, "m": -FARADAY}, permittivity=WATER, boundary=plates)
    model = jko.Model(ions(SALT, (D, D), RT, **options), fields=[field])
    sim = jko.Simulation(model, mesh or graded(length, cells, ratio / 4))
    return sim, length, DEBYE * length / (2 * D)


def gouy_chapman(wall, depth):
    """φ in units of RT/F, at so many Debye lengths."""
    return 4 * np.arctanh(np.tanh(wall / 4) * np.exp(-depth))


def at(sim, x, name="phi"):
    return sim.sample([np.atleast_1d(x)], name).squeeze()


def distance(sim, exact, name="phi"):
    exact = exact(sim.points)
    return total(sim.weights * abs(sim.values(name) - exact)) / total(sim.weights * abs(exact))


def fixed_charge(initial, bounds=((0, 1),), cells=8, options=None, **field):
    species = jko.Species("q", initial, mobility=None)
    model = jko.Model([species], fields=[jko.Field("phi", {"q": 1}, **field)])
    return jko.Simulation(model, jko.box(bounds, cells), **(options or {}))
