"""The cells on which a step is solved. Vacuum far from any mass is left out."""

import numpy as np

from ...arrays import Array
from ...equations.problem import Problem
from ...equations.state import State
from ...equations.system import System
from ...linear.options import LinearSolver
from ...mesh.facets import Facets
from ...mesh.operators import Operators
from ...mesh.traces import Traces
from ...runtime.parallel import total
from . import tuning
from .facets import FacetSystem
from .pointwise import Pointwise
from .workspace import Workspace


class Region:
    """Some of the cells, with the operators and the elliptic solver on them.

    Attributes:
        inside: 1 for each own cell that belongs to it, else 0.
        size: The number of its cells, over all ranks.
    """

    def __init__(
        self,
        system: System,
        inside: Array,
        linear_solver: LinearSolver,
        compiled: dict[bool, Pointwise],
    ) -> None:
        grid, components = system.grid, system.unknowns.components
        self.system, self._choice, self.inside = system, linear_solver, inside
        self.operators = Operators(grid.space, grid.skeleton, components, np.flatnonzero(inside))
        self.size = float(total(grid.space.comm, inside.sum()))
        self._compiled = compiled
        self._traces: dict[Facets, Traces] = {}
        self._workspaces: dict[bool, Workspace] = {}

    def workspace(self, problem: Problem) -> Workspace:
        """Return the arrays and the elliptic solver for such steps. Only the last ones are kept."""
        if (kind := problem.variational) not in self._workspaces:
            self.release()
            if kind not in self._compiled:
                self._compiled[kind] = Pointwise(self.system, problem)
            self._workspaces[kind] = Workspace(self._compiled[kind], self.operators, self._choice)
        return self._workspaces[kind]

    def facets(self, problem: Problem) -> list[FacetSystem]:
        """Return the facet terms' parts of a step. A region with any holds all the cells."""
        found = filter(None, (term.on_facets(problem) for term in self.system.terms))
        return [FacetSystem(fluxes, self._on(fluxes.facets)) for fluxes in found]

    def release(self) -> None:
        """Drop the workspace."""
        self._workspaces.clear()

    def take(self, values: Array) -> Array:
        """Return the part of `values`, given at all own points, that lies in the region."""
        return np.ascontiguousarray(self.view(values))

    def view(self, values: Array) -> Array:
        """The same, in any layout."""
        points = self.operators.points
        return values if isinstance(points, slice) else values.take(points, axis=-1)

    def put(self, values: Array, elsewhere: Array) -> Array:
        """Return a copy of `elsewhere` with `values` in the region."""
        whole = elsewhere.copy()
        whole[..., self.operators.points] = values
        return whole

    def confines(self, density: Array, masses: Array, tolerance: float) -> bool:
        """Whether mass has reached the region's edge, and so might have gone further."""
        space = self.system.grid.space
        edge = self.system.grid.skeleton.nearby_max(1 - self.inside) * self.inside
        there = total(space.comm, space.by_cell(density * space.weights).sum(axis=2) @ edge)
        return bool((there > tolerance * masses)[self.system.unknowns.moves].any())

    def _on(self, facets: Facets) -> Traces:
        if facets not in self._traces:
            self._traces[facets] = Traces(facets, self.operators.interior)
        return self._traces[facets]


class Regions:
    """Chooses the region for each step, and keeps it for as long as it serves."""

    def __init__(self, system: System, linear_solver: LinearSolver) -> None:
        self._system, self._choice, space = system, linear_solver, system.grid.space
        self._compiled: dict[bool, Pointwise] = {}
        self._cells, points = total(space.comm, [space.cells, len(space.weights)])
        self._margin = (
            tuning.MARGIN if system.compact and points >= tuning.FEWEST_POINTS else np.inf
        )
        self._current: Region | None = None

    def choose(self, state: State, tolerance: float) -> Region:
        """Return a region that holds the mass of `state`, with a margin."""
        grid, moves, current = self._system.grid, self._system.unknowns.moves, self._current
        inside, size = np.ones(grid.space.cells), self._cells
        if self._margin <= tuning.WIDEST_MARGIN and (state.lowest == 0)[moves].all():
            mean = state.masses / grid.space.volume
            occupied = (state.density > tolerance * mean[:, None])[moves].any(axis=0)
            needed = grid.space.by_cell(occupied).any(axis=1).astype(float)
            for _ in range(int(self._margin)):
                needed = grid.skeleton.nearby_max(needed)
            held = needed * (current.inside if current else 0)
            count, covered = total(grid.space.comm, [needed.sum(), held.sum()])
            if current and covered == count and current.size <= tuning.SLACK * count:
                return current
            if 0 < count <= tuning.LARGEST_SHARE * self._cells:
                inside, size = needed, -1
        if current is None or current.size != size:
            self.release()
            current = self._current = Region(self._system, inside, self._choice, self._compiled)
        return current

    def release(self) -> None:
        """Drop the present region's workspace."""
        if self._current:
            self._current.release()

    def widen(self, region: Region, density: Array, masses: Array, tolerance: float) -> bool:
        """If `region` confined the step that gave `density`, widen the margin and say so."""
        confined = region.size < self._cells and region.confines(density, masses, tolerance)
        if confined:
            self._margin *= 2
        return confined
