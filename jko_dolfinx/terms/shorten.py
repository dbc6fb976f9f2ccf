"""The damping of the variables' Newton steps, point by point, which shorten.c explains."""

from functools import cached_property

import numpy as np

from ..data.mixture import Mixture
from ..equations.point import replaced
from ..equations.problem import Problem
from ..equations.symbols import POINT
from ..equations.tables import seen, stored_beyond
from ..laws.variables import VariableLaws
from ..symbolic.codegen import definitions
from ..symbolic.expressions import ZERO, Node, derivative
from ..symbolic.library import Routine, source_file
from ..symbolic.sparse import assignments, derivatives
from . import tuning
from .variable_step import VariableStep


class Shortener:
    """Compiles that for the `laws`, when a step first needs it."""

    def __init__(self, mixture: Mixture, laws: VariableLaws) -> None:
        self._symbols, self._laws, self._shared = mixture.laws.symbols, laws, mixture.laws.shared

    def of(self, problem: Problem, step: VariableStep) -> Routine:
        """Return the routine of a step. It takes `density`, `value` and `step`. Collective."""
        spread = np.nan_to_num(problem.dt * step.known.rest / step.spacing**2)
        driven = self._laws.graphs.driven[:, None]
        return self._routine.bind(
            tables=step.tables,
            places=problem.places,
            spread=np.where(driven, step.known.capacity / step.stiffness, spread),
            sweep=problem.dt / step.spacing,
        )

    @cached_property
    def _routine(self) -> Routine:
        given, symbols = self._laws.graphs, self._symbols
        thetas = np.array([Node("tabulated", v, value=(i, 0)) for i, v in enumerate(given.value)])
        laws = np.column_stack([given.storage, given.flux])
        laws = replaced(laws, cut := {own: seen(i, own) for i, own in enumerate(given.value)})
        laws[:, 0] += stored_beyond(given.value)
        terms = np.insert(laws, 1, np.where(given.curved, thetas, given.value), axis=1)
        # With an energy, the relation holds the local μ, and `stiffness` times the unknown.
        shared = self._shared.graphs.shared
        for i in np.flatnonzero(given.driven):
            mu = derivative(shared, given.value[i]) / given.capacity[i]
            terms[i] = ZERO
            terms[i, :2] = given.capacity[i] * given.value[i], replaced(mu, cut)
        both = np.stack([terms, derivatives(terms, given.value[:, None])], axis=1)
        writer, results = symbols.writer(), ["const double *tables", "double out[V][2][TERMS]"]
        writer.function("terms", [*POINT, *results], assignments("out", both))
        text, sizes = source_file(__file__, "shorten.c"), {"V": len(terms), "TERMS": len(terms.T)}
        library = symbols.compile(writer, f"{definitions(tuning, text)}\n{text}", sizes)
        rows, linear = np.array(self._laws.rows), (given.linear & ~given.driven).astype(int)
        return library["shorten"].bind(p=writer.constants, rows=rows, linear=linear)
