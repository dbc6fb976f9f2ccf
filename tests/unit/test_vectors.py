"""Laws in vector instructions: their accuracy, and processors of any width."""

import math
import os
import subprocess
import sys
from unittest import mock

from mpi4py import MPI

import cases
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erf

import jko_dolfinx as jko
from jko_dolfinx.laws.laws import Laws
from jko_dolfinx.linear import tuning
from jko_dolfinx.model.laws import _UFUNCS
from jko_dolfinx.symbolic.codegen import PRELUDE
from jko_dolfinx.symbolic.expressions import SMOOTH_FUNCTIONS
from jko_dolfinx.symbolic.library import Library

pytestmark = pytest.mark.serial

NAMES = (*SMOOTH_FUNCTIONS, "sqrt", "fabs", "floor", "ceil")
ROUTINE = """
int of_{0}(long n, const double x[1][n], double out[1][n]) {{
  EACH_POINT(q, n) {{
    real value;
    gather(1, n, x, q, &value), value = {0}(value), scatter(1, n, out, q, &value);
  }}
  return 0;
}}
"""
ODD = [0, -0.0, -1, 5e-324, 1e-310, 1, 708.5, -740, 710, np.inf, -np.inf, np.nan]


def compiled(name, x):
    library = Library(MPI.COMM_WORLD, PRELUDE + "".join(map(ROUTINE.format, NAMES)), {})
    out = np.full(len(x) + 8, 7.0)
    library[f"of_{name}"](x=np.array([x], dtype=float), out=out[None, : len(x)])
    assert (out[len(x) :] == 7).all()
    return out[: len(x)]


def test_log_and_exp_are_right_to_the_last_bits():
    rng = np.random.default_rng(0)
    spread = rng.choice([-1, 1], 10**5) * 10 ** rng.uniform(-17, np.log10(707), 10**5)
    for name, x in (("exp", spread), ("log", np.exp(spread))):
        exact = getattr(np, name)(x.astype(np.longdouble))
        assert (abs(compiled(name, x) - exact) <= 1.5 * np.spacing(abs(exact.astype(float)))).all()


@pytest.mark.parametrize("name", NAMES)
@given(st.lists(st.sampled_from(ODD) | st.floats(-3, 3), max_size=11))
def test_any_number_of_any_values_gives_what_numpy_does(name, x):
    with np.errstate(all="ignore"):
        exact = (erf if name == "erf" else getattr(np, name))(np.array(x, dtype=float))
    np.testing.assert_allclose(compiled(name, x), exact, rtol=1e-14, atol=1e-320)


def test_every_function_that_a_law_may_call_compiles_and_agrees_with_numpy():
    names = [name for name in _UFUNCS if not name.startswith("logical")]  # those take truth values
    functions = [getattr(np, name) for name in names if hasattr(np, name)]
    functions = [f for f in functions if any(kinds.startswith("d") for kinds in f.types)]

    def law(f, x):
        return f(*[x + (f is np.arccosh), 0.3 + x * x][: f.nin])

    reactions = [jko.Reaction({"rho": 1}, rate=lambda c, x, f=f: law(f, x[0])) for f in functions]
    laws = Laws(MPI.COMM_WORLD, cases.scalar(1, reactions=reactions), 1)
    x = np.linspace(0.05, 0.95, 11)
    found = laws.reactions(np.ones((1, 11)), np.array([x, 0 * x, 0 * x]))
    assert len(functions) > 40
    assert found == pytest.approx(np.array([law(f, x) for f in functions]), rel=1e-13)


@given(st.integers(1, 40), st.integers(0, 10**6))
def test_a_state_is_measured_to_round_off_on_any_number_of_points(cells, seed):
    rng = np.random.default_rng(seed)
    energy = jko.PowerLaw(2) + jko.Potential(lambda x: 5 * x[0] - 3)
    noise = lambda x: 10 ** rng.uniform(-8, 0, x.shape[1])  # noqa: E731
    sim = jko.Simulation(cases.scalar(noise, energy), jko.box([(0, 1)], cells), degree=2)
    rho, state = sim.values(), sim._clock.state
    terms = sim.weights * rho * (rho + 5 * sim.points[0] - 3)
    assert abs(state.energy - math.fsum(terms)) <= 1e-15 * state.energy_scale
    assert state.masses[0] == pytest.approx(math.fsum(sim.weights * rho), rel=5e-16, abs=0)
    assert (state.lowest[0], state.highest[0]) == (rho.min(), rho.max())


def answer():
    initial = {"A": lambda x: 1 + np.cos(x[0] + x[1]) / 2, "B": 0.5, "C": 0}
    model = jko.reaction_diffusion({"A + B <=> C": (2, 0.5)}, initial, {"A": 1, "B": 0.3})
    answers = []
    for limit in (np.inf, 0):  # factorise, and then iterate
        with mock.patch.dict(tuning.LARGEST_FACTORISED, {2: limit}):
            sim = jko.Simulation(model, jko.box([(0, 2), (0, 1)], (9, 7)), degree=3)
            sim.run(0.2, 0.05, order=2)
        answers.append(cases.ordered(sim, "C"))
    return np.concatenate(answers)


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["-U__AVX512F__ -U__AVX__", "-U__AVX512F__", "-D__AVX512F__"])
def test_narrower_and_wider_vectors_give_the_same_answer(flags, tmp_path):
    """The compiler makes up a width that the processor lacks."""
    code = f"import test_vectors; test_vectors.answer().tofile({str(tmp_path / 'answer')!r})"
    variables = os.environ | {"CC": f"{os.environ.get('CC', 'cc')} {flags}"}
    variables["PYTHONPATH"] = os.pathsep.join(sys.path)
    subprocess.run([sys.executable, "-c", code], env=variables, check=True)
    assert np.fromfile(tmp_path / "answer") == pytest.approx(answer(), rel=1e-9)
