"""The operator D, and each solver for DᵀCD, against dense algebra on Basix's own tables."""

from mpi4py import MPI

import cases
import numpy as np
import pytest
from cases import error, everywhere
from hypothesis import given
from hypothesis import strategies as st
from meshes import unit_mesh

import jko_dolfinx as jko
from jko_dolfinx.linear import tuning, two_levels
from jko_dolfinx.linear.blocks import Held
from jko_dolfinx.linear.elliptic import Elliptic
from jko_dolfinx.linear.incomplete import Incomplete
from jko_dolfinx.mesh.condensation import Condensed
from jko_dolfinx.mesh.numbering import Skeleton
from jko_dolfinx.mesh.operators import Operators
from jko_dolfinx.mesh.space import Space

pytestmark = pytest.mark.parallel

WORLD = MPI.COMM_WORLD
SHAPES = [
    ("interval", 4, 9),
    ("quadrilateral", 4, 7),
    ("quadrilateral", 1, 9),
    ("triangle", 3, 4),
    ("hexahedron", 3, 3),
    ("tetrahedron", 2, 2),
]


def tables(space, operators):
    """D in each cell, by cells, points, jets and basis functions."""
    table = space.element.basix_element.tabulate(1, space.rule.points)[..., 0]
    table = np.roll(table, operators.interior, axis=2)
    inverse = space.inverse_jacobian.reshape(space.cells, table.shape[1], *2 * [space.dimension])
    gradient = np.einsum("cqrx,rqb->cqxb", inverse, table[1:])
    values = np.broadcast_to(table[0][:, None], gradient[:, :, :1].shape)
    return np.concatenate([values, gradient], axis=2)[operators.cells]


@pytest.fixture
def small_limits(monkeypatch):
    """Make "auto" iterate, with no factorisation to fall back on."""
    monkeypatch.setattr(tuning, "LARGEST_FACTORISED", dict.fromkeys((1, 2, 3), 0))


def check_solve(seed, shape, choice, *, bound):
    (kind, degree, most), rng = shape, np.random.default_rng(seed)
    count, components, periodic, whole = rng.integers([1, 1, 0, 0], [most + 1, 4, 2, 2]).tolist()
    domain = unit_mesh(kind, count, distorted=not periodic)
    space = Space(domain, degree, periodic=(0,) * periodic)
    rng = np.random.default_rng([seed, WORLD.rank])
    cells = np.flatnonzero((rng.random(space.cells) < 0.7) | whole | (np.arange(space.cells) == 0))
    operators = Operators(space, Skeleton(space), components, cells)
    d, size = tables(space, operators), components * (1 + space.dimension)
    weights = space.by_cell(space.weights)[cells]
    tangent = np.eye(size) + rng.uniform(-0.5, 0.5, (*weights.shape, size, size)) / size

    exact = operators.fit(rng.normal(size=(components, weights.size)))
    jets = np.einsum("cqjb,cbf->cqfj", d, exact)
    assert operators.evaluate(exact) == pytest.approx(jets.reshape(operators.jet_shape), abs=1e-9)
    flux = (tangent @ jets.reshape(*weights.shape, size, 1)).reshape(jets.shape)
    load = np.einsum("cq,cqjb,cqfj->cbf", weights, d, flux, order="C")
    assert operators.test(flux.reshape(operators.jet_shape)) == pytest.approx(load, abs=1e-9)

    solver = Elliptic(operators, choice, symmetric=False, constant=True)
    for factor in (3, 1):  # the second matrix meets what is kept of the first
        solver.update(factor * tangent.reshape(-1, size, size, 1))
        found = solver.solve(load.copy())
        assert everywhere((factor * found - exact).ravel()) == pytest.approx(0, abs=bound)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@given(st.integers(0, 10**6))
def test_nested_dissection_solves_on_any_cells(shape, seed):
    check_solve(seed, shape, "direct", bound=1e-8)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_multigrid_solves_on_any_cells(small_limits, shape):
    for seed in range(3):
        check_solve(seed, shape, "auto", bound=1e-5)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_a_tangent_may_leave_out_its_zeros_and_its_twins(shape):
    (kind, degree, _), rng = shape, np.random.default_rng(0)
    space = Space(unit_mesh(kind, 2, distorted=True), degree)
    operators, size = Operators(space, Skeleton(space), 2), 2 * (1 + space.dimension)
    pattern = np.where(np.eye(size), 0, rng.integers(-1, 4, (size, size)) % 4 * 2 - 1)
    entries = rng.uniform(-0.1, 0.1, (len(space.weights), 6, 1)) + np.eye(6, 1)
    whole, sparse = Condensed(operators), Condensed(operators)
    whole.update((entries[:, pattern] * (pattern >= 0)[..., None]).copy(), None, None)
    sparse.update(entries, None, pattern)
    assert (pattern < 0).any()
    assert np.array_equal(sparse.schur, whole.schur)


@pytest.mark.serial
@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("components", [1, 3])
def test_the_incomplete_factors_multiply_to_the_matrix_on_its_own_pattern(shape, components):
    (kind, degree, _), rng = shape, np.random.default_rng(0)
    space = Space(unit_mesh(kind, 2 if kind.endswith("hedron") else 3), min(degree, 3))
    operators = Operators(space, Skeleton(space), components)
    numbers, size = operators.numbers, operators.numbers.shape[1]
    blocks = np.eye(size) + rng.uniform(-1, 1, (space.cells, size, size)) / size
    matrix, inverse = np.zeros((operators.owned,) * 2), np.eye(operators.owned)
    np.add.at(matrix, (numbers[:, :, None], numbers[:, None]), blocks)

    smoother = Incomplete(WORLD, Held(WORLD, numbers, operators.owned, components))
    smoother.update(blocks)
    vector = operators.exchange.vector.duplicate()
    for column in inverse.T:
        vector.array[:] = column
        smoother.solve(vector)
        column[:] = vector.array
    assert abs(np.linalg.inv(inverse) - matrix)[matrix != 0].max() < 1e-12


def in_a_cube(**options):
    energy = jko.Entropy() + jko.Potential(lambda x: cases.square(x) / 2)
    model = cases.scalar(cases.drift_exact(0.3, 3), energy)
    return jko.Simulation(model, jko.box([(-3, 3)] * 3, 4), degree=3, **options)


def in_other_units(**options):
    initial = {"A": lambda x: 1e12 * (2 + np.cos(x[0] * x[1])), "B": 1e-3, "C": 0}
    model = jko.reaction_diffusion({"A + B <=> C": (1e-12, 1)}, initial, {"A": 1, "B": 1e-3})
    return jko.Simulation(model, jko.box([(0, 2)] * 2, 6), **options)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda **o: cases.drift(2, 10, **o), "rho"),
        (in_a_cube, "rho"),
        (lambda **o: cases.porous(2, 10, **o), "rho"),
        (in_other_units, "B"),
    ],
)
def test_a_kept_multigrid_agrees_with_the_factorisation(small_limits, monkeypatch, make, name):
    monkeypatch.setattr(tuning, "RENEWAL", dict.fromkeys((1, 2, 3), 20))
    renewals, update = [], two_levels.TwoLevels.update
    monkeypatch.setattr(two_levels.TwoLevels, "update", lambda *a: renewals.append(update(*a)))
    sims = make(linear_solver="direct"), make()
    for sim in sims:
        history = sim.run(0.2, dt=0.02, order=2)
    assert error(sims[1], sims[0].values(name), name) < 1e-7
    assert 0 < len(renewals) < history["iterations"].sum() / 2


def test_inexact_solves_do_not_stall_newtons_method_in_steep_tails(monkeypatch):
    exact = cases.drift(2, 40, linear_solver="direct").run(0.1, 0.05, order=2)["iterations"]
    monkeypatch.setitem(tuning.LARGEST_FACTORISED, 2, 1)
    inexact = cases.drift(2, 40).run(0.1, 0.05, order=2)["iterations"]
    assert (inexact <= exact + 2).all()
