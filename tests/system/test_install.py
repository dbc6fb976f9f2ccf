"""The package as others get it: built, installed elsewhere, and started in the wrong setting."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.serial

ROOT = Path(__file__).resolve().parents[2]


def run(*command, cwd=None, check=True, **variables):
    # An inherited PYTHONPATH could supply the checkout in place of the installed package.
    inherited = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    result = subprocess.run(
        command, cwd=cwd, env=inherited | variables, capture_output=True, text=True, timeout=900
    )
    assert not check or result.returncode == 0, result.stdout + result.stderr
    return result


def start(code, *launcher, **variables):
    """Run Python code in this environment, where it may fail."""
    path = os.environ.get("PYTHONPATH", "")
    command = *launcher, sys.executable, "-c", code
    return run(*command, cwd=ROOT, check=False, PYTHONPATH=path, **variables)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    pytest.importorskip("hatchling")
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=ROOT)
    (path,) = folder.glob("*.whl")
    return path


@pytest.fixture
def from_wheel(wheel):
    return f"jko-dolfinx[dolfinx] @ {wheel.as_uri()}"


@pytest.fixture
def from_git(tmp_path):
    """A repository of the working tree as git sees it, so that uncommitted work is tested."""
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("not a git checkout")
    repository = tmp_path / "repository"
    run("git", "init", repository)
    git = "git", f"--git-dir={repository / '.git'}", f"--work-tree={ROOT}"
    run(*git, "add", ".", cwd=ROOT)
    author = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    run(*git, *author, "commit", "--no-gpg-sign", "--no-verify", "-m", "Snapshot", cwd=ROOT)
    # Older versions of pip refuse a URL without a host.
    return f"jko-dolfinx[dolfinx] @ git+file://localhost{repository}"


def test_wheel_holds_the_whole_package_and_nothing_else(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = {name for name in archive.namelist() if ".dist-info/" not in name}
    sources = {
        path.relative_to(ROOT).as_posix()
        for pattern in ("*.py", "*.c", "*.h")
        for path in (ROOT / "jko_dolfinx").rglob(pattern)
    }
    assert sources | {"jko_dolfinx/py.typed"} <= names
    assert all(name.startswith("jko_dolfinx/") for name in names)


def test_wheel_leaves_an_existing_dolfinx_alone(wheel):
    with zipfile.ZipFile(wheel) as archive:
        (name,) = (name for name in archive.namelist() if name.endswith("/METADATA"))
        requirements = re.findall("^Requires-Dist: (.*)", archive.read(name).decode(), re.MULTILINE)
    stack = [line for line in requirements if re.match("dolfinx|fenics|mpi|petsc", line)]
    assert stack and all("extra ==" in line for line in stack)


@pytest.mark.slow
def test_installed_package_runs_the_readme_on_two_ranks(from_wheel, from_git, folder):
    example = re.search(r"^```python\n(.*?)^```", (ROOT / "README.md").read_text(), re.M | re.S)
    assert example, "the README has no Python example"
    programs = folder / "environment" / "bin"
    run(sys.executable, "-m", "venv", programs.parent)

    (folder / "example.py").write_text(
        f"{example[1]}\n"
        "import sys, jko_dolfinx\n"
        "from mpi4py import MPI\n"
        "assert MPI.COMM_WORLD.size == 2\n"
        "assert jko_dolfinx.__file__.startswith(sys.prefix), jko_dolfinx.__file__\n"
    )
    command = programs / "mpirun", "-n", "2", programs / "python", "example.py"
    # An empty cache makes it compile from the installed C files.
    for source in (from_wheel, from_git):  # which share the installed DOLFINx
        run(programs / "pip", "install", "--no-compile", source)
        run(*command, cwd=folder, JKO_CACHE_DIR=str(folder / "cache"))
        run(programs / "pip", "uninstall", "--yes", "jko-dolfinx")


@pytest.mark.parametrize("module", ["dolfinx", "mpi4py", "petsc4py"])
def test_import_without_dolfinx_names_the_ways_to_get_it(module):
    result = start(f"import sys; sys.modules['{module}'] = None; import jko_dolfinx")
    assert result.returncode != 0
    message = result.stderr.partition("ImportError: jko_dolfinx needs DOLFINx")[2]
    for way in ("[dolfinx]", "conda install", "spack install", "dolfinx/dolfinx"):
        assert way in message


def test_foreign_mpirun_is_detected_from_its_variables():
    result = start("import jko_dolfinx", OMPI_COMM_WORLD_SIZE="2")
    assert result.returncode != 0
    assert "another MPI" in result.stderr
    assert str(Path(sys.executable).parent) in result.stderr


def test_open_mpi_launcher_is_refused_by_an_mpich_build():
    from mpi4py import MPI

    launcher = shutil.which("mpirun.openmpi")
    if launcher is None or MPI.get_vendor()[0] != "MPICH":
        pytest.skip("needs Open MPI beside an MPICH build")
    options = "--allow-run-as-root", "--oversubscribe", "-n", "2"
    result = start("import jko_dolfinx", launcher, *options)
    assert result.returncode != 0
    assert "another MPI" in result.stderr


def test_the_container_needs_no_buildkit_and_the_workflow_no_network_device():
    assert not re.search(r"^(COPY|RUN|ADD) +--", (ROOT / "docker/Dockerfile").read_text(), re.M)
    (workflow,) = (ROOT / ".github/workflows").iterdir()
    assert "UCX_TLS: self,sm,tcp" in workflow.read_text()


@pytest.mark.slow
@pytest.mark.parametrize("base", ["system", "environment"])
def test_the_container_keeps_a_bases_dolfinx_and_leaves_a_systems_python_alone(tmp_path, base):
    """apt and DOLFINx are faked, and pip refuses to work outside an environment, as on Debian."""
    shutil.copy(ROOT / "docker/install.sh", tmp_path)
    (tmp_path / "pyproject.toml").write_text(
        "[project]\ndependencies = ['pip']\noptional-dependencies.plot = []"
    )
    fake = tmp_path / "fake"
    fake.mkdir()
    (fake / "apt-get").symlink_to(shutil.which("true"))
    for name in ("dolfinx", "petsc4py"):
        (fake / f"{name}.py").touch()
    prefix = Path(sys.base_prefix)
    if base == "environment":
        run(sys.executable, "-m", "venv", prefix := tmp_path / "base")
    path = os.pathsep.join([str(fake), str(prefix / "bin"), os.defpath])
    variables = {"PATH": path, "PYTHONPATH": str(fake), "PIP_REQUIRE_VIRTUALENV": "1"}
    run("bash", tmp_path / "install.sh", **variables)
    code = "import sys, dolfinx; print(sys.prefix)"
    used = run(tmp_path / "bin/python", "-c", code, **variables).stdout.strip()
    assert Path(used) == (tmp_path if base == "system" else prefix)
