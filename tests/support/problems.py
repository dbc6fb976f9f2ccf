"""All problems with known answers, in one form, and the verdict on a run with the defaults."""

import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import crawlers
import standard_problems
import time_cases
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


@dataclass(frozen=True)
class Outcome:
    name: str
    verdict: str
    error: float
    estimate: float
    steps: int
    seconds: float
    said: str


def from_known(known, size, t):
    return Problem(known.simulation(size), [t], known.error)


def from_time_case(make):
    sim, end, error = make()
    return Problem(sim, [end], error)


def from_standard(make, cells=0):
    standard = make()
    return Problem(standard.simulation(cells), [*standard.stops, standard.end], standard.error)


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
PROBLEMS |= {make.__name__: partial(from_standard, make) for make in crawlers.ALL}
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
