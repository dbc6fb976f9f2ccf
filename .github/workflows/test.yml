name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

env:
  # UCX aborts MPI_Init on runners with a network device that it cannot open.
  UCX_TLS: self,sm,tcp

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        python: ["3.12", "3.13"]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      # The runner's user is not root, so `make setup` would only name these.
      - name: Install the libraries that PyVista and gmsh load
        run: |
          sudo apt-get update
          sudo apt-get install -y --no-install-recommends libegl1 libegl-mesa0 libgl1 \
            libgl1-mesa-dri libglu1-mesa libopengl0 libxcursor1 libxft2 libxinerama1 libxrender1
      - run: make test PYTHON=python
