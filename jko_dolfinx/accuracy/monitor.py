"""The error that the mesh leaves in a run: its estimate, and its warning."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from ..arrays import Array, position
from ..flow.floors import share
from ..flow.flow import Flow, State
from ..parallel import largest, total
from . import tuning
from .crossing import Crossing
from .indicators import Indicators
from .landscape import survey


@dataclass(frozen=True)
class Memory:
    """What a run has done to each species so far.

    Attributes:
        t: The time of the last reading.
        scar: An error, as a share of the mass, that fades as the flow slows down or diffuses.
        pace: How fast the densities changed when that was made, or NaN before the first reading.
        age: The time since, over that which diffusion takes from one point to the next.
        lag: By how much time the densities are early or late.
        spill: The part of that which arose where mass pours over a jump in a potential.
    """

    t: Array
    scar: Array
    pace: Array
    age: Array
    lag: Array
    spill: Array

    @classmethod
    def fresh(cls, t: float, scar: Array) -> "Memory":
        """Return the memory of a run that begins at `t`."""
        none = np.zeros_like(scar)
        return cls(t=none + t, scar=scar, pace=none + np.nan, age=none, lag=none, spill=none)


class Monitor:
    """Follows a run from `state`. Everything is collective.

    Attributes:
        error: The estimated L¹ error, over the mass, of the species for which it is largest.
    """

    def __init__(self, flow: Flow, state: State) -> None:
        self._flow, pressures = flow, flow.pressure(state)[:, 0].tolist()
        landscapes = [
            survey(flow, i, pressure) if flow.moves[i] else None
            for i, pressure in enumerate(pressures)
        ]
        self._indicators = Indicators(flow, landscapes)
        self._crossings = {
            i: Crossing(flow, i, land)
            for i, land in enumerate(landscapes)
            if land and largest(flow.comm, land.height.any())
        }
        mended = np.abs(flow.initial - flow.sampled) * flow.space.weights
        self._mended = self._relative(flow.space.by_cell(mended).sum(axis=2), state)
        self._errors, self._places = total(flow.comm, self._mended.sum(axis=1)), self._mended
        self._memory = Memory.fresh(0, np.where(flow.moves, tuning.MENDED, 1) * self._errors)
        self._spilt = np.zeros_like(self._errors)
        self.error, self._wait = float(self._errors.max()), tuning.FIRST_READING

    def follow(self, past: list[State], *, fresh: bool) -> bool:
        """Note a step to `past[-1]`, and return whether that renewed `error`.

        A reading that is only taken to be `fresh` leaves no trace, so stops change no later one.
        """
        self._wait -= 1
        if len(past) == 1 or not (fresh or self._wait <= 0):
            return False
        memory = self._read(past[-1], past[0])
        if self._wait <= 0:
            self._memory, self._wait = memory, tuning.STEPS_BETWEEN_READINGS
        return True

    def is_stale(self, t: float) -> bool:
        """Whether so much time has passed that the last reading says little about `t`."""
        return bool(t > tuning.STALE * self._memory.t[0])

    def complaint(self, state: State, when: str) -> str | None:
        """Say what is wrong with `state`, which was just read, if that is enough to warn of."""
        names = self._flow.names
        if self.error > tuning.WARNED:
            i = int(self._errors.argmax())
            return (
                f"the mesh is too coarse: {when}, it leaves an error of about "
                f"{_percent(self.error)} in {names[i]!r}, most of all near "
                f"{self._largest(self._places[i])[1]}. Refine the mesh, or grade it towards that "
                'place, until history["space_error"] is small enough. If the density collapses to '
                "a point there, no mesh will resolve it."
            )
        for i, crossing in self._crossings.items():
            for doubt in crossing.doubts(state, self._spilt[i]):
                size, place = self._largest(doubt.size)
                if size > tuning.DOUBTED:
                    return (
                        f"{when}, the mass of {names[i]!r} that crosses the jump in its potential "
                        f"near {place} may be off by {_percent(min(size, 1))}. {doubt.cure}."
                    )
        return None

    def snapshot(self) -> dict[str, float]:
        """Return all that later estimates depend on."""
        scalars = {"mesh_error": self.error, "mesh_wait": float(self._wait)}
        for name, values in vars(self._memory).items():
            scalars |= {f"mesh_{name}{i}": value for i, value in enumerate(values.tolist())}
        return scalars

    def restore(self, scalars: Mapping[str, float], state: State) -> None:
        """Go back to a `snapshot`. A checkpoint without one has no known error so far."""
        count = len(self._flow.names)
        if "mesh_wait" not in scalars:
            self._memory, self._wait = Memory.fresh(state.t, np.zeros(count)), 0
            return
        self.error, self._wait = scalars["mesh_error"], int(scalars["mesh_wait"])
        self._memory = Memory(
            *(
                np.array([scalars[f"mesh_{f.name}{i}"] for i in range(count)])
                for f in fields(Memory)
            )
        )

    def _read(self, state: State, before: State) -> Memory:
        old, reading = self._memory, self._indicators.read(state, before)
        drag, falls = reading.drag, np.zeros_like(old.lag)
        for i, crossing in self._crossings.items():
            falls[i] = tuning.WATERFALL * crossing.fall(state)
        parts = np.array([self._relative(part, state) for part in (reading.shape, reading.weight)])
        shape, weight, slip = total(self._flow.comm, np.array([*parts, drag]).sum(axis=2))
        pace = self._relative(reading.pace[:, None], state)[:, 0]
        lag = old.lag + (slip + falls) * (state.t - old.t)
        spill = old.spill + falls * (state.t - old.t)
        self._spilt = spill * pace

        then = np.where(np.isnan(old.pace), pace, old.pace)
        age = old.age + reading.healing * (state.t - old.t)
        fading = np.minimum(share(pace, then) + (then == 0), (1 + tuning.HEALING * age) ** -0.5)
        scar = old.scar * np.where(self._flow.moves, fading, 1)
        deeper = shape >= scar
        errors = np.sqrt(np.maximum(shape, scar) ** 2 + weight**2 + (lag * pace) ** 2)
        self._errors = np.minimum(errors, tuning.FARTHEST)
        self._places = (
            np.abs(parts).sum(axis=0)
            + share(drag, slip[:, None]) * (lag * pace)[:, None]
            + self._mended * ~self._flow.moves[:, None]
        )
        self.error = float(self._errors.max())
        return Memory(
            t=np.full_like(lag, state.t),
            scar=np.where(deeper, shape, old.scar),
            pace=np.where(deeper, pace, then),
            age=np.where(deeper, 0, age),
            lag=lag,
            spill=spill,
        )

    def _relative(self, masses: Array, state: State) -> Array:
        whole = state.masses[:, None]
        return np.divide(masses, whole, out=np.zeros_like(masses), where=whole > 0)

    def _largest(self, per_cell: Array) -> tuple[float, str]:
        """Return the largest value on any rank, and its place."""
        cell = per_cell.argmax() if len(per_cell) else None
        mine = [] if cell is None else [(per_cell[cell], *self._indicators.centres[:, cell])]
        size, *x = max(found for part in self._flow.comm.allgather(mine) for found in part)
        return float(size), position(np.array(x), self._flow.space.dimension)


def _percent(error: float) -> str:
    """One digit is all that the estimate has, and Python then drops repeats of the warning."""
    return f"{float(f'{error:.0e}'):.0%}"
