"""The simulation: a model, a mesh and a solver, joined."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, NoReturn, Self

import dolfinx
from dolfinx import fem
from dolfinx.mesh import Mesh
from threadpoolctl import ThreadpoolController

from .arrays import Array, PositionFunction
from .data.readings import Reader
from .errors import AccuracyWarning, ModelError, positive_number
from .flow.dissipation import chemical_potential, dissipation
from .flow.evolution import Evolution
from .flow.flow import Flow
from .linear.options import LinearSolver, check_linear_solver
from .mesh.locating import doubt_about
from .mesh.parts import Parts
from .mesh.sampling import sample
from .mesh.space import Space
from .model.coefficients import is_reading_data
from .model.contents import contents, numbers_in
from .model.observables import Observables, identity_of, traced
from .model.system import Model, check_known, check_model, densities_of, variables_of
from .nonlinear.alg2.solver import ALG2, ALG2Solver, Minimisation
from .nonlinear.interface import Report, Solver
from .nonlinear.newton.solver import Newton, NewtonSolver
from .output.history import History
from .output.names import Names
from .output.result import Result, gather
from .running import Runner
from .runtime.agreement import warn_unless_agreed
from .runtime.environment import check_dolfinx
from .runtime.parallel import collect_garbage, together
from .runtime.residency import Residency
from .stepping.control import Clock
from .stepping.schedule import Schedule
from .verification.check import Setting, checked_setting

if TYPE_CHECKING:
    from dolfinx.io.gmsh import MeshData


class Simulation:
    """A model on a mesh, at some time. Every rank must make the same calls.

    Args:
        model: What to solve.
        mesh: Any DOLFINx mesh. One from `read_mesh` names regions and parts of the boundary, as
            does the `MeshData` of DOLFINx's own reader.
        degree: The k of Q^k, from 1 to 8.
        periodic: The axes along which the mesh wraps round.
        solver: `Newton(...)`, the default, or the paper's `ALG2(...)`.
        linear_solver: "auto", "direct", "gamg", or a dict of PETSc options.
        stabilize: Whether to upwind where the mesh does not resolve a density. False gives the
            step exactly as published.
        boundaries: Names parts of the boundary, by functions of position that return booleans.
        symmetry: "cylindrical" or "spherical", for which x[0] is the radius.
        check: How answers are judged. True compares them with a second run on halved cells. "auto"
            does too, or uses a coarser run where that would be dear. False makes no check.
        observe: Maps the names of further columns of the history to `Probe`, `Total` or `Flux`.
    """

    def __init__(
        self,
        model: Model,
        mesh: "Mesh | MeshData",
        *,
        degree: int = 4,
        periodic: Sequence[int] = (),
        solver: Newton | ALG2 | None = None,
        linear_solver: LinearSolver = "auto",
        stabilize: bool = True,
        boundaries: Mapping[str, PositionFunction] | None = None,
        symmetry: str | None = None,
        check: Setting = "auto",
        observe: Observables | None = None,
    ) -> None:
        check_dolfinx(dolfinx.__version__)
        check_model(model)
        if not isinstance(solver, Newton | ALG2 | None):
            raise ModelError(f"the solver is {solver!r}. Give None, Newton(...) or ALG2(...).")
        check_linear_solver(linear_solver)
        check = checked_setting(check)
        kinds = densities_of(model), model.fields, variables_of(model)
        self._names = Names(*(tuple(own.name for own in kind) for kind in kinds))
        self._names.check()
        observables = traced(model, {} if observe is None else observe)
        self._space = Space(mesh, degree, periodic, symmetry)
        self._comm = self._space.comm
        collect_garbage(self._comm)
        settings = {"the degree": [float(degree)], "stabilize": [float(bool(stabilize))]}
        settings["check"] = [float([False, True, "auto"].index(check))]
        settings |= {f"{what}: {own}": [] for what, own in identity_of(observables).items()}
        warn_unless_agreed(self._comm, contents(model) | settings)
        # The arrays are small and the ranks fill the cores, so BLAS threads only get in the way.
        self._threads = ThreadpoolController()
        with self._threads.limit(limits=1):
            self._parts = None if boundaries is None else Parts(self._space, boundaries)
            self._flow = flow = Flow(
                model,
                Reader(self._space),
                stabilize=bool(stabilize),
                parts=self._parts,
                observables=observables,
            )
            newton = solver if isinstance(solver, Newton) else Newton()
            evolution = Evolution(flow, _solver(solver or newton, flow, linear_solver))
            self._clock = Clock(evolution, evolution.start())
            self._runner = Runner(self._clock, self._names, check=check, newton=newton)
        releases = self._space.release, evolution.release, self._runner.check.release
        self._residency = Residency(self._comm, *releases)
        self._running = False

    def __copy__(self) -> Self:
        """Return another name for this simulation: the two share their state."""
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "a Simulation cannot be pickled or deeply copied, since its mesh lives on MPI's ranks. "
            "Send its model, and send back its history, its values or what `load` gives."
        )

    @property
    def t(self) -> float:
        """The time, which starts at 0."""
        return self._clock.state.t

    @property
    def history(self) -> History:
        """The history so far, also after an exception. Later steps do not change it."""
        return self._runner.history.copy()

    @property
    def mesh(self) -> Mesh:
        """The DOLFINx mesh, with its regions and named parts, as another simulation takes it."""
        self._residency.renew()
        return self._space.grouped(self._parts.marked if self._parts else {})

    @property
    def points(self) -> Array:
        """This rank's own quadrature points, of shape (3, n)."""
        return self._space.points

    @property
    def weights(self) -> Array:
        """The weights of `points`."""
        return self._space.weights

    def values(self, name: str | None = None) -> Array:
        """Return a copy of a species' density, a variable or a field, at `points`."""
        return self._clock.state.values[self._row(name)].copy()

    def density(self, name: str | None = None) -> fem.Function:
        """Return a copy of any unknown, as a function in the quadrature space."""
        row = self._row(name)
        self._residency.renew()
        return self._space.function(self._clock.state.values[row], self._names.all[row])

    def sample(self, x: Array, name: str | None = None) -> Array:
        """Return any unknown at the points `x`, of shape (3, n) or (axes, n).

        Each rank gets the values at the points that it gives, wherever they lie.
        """
        row = self._row(name)
        self._residency.renew()
        values = sample(
            self._space,
            lambda: self._flow.mixture.grid.neighbours,
            self._clock.state.values[row],
            x,
        )
        doubt = doubt_about(x, self._space.dimension, self._space.low, self._space.extent)
        if doubt and not is_reading_data():
            warnings.warn(AccuracyWarning(doubt), stacklevel=2)
        ends = self._flow.system.unknowns.ends
        return values.clip(*ends[:, row]) if row < ends.shape[1] else values

    def mass(self, name: str | None = None) -> float:
        """Return a species' total over all ranks, or a variable's ∫S."""
        state = self._clock.state
        totals = [*state.masses, *(state.stores.totals if state.stores else ())]
        return float(totals[self._index(name)])

    def inflow(self, part: str, name: str | None = None) -> float:
        """Return how much of a species or a variable enters through a part per unit time, now."""
        index, walls = self._index(name), self._flow.given.boundary
        self._residency.renew()
        self._parts = self._parts or (walls.parts if walls else Parts(self._space, {}))
        self._parts.check(part, "inflow")
        if walls is None:
            return 0.0
        inflow = self._clock.dynamics.inflow(self._clock.state)[index]
        return float(walls.integrate(inflow * walls.on_part(part, index)))

    def energy(self) -> float:
        """Return the energy E, over all ranks."""
        return self._clock.state.energy

    def chemical_potential(self, name: str | None = None) -> Array:
        """Return μ = δE/δρ at `points`. A variable without an energy is its own."""
        return chemical_potential(self._flow.mixture, self._clock.state)[self._index(name)]

    def dissipation(self) -> float:
        """Return ∫ ∇μ·V1∇μ + Σ V2 (ν·μ)² over all ranks, which is −dE/dt in a gradient flow."""
        return dissipation(self._flow.mixture, self._clock.state)

    def step(self, dt: float) -> Report:
        """Take one first-order step. If this raises, the state is as before."""
        self._begin()
        dt = positive_number(dt, "the step dt")
        if self.t + dt == self.t:
            raise ModelError(
                f"the step dt = {dt:g} is lost in the rounding of t. Give a larger one."
            )
        warn_unless_agreed(self._comm, {"dt": [dt]})
        with self._threads.limit(limits=1):
            return self._runner.step(dt)

    def steady(self) -> Report:
        """Replace the densities by the steady state that ever longer steps reach, stable or not.

        The data are held at `t`, which stays, as do the conserved totals. The history gains a row.

        Raises:
            ConvergenceError: if there is none. The state is then as before.
        """
        self._begin()
        with self._threads.limit(limits=1):
            return self._runner.steady()

    def run(
        self,
        t_end: float,
        dt: float | Callable[[float], float] | None = None,
        *,
        order: int | None = None,
        rtol: float = 1e-3,
        output: str | os.PathLike[str] | None = None,
        save_at: Iterable[float] | None = None,
        if_exists: str = "fail",
        callback: Callable[["Simulation"], object] | None = None,
        progress: bool = True,
    ) -> History:
        """Go on to exactly `t_end`, and return the history since t = 0.

        Args:
            t_end: The time to reach.
            dt: The step, as a number or a function of t. Without it, steps adapt to `rtol`.
            order: 1 to 5. With `dt` it is the order, by default 1: the paper's scheme. Without, it
                is the highest that the run may choose, by default 5.
            rtol: The error that adaptive steps may leave, relative to each species' own mass.
            output: A folder for the results. Later runs of this simulation append to it.
            save_at: Times to land on and write. By default the start, the end and about 20 steps.
            if_exists: "fail", "replace" or "resume", for a folder that holds another run.
            callback: Called with the simulation after each step.
            progress: False prints no progress.
        """
        self._begin()
        with together(self._comm):
            schedule = Schedule(
                self._runner.asked, t_end, dt=dt, order=order, rtol=rtol, save_at=save_at
            )
            if not (callback is None or callable(callback)):
                raise ModelError(
                    f"the callback is {callback!r}. Give a function of the simulation."
                )
        asked = {"t_end": t_end, "dt": dt, "order": order, "rtol": rtol}
        warn_unless_agreed(self._comm, {k: list(numbers_in(v)) for k, v in asked.items()})
        with self._marked_running(), self._threads.limit(limits=1):
            self._runner.run(
                schedule,
                output,
                if_exists,
                callback=None if callback is None else partial(callback, self),
                shows_progress=bool(progress),
            )
        return self.history

    @contextmanager
    def _marked_running(self) -> Iterator[None]:
        self._running = True
        try:
            yield
        finally:
            self._running = False

    def _begin(self) -> None:
        if self._running:
            raise ModelError(
                "a callback cannot step or run its own simulation. End the run there, and go on "
                "with another call."
            )
        self._residency.renew()
        self._flow.mixture.data.check_unchanged()

    def _row(self, name: str | None) -> int:
        species = self._names.evolving
        if name is None and len(species) > 1:
            raise ModelError(f"there are several species. Name one of {list(self._names.all)}.")
        name = species[0] if name is None else name
        check_known(name, species, "the call", self._names.fields)
        return self._names.all.index(name)

    def _index(self, name: str | None) -> int:
        if name in self._names.fields:
            raise ModelError(
                f"{name!r} is a field, and has no mass. Name a species, or read the field with "
                "`values` or `sample`."
            )
        return self._row(name)

    def _result(self) -> Result | None:
        """Gather the present state on rank 0, for `plot`."""
        return gather(
            self._space, self._names, self.t, self._clock.state.values, self._runner.history
        )


def runner_of(sim: Simulation) -> Runner:
    """Return what drives `sim`, for the parts of the package that build on simulations."""
    return sim._runner


def _solver(settings: Newton | ALG2, flow: Flow, linear_solver: LinearSolver) -> Solver:
    if isinstance(settings, Newton):
        return NewtonSolver(settings, flow.system, linear_solver)
    laws = flow.mixture.laws
    graphs = laws.energies.graphs, laws.mobilities.graphs.diagonal, laws.reactions.mobility
    return ALG2Solver(settings, flow.system, Minimisation(*graphs), linear_solver)
