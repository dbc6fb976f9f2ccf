"""The code in the README and the manual runs, and the manual matches the package."""

import ast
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


def run(code, folder, *launcher):
    """Only the page about the check may give its warning."""
    quiet = "-Wignore:invalid escape sequence:SyntaxWarning"  # from a docstring in POT
    command = [*launcher, sys.executable, quiet, "-c", code]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=250)
    assert result.returncode == 0, result.stderr
    assert ("Warning" in result.stderr) == ("# AccuracyWarning" in code), result.stderr
    return result.stdout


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


@pytest.mark.slow
def test_the_tutorial_for_mpi_runs_on_two_ranks(tmp_path):
    mesh, *script = code_of(ROOT / "docs" / "tutorial-gmsh.md")
    run(mesh, tmp_path)
    printed = run("\n".join(script), tmp_path, Path(sys.executable).with_name("mpirun"), "-n", "2")
    assert printed.count("enters") == 1 and (tmp_path / "pipe.png").exists()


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
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [name for name in jko.__all__ if f"::: jko_dolfinx.{name}\n" not in reference] == []


def test_every_demo_is_in_the_gallery():
    shown = re.findall(
        r"\.png\)\]\(\.\./demos/(\w+)", (ROOT / "docs/gallery.md").read_text("utf-8")
    )
    assert {*shown, "reproduce"} == {path.stem for path in (ROOT / "demos").glob("*.py")}


def test_troubleshooting_quotes_the_packages_own_words():
    trees = [ast.parse(path.read_text("utf-8")) for path in (ROOT / "jko_dolfinx").rglob("*.py")]
    nodes = (node for tree in trees for node in ast.walk(tree))
    words = "\n".join(str(node.value) for node in nodes if isinstance(node, ast.Constant))
    page = (ROOT / "docs" / "troubleshooting.md").read_text(encoding="utf-8")
    quotes = re.findall(r"^\| `(.*?)` \|", page[page.index("## The model") :], re.MULTILINE)
    assert len(quotes) > 40 and [quote for quote in quotes if quote not in words] == []


@pytest.mark.slow
def test_the_site_typesets_its_formulas_and_loads_nothing_from_the_web(tmp_path):
    pytest.importorskip("mkdocs")
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "-d", tmp_path], cwd=ROOT, check=True)
    pages = {path.name: path.read_text(encoding="utf-8") for path in tmp_path.glob("*.html")}
    assert pages["paper.html"].count("<math") > 10 and "Dirichlet" in pages["reference.html"]
    for name, text in pages.items():
        assert not re.findall(r'<(?:script|link|img)[^>]*="(?:https?:)?//', text), name
        prose = re.sub(r"<code.*?</code>|<script.*?</script>", "", text, flags=re.DOTALL)
        assert "$" not in prose and "\\(" not in prose, name
