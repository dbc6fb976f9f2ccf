"""The simulation: a model, a mesh and a solver, joined."""

import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import TYPE_CHECKING, NoReturn

import dolfinx
from dolfinx import fem
from dolfinx.mesh import Mesh
from threadpoolctl import ThreadpoolController

from .accuracy.monitor import Monitor
from .arrays import Array, PositionFunction
from .discretization.parts import Parts
from .discretization.sampling import sample
from .discretization.space import Space
from .environment import check_dolfinx
from .errors import AccuracyWarning, ConvergenceError, ModelError, positive_number
from .flow.course import Course
from .flow.flow import Flow
from .model.system import Model, check_known, names_of
from .output.history import History, inflow_columns
from .output.names import Names
from .output.result import Result, gather
from .output.saving import Saver
from .parallel import collect_garbage, largest, side_channel, together, warn
from .residency import Residency
from .solvers.alg2.solver import ALG2, ALG2Solver
from .solvers.interface import Report, Solver
from .solvers.linear import LinearSolver, check_linear_solver
from .solvers.newton.solver import Newton, NewtonSolver
from .stepping.complaints import Critic, usable_rtol
from .stepping.control import Clock
from .stepping.interrupts import Interrupts
from .stepping.progress import Progress
from .stepping.schedule import Schedule
from .stepping.schemes import Schemes

if TYPE_CHECKING:
    from dolfinx.io.gmsh import MeshData


class Simulation:
    """A model on a mesh, at some time. Every rank must make the same calls.

    Args:
        model: What to solve.
        mesh: Any DOLFINx mesh, or the `MeshData` of its gmsh reader, which names regions and
            parts of the boundary.
        degree: The k of Q^k, from 1 to 8.
        periodic: The axes along which the mesh wraps round.
        solver: `Newton(...)`, the default, or the paper's `ALG2(...)`.
        linear_solver: "auto", "direct", "gamg", or a dict of PETSc options.
        stabilize: False gives the step problem exactly as published.
        boundaries: Names parts of the boundary, by functions of position that return booleans.
        symmetry: "cylindrical" or "spherical", for which x[0] is the radius.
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
    ) -> None:
        check_dolfinx(dolfinx.__version__)
        if not isinstance(model, Model):
            raise ModelError(f"the model is a {type(model).__name__}. Give Model([Species(...)]).")
        if not isinstance(solver, Newton | ALG2 | None):
            raise ModelError(f"the solver is {solver!r}. Give None, Newton(...) or ALG2(...).")
        check_linear_solver(linear_solver)
        self._names = Names(tuple(names_of(model)), tuple(field.name for field in model.fields))
        self._names.check()
        self._space = Space(mesh, degree, periodic, symmetry)
        self._comm = self._space.comm
        collect_garbage(self._comm)
        # The arrays are small and the ranks fill the cores, so BLAS threads only get in the way.
        self._threads = ThreadpoolController()
        with self._threads.limit(limits=1):
            self._parts = None if boundaries is None else Parts(self._space, boundaries)
            flow = Flow(model, self._space, stabilize=bool(stabilize), parts=self._parts)
            self._flow = flow
            method: Solver = (
                ALG2Solver(solver, flow, linear_solver)
                if isinstance(solver, ALG2)
                else NewtonSolver(solver or Newton(), flow, linear_solver)
            )
            schemes = Schemes(flow, method)
            self._clock = Clock(schemes, schemes.start())
            self._monitor = Monitor(flow, self._clock.state)
        self._critic = Critic(self._clock)
        # No cycle of references may lead back here, so that a dropped simulation is freed at once.
        self._course = course = Course(flow)
        self._saver = Saver(
            self._space,
            self._names,
            course.fingerprint,
            partial(_snapshot, self._clock, self._monitor, course),
            inflows=inflow_columns(model),
            objection=course.difference,
        )
        self._residency = Residency(self._comm, self._space.release, self._clock.schemes.release)
        self._record(Report(0, 0.0), 0.0)
        self._asked = 0.0  # how far the script has got, which a resumed run may already be past
        self._running = self._step_warned = False

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "a Simulation cannot be pickled or copied, since its mesh lives on MPI's ranks. Send "
            "its model, and send back its history, its values or what `load` gives."
        )

    @property
    def t(self) -> float:
        """The time, which starts at 0."""
        return self._clock.state.t

    @property
    def points(self) -> Array:
        """This rank's own quadrature points, of shape (3, n)."""
        return self._space.points

    @property
    def weights(self) -> Array:
        """The weights of `points`."""
        return self._space.weights

    def values(self, name: str | None = None) -> Array:
        """Return a copy of a species' density, or of a field, at `points`."""
        return self._clock.state.rows[self._row(name)].copy()

    def density(self, name: str | None = None) -> fem.Function:
        """Return a copy of a density or a field, as a function in the quadrature space."""
        row = self._row(name)
        self._residency.renew()
        return self._space.function(self._clock.state.rows[row], self._names.all[row])

    def sample(self, x: Array, name: str | None = None) -> Array:
        """Return a density or a field at the points `x`, of shape (3, n) or (axes, n).

        Each rank gets the values at the points that it gives, wherever they lie.
        """
        row = self._row(name)
        self._residency.renew()
        values = sample(self._space, lambda: self._flow.neighbours, self._clock.state.rows[row], x)
        return values.clip(0) if row < len(self._names.species) else values

    def mass(self, name: str | None = None) -> float:
        """Return a species' total over all ranks."""
        return float(self._clock.state.masses[self._index(name)])

    def inflow(self, part: str, name: str | None = None) -> float:
        """Return the mass of a species that enters through a part per unit time, now."""
        index, walls = self._index(name), self._flow.walls
        self._residency.renew()
        self._parts = self._parts or (walls.parts if walls else Parts(self._space, {}))
        self._parts.check(part, "inflow")
        if walls is None:
            return 0.0
        inflow = self._clock.schemes.inflow(self._clock.state)[index]
        return float(walls.integrate(inflow * walls.on_part(part, index)))

    def energy(self) -> float:
        """Return the energy E, over all ranks."""
        return self._clock.state.energy

    def step(self, dt: float) -> Report:
        """Take one first-order step. If this raises, the state is as before."""
        self._begin()
        end = self.t + positive_number(dt, "the step dt")
        if end == self.t:
            raise ModelError(
                f"the step dt = {dt:g} is lost in the rounding of t. Give a larger one."
            )
        began = time.perf_counter()
        with self._threads.limit(limits=1):
            try:
                report = self._clock.step(end, order=1)
            except ConvergenceError as error:
                raise ConvergenceError(
                    f"the step of {dt:g} at t = {self.t:g} was not solved: {error}. Take a smaller "
                    "one, or call `run`, which splits steps by itself."
                ) from None
            read = self._monitor.follow(
                self._clock.past, self._clock.swings.peaks, fresh=self._monitor.is_stale(self.t)
            )
            self._record(report, time.perf_counter() - began)
            if read and not self._step_warned:
                when = f"at t = {self.t:g}"
                complaints = self._complaints(self._critic.of_fixed(1, when, final=False), when)
                self._step_warned = bool(complaints)
                self._warn(complaints)
        return report

    def steady(self) -> Report:
        """Replace the densities by the steady state that ever longer steps reach, stable or not.

        The data are held at `t`, which stays, as do the conserved totals. The history gains a row.

        Raises:
            ConvergenceError: if there is none. The state is then as before.
        """
        self._begin()
        if self._asked < self.t:  # a resumed run has been here before
            return Report(0, 0.0)
        began = time.perf_counter()
        with self._threads.limit(limits=1):
            report, complaint = self._clock.settle()
            self._monitor.settle(self._clock.state)
            self._record(report, time.perf_counter() - began)
            self._warn(self._complaints(complaint, "in the steady state"))
        return report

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
        """
        self._begin()
        with together(self._comm):
            schedule = Schedule(self._asked, t_end, dt=dt, order=order, rtol=rtol, save_at=save_at)
            if not (callback is None or callable(callback)):
                raise ModelError(
                    f"the callback is {callback!r}. Give a function of the simulation."
                )
        unmet = None
        if schedule.dt is None:
            solver = self._clock.schemes.solver
            schedule.rtol, unmet = usable_rtol(solver, schedule.rtol, schedule.order)
        with ExitStack() as stack:
            stack.enter_context(self._marked_running())
            stack.enter_context(self._threads.limit(limits=1))
            interrupts = stack.enter_context(Interrupts(self._comm))
            checkpoint = stack.enter_context(self._saver.writing_to(output, if_exists))
            if checkpoint:
                self._clock.restore(checkpoint.fields, checkpoint.scalars)
                self._monitor.restore(checkpoint.scalars, self._clock.state)
                self._course.restore(checkpoint.scalars)
            progress = stack.enter_context(Progress(self._comm, self.t, schedule.end))
            if checkpoint:
                past = f", which is past t_end = {t_end:g}" if self.t > schedule.end else ""
                progress.say(f"resuming from the checkpoint at t = {self.t:.6g}{past}")
            self._saver.write(frame=schedule.saves_first(self.t), checkpoint=True)
            try:
                with together(self._comm):
                    complaints = self._march(schedule, progress, interrupts, callback)
            except Exception:
                self._saver.rescue()
                raise
        self._asked = min(self.t, schedule.end)
        self._warn([*filter(None, [unmet]), *complaints])
        return self._saver.history.copy()

    def _march(
        self,
        schedule: Schedule,
        progress: Progress,
        interrupts: Interrupts,
        callback: Callable[["Simulation"], object] | None,
    ) -> list[str]:
        """Take the steps, and return the last complaints about a time that was asked for."""
        began, before = time.perf_counter(), self.t
        complaints: list[str] = []
        for report in self._steps(schedule, progress):
            self._monitor.follow(
                self._clock.past, self._clock.swings.peaks, fresh=schedule.lands_on(self.t)
            )
            if schedule.lands_on(self.t):
                final = self.t == schedule.end
                when = "at the end" if final else f"at t = {self.t:g}"
                if schedule.dt is None:
                    of_steps = self._critic.of_adaptive(schedule.rtol, when)
                else:
                    of_steps = self._critic.of_fixed(schedule.order, when, final=final)
                complaints = self._complaints(of_steps, when) or complaints
            self._record(report, time.perf_counter() - began)
            progress.update(self.t, self.t - before, self.energy())
            signal = int(largest(self._comm, interrupts.signal))
            last = bool(signal) or self.t == schedule.end
            self._saver.write(frame=schedule.saves(before, self.t), checkpoint=last)
            try:
                # Also without a callback, since a script may give one on rank 0 alone.
                with together(side_channel(self._comm)):
                    if callback is not None:
                        callback(self)
            except (KeyboardInterrupt, SystemExit):  # between steps, even these can be saved from
                self._saver.rescue()
                raise
            if signal:
                interrupts.stop(signal)
            began, before = time.perf_counter(), self.t
        return complaints

    def _steps(self, schedule: Schedule, progress: Progress) -> Iterator[Report]:
        for stop in schedule.stops(self.t):
            if schedule.dt is None:
                yield from self._clock.adaptive(
                    stop, schedule.rtol, schedule.order, span=schedule.end - schedule.start
                )
            else:
                yield from self._clock.fixed(stop, schedule.dt, schedule.order, progress.say)

    def _record(self, report: Report, seconds: float) -> None:
        state = self._clock.state
        seconds = float(largest(self._comm, seconds))  # so that every rank has the same history
        species = {"mass": state.masses, "min": state.lowest, "max": state.highest}
        columns = {"energy": state.energy, "seconds": seconds, "space_error": self._monitor.error}
        self._saver.add(state.t, species, state.entered, **columns, **vars(report))
        self._course.note(state.t)
        self._asked = state.t

    def _complaints(self, of_steps: str | None, when: str) -> list[str]:
        return list(filter(None, [of_steps, self._monitor.complaint(self._clock.state, when)]))

    def _warn(self, complaints: list[str]) -> None:
        if complaints:
            warn(self._comm, AccuracyWarning(" Also, ".join(complaints)), stacklevel=3)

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
        self._flow.data.check_unchanged()

    def _row(self, name: str | None) -> int:
        species = self._names.species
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
        return gather(self._space, self._names, self.t, self._clock.state.rows, self._saver.history)


def _snapshot(
    clock: Clock, monitor: Monitor, course: Course
) -> tuple[dict[str, Array], dict[str, float]]:
    arrays, scalars = clock.snapshot()
    return arrays, scalars | monitor.snapshot() | course.snapshot()
