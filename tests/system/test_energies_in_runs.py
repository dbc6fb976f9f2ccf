"""Gradient and joint energies with checkpoints, the check, `solve` and the iterative solver."""

from dataclasses import replace

import energy_cases
import numpy as np
import pytest
from standard_problems import UNIT

import jko_dolfinx as jko
from jko_dolfinx import GradientEnergy, JointEnergy, LocalEnergy, Model, Simulation, Species, box
from jko_dolfinx.linear import elliptic, tuning

slow, parallel = pytest.mark.slow, pytest.mark.parallel


def blend(kappa=0.01, chi=3, pair=-1, high=1):
    def energy(c):
        return energy_cases.mixing(c) + chi * c["u"] * c["v"] + c["u"] * c["p"]

    def start(x):
        return 0.3 + 0.1 * np.cos(np.pi * x[0])

    well = LocalEnergy(lambda p: -(p**2), bounds=(-1, high)) + GradientEnergy(0.01)
    species = [
        Species("u", start, GradientEnergy(kappa), lambda u: u * (1 - u)),
        Species("v", 0.3, GradientEnergy(0.01), lambda v: v * (1 - v)),
        jko.Variable("p", lambda x: np.cos(np.pi * x[0]) / 2, diffusivity=1, energy=well),
    ]
    pairs = {("u", "v"): lambda c: pair * c["u"] * c["v"]}
    return Simulation(Model(species, energy=JointEnergy(energy), mobilities=pairs), box(UNIT, 16))


@slow
@parallel
def test_a_run_resumes_only_as_its_own_model(folder):
    whole = blend()
    whole.run(0.05)
    whole.run(0.1)
    blend().run(0.05, output=folder)
    for change, part in (
        ({"kappa": 0.02}, "gradient energ"),
        ({"chi": 2}, "joint energy"),
        ({"pair": -0.5}, "mobility of"),
        ({"high": 2}, "obstacles"),
    ):
        with pytest.raises(jko.ModelError, match=part):
            blend(**change).run(0.1, output=folder, if_exists="resume")
    history = (resumed := blend()).run(0.1, output=folder, if_exists="resume")
    assert np.diff(history["energy"]).max() < 0
    for name in "uvp":
        assert resumed.values(name) == pytest.approx(whole.values(name), abs=1e-5)


@slow
@pytest.mark.checked
def test_interfaces_that_the_mesh_misses_are_warned_of_and_solve_finds_them():
    problem = energy_cases.spinodal_growth()
    start = replace(problem.model.species[0], initial=lambda x: 0.45 + 0.1 * np.cos(np.pi * x[0]))
    for length in (1, 4):  # at the latter, κ alone does not outweigh the concavity in a cell
        with pytest.warns(jko.AccuracyWarning, match="too coarse|unchecked"):
            Simulation(Model([start]), box([(0, length)], 2)).run(0.2)
    film = energy_cases.thin_film()
    assert film.error(jko.solve(film.model, box(film.bounds, 8), film.end, tolerance=1e-3)) < 1e-3


@slow
@parallel
def test_the_iterative_solvers_count_stays_level(monkeypatch):
    monkeypatch.setitem(tuning.LARGEST_FACTORISED, 2, 0)
    counts, solve = [], elliptic.Elliptic.solve

    def counted(solver, moments):
        result = solve(solver, moments)
        counts[-1] += [solver.iterations] * (result.shape[2] > 1)
        return result

    monkeypatch.setattr(elliptic.Elliptic, "solve", counted)
    for cells in (32, 128):
        counts.append([])
        energy_cases.pfhub().simulation(cells, degree=2).step(0.5)
    assert 1 < np.mean(counts[1]) < 1.5 * np.mean(counts[0]) < 25
