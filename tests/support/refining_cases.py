"""Problems in the unit square. Each gives a model, its mesh by size, its end, and its error."""

import math
from functools import partial

import cases
import numpy as np
from meshes import unit_mesh

import jko_dolfinx as jko


def thiele_2d():
    """A layer of 1e-3 along one side."""
    walls = {"u": {"y-": jko.Fixed(1)}}
    model = jko.reaction_diffusion({"u -> 0": 1e6}, {"u": 0}, {"u": 1}, boundary=walls)
    mesh = partial(unit_mesh, "quadrilateral")
    return model, mesh, math.inf, lambda sim: abs(sim.inflow("y-") / 1e3 - 1)


def front_on_triangles(width=0.004):
    """Nagumo's exact wave runs obliquely, at the speed 1."""

    def wave(x, t):
        return 0.5 - 0.5 * np.tanh((0.8 * x[0] + 0.6 * x[1] - 0.2 - t) / (2 * width))

    rate = {"0 -> u": lambda c: 2 / width * c["u"] ** 2 * (1 - c["u"])}
    walls = {"u": {"*": jko.Fixed(wave)}}
    model = jko.reaction_diffusion(rate, {"u": lambda x: wave(x, 0)}, {"u": width}, boundary=walls)
    mesh = partial(unit_mesh, "triangle")
    return model, mesh, 0.1, lambda sim: cases.error(sim, wave(sim.points, 0.1))
