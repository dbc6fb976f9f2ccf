"""`pfhub` in FiPy: c and μ as coupled equations, with BDF2 and one Newton sweep in each step."""

from time import perf_counter

import fipy
import numpy as np
from fipy.solvers.scipy import LinearLUSolver

from . import command
from .exact import PFHub


def main() -> None:
    options = command.parser(__doc__, ["pfhub"]).parse_args()
    started, cells, width = perf_counter(), options.cells, PFHub.side / options.cells
    mesh = fipy.Grid2D(nx=cells, ny=cells, dx=width, dy=width)
    c, mu, rate, gain, bend, rest = (fipy.CellVariable(mesh=mesh, value=0.0) for _ in range(6))
    implicit = fipy.ImplicitSourceTerm
    balance = implicit(rate, var=c) == fipy.DiffusionTerm(PFHub.mobility, var=mu) + gain
    # FiPy would make a source explicit wherever its sign weakens the diagonal.
    local = fipy.TransientTerm(bend, var=c) - fipy.DiffusionTerm(PFHub.kappa, var=c) + rest
    equations, solver = balance & (implicit(1.0, var=mu) == local), LinearLUSolver()

    now = before = PFHub.initial(mesh.cellCenters.value)
    last, energies = np.inf, []
    for steps in PFHub.steps(options.steps):
        for step in steps:
            ratio = step / last
            dt = step * (1 + ratio) / (1 + 2 * ratio)
            old = now + (now - before) * ratio**2 / (1 + 2 * ratio)
            c.value = guess = now + ratio * (now - before)
            rate.value, gain.value = 1 / dt, old / dt
            rest.value, bend.value = PFHub.slope(guess), PFHub.bend(guess)
            equations.solve(dt=1.0, solver=solver)
            before, now, last = now, c.value.copy(), step
        square = now.reshape(cells, cells)
        jumps = sum((np.diff(square, axis=axis) ** 2).sum() for axis in range(2))
        energies.append(PFHub.well(now).sum() * width**2 + PFHub.kappa / 2 * jumps)
    seconds = perf_counter() - started
    command.report(error=PFHub.error(energies), seconds=seconds, compile_seconds=0.0)


if __name__ == "__main__":
    main()
