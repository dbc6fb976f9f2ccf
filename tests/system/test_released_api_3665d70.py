"""Every name and argument that release 3665d70 added, called by position and by keyword.

Only ever add to this file: it stands for the programs that users have written.
"""

import pickle
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from cases import error, total
from dolfinx import fem, mesh
from dolfinx.io.gmsh import MeshData

import jko_dolfinx as jko

pytestmark = pytest.mark.checked
UNIT = [(0, 1)]
COLUMNS = ["t", "dt", "energy", "mass_u", "min_u", "max_u", "iterations", "residual", "seconds"]


def line(*species, cells=4, **parts):
    return jko.Simulation(jko.Model(species, **parts), jko.box(UNIT, cells))


def test_conditions_and_what_enters_through_them():
    """At rest the flux u − u′ is 1 everywhere, so u = 1."""
    for walls in (
        {"x-": jko.Fixed(1), "x+": jko.Outflow()},
        {"x-": jko.Fixed(value=lambda x, t: 1 + 0 * x[0]), "*": jko.Outflow()},
        {"x-": jko.Influx(1), "x+": jko.Influx(rate=lambda c: -c["u"])},
    ):
        sim = line(jko.Species("u", 2, boundary=walls, velocity=[1], taxis={}))
        history = sim.run(0.1)
        report = sim.steady()
        assert (sim.t, report.iterations > 0, report.residual < 1e-8) == (0.1, True, True)
        assert sim.inflow("x-") == sim.inflow(part="x-", name="u") == pytest.approx(1)
        assert sim.inflow("x+", "u") == pytest.approx(-1)
        inflows = [f"inflow_u_{part}" for part in walls]
        assert list(history) == [*COLUMNS, "space_error", *inflows]
        assert sum(history[c][-1] for c in inflows) == pytest.approx(history["mass_u"][-1] - 2)
        assert 0 <= history["space_error"][-1] < 0.01


def test_named_parts_and_symmetries():
    walls = {"u": {"skin": jko.Influx(1)}}
    model = jko.reaction_diffusion({}, {"u": 1}, {"u": 1}, boundary=walls, velocity=None)
    skin = {"skin": lambda x: np.isclose(x[0], 1)}
    for symmetry, area in ((None, 1), ("cylindrical", 2 * np.pi), ("spherical", 4 * np.pi)):
        sim = jko.Simulation(model, jko.box(UNIT, 4), boundaries=skin, symmetry=symmetry)
        assert np.ptp(sim.run(0.5, 0.05)["mass_u"]) == pytest.approx(area / 2)


def test_rates_as_numbers_and_as_laws_of_densities_position_and_time():
    """u′ = 1 + 2t − u + 0·x, from 1."""
    reactions = [
        jko.Reaction({"u": 1}, rate=1),
        jko.Reaction(change={"u": 1}, mobility=None, rate=lambda c, x, t: 2 * t + 0 * x[0]),
        jko.Reaction({"u": -1}, rate=lambda c: np.interp(c["u"], [0, 9], [0, 9])),
    ]
    network = {"0 -> u": lambda c, x, t: 1 + 2 * t, "u -> 0": 1}
    for model in (
        jko.Model([jko.Species("u", 1)], reactions, ()),
        jko.reaction_diffusion(network, {"u": 1}, {"u": 1}, boundary={}, velocity=[0]),
    ):
        sim = jko.Simulation(model, jko.box(UNIT, 2))
        sim.run(1, rtol=1e-5)
        assert sim.mass() == pytest.approx(1 + 2 / np.e, rel=1e-4)


def test_fields_and_taxis_by_position_and_by_keyword(folder):
    """−2φ″ + 2φ = 2 with φ = 0 on both walls, and u ∝ exp φ at rest."""
    grounded = {"x-": jko.Fixed(0), "x+": jko.Fixed(0)}
    medium = {"permittivity": 2, "screening": 2, "background": 2, "boundary": grounded}
    u = jko.Species("u", 1, taxis={"phi": lambda c: c["u"]})
    for field in (
        jko.Field("phi", {}, **medium),
        jko.Field(name="phi", charges={"u": 1e-12}, attractive=True, **medium),
    ):
        sim = line(u, fields=[field])
        sim.run(3, output=folder, if_exists="replace")
        phi = 1 - np.cosh(sim.points[0] - 0.5) / np.cosh(0.5)
        assert sim.values("phi") == pytest.approx(phi, abs=1e-6)
        assert sim.density("phi").name == "phi"
        assert error(sim, np.exp(phi) / total(sim.weights * np.exp(phi))) < 1e-4
    result, middle = jko.load(folder), pytest.approx([1 - 1 / np.cosh(0.5)], abs=1e-6)
    assert list(result.names) == ["u", "phi"]
    assert sim.sample([[0.5]], "phi") == middle
    assert result.sample([[0.5]], "phi", 3) == middle
    assert result.sample(x=[[0.5]], name="phi", t=None) == middle


def test_mobilities_of_other_densities_as_arrays_and_with_data():
    """Each gives the diffusivity 2."""
    domain = jko.box(UNIT, 4)
    two = fem.Function(fem.functionspace(domain, ("Lagrange", 1)))
    two.x.array[:] = 2
    cells = np.arange(domain.topology.index_map(1).size_local, dtype=np.int32)
    tags = mesh.meshtags(domain, 1, cells, np.ones_like(cells))
    named = MeshData(domain, tags, None, None, None, {"rod": SimpleNamespace(dim=1, tag=1)})
    data = [
        jko.Coefficient(lambda x: 2 + 0 * x[0]),
        jko.Coefficient(source=two),
        jko.Coefficient({"rod": 2}),
        jko.Coefficient(jko.gridded([2, 2], UNIT)),
    ]
    for mobility in (
        lambda u: jko.density_of("b") * u,
        lambda u: np.array([[jko.density_of(name="b") * u]]),
        *(lambda u, D=D: D * u for D in data),
    ):
        u = jko.Species("u", lambda x: 2 + np.cos(np.pi * x[0]), mobility=mobility)
        sim = jko.Simulation(jko.Model([u, jko.Species("b", 2, mobility=None)]), named)
        sim.run(0.05)
        assert error(sim, lambda x: 2 + np.cos(np.pi * x[0]) * np.exp(-(np.pi**2) / 10), "u") < 1e-3


def test_images_point_masses_and_potentials_that_move():
    for initial, mass in (
        (jko.gridded([1, 3], UNIT), 2),
        (jko.gridded(values=np.array([1, 3]), bounds=[(0, 0.5)]), 1),
        (jko.point_masses([[0.3, 0.6]]), 2),
        (jko.point_masses([[0.3, 0.6]], [1, 2]), 3),
        (jko.point_masses(points=[[0.3]], masses=4), 4),
    ):
        sim = line(jko.Species("u", initial, jko.Entropy() + jko.Potential(lambda x, t: t * x[0])))
        assert sim.mass() == pytest.approx(mass)


def test_every_order_with_fixed_steps_and_as_a_limit():
    u = jko.Species("u", lambda x: 2 + np.cos(np.pi * x[0]))
    for order in range(1, 6):
        for dt in (0.005, None):
            (sim := line(u)).run(0.1, dt, order=order)
            assert error(sim, lambda x: 2 + np.cos(np.pi * x[0]) * np.exp(-0.1 * np.pi**2)) < 5e-3


def test_released_filters_still_catch_the_warnings():
    assert issubclass(jko.AccuracyWarning, UserWarning)
    silt = jko.Species("u", 1, jko.Entropy() + jko.Potential(lambda x: 1000 * x[0]))
    wave = jko.Species("u", lambda x: 1 + np.cos(np.pi * x[0]))
    for start, call in (
        ("the mesh is too coarse", lambda: line(silt).run(1, rtol=0.02)),
        ("the fixed dt is too long", lambda: line(wave).run(0.2, 0.2)),
        ("rtol = 1e-12 cannot be met", lambda: line(wave).run(1e-6, rtol=1e-12)),
    ):
        with warnings.catch_warnings(), pytest.raises(jko.AccuracyWarning):
            warnings.filterwarnings("error", start, jko.AccuracyWarning)
            call()


def test_a_model_can_be_pickled():
    model = jko.reaction_diffusion({"u -> 0": 1}, {"u": 1}, {"u": 1})
    sim = jko.Simulation(pickle.loads(pickle.dumps(model)), jko.box(UNIT, 2))
    assert sim.run(1)["mass_u"][-1] == pytest.approx(1 / np.e, rel=3e-3)
