"""A clock as arrays and numbers, which is what a checkpoint holds of it."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..equations.state import Record, State
from ..stepping.control import Clock
from ..stepping.norm import Swings
from .evolution import Evolution, Memory

_SOLVER = "solver_"  # the prefix of a solver's own arrays


def snapshot(clock: Clock[Evolution]) -> tuple[dict[str, Array], dict[str, float]]:
    """Return all that the next steps depend on: arrays of shape (rows, n), and numbers."""
    flow = clock.dynamics.flow
    stored = clock.dynamics.solver.stored(clock.memory.solver)
    arrays = {_SOLVER + name: rows for name, rows in stored.items()}
    scalars = {
        "proposal": clock.proposal,
        "order": clock.order,
        "risen": float(clock.risen),
        "folds": clock.swings.folds,
        "implicit": float(clock.memory.implicit),
    }
    for age, state in enumerate(reversed(clock.past)):
        arrays[f"density{age or ''}"], scalars[f"t{age}"] = state.density, state.t
        if len(state.fields):
            arrays[f"fields{age or ''}"] = state.fields
        if state.stores:
            arrays[f"stored{age or ''}"] = state.stored
            marks = enumerate(np.ravel(state.stores.record).tolist())
            scalars |= {f"record{age}_{k}": mark for k, mark in marks}
        scalars |= {f"entered{age}_{k}": mass for k, mass in enumerate(state.integrals.tolist())}
    if flow.given.boundary and clock.state.inflow is not None:
        arrays["inflow"] = flow.given.boundary.by_cell(clock.state.inflow)
    if clock.state.upwinding is not None:
        arrays["stirring"] = clock.state.upwinding.repeat(len(flow.space.rule.weights), 1)
    if clock.state.exposure:
        scalars["exposure"] = clock.state.exposure
    if clock.state.stores:
        shares = clock.state.stores.upwinding
        arrays["variables_stirring"] = shares.repeat(len(flow.space.rule.weights), 1)
    if clock.memory.floor is not None:
        arrays["floor"] = np.concatenate(clock.memory.floor)
    for name, values in (("peak", clock.swings.peaks.tolist()), ("pending", clock.pending)):
        scalars |= {f"{name}{i}": value for i, value in enumerate(values)}
    if clock.dynamics.unsteady or clock.began:
        scalars |= {"began": clock.began, "jump": clock.jump}
    return arrays, scalars


def restore(clock: Clock[Evolution], arrays: dict[str, Array], scalars: dict[str, float]) -> None:
    """Go back to a `snapshot`."""
    flow = clock.dynamics.flow

    def listed(name: str) -> list[float]:
        keys = (f"{name}{i}" for i in range(len(scalars)))
        return [scalars[key] for key in keys if key in scalars]

    def rows(name: str, age: int) -> Array:
        return np.array(arrays.get(f"{name}{age or ''}", arrays["density"][:0]), order="C")

    def state(age: int, t: float) -> State:
        density, fields, amounts = (rows(name, age) for name in ("density", "fields", "stored"))
        record = Record(*np.reshape(listed(f"record{age}_"), (len(Record._fields), -1)))
        own = flow.state(t, density, fields, amounts, record)
        return replace(own, integrals=np.array(listed(f"entered{age}_")))

    clock.past = [state(age, t) for age, t in enumerate(listed("t"))][::-1]
    if flow.given.boundary and "inflow" in arrays:
        clock.past[-1] = replace(clock.state, inflow=flow.given.boundary.by_point(arrays["inflow"]))
    if "stirring" in arrays:
        share = flow.space.by_cell(arrays["stirring"])[:, :, 0]
        clock.past[-1] = replace(clock.state, upwinding=share)
    clock.past[-1] = replace(clock.state, exposure=scalars.get("exposure", 0.0))
    if clock.state.stores:
        share = flow.space.by_cell(arrays["variables_stirring"])[:, :, 0]
        clock.past[-1] = replace(clock.state, stores=replace(clock.state.stores, upwinding=share))
    clock.proposal, clock.order = scalars["proposal"], int(scalars.get("order", 2))
    clock.swings = Swings(np.array(listed("peak")), scalars.get("folds", 0.0))
    clock.risen = bool(scalars.get("risen", 0))
    clock.pending = listed("pending")
    clock.began, clock.jump = scalars.get("began", 0.0), scalars.get("jump", 0.0)
    stored = {k.removeprefix(_SOLVER): v for k, v in arrays.items() if k.startswith(_SOLVER)}
    memory = clock.dynamics.solver.recalled(stored)
    clock.memory = Memory(memory, implicit=bool(scalars["implicit"]))
    if "floor" in arrays:
        floor = np.array(np.split(arrays["floor"], len(flow.names)))
        clock.memory = replace(clock.memory, floor=floor)
