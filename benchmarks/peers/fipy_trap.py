"""`trap` in FiPy: BDF2 in growing steps, with the traps eliminated and one Newton sweep each."""

from time import perf_counter

import fipy
import numpy as np
from fipy.solvers.scipy import LinearLUSolver

from . import command
from .exact import Trap


def main() -> None:
    options = command.parser(__doc__, ["trap"]).parse_args()
    started = perf_counter()
    mesh = fipy.Grid1D(nx=options.cells, dx=1 / options.cells)
    mobile, sink, source = (fipy.CellVariable(mesh=mesh, value=0.0) for _ in range(3))
    mobile.constrain(Trap.entry, mesh.facesLeft)
    mobile.constrain(0, mesh.facesRight)
    equation = fipy.ImplicitSourceTerm(sink) == fipy.DiffusionTerm(1.0) + source
    solver = LinearLUSolver(tolerance=1e-10)

    now = before = np.zeros((2, options.cells))
    steps = np.diff(np.linspace(0, 1, options.steps + 1) ** 2) * Trap.end  # the front goes as √t
    for step, last in zip(steps, [np.inf, *steps[:-1]], strict=True):
        ratio = step / last
        dt = step * (1 + ratio) / (1 + 2 * ratio)
        old = now + (now - before) * ratio**2 / (1 + 2 * ratio)
        guess = np.maximum(now[0] + ratio * (now[0] - before[0]), 0)
        resists = 1 + dt * (Trap.capture * guess + Trap.release)
        held = (old[1] + dt * Trap.capture * guess) / resists
        slope = dt * Trap.capture * (1 - held) / resists
        sink.value, source.value = (1 + slope) / dt, (old.sum(axis=0) - held + slope * guess) / dt
        equation.solve(var=mobile, solver=solver)
        before, now = now, np.array([mobile.value, held + slope * (mobile.value - guess)])
    seconds = perf_counter() - started

    error = Trap.error(now[1], mesh.cellCenters.value[0])
    command.report(error=error, seconds=seconds, compile_seconds=0.0)


if __name__ == "__main__":
    main()
