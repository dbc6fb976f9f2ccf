"""Random problems from rough data, against finite volumes. None may fail or crawl."""

import warnings
from dataclasses import dataclass

import cases
import finite_volumes as fv
import numpy as np
import pytest
from cases import assert_sound, scalar
from hypothesis import given, settings
from hypothesis import strategies as st

import jko_dolfinx as jko

pytestmark = pytest.mark.checked
END, PIECES = 0.1, 4
# No cycle can be made of these, so any rates are in detailed balance.
STEPS = {
    "A + B <=> C": ([1, 1, 0, 0], [0, 0, 1, 0]),
    "2 A <=> D": ([2, 0, 0, 0], [0, 0, 0, 1]),
    "A + B <=> 2 B": ([1, 1, 0, 0], [0, 2, 0, 0]),
}


@dataclass(frozen=True)
class Pieces:
    """A function that is constant on each of PIECES parts of each axis."""

    values: list

    def __call__(self, x):
        index = np.clip((PIECES * x).astype(int), 0, PIECES - 1)
        return np.array(self.values)[tuple(index[: np.ndim(self.values)])]


def pieces(dimension):
    values = st.sampled_from([0.0, 0.0, 0.01, 1.0, 2.0])
    for _ in range(dimension):
        values = st.lists(values, min_size=PIECES, max_size=PIECES)
    return values.filter(lambda v: np.max(v) >= 1).map(Pieces)


def decades(low, high):
    return st.floats(low, high).map(lambda power: 10**power)


@st.composite
def networks(draw, dimension):
    """Return a model, and the arguments of the finite volumes that solve it."""
    steps = draw(st.lists(st.sampled_from(list(STEPS)), min_size=1, max_size=2, unique=True))
    rates = {step: (draw(decades(-1, 1.5)), draw(decades(-2, 1))) for step in steps}
    used = np.any([np.add(*STEPS[step]) for step in steps], axis=0)
    names = [name for name, on in zip("ABCD", used, strict=True) if on]
    initial = {n: draw(pieces(dimension)) if n in "AB" else Pieces(0.0) for n in names}
    diffusivity = {n: draw(decades(-1, 0)) for n in names if n in "AB" or draw(st.booleans())}

    def source(c):
        change = np.zeros_like(c)
        for step, (forward, backward) in rates.items():
            left, right = (np.array(side)[used] for side in STEPS[step])
            rate = forward * np.prod(c.T**left, axis=-1) - backward * np.prod(c.T**right, axis=-1)
            change += np.multiply.outer(right - left, rate.T)
        return change

    flux = fv.linear([diffusivity.get(name, 1e-300) for name in names])
    return jko.reaction_diffusion(rates, initial, diffusivity), {"flux": flux, "source": source}


@st.composite
def scalar_flows(draw, dimension):
    m, strength = draw(st.sampled_from([1, 2, 3])), draw(decades(-1, 0))
    speed = draw(st.sampled_from([0, -1, 2])) * strength
    energy = jko.Entropy(strength) if m == 1 else jko.PowerLaw(m, strength)
    model = scalar(draw(pieces(dimension)), energy + jko.Potential(lambda x: -speed * x.sum(0)))
    return model, {"flux": fv.porous(m, strength, speed)}


def check(problem, dimension, cells, rtol):
    model, reference = problem
    sim = jko.Simulation(model, jko.box([(0, 1)] * dimension, cells), degree=5 - dimension)
    steps = []

    def count(_):
        steps.append(sim.t)
        assert len(steps) < 200 * (1e-3 / min(rtol, 1e-3)) ** (1 / 3)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        history = sim.run(END, rtol=rtol, callback=count)
    assert_sound(history, conserved=() if model.reactions else ({"rho": 1},))
    assert all("too coarse" in str(warning.message) for warning in caught)

    start = [species.initial for species in model.species]
    fine = {"cells": 400 if dimension == 1 else 32, "rtol": 1e-4, "dimension": dimension}
    exact = fv.solve((0, 1), start, times=[END], **reference, **fine)[END]
    error = max(cases.error(sim, f, s.name) for s, f in zip(model.species, exact, strict=True))
    # The first term is the reference's own error.
    assert error < 0.005 * dimension**2 + 3 * rtol + 3 * history["space_error"][-1]
    assert error < 0.1 or caught


def problems(dimension):
    return st.one_of(networks(dimension), scalar_flows(dimension))


RTOLS = st.sampled_from([1e-3, 1e-2, 1e-4, 1e-5, 1e-6, 1e-7])


@pytest.mark.slow
@pytest.mark.serial
@settings(max_examples=6)
@given(problems(1), st.integers(8, 14), RTOLS)
def test_any_start_on_a_line(problem, cells, rtol):
    check(problem, 1, cells, rtol)


@pytest.mark.slow
@pytest.mark.serial
@settings(max_examples=40)
@given(problems(1), st.integers(8, 20), RTOLS)
def test_many_starts_on_a_line(problem, cells, rtol):
    check(problem, 1, cells, rtol)


@pytest.mark.slow
@settings(max_examples=8)
@given(problems(2), st.integers(4, 6), RTOLS)
def test_any_start_on_a_square(problem, cells, rtol):
    check(problem, 2, cells, rtol)
