"""The equations stand apart from the solver, and a rejected step from the run."""

import cases
import numpy as np
import pytest
from cases import assert_sound, error, scalar

import jko_dolfinx as jko
from jko_dolfinx.equations.point import Part
from jko_dolfinx.equations.residual import Equations
from jko_dolfinx.equations.term import Term
from jko_dolfinx.flow import evolution, flow
from jko_dolfinx.flow.scales import Scaler
from jko_dolfinx.flow.snapshots import snapshot
from jko_dolfinx.stepping.dynamics import Method
from jko_dolfinx.stepping.schemes import take_step
from jko_dolfinx.symbolic.expressions import ZERO


class Wind(Term):
    """The flux 3ρ, along every axis."""

    def part(self, at):
        return Part(flux=3 * at.density[:, None])


class Decay(Term):
    def part(self, at):
        return Part(rate=-at.density * np.sqrt(np.exp(np.sin(at.x[0]))))


def add(monkeypatch, term):
    usual = flow.local_terms
    monkeypatch.setattr(flow, "local_terms", lambda *args: [*usual(*args), term])


def blown(**options):
    model = scalar(lambda x: 2 + np.sin(x[0]))
    return jko.Simulation(model, jko.box([(0, 2 * np.pi)], 8), periodic=(0,), **options)


@pytest.mark.parametrize(("order", "bound"), [(1, 1e-2), (2, 3e-4)])
def test_a_new_term_is_solved_with_no_change_to_the_solver(monkeypatch, order, bound):
    add(monkeypatch, Wind())
    sim = blown()
    history = sim.run(0.5, dt=0.005, order=order)
    assert_sound(history)
    assert error(sim, lambda x: 2 + np.sin(x[0] - 1.5) * np.exp(-0.5)) < bound
    assert history["iterations"].max() <= 4  # as it takes with the exact Jacobian


def test_a_new_rate_changes_the_mass_and_may_use_numpy(monkeypatch):
    add(monkeypatch, Decay())
    energy = jko.Entropy(reference=0.01)  # which the decay lowers
    model = scalar(1, energy, None, reactions=[jko.Reaction({"rho": 1}, lambda c: 0)])
    sim = jko.Simulation(model, jko.box([(0, 1)], 2))
    sim.run(0.5, dt=0.005, order=2)
    assert error(sim, lambda x: np.exp(-0.5 * np.exp(np.sin(x[0]) / 2))) < 1e-4


def test_a_flux_for_a_species_that_does_not_move_is_refused(monkeypatch):
    add(monkeypatch, Wind())
    with pytest.raises(ValueError, match="gives a flux"):
        jko.Simulation(scalar(1, mobility=None), jko.box([(0, 1)], 2)).step(0.1)


def test_alg2_refuses_a_term_that_the_paper_lacks(monkeypatch):
    add(monkeypatch, Wind())
    with pytest.raises(jko.ModelError, match="ALG2 cannot solve.*Wind"):
        blown(solver=jko.ALG2()).step(0.1)


def test_jacobian_has_only_the_entries_of_the_network():
    model = jko.reaction_diffusion({"A <=> B": (1, 2), "B <=> C": (3, 4)}, dict.fromkeys("ABC", 1))
    system = jko.Simulation(model, jko.box([(0, 1)], 2))._flow.system
    terms = [term for term in system.terms if term.applies(variational=False)]
    jacobian = Equations(system, terms).jacobian
    chain, own = np.abs(np.subtract.outer(range(3), range(3))) <= 1, np.eye(3, dtype=bool)
    expected = np.block([[np.zeros_like(own), own], [chain, chain]])
    assert np.array_equal(np.vectorize(lambda node: node is not ZERO)(jacobian), expected)


def repelled(**options):
    energy = jko.Entropy() + jko.Interaction(jko.radial(lambda r: 20 * np.exp(-(r**2))))
    model = scalar(lambda x: 1 + 0.5 * np.cos(x[0]), energy)
    return jko.Simulation(model, jko.box([(0, np.pi)], 12), **options)


@pytest.mark.filterwarnings("ignore:ALG2 has not converged")
@pytest.mark.parametrize("solver", [None, jko.ALG2(iterations=5)])
def test_a_rejected_step_leaves_no_trace(solver):
    sims = repelled(solver=solver), repelled(solver=solver)
    for sim in sims:
        sim.run(2e-4, dt=1e-4, order=2)
    clock = sims[0]._clock
    start, peaks = (clock.dynamics, clock.past, clock.memory), clock.swings.peaks
    rejected = take_step(*start, 0.5, Method(2, 1e-3), order=2, peaks=peaks)
    assert rejected.memory.implicit == (solver is None)
    for sim in sims:
        sim.run(5e-4, dt=1e-4, order=2)
    (fields, scalars), (plain_fields, plain_scalars) = (snapshot(sim._clock) for sim in sims)
    assert scalars == plain_scalars
    for name, values in plain_fields.items():
        assert fields[name] == pytest.approx(values, rel=1e-9, abs=0)


@pytest.mark.filterwarnings("ignore:ALG2 has not converged")
@pytest.mark.parametrize("solver", [None, jko.ALG2(iterations=5)])
def test_a_species_that_neither_moves_nor_reacts_keeps_every_bit(solver):
    drop = jko.Species(
        "drop", cases.barenblatt(0, 1), jko.PowerLaw(2) + jko.Potential(cases.square)
    )
    rock = jko.Species("rock", lambda x: np.exp(x[0]) / 3, mobility=None)
    sim = jko.Simulation(jko.Model([drop, rock]), jko.box([(-2, 2)], 8), solver=solver)
    before = sim.values("rock")
    sim.run(20, dt=0.5, order=2)
    assert np.array_equal(sim.values("rock"), before)


def test_no_scales_or_energy_are_checked_twice(monkeypatch):
    calls = []

    def counted(module, name):
        function = getattr(module, name)

        def wrapper(*args, **options):
            calls.append((name, args, options))  # which also keeps their ids distinct
            return function(*args, **options)

        monkeypatch.setattr(module, name, wrapper)

    counted(Scaler, "__call__")
    counted(evolution, "lowering")
    repelled().run(0.03, dt=0.01)
    cases.binding().run(0.3, dt=0.1)
    keys = [(name, *map(id, args), *options.items()) for name, args, options in calls]
    assert len(set(keys)) == len(keys) >= 12
