"""Typed calls into C, the elimination on graphs, and the C that the package compiles."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

from mpi4py import MPI

import cases
import numpy as np
import pytest
import variable_cases
from hypothesis import given
from hypothesis import strategies as st

import jko_dolfinx as jko
from jko_dolfinx.linear import tuning
from jko_dolfinx.symbolic import library
from jko_dolfinx.symbolic.expressions import ZERO, number
from jko_dolfinx.symbolic.sparse import backward, factorised, forward, graphs

SCALE = """
int scale(long n, double factor, const double values[M][n], double out[M][n + 1]) {
  for (int i = 0; i < M; i++)
    for (long q = 0; q < n; q++) out[i][q + 1] = factor * values[i][q];
  return 0;
}
"""


@pytest.fixture(scope="module")
def scale():
    return library.Library(MPI.COMM_WORLD, SCALE, {"M": 2})["scale"]


def read_only(array):
    array.flags.writeable = False
    return array


def test_routine_takes_its_sizes_from_its_arrays(scale):
    for n in (3, 0, 5):
        values, out = read_only(np.arange(2.0 * n).reshape(2, n)), np.zeros((2, n + 1))
        scale.bind(values=values)(factor=2, out=out)
        assert np.array_equal(out[:, 1:], 2 * values)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"values": np.ones((3, 3))}, r"values .* \(2, 3\), and is float64 \(3, 3\)"),
        ({"out": np.ones((2, 3))}, r"out .* \(2, 4\)"),
        ({"n": 4}, r"values .* \(2, 4\)"),
        ({"values": np.ones((2, 3), dtype=np.float32)}, "float32"),
        ({"values": np.ones((3, 2)).T}, "contiguous"),
        ({"out": read_only(np.ones((2, 4)))}, "read-only"),
        ({"out": None}, "NoneType"),
        ({"values": [[1.0] * 3] * 2}, "list"),
        ({"factor": np.ones(2)}, "scalar|real number"),
        ({"offset": 1}, "no parameter offset"),
    ],
)
def test_a_wrong_argument_is_an_exception(scale, wrong, message):
    with pytest.raises(TypeError, match=message):
        scale(**{"factor": 2, "values": np.ones((2, 3)), "out": np.ones((2, 4))} | wrong)


def test_a_missing_argument_is_an_exception(scale):
    with pytest.raises(TypeError, match="lacks.*out"):
        scale(factor=2, values=np.ones((2, 3)))


def value(node):
    """Of sums and products the graphs take the value by themselves."""
    if node.op == "number":
        return node.value
    return getattr(np, node.op)(*map(value, node.args))


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(0, 2))
def test_elimination_on_graphs_solves_a_sparse_system(seed, pivots, others):
    rng, size = np.random.default_rng(seed), pivots + others
    matrix = rng.normal(size=(size, size)) * (rng.random((size, size)) < 0.4) + 8 * np.eye(size)
    exact, values = rng.normal(size=size), np.vectorize(value, otypes=[float])
    lu = factorised(graphs(matrix.shape) + matrix, pivots)
    load = forward(lu, pivots, graphs(size) + matrix @ exact)
    assert values(lu[pivots:, pivots:]) @ exact[pivots:] == pytest.approx(values(load[pivots:]))
    found = backward(lu, load[:pivots], graphs(others) + exact[pivots:])
    assert values(found) == pytest.approx(exact[:pivots])


def test_elimination_keeps_the_zeros_of_a_band():
    band = np.diag([4.0] * 5) + np.diag([1.0] * 4, 1) + np.diag([1.0] * 4, -1)
    lu = factorised(np.vectorize(number, otypes=[object])(band), 5)
    assert np.array_equal(np.vectorize(lambda node: node is ZERO)(lu), band == 0)


@pytest.mark.slow
@pytest.mark.serial
@pytest.mark.filterwarnings("ignore:ALG2 has not converged")
def test_all_c_is_formatted_and_compiles_without_warnings(monkeypatch):
    sources, build = set(), library.shared_object
    monkeypatch.setattr(library, "shared_object", lambda c, s: sources.add(s) or build(c, s))
    law = cases.scalar(1, jko.PowerLaw(8.5), lambda r, x: r**8 * np.where(x[0] > 0, 1, 2))
    walls = {"x-": jko.Fixed(1), "x+": jko.Influx(lambda c: -c["rho"])}
    porous = cases.scalar(1, jko.PowerLaw(2), boundary=walls, velocity=[1])
    monkeypatch.setitem(tuning.LARGEST_FACTORISED, 3, 0)
    for sim, order in (
        (jko.Simulation(porous, jko.box([(0, 1)], 2)), 1),
        (jko.Simulation(law, jko.box([(0, 1)] * 3, 1), degree=1), 1),
        (variable_cases.loam().simulation(2), 1),
        (cases.binding(), 2),
        (cases.binding({"A": 1}), 1),
        (cases.binding(solver=jko.ALG2(iterations=1)), 1),
        (cases.block(solver=jko.ALG2(iterations=1)), 1),
    ):
        sim.run(0.01, 0.01, order=order)
    package = Path(jko.__file__).parent
    for file in package.rglob("*.[ch]"):
        assert any(file.read_text(encoding="utf-8") in source for source in sources), file

    style = f"--style=file:{Path(__file__).parents[2] / '.clang-format'}"
    formatter = [str(Path(sys.executable).with_name("clang-format")), style]
    compiler = [*shlex.split(os.environ.get("CC", "cc")), "-std=gnu11", "-O3", "-fopenmp-simd"]
    compiler += ["-Wall", "-Wextra", "-Werror", "-x", "c", "-", "-c", "-o", os.devnull]
    for source in sources:
        compiled, formatted = (
            subprocess.run(command, input=source, capture_output=True, encoding="utf-8")
            for command in (compiler, formatter)
        )
        assert compiled.returncode == 0, compiled.stderr
        assert formatted.stdout == source
