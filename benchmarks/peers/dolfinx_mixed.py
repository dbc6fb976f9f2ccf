"""`pfhub` by the usual mixed method: c and μ in one Lagrange space, with Crank–Nicolson steps.

Each step takes Newton's method from an extrapolation, with MUMPS. It runs in the package's own
environment, which has DOLFINx.
"""

from time import perf_counter

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem

from . import command
from .exact import PFHub

OPTIONS = {
    "snes_type": "newtonls",
    "snes_linesearch_type": "none",
    "snes_rtol": 1e-2,  # which leaves far less than the error of a step
    "snes_error_if_not_converged": True,
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
}


def solve(cells: int, degree: int, steps: list[list[float]]) -> list[float]:
    """Return the energy after each list of steps."""
    corners, kind = np.array([[0, 0], [PFHub.side] * 2]), mesh.CellType.quadrilateral
    square = mesh.create_rectangle(MPI.COMM_SELF, corners, [cells] * 2, kind)
    element = basix.ufl.element("Lagrange", square.basix_cell(), degree)
    space = fem.functionspace(square, basix.ufl.mixed_element([element, element]))
    new, old, dt = fem.Function(space), fem.Function(space), fem.Constant(square, 1.0)
    (c, mu), (old_c, _), (q, v) = ufl.split(new), ufl.split(old), ufl.TestFunctions(space)
    dx, middle = ufl.dx(degree=2 * degree + 1), (c + old_c) / 2

    form = (c - old_c) * q * dx + dt * PFHub.mobility * ufl.inner(ufl.grad(mu), ufl.grad(q)) * dx
    form += (mu - (PFHub.slope(c) + PFHub.slope(old_c)) / 2) * v * dx
    form -= PFHub.kappa * ufl.inner(ufl.grad(middle), ufl.grad(v)) * dx
    problem = NonlinearProblem(form, new, petsc_options_prefix="mixed_", petsc_options=OPTIONS)
    energy = fem.form((PFHub.well(c) + PFHub.kappa / 2 * ufl.inner(ufl.grad(c), ufl.grad(c))) * dx)

    new.sub(0).interpolate(PFHub.initial)
    energies, last = [], float("inf")
    for some in steps:
        for step in some:
            change = (new.x.array - old.x.array) * step / last
            old.x.array[:], dt.value[...], last = new.x.array, step, step
            new.x.array[:] += change
            problem.solve()
        energies.append(fem.assemble_scalar(energy).real)
    return energies


def main() -> None:
    parser = command.parser(__doc__, ["pfhub"])
    parser.add_argument("--degree", type=int, default=1)
    options, started = parser.parse_args(), perf_counter()
    solve(2, options.degree, [[1e-3]])
    compiled = perf_counter()
    energies = solve(options.cells, options.degree, PFHub.steps(options.steps))
    seconds, compiling = perf_counter() - compiled, compiled - started
    command.report(error=PFHub.error(energies), seconds=seconds, compile_seconds=compiling)


if __name__ == "__main__":
    main()
