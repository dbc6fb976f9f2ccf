"""Adaptive steps stop their solver early, unless the user has chosen its tolerance."""

import pickle

import cases
import numpy as np
import pytest
from cases import assert_sound, error, scalar

import jko_dolfinx as jko


def network(**options):
    initial = {"A": lambda x: 1 + 0.9 * np.cos(x[0]), "B": lambda x: 1 + x[0], "C": 0.2}
    model = jko.reaction_diffusion({"A + 2 B <=> C": (2, 0.5)}, initial, {"A": 1, "B": 0.1})
    return jko.Simulation(model, jko.box([(0, np.pi)], 8), **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "name", "laws"),
    [
        (network, "C", [{"A": 1, "C": 1}, {"B": 1, "C": 2}]),
        (lambda **options: cases.porous(1, 32, **options), "rho", [{"rho": 1}]),
    ],
)
def test_the_default_saves_iterations_and_costs_no_accuracy(make, name, laws):
    sims = make(solver=pickle.loads(pickle.dumps(jko.Newton()))), make(solver=jko.Newton(1e-9))
    tied, given = (sim.run(0.9, rtol=1e-3) for sim in sims)
    assert given["residual"].max() <= 1e-9 < tied["residual"].max()
    assert tied["iterations"].sum() < given["iterations"].sum()
    assert error(sims[0], sims[1].values(name), name) < 1e-4
    assert_sound(tied, laws)


def test_later_fixed_steps_have_the_whole_tolerance_again():
    sim = cases.porous(1, 32)
    rows = len(sim.run(0.3, rtol=1e-2)["t"])
    assert sim.run(0.4, dt=0.02)["residual"][rows:].max() <= 1e-9


def test_a_swarm_keeps_the_whole_tolerance_since_attraction_amplifies_noise():
    energy = jko.PowerLaw(2, 0.1) + jko.Interaction(jko.radial(lambda r: -np.exp(-(r**2))))
    sim = jko.Simulation(scalar(cases.barenblatt(0, 1), energy), jko.box([(-2, 2)], 16))
    assert sim.run(0.5, rtol=1e-2)["residual"].max() <= 1e-9


def test_a_faint_wave_beside_a_strong_change_keeps_its_own_accuracy():
    strong = jko.Species("strong", lambda x: 1 + 0.9 * np.cos(x[0]))
    faint = jko.Species("faint", lambda x: 1 + 1e-5 * np.cos(2 * x[0]))
    sim = jko.Simulation(jko.Model([strong, faint]), jko.box([(0, np.pi)], 8))
    sim.run(0.3)
    wave = 1e-5 * np.exp(-4 * 0.3) * np.cos(2 * sim.points[0])
    assert sim.values("faint") - 1 == pytest.approx(wave, abs=3e-8)


def test_a_small_drop_beside_a_large_one_spreads_as_it_would_alone():
    def drops(x, large):
        return large * (1 - (x[0] + 3) ** 2).clip(0) + 1e-4 * (1 - (x[0] - 3) ** 2).clip(0)

    sims = [
        jko.Simulation(scalar(lambda x, a=a: drops(x, a), jko.PowerLaw(2)), jko.box([(-6, 6)], 48))
        for a in (0, 1)
    ]
    for sim in sims:
        sim.run(0.5, rtol=1e-2)
    alone, beside = (cases.total(s.weights * s.values() * (s.points[0] > 1)) for s in sims)
    assert beside == pytest.approx(alone, rel=1e-3)
