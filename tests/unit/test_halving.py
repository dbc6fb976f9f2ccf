"""Cells of any kind are halved in place, with their shape, their parts and their values."""

import basix.ufl
import numpy as np
import pytest
import ufl
from cases import total
from dolfinx import fem, mesh
from hypothesis import given
from hypothesis import strategies as st
from meshes import COMM, KINDS, from_cells, unit_mesh

from jko_dolfinx.mesh.facets import Facets, outer_facets
from jko_dolfinx.mesh.numbering import Skeleton
from jko_dolfinx.mesh.parts import Parts
from jko_dolfinx.mesh.space import Space
from jko_dolfinx.mesh.transfer import Transfer

pytestmark = pytest.mark.parallel


def curved(kind, degree):
    """The unit cube's image under x → x + (y², xy)/4, which keeps to cells of that degree."""
    plain = unit_mesh(kind, 2)
    axes = plain.topology.dim
    element = basix.ufl.element("Lagrange", kind, degree, shape=(axes,))
    nodes = fem.functionspace(plain, element)
    numbers = nodes.dofmap.index_map
    cells = nodes.dofmap.list[: plain.topology.index_map(axes).size_local]
    x = nodes.tabulate_dof_coordinates()[: numbers.size_local, :axes].copy()
    x[:, :2] += np.column_stack([x[:, 1] ** 2, x[:, 0] * x[:, 1]]) / 4
    cells = numbers.local_to_global(cells.ravel()).reshape(cells.shape)
    return mesh.create_mesh(COMM, cells, ufl.Mesh(element), x)


def skin():
    cube = unit_mesh("tetrahedron", 2)
    cube.topology.create_connectivity(2, 3)
    return mesh.create_submesh(cube, 2, mesh.exterior_facet_indices(cube.topology))[0]


def fork():
    x, cells = np.array([[0.0, 0], [1, 0], [2, 0], [1, 1]]), np.array([[0, 1], [1, 2], [1, 3]])
    element = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(2,)))
    mine, share = slice(None if COMM.rank == 0 else 0), mesh.create_cell_partitioner
    return mesh.create_mesh(COMM, cells[mine], element, x[mine], share(mesh.GhostMode.none, 3), 3)


MESHES = {kind: lambda kind=kind: unit_mesh(kind, 2, distorted=True) for kind in KINDS}
MESHES |= {f"curved {kind}": lambda kind=kind: curved(kind, 2) for kind in KINDS[1:]}
MESHES |= {
    "cubic triangle": lambda: curved("triangle", 3),
    "cubic hexahedron": lambda: curved("hexahedron", 3),
    "one cell": lambda: from_cells("interval", np.array([[0.0], [2]]), [[0, 1]]),
    "ghosted": lambda: mesh.create_unit_square(COMM, 3, 4, ghost_mode=mesh.GhostMode.shared_facet),
    "skin": skin,
    "fork": fork,
}


def area(space, facets):
    return total(Facets(space, facets).weights)


@pytest.mark.parametrize("name", MESHES)
def test_children_fill_their_parent_and_meet_their_neighbours(name):
    space = Space(MESHES[name](), 5)
    halves = space.halved()
    assert halves.mesh.count == 2**space.rule.dimension * space.mesh.count
    for moment in (lambda s: s.weights, lambda s: s.weights * s.points[0] * s.points[1]):
        own = space.by_cell(moment(space)).sum(axis=1)
        children = moment(halves).reshape(
            space.cells, halves.mesh.count // space.mesh.count * len(space.rule.weights)
        )
        assert children.sum(axis=1) == pytest.approx(own, rel=1e-12)
    # A facet between two children that did not share its nodes would count as a wall.
    assert area(halves, outer_facets(halves)) == pytest.approx(area(space, outer_facets(space)))


@pytest.mark.parametrize("kind", KINDS[1:])
def test_parts_keep_their_facets_although_the_marker_would_now_choose_more(kind):
    space = Space(unit_mesh(kind, 2), 1)
    parts = Parts(space, {"slot": lambda x: np.isclose(x[0], 0) & (x[1] < 0.8)})
    halves = space.halved()
    inherited = parts.on(halves)
    assert area(halves, inherited.facets("slot", [])) == pytest.approx(0.5)
    assert area(halves, inherited.facets("*", ["slot"])) == pytest.approx(2 * space.dimension - 0.5)


@pytest.mark.parametrize("kind", KINDS)
def test_periodic_faces_still_match(kind):
    halves = Space(unit_mesh(kind, 2), 2, periodic=(0,)).halved()
    on_low_face = 1.0 * (halves.by_cell(halves.points[0]).max(axis=1) < 0.25)
    reached = Skeleton(halves).nearby_max(on_low_face)
    assert reached[halves.by_cell(halves.points[0]).min(axis=1) > 0.75].all()


@pytest.mark.parametrize("kind", KINDS)
def test_polynomials_are_carried_exactly_both_ways(kind):
    def rows(space):
        x, y, z = space.points
        return np.array([1 + x**2 + x * y - z, x - 0.3 - y * z])

    space = Space(unit_mesh(kind, 2), 4)
    for other in (space, space.halved(), space.at_degree(2)):
        transfer = Transfer(space, other)
        assert transfer(rows(space) + [[9], [-9]]) == pytest.approx(rows(other) + [[9], [-9]])
        for found in transfer.side_by_side(rows(space), rows(other)):
            assert found == pytest.approx(rows(transfer.coarser), abs=1e-12)


@given(st.sampled_from(KINDS), st.integers(2, 4), st.floats(0.1, 30), st.integers(0, 99))
def test_noise_keeps_its_mass_in_each_cell_and_stays_in_range(kind, degree, power, seed):
    space = Space(unit_mesh(kind, 2, distorted=True), degree)
    noise = np.random.default_rng(seed).random((1, len(space.weights))) ** power
    for other in (space.halved(), space.at_degree(degree // 2)):
        values = Transfer(space, other)(noise, np.ones(1))
        assert ((values >= 0) & (values <= 1)).all()
        masses = (values * other.weights).reshape(space.cells, -1 if space.cells else 0).sum(axis=1)
        assert masses == pytest.approx(space.by_cell(noise[0] * space.weights).sum(axis=1))


@pytest.mark.parametrize("kind", KINDS)
def test_children_of_degree_1_give_their_parent_a_cubics_values(kind):
    space = Space(unit_mesh(kind, 2), 1)
    own, halves = (s.points.sum(axis=0, keepdims=True) ** 3 for s in (space, space.halved()))
    assert Transfer(space, space.halved()).side_by_side(own, halves)[1] == pytest.approx(own)
