"""Ranks that share a mesh are told if they were given different problems."""

import warnings

from mpi4py import MPI

import numpy as np
import pytest
from cases import scalar

import jko_dolfinx as jko
from jko_dolfinx.model.contents import contents

WORLD = MPI.COMM_WORLD
several_ranks = pytest.mark.skipif(WORLD.size == 1, reason="one rank agrees with itself")


def one(*arguments, reactions=(), fields=(), **options):
    return jko.Model([jko.Species("u", *arguments, **options)], reactions, fields)


def pair(k):
    return jko.Model([jko.Species(name, 1) for name in ("ab", "ba")[k - 1]])


def field(**options):
    return one(1, fields=[jko.Field("phi", {"u": 1}, screening=1, **options)])


MODELS = {
    "initial": one,
    "image": lambda k: one(jko.gridded([1, k], [(0, 1)])),
    "point": lambda k: one(jko.point_masses([[k / 4]])),
    "energy": lambda k: one(1, jko.Entropy() + jko.PowerLaw(1 + k)),
    "mobility": lambda k: one(1, mobility=lambda u: 2 * k * u),
    "velocity": lambda k: one(1, velocity=[k]),
    "fixed": lambda k: one(1, boundary={"x-": jko.Fixed(k)}),
    "influx": lambda k: one(1, boundary={"x-": jko.Influx(lambda c: k - c["u"])}),
    "taxis": lambda k: one(1, taxis={"u": lambda c: -k * c["u"]}),
    "rate": lambda k: jko.reaction_diffusion({"u -> 0": 2 * k}, initial={"u": 1}),
    "table": lambda k: one(1, mobility=lambda u: np.interp(u, [0, 1], [0, k])),
    "coefficient": lambda k: one(1, mobility=lambda u: jko.Coefficient(k) * u),
    "permittivity": lambda k: field(permittivity=k),
    "electrode": lambda k: field(boundary={"x-": jko.Fixed(k)}),
}


@pytest.mark.parametrize("kind", MODELS)
def test_each_plain_number_tells_two_models_apart(kind):
    make = MODELS[kind]
    assert contents(make(2)) == contents(make(2)) != contents(make(3))


@several_ranks
@pytest.mark.parametrize(
    ("call", "what"),
    [
        (lambda k: jko.box([(0, k)], 4), "the bounds"),
        (lambda k: jko.box([(0, 1)], 4 * k), "the cells"),
        (lambda k: jko.Simulation(one(k), jko.box([(0, 1)], 4)), "the species 'u'"),
        (lambda k: jko.Simulation(pair(k), jko.box([(0, 1)], 4)), "the names .* or their order"),
        (lambda k: jko.Simulation(MODELS["rate"](k), jko.box([(0, 1)], 4)), "the rate .*u -> 0"),
        (lambda k: jko.Simulation(one(1), jko.box([(0, 1)], 4), degree=k), "the degree"),
        (lambda k: jko.Simulation(one(1), jko.box([(0, 1)], 4)).step(k), "dt"),
        (lambda k: jko.Simulation(one(1), jko.box([(0, 1)], 4)).run(k), "t_end"),
        (lambda k: jko.Simulation(one(1), jko.box([(0, 1)], 4)).run(1, rtol=k / 99), "rtol"),
    ],
)
def test_a_sweep_by_rank_on_one_mesh_is_warned_of(call, what):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(jko.AccuracyWarning, match=f"disagree on {what}.*COMM_SELF"):
            call(1 + min(WORLD.rank, 1))


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_rounding_and_a_ranks_own_data_are_no_disagreement():
    own = np.random.default_rng(WORLD.rank)
    sim = jko.Simulation(scalar(lambda x: 1 + 0 * own.random(x.shape[1])), jko.box([(0, 1)], 4))
    assert sim.mass() == pytest.approx(1)
    sim = jko.Simulation(scalar(1 + 1e-15 * WORLD.rank), jko.box([(0, 1)], 4))
    assert sim.mass() == pytest.approx(1)
