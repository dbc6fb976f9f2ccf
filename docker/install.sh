#!/usr/bin/env bash
# Make this folder an environment with the package's dependencies, which also sees the base's.
set -euo pipefail
cd "$(dirname "$0")"

has_dolfinx() {
    python3 - 2>/dev/null <<'PYTHON'
import importlib.metadata, importlib.util, re

assert importlib.util.find_spec("dolfinx") and importlib.util.find_spec("petsc4py")
for package in importlib.metadata.distributions(name="fenics-dolfinx"):
    assert [int(n) for n in re.findall(r"\d+", package.version)[:2]] >= [0, 11]
PYTHON
}

packages=(gcc libc6-dev libegl1 libgl1 libgl1-mesa-dri libopengl0 libxcursor1 libxrender1)
packages+=(ca-certificates python3-dev python3-venv)
extras=(plot)
has_dolfinx || extras+=(dolfinx)
apt-get update
DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends "${packages[@]}"

if [[ ${extras[*]} == *dolfinx* ]]; then
    python3 -m venv .
elif python3 -c 'import sys; exit(sys.prefix != sys.base_prefix)'; then
    # pip refuses to install into a distribution's own Python (PEP 668).
    python3 -m venv --system-site-packages .
else
    # A new environment would not see the one in which the base keeps mpi4py and petsc4py.
    mkdir bin
    printf '#!/bin/sh\nexec %s "$@"\n' "$(command -v python3)" >bin/python
    chmod +x bin/python
fi

bin/python - "${extras[@]}" >requirements.txt <<'PYTHON'
import sys, tomllib

with open("pyproject.toml", "rb") as file:
    project = tomllib.load(file)["project"]
print(*project["dependencies"], sep="\n")
for extra in sys.argv[1:]:
    print(*project["optional-dependencies"][extra], sep="\n")
PYTHON
bin/python -m pip install --no-cache-dir -r requirements.txt
