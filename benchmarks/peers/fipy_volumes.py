"""Finite volumes in FiPy, with one linear solve a step and steps that grow as the flow slows."""

import fipy
import numpy as np
from fipy.solvers.scipy import LinearBicgstabSolver, LinearCGSolver

from . import command
from .exact import CASES, Array

GROWTH = 10  # about the ratio of the last step to the first


def solve(name: str, cells: int, count: int, order: int) -> tuple[Array, Array]:
    """Return the density after `count` steps, and the centres of the cells."""
    case = CASES[name]
    h = 2 * case.half_width / cells
    mesh = fipy.Grid2D(nx=cells, ny=cells, dx=h, dy=h) + [[-case.half_width]] * 2
    x = mesh.cellCenters.value
    now = before = case.initial(x)
    density, frozen = (fipy.CellVariable(mesh=mesh, value=now.copy()) for _ in range(2))
    if name == "drift":
        velocity = fipy.FaceVariable(mesh=mesh, rank=1, value=mesh.faceCenters.value)
        flow = fipy.DiffusionTerm(1.0) + fipy.CentralDifferenceConvectionTerm(velocity)
        solver = LinearBicgstabSolver(tolerance=1e-6, precon=None)
    else:
        flow = fipy.DiffusionTerm(2 * frozen.arithmeticFaceValue)
        solver = LinearCGSolver(tolerance=1e-6, precon=None)
    equation = fipy.TransientTerm() == flow

    steps = np.diff(np.geomspace(1, GROWTH, count + 1)) * case.duration / (GROWTH - 1)
    for dt, last_dt in zip(steps, [steps[0], *steps[:-1]], strict=True):
        implicit_dt = dt / order
        # Extrapolating the coefficient does the work of a second sweep at no cost.
        frozen.value = np.maximum(now + (now - before) * implicit_dt / last_dt, 0)
        density.value = now
        equation.solve(var=density, dt=implicit_dt, solver=solver)
        before, now = now, now + order * (density.value - now)
    return now, x


def main() -> None:
    parser = command.parser(__doc__, CASES)
    parser.add_argument(
        "--order",
        type=int,
        choices=[1, 2],
        default=2,
        help="1: FiPy's own backward Euler; 2: the midpoint rule, built from it",
    )
    options = parser.parse_args()
    found, seconds = command.timed(
        lambda: solve(options.case, options.cells, options.steps, options.order)
    )
    command.report(error=CASES[options.case].error(*found), seconds=seconds, compile_seconds=0.0)


if __name__ == "__main__":
    main()
