"""A field that the mesh or the steps spoil is warned of."""

import pytest
from electrolytes import DEBYE, cell, salt

import jko_dolfinx as jko
from jko_dolfinx import Influx

pytestmark = [pytest.mark.checked, pytest.mark.filterwarnings("error::jko_dolfinx.AccuracyWarning")]


@pytest.mark.slow
@pytest.mark.parametrize("cells", [1, 16, 256])
def test_a_layer_that_the_mesh_misses_is_warned_of(cells):
    sim, _, time = cell(1e-3, mesh=jko.box([(0, 1e4 * DEBYE)], cells))
    with pytest.warns(jko.AccuracyWarning, match="too coarse.* the field 'phi'.*grade it"):
        sim.run(time)


def test_so_is_a_charged_walls():
    model = salt({"x-": Influx(1e-4), "x+": Influx(-1e-4)}, 2e-8)
    with pytest.warns(jko.AccuracyWarning, match="the value of 'phi' on 'x"):
        jko.Simulation(model, jko.box([(0, 1)], 8)).steady()


@pytest.mark.parametrize("steps", [1, 3])
def test_so_is_a_fixed_step_that_spoils_only_the_field(steps):
    sim, _, time = cell(1e-3)
    with pytest.warns(jko.AccuracyWarning, match="fixed dt is too long.*in the field 'phi'"):
        sim.run(steps * time, time)
