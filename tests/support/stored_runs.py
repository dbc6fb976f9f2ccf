"""The models of the runs in tests/data, and how each was made.

Never make one again: they stand for the runs that users keep.
"""

from collections.abc import Callable
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import create_rectangle

import jko_dolfinx as jko

WAVE = 1.8365972031521258  # tan k = −2k


def bump(x):
    return 2 + np.cos(np.pi * x[0])


def isomers(comm):
    model = jko.reaction_diffusion({"a <=> b": (2, 1)}, {"a": bump, "b": 1}, {"a": 0.1, "b": 0.1})
    return jko.Simulation(model, jko.box([(0, 1)], 4, comm))


def swarm(comm):
    """A potential and a kernel, from data with a jump inside a cell."""
    energy = (
        jko.Entropy(0.5)
        + jko.Potential(lambda x: x[0] ** 2)
        + jko.Interaction(lambda x: x[0] ** 2 / 2)
    )
    species = jko.Species("rho", lambda x: 0.1 + (abs(x[0] - 0.5) < 0.7), energy)
    return jko.Simulation(jko.Model([species]), jko.box([(-3, 3)], 12, comm))


def ring(comm):
    """A periodic network, in which one species does not move and starts at 0."""
    initial = {"A": lambda x: 1 + 0.5 * np.sin(2 * np.pi * x[0]), "B": 0.5, "C": 0}
    model = jko.reaction_diffusion({"A + B <=> C": (2, 0.5)}, initial, {"A": 0.1, "B": 0.02})
    return jko.Simulation(model, jko.box([(0, 1)], 6, comm), degree=3, periodic=(0,))


def triangles(comm):
    """The paper's solver on triangles."""
    mesh = create_rectangle(comm, [(0, 0), (1, 1)], (3, 3))
    model = jko.Model([jko.Species("rho", bump, jko.Entropy(0.1))])
    return jko.Simulation(model, mesh, degree=3, solver=jko.ALG2(), stabilize=False)


def pond(comm):
    """A drop on a mesh that leaves an error, which the checkpoint has to remember."""
    drop = jko.Species("rho", lambda x: np.maximum(1 - x[0] ** 2, 0), jko.PowerLaw(2))
    return jko.Simulation(jko.Model([drop]), jko.box([(-3, 3)], 8, comm))


def channel(comm):
    """Open walls, an applied field, and taxis along it. Together they make a speed of 1."""
    walls = {"x-": jko.Fixed(1), "x+": jko.Influx(lambda c: -c["u"])}
    ion = jko.Species(
        "u",
        lambda x: 1 + np.exp(x[0] / 2) * np.sin(WAVE * x[0]),
        boundary=walls,
        taxis={"phi": lambda c: (1e-6 - 1) * c["u"]},
    )
    plates = {"x-": jko.Fixed(0), "x+": jko.Fixed(-1)}
    field = jko.Field("phi", {"u": 1e-6}, boundary=plates)
    return jko.Simulation(jko.Model([ion], fields=[field]), jko.box([(0, 1)], 6, comm))


def plates(comm):
    """A salt between two electrodes, at a voltage so small that its response is linear."""
    ions = [jko.Species(name, 1) for name in "pm"]
    walls = {"x-": jko.Fixed(1e-3), "x+": jko.Fixed(-1e-3)}
    field = jko.Field("phi", {"p": 1, "m": -1}, permittivity=0.08, boundary=walls)
    return jko.Simulation(jko.Model(ions, fields=[field]), jko.box([(-0.5, 0.5)], 8, comm))


def colony(comm):
    """Cells that follow a signal of their own making, from a faint ripple."""
    cells = jko.Species("n", lambda x: 1 + 1e-4 * np.cos(x[0]), taxis={"a": lambda c: 3 * c["n"]})
    signal = jko.Reaction({"a": 1}, rate=lambda c: c["n"] - c["a"])
    model = jko.Model([cells, jko.Species("a", 1)], [signal])
    return jko.Simulation(model, jko.box([(0, np.pi), (0, 1)], (4, 1), comm))


def smooth(comm):
    """The heat equation at the highest degree, for the highest order in time."""
    model = jko.Model([jko.Species("rho", bump)])
    return jko.Simulation(model, jko.box([(0, 1)], 3, comm), degree=8, solver=jko.Newton(1e-13))


@dataclass(frozen=True)
class Stored:
    """A run from 0 to `end`, made on `ranks` ranks with the arguments `steps`."""

    make: Callable[[MPI.Comm], jko.Simulation]
    ranks: int
    end: float
    steps: dict


STORED = {
    "format1": Stored(isomers, 2, 0.2, {"rtol": 1e-4}),
    "format1-swarm": Stored(swarm, 1, 0.1, {"dt": 0.005, "order": 2}),
    "format1-ring": Stored(ring, 2, 0.2, {"rtol": 1e-4}),
    "format1-triangles": Stored(triangles, 2, 0.1, {"dt": 0.02}),
    "format2": Stored(pond, 2, 0.2, {"rtol": 1e-4}),
    "format2-channel": Stored(channel, 2, 0.2, {"rtol": 1e-4}),
    "format2-field": Stored(plates, 2, 0.05, {"rtol": 1e-5}),
    "format2-taxis": Stored(colony, 1, 0.5, {"rtol": 1e-5}),
    "format2-order5": Stored(smooth, 2, 0.1, {"dt": 0.005, "order": 5}),
    "format3": Stored(channel, 2, 0.2, {"rtol": 1e-4}),
}
