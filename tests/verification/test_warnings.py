"""With the defaults, an answer that is over 5% off is warned of, and one right to 1% is not."""

import pytest
from problems import outcome

pytestmark = pytest.mark.checked
slow = pytest.mark.slow
WRONG = ["gierer_meinhardt_thin", "pellet, 28 cells", "bath", "voltammetry", "plasma_permeation"]
WRONG += ["thiele", "electrode", "variance"]
RIGHT = ["late", "strip", "pdex3", "layer, 8 cells, t = 5"]
STANDARD = ["gierer_meinhardt_thin, 48 cells", "pellet", "tmap_1d", "nagumo", "diode", "akzo"]


@slow
@pytest.mark.parametrize("name", [*WRONG, *(pytest.param(n, marks=slow) for n in STANDARD[:2])])
def test_a_wrong_answer_is_warned_of(name):
    found = outcome(name)
    assert found.verdict == "wrong but warned"
    assert found.said.startswith("the mesh is too coarse")


@slow
@pytest.mark.parametrize("name", [*RIGHT, *(pytest.param(n, marks=slow) for n in STANDARD[2:])])
def test_a_right_answer_is_not(name):
    found = outcome(name)
    assert (found.verdict, found.error < 0.01) == ("right", True)
