"""The rules of docs/architecture.md."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

import jko_dolfinx as jko

pytestmark = pytest.mark.serial

PACKAGE = Path(jko.__file__).parent
FILES = sorted(PACKAGE.rglob("*.py"))


def parts_in_order():
    page = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text(encoding="utf-8")
    table = page[page.index("| Part |") :].partition("\n\n")[0]
    names = re.findall(r"`(\w+)", "".join(row.split("|")[1] for row in table.splitlines()))
    return [*names, "__init__"]


def part_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def imports(path):
    """The dotted names that a file imports, with the package's own made absolute."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = path.relative_to(PACKAGE.parent).parts[: -node.level] if node.level else ()
            module = [*base, *filter(None, [node.module])]
            yield from (".".join([*module, alias.name]) for alias in node.names)


def own_parts(path):
    return {name.split(".")[1] for name in imports(path) if name.startswith("jko_dolfinx.")}


def test_imports_point_only_up_the_table():
    order = parts_in_order()
    assert {part_of(path) for path in FILES} == set(order)
    wrong = [
        (str(path), part)
        for path in FILES
        for part in own_parts(path)
        if order.index(part) > order.index(part_of(path))
    ]
    assert wrong == []


def test_no_files_import_each_other_in_a_cycle():
    files = {".".join(p.relative_to(PACKAGE.parent).with_suffix("").parts): p for p in FILES}
    graph = {
        name: {own for full in imports(path) for own in (full, full.rpartition(".")[0])} & {*files}
        for name, path in files.items()
    }
    assert {*graphlib.TopologicalSorter(graph).static_order()} == {*files}
    assert sum(map(len, graph.values())) > len(files)


def test_a_model_knows_no_mesh_and_output_no_solver():
    for path in FILES:
        if part_of(path) == "model":
            assert not {n.split(".")[0] for n in imports(path)} & {"mpi4py", "dolfinx", "petsc4py"}
            assert own_parts(path) <= {"model", "symbolic", "errors", "arrays"}
        if part_of(path) in ("output", "pictures"):
            assert not own_parts(path) & {"flow", "linear", "nonlinear", "stepping"}


@pytest.mark.parametrize("part", ["linear", "nonlinear", "stepping"])
def test_the_solvers_and_the_stepper_know_no_physics(part):
    """They see the table of unknowns, and terms through their interface."""
    physics = {"model", "convolution", "laws", "data", "stabilization", "terms", "flow"}
    features = re.compile("taxis|electrode|charge|velocit|kernel|interaction|influx|wall", re.I)
    for path in (path for path in FILES if part_of(path) == part):
        assert not own_parts(path) & physics, path
        assert not features.findall(path.read_text(encoding="utf-8")), path


def test_only_the_library_calls_c():
    callers = {path.name for path in FILES if "ctypes" in imports(path)}
    assert callers == {"library.py", "compiler.py"}


def test_tuning_constants_stand_in_their_parts_tuning_file():
    """Small whole numbers, and a half, are indices and the arithmetic of a formula."""
    bare = [
        f"{path}:{node.lineno}: {node.value}"
        for path in FILES
        if (PACKAGE / part_of(path) / "tuning.py").exists()
        # The last two hold documented limits, and a file format.
        and path.name not in ("tuning.py", "limits.py", "fingerprint.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Constant)
        and type(node.value) in (int, float)
        and node.value not in (0, 0.5, 1, 2, 3, 4)
    ]
    assert bare == []
