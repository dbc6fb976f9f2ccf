"""A clock as arrays and numbers, which is what a checkpoint holds of it."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from .allowance import Swings
from .control import Clock
from .schemes import Carry

_SOLVER = "solver_"  # the prefix of a solver's own arrays


def snapshot(clock: Clock) -> tuple[dict[str, Array], dict[str, float]]:
    """Return all that the next steps depend on: arrays of shape (rows, n), and numbers."""
    flow = clock.schemes.flow
    stored = clock.schemes.solver.stored(clock.carry.memory)
    arrays = {_SOLVER + name: rows for name, rows in stored.items()}
    scalars = {
        "proposal": clock.proposal,
        "order": clock.order,
        "folds": clock.swings.folds,
        "implicit": float(clock.carry.implicit),
    }
    for age, state in enumerate(reversed(clock.past)):
        arrays[f"density{age or ''}"], scalars[f"t{age}"] = state.density, state.t
        if len(state.fields):
            arrays[f"fields{age or ''}"] = state.fields
        scalars |= {f"entered{age}_{k}": mass for k, mass in enumerate(state.entered.tolist())}
    if flow.walls and clock.state.inflow is not None:
        arrays["inflow"] = flow.walls.by_cell(clock.state.inflow)
    if clock.state.stirring is not None:
        arrays["stirring"] = clock.state.stirring.repeat(len(flow.space.rule.weights), 1)
    for name, values in (("peak", clock.swings.peaks.tolist()), ("pending", clock.pending)):
        scalars |= {f"{name}{i}": value for i, value in enumerate(values)}
    if flow.data.unsteady or clock.began:
        scalars |= {"began": clock.began, "jump": clock.jump}
    return arrays, scalars


def restore(clock: Clock, arrays: dict[str, Array], scalars: dict[str, float]) -> None:
    """Go back to a `snapshot`."""
    flow = clock.schemes.flow

    def listed(name: str) -> list[float]:
        keys = (f"{name}{i}" for i in range(len(scalars)))
        return [scalars[key] for key in keys if key in scalars]

    def rows(name: str, age: int) -> Array:
        return np.array(arrays.get(f"{name}{age or ''}", arrays["density"][:0]), order="C")

    clock.past = [
        replace(
            flow.state(t, rows("density", age), rows("fields", age)),
            entered=np.array(listed(f"entered{age}_")),
        )
        for age, t in enumerate(listed("t"))
    ][::-1]
    if flow.walls and "inflow" in arrays:
        clock.past[-1] = replace(clock.state, inflow=flow.walls.by_point(arrays["inflow"]))
    if "stirring" in arrays:
        stirring = flow.space.by_cell(arrays["stirring"])[:, :, 0]
        clock.past[-1] = replace(clock.state, stirring=stirring)
    clock.proposal, clock.order = scalars["proposal"], int(scalars.get("order", 2))
    clock.swings = Swings(np.array(listed("peak")), scalars.get("folds", 0.0))
    clock.pending = listed("pending")
    clock.began, clock.jump = scalars.get("began", 0.0), scalars.get("jump", 0.0)
    stored = {k.removeprefix(_SOLVER): v for k, v in arrays.items() if k.startswith(_SOLVER)}
    memory = clock.schemes.solver.recalled(stored)
    clock.carry = Carry(memory, implicit=bool(scalars["implicit"]), peaks=clock.swings.peaks)
