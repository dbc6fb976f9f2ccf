"""Bad energies, obstacles and matrices of mobilities are named."""

import pickle

import numpy as np
import pytest
from energy_cases import mixing
from hypothesis import given
from hypothesis import strategies as st
from standard_problems import UNIT

import jko_dolfinx as jko
from jko_dolfinx import (
    Fixed,
    GradientEnergy,
    Influx,
    JointEnergy,
    LocalEnergy,
    Model,
    ModelError,
    Reaction,
    Species,
    Variable,
    box,
)
from jko_dolfinx.equations.domain import Domain
from jko_dolfinx.laws.energies import EnergyGraphs

PAIR = [Species("u", 0.3), Species("v", 0.3)]
MIXING = JointEnergy(mixing)


def square(c):
    return c**2


def simulation(species, *reactions, solver=None, **shared):
    return jko.Simulation(Model(species, reactions, **shared), box(UNIT, 4), solver=solver)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: GradientEnergy(-1), "the coefficient κ of GradientEnergy is -1"),
        (lambda: LocalEnergy(square, bounds=(1, 0)), r"bounds of LocalEnergy are \(1, 0\)"),
        (lambda: LocalEnergy(square, bounds=1), "bounds of LocalEnergy are 1"),
        (lambda: LocalEnergy(square, bounds=(0, np.nan)), "bounds of LocalEnergy"),
        (lambda: Species("u", 1, LocalEnergy(square, bounds=(-1, 1))), "use a Variable"),
        (lambda: Species("u", 1, MIXING), "belongs to the whole model"),
        (
            lambda: Model([Variable("v", 0)], energy=JointEnergy(lambda c: c["v"] ** 4)),
            "would drive nothing",
        ),
        (
            lambda: Variable("v", 0, energy=GradientEnergy(1), boundary={"x-": Fixed(0)}),
            "For Allen–Cahn's equation",
        ),
        (lambda: JointEnergy(3), "the law of JointEnergy is 3"),
        (lambda: Model(PAIR, energy=jko.Entropy()), "All other energies belong to a Species"),
        (lambda: Model(PAIR, energy=mixing), r"Give JointEnergy\(f\)"),
        (lambda: Model(PAIR, energy=JointEnergy(lambda c: c["w"])), "JointEnergy.*unknown.*'w'"),
        (lambda: Model(PAIR, energy=JointEnergy(lambda c: jko.grad("u")[0])), "holds grad"),
        (lambda: Model(PAIR, mobilities={("u", "v"): 0, ("v", "u"): 0}), "is given twice"),
        (lambda: Model(PAIR, mobilities={("u", "u"): 0}), "lies on the diagonal"),
        (lambda: Model(PAIR, mobilities={("u", "w"): 0}), "unknown species 'w'"),
        (lambda: Model(PAIR, mobilities={"uv": 0}), "Map pairs of names to laws"),
        (lambda: Model([*PAIR, Variable("T", 0)], mobilities={("u", "T"): 0}), "is no Species"),
        (lambda: Variable("T", 0, energy=jko.Interaction(square)), "acts on densities alone"),
        (
            lambda: simulation([Variable("T", 0, storage=0, energy=GradientEnergy(1))]),
            "its storage",
        ),
    ],
)
def test_what_is_wrong_in_form_is_named(make, message):
    with pytest.raises(ModelError, match=message):
        make()


def held(initial, **more):
    return Species("u", initial, LocalEnergy(square, bounds=(1, 3)), **more)


def order(initial, f, **more):
    return Variable("v", initial, diffusivity=1, energy=LocalEnergy(f, **more))


@pytest.mark.slow_after_first
@pytest.mark.parallel
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: simulation(PAIR, energy=JointEnergy(lambda c: 9 * c["u"] * c["v"])),
            "energy of 'u' and 'v' is not convex for u = 0.3.*GradientEnergy",
        ),
        (
            lambda: simulation([Species("u", 1, LocalEnergy(lambda u: -(u**2)))]),
            "not convex.*GradientEnergy",
        ),
        (lambda: simulation([order(0, lambda v: v**4 - v**2)]), "energy of 'v' is not convex"),
        (lambda: simulation(PAIR, mobilities={("u", "v"): 0.31}), "not positive semidefinite"),
        (
            lambda: simulation([PAIR[0], Species("v", lambda x: x[0])], energy=MIXING),
            r"ends where 'u' \+ 'v' is 1, but the initial densities make that 1.0",
        ),
        (lambda: simulation([held(0.5)]), "'u' reaches 0.5, but its laws end at 1"),
        (lambda: simulation([held(4)]), "'u' reaches 4, but its laws end at 3"),
        (lambda: simulation([order(-2, square, bounds=(-1, 1))]), "'v' reaches -2.*end at -1"),
        (
            lambda: simulation([order(lambda x: 1.5 * x[0], lambda v: -np.log(1 - v**2))]),
            "'v' reaches 1.48.*end at 1",
        ),
        (lambda: simulation([held(2)], solver=jko.ALG2()), "ALG2 cannot solve.*obstacle"),
        (lambda: simulation(PAIR, energy=MIXING, solver=jko.ALG2()), "ALG2 cannot.*joint energy"),
        (lambda: simulation(PAIR, mobilities={("u", "v"): 0.1}, solver=jko.ALG2()), "of a pair"),
        (
            lambda: simulation([Species("u", 1, GradientEnergy(1))], solver=jko.ALG2()),
            "ALG2 cannot solve.*gradient energy",
        ),
    ],
)
def test_so_is_what_is_wrong_for_the_initial_data(make, message):
    with pytest.raises(ModelError, match=message):
        make()


FED = Reaction({"u": 1}, rate=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "end", "message"),
    [
        (
            lambda: simulation(PAIR, FED, energy=JointEnergy(lambda c: c["u"] * c["v"] * 2)),
            0.533,
            "not convex",
        ),
        (lambda: simulation(PAIR, FED, energy=MIXING), 0.4, r"'u' \+ 'v' has reached 1.*the rates"),
        (lambda: simulation([held(2)], Reaction({"u": -1}, rate=1)), 1, "'u' has reached 1"),
        (lambda: simulation([held(2, boundary={"x-": Influx(1)})]), 1, "'u' has reached 3.*wall"),
        (lambda: simulation([held(2, boundary={"x-": Fixed(0)})]), 0, "fixed value of 'u' is 0"),
        (
            lambda: simulation(
                [Species(n, 0.3, boundary={"*": Fixed(0.6)}) for n in "uv"], energy=MIXING
            ),
            0,
            "the fixed values make that 1.2",
        ),
        (
            lambda: simulation([order(0, square, bounds=(-1, 1))], Reaction({"v": 1}, rate=1)),
            1,
            "'v' has reached 1",
        ),
    ],
)
def test_or_for_what_a_run_comes_to(make, end, message):
    sim = make()
    with pytest.raises(ModelError, match=message):
        sim.run(2)
    assert end / 2 <= sim.t <= 1.01 * end


def test_a_joint_energy_is_split_and_its_end_is_found():
    def energy(c):
        u, v = c["u"], c["v"]
        return 2 * (u * np.log(u / (8 - 2 * u - 4 * v)) - v**2 / 3) + np.log(u + v)

    given = EnergyGraphs(
        Model([Species("u", 1, None), Species("v", 1, None)], energy=JointEnergy(energy))
    )
    assert given.shares.tolist() == [[0.25, 0.5]]
    assert [sorted(own.variables) for own in given.own] == [[], [("density", "v")]]


def product(c):
    return c["u"] * c["v"]


def test_such_a_model_can_be_pickled():
    model = Model(PAIR, energy=MIXING, mobilities={("u", "v"): product})
    assert pickle.loads(pickle.dumps(model))._owned == model._owned


@given(st.integers(0, 10**6))
def test_the_background_leads_into_the_interior(seed):
    rng = np.random.default_rng(seed)
    shares = rng.integers(0, 2, (2, 4)) * 10 ** rng.uniform(-3, 3, 4)
    ceiling = 1 / np.maximum(shares.max(axis=0), 1e-3)
    domain = Domain(np.zeros(4), ceiling, shares)
    density = domain.clipped(ceiling[:, None] * rng.uniform(-1, 2, (4, 50)))
    assert (domain.vacancies(density) >= 0).all()
    inner = density + domain.inward(density, domain.at_most(ceiling * 10 ** rng.uniform(-6, 0, 4)))
    assert (domain.vacancies(inner) > 0).all() and (domain.barrier(inner) > 0).all()
