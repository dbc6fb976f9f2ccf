"""The code in the README and the manual runs, and the manual matches the package."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import jko_dolfinx as jko

pytestmark = pytest.mark.serial

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_of(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def run(code, folder):
    result = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, capture_output=True, text=True, timeout=250
    )
    assert result.returncode == 0, result.stderr


@pytest.mark.slow
def test_readme_example_is_short_and_reaches_the_reference_energy(tmp_path):
    (example,) = code_of(PAGES[0])
    assert example.count("\n") <= 20
    run(example, tmp_path)
    history = jko.load(tmp_path / "results" / "clumps").history
    assert history["t"][-1] == 15
    assert history["energy"][-1] == pytest.approx(-2.415, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES[1:] if code_of(p)], ids=lambda page: page.name)
def test_code_in_the_manual_runs(page, tmp_path):
    run("\n".join(code_of(page)), tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_public_name_is_documented():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    methods = [f"sim.{name}" for name in vars(jko.Simulation) if not name.startswith("_")]
    assert [name for name in (*jko.__all__, *methods) if f"`{name}" not in page] == []
