"""What the tests of open walls share."""

from cases import assert_balanced

import jko_dolfinx as jko
from jko_dolfinx import Fixed

MEMBRANE = {"x-": Fixed(1), "x+": Fixed(0)}


def line(model, cells=8, bounds=(0, 1), **options):
    return jko.Simulation(model, jko.box([bounds], cells), **options)


def run(sim, end, **options):
    assert_balanced(history := sim.run(end, **options))
    return history


def source(function):
    return [jko.Reaction({"rho": 1}, rate=jko.Coefficient(function))]
