"""All problems with known answers, in one form, and the verdict on a run with the defaults."""

import math
import signal
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from mpi4py import MPI

import crawlers
import energy_cases
import numpy as np
import standard_problems
import time_cases
import variable_cases
from dolfinx.mesh import create_rectangle
from known_solutions import KNOWN

import jko_dolfinx as jko

RIGHT, WRONG = 0.01, 0.05  # an answer with an error between these may be warned of or not
MOST_STEPS = 5000  # a run that takes more has failed
VERDICTS = ["right", "wrong but warned", "silently wrong", "falsely warned", "failed"]


@dataclass(frozen=True)
class Problem:
    """A simulation, the times to run it to in turn, and its error then. Infinity is `steady`."""

    sim: jko.Simulation
    times: list
    error: Callable
    asked: dict = field(default_factory=dict)  # what `solve` has to be told of that error
    close_error: Callable | None = None  # the same by a dearer reference, which is right to 1e-5

    @property
    def model(self):
        return self.sim._flow.mixture.model


@dataclass(frozen=True)
class Outcome:
    name: str
    verdict: str
    error: float
    estimate: float
    steps: int
    seconds: float
    said: str


@dataclass(frozen=True)
class Solved:
    name: str
    tolerance: float
    verdict: str
    error: float
    cells: int
    steps: int
    seconds: float
    said: str


def from_known(known, size, t):
    return Problem(known.simulation(size), [t], known.error, {}, partial(known.error, closely=True))


def from_time_case(make):
    sim, end, error = make()
    return Problem(sim, [end], error, time_cases.ASKED.get(make, {}))


def from_standard(make, cells=0):
    standard = make()
    times = [*standard.stops, standard.end]
    return Problem(standard.simulation(cells), times, standard.error, standard.asked)


def label(size):
    return "{} cells of degree {}".format(*size) if isinstance(size, tuple) else f"{size} cells"


PROBLEMS = {make.__name__: partial(from_standard, make) for make in standard_problems.STANDARD}
PROBLEMS |= {
    f"{make.__name__}, {label(cells)}": partial(from_standard, make, cells)
    for make, cells in (
        (standard_problems.gierer_meinhardt_thin, 48),
        (standard_problems.pellet, 28),
    )
}
PROBLEMS |= {
    make.__name__: partial(from_standard, make)
    for make in crawlers.ALL + variable_cases.ALL + energy_cases.ALL
}
PROBLEMS |= {make.__name__: partial(from_time_case, make) for make in time_cases.ALL}
PROBLEMS |= {
    f"{name}, {label(size)}, t = {t:g}": partial(from_known, known, size, t)
    for name, known in KNOWN.items()
    for size in known.meshes
    for t in known.times
}


def give_up_late(sim):
    if len(sim.history["t"]) > MOST_STEPS:
        raise jko.ConvergenceError(f"{MOST_STEPS} steps reached only t = {sim.t:.3g}")


def outcome(name):
    """Run one of `PROBLEMS` with the defaults."""
    problem, began, failure = PROBLEMS[name](), time.perf_counter(), ""
    sim = problem.sim
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", jko.AccuracyWarning)
        try:
            for t in problem.times:
                sim.steady() if t == math.inf else sim.run(t, callback=give_up_late, progress=False)
        except (jko.ConvergenceError, jko.ModelError) as error:
            failure = str(error)
    seconds, history = time.perf_counter() - began, sim.history
    said = " ".join(str(w.message) for w in caught if w.category is jko.AccuracyWarning)
    error = math.nan if failure else float(problem.error(sim))
    if failure:
        verdict = "failed"
    elif said:
        verdict = "falsely warned" if error < RIGHT else "wrong but warned"
    else:
        verdict = "right" if error <= WRONG else "silently wrong"
    estimate, steps = float(history["space_error"][-1]), len(history["t"]) - 1
    return Outcome(name, verdict, error, estimate, steps, seconds, failure or said)


# For `solve`, each problem counts once at each of its times.
TO_SOLVE = {
    name: make for name, make in PROBLEMS.items() if " cells" not in name and name != "graded"
}
TO_SOLVE["sediment"] = PROBLEMS["graded"]
TO_SOLVE |= {
    f"{name}, t = {t:g}": partial(from_known, known, 1, t)
    for name, known in KNOWN.items()
    for t in known.times
}


# Their answers are not known to 1e-4. The first two have finite volumes of first order, and the
# third a tail that magnifies their error. The voltammogram's peak is a mean over a step.
ROUGHLY_KNOWN = ("wells", "bedrock", "distant_fuel", "voltammetry")
MOST_POINTS = {1: 1500, 2: 20_000}  # by dimension, which keeps the scoreboard's time in bounds
SOLVED = ["within", "within, but warned", "beyond, and warned", "silently beyond", "failed"]
MOST_SECONDS = 90  # of the processor, for one call
SOLVED += [f"stopped after {MOST_SECONDS} s", "not tried, since it missed 0.01"]


def solved(problem, cells=8, **options):
    """Give `solve` a problem's model, on a uniform mesh of its own domain and kind of cell."""
    space, model = problem.sim._space, problem.model
    corners = np.array([space.low, space.high])[:, : space.dimension]
    if space.rule.simplex:
        mesh = create_rectangle(MPI.COMM_WORLD, corners, (cells, cells))
    else:
        mesh = jko.box(corners.T, cells)
    *stops, end = problem.times
    options |= {"periodic": space.periodic, "symmetry": space.symmetry.name or None}
    return jko.solve(model, mesh, end, **{"save_at": stops or None} | problem.asked | options)


class Late(BaseException):
    pass


def stop(*_):
    raise Late


def outcome_of_solve(name, tolerance, **options):
    """Solve one of `TO_SOLVE`."""
    problem, began, sim, failure = TO_SOLVE[name](), time.perf_counter(), None, ""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", jko.AccuracyWarning)
        usual = {"progress": False, "max_points": MOST_POINTS[problem.sim._space.dimension]}
        signal.signal(signal.SIGVTALRM, stop)
        signal.setitimer(signal.ITIMER_VIRTUAL, MOST_SECONDS, 1)
        try:
            sim = solved(problem, tolerance=tolerance, **usual | options)
        except (jko.ConvergenceError, jko.ModelError) as error:
            failure = str(error)
        except Late:
            return Solved(name, tolerance, SOLVED[-2], math.nan, 0, 0, MOST_SECONDS, "")
        finally:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    seconds = time.perf_counter() - began
    said = " ".join(str(w.message) for w in caught if w.category is jko.AccuracyWarning)
    error = math.nan if failure else float(problem.error(sim))
    if error > tolerance / 2 and tolerance < RIGHT and problem.close_error:
        error = float(problem.close_error(sim))
    if error <= tolerance:
        verdict = "within, but warned" if said else "within"
    else:
        verdict = "failed" if failure else "beyond, and warned" if said else "silently beyond"
    cells = 0 if failure else sim._space.mesh.count
    steps = 0 if failure else len(sim.history["t"]) - 1
    return Solved(name, tolerance, verdict, error, cells, steps, seconds, failure or said)


def outcomes_of_solve(name):
    """Solve it to 1e-2, and on a line to 1e-4 if the answer is known that well."""
    first = outcome_of_solve(name, 1e-2)
    if TO_SOLVE[name]().sim._space.dimension > 1 or name.startswith(ROUGHLY_KNOWN):
        return [first]
    if first.verdict in (SOLVED[2], SOLVED[-2]):
        return [first, replace(first, tolerance=1e-4, verdict=SOLVED[-1], seconds=0)]
    return [first, outcome_of_solve(name, 1e-4)]
