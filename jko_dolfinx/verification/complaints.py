"""What a warning says: what is off, by how much, where, and what to do. All is collective."""

from collections.abc import Iterator

import numpy as np

from ..arrays import share
from ..flow.evolution import Evolution
from ..flow.tuning import NEWBORN
from ..runtime.parallel import largest
from ..stabilization.tuning import ROUGH
from ..stepping.control import Clock
from . import tuning
from .comparison import Gap, Gaps
from .route import Route
from .sizes import Answer
from .stored import Errors
from .trial import Findings
from .wording import detail, percent


def verdict(
    first: Answer, found: Findings, when: str, *, route: Route, carried: Errors
) -> Iterator[str]:
    """Complain of the mesh and of fixed steps, with the errors `carried` over a resume."""
    own = np.array([found.of_mesh, found.of_steps])
    # Two errors that are harmless apart may not be so together.
    shares = own / [found.limit, tuning.WARNED] + np.divide(carried, tuning.WARNED)
    blamed = (shares.sum() > 1) & (shares >= min(shares.max(), 1))
    new = blamed & (own >= carried)
    if new[0]:
        yield _of_mesh(first, found, when)
    if new[1] and found.steps:
        yield _of_steps(first, found.steps, when, route.fixed_order)
    if route.origin:
        yield from carried_over(Errors(*(own + carried) * (blamed & ~new)), route.origin.t)


def _of_mesh(first: Answer, found: Findings, when: str) -> str:
    narrow = found.narrow
    if found.decisive is found.widened:
        verb, closer = ("may be", " check=True looks closer.") if found.degree else ("is", "")
        return (
            f"the mesh {verb} too coarse for data that are narrower than its cells: {narrow}. "
            f"Widened to fill their cells, they make a difference {when} of "
            f"{_listed(found.decisive)}, so the answer may be off by as much. Refine the mesh "
            f"there and put the faces of cells on any jump, or let `solve` do that.{closer}"
        )
    row, space = _named(found.mesh)[0].row, first.flow.space
    place = space.worst_cell(detail(space, first.state.values[row]))
    where = f"The solution is least well resolved in {place}."
    if narrow:
        where = f"Some data are narrower than a cell, so the error may be far larger: {narrow}."
    if found.degree:
        return (
            f"the mesh may be too coarse: {when}, a second run at degree {found.degree} differs by "
            f"{_listed(found.mesh)}. That may be its own error, and the answer right all the "
            f"same. {where} Give Simulation(..., check=True) to find out by a run on halved "
            "cells, which takes several times as long, or let `solve` choose the mesh."
        )
    return (
        f"the mesh is too coarse: {when}, it leaves an error of {_listed(found.mesh)}, or more, "
        f"judged by a second run on halved cells. {where} Refine the mesh, or grade it towards "
        "that cell and any wall that is named: solve(model, mesh, t_end) does so for you."
        + " No mesh resolves a density that collapses to a point."
        * (row < len(first.flow.names))
    )


def _of_steps(first: Answer, gaps: Gaps, when: str, order: int | None) -> str:
    """Complain of fixed steps of that `order`, or of ALG2's if there is none."""
    place = first.flow.space.worst_cell(gaps.cells[_named(gaps)[0].row])
    said = f"an error of {_listed(gaps)}, most of all in {place}"
    if order is None:
        return f"ALG2's steps leave {said}, {when}. Give it more iterations, or leave `solver` out."
    return (
        f"the fixed dt is too long: {when}, it leaves {said}. Leave dt out for steps that adapt, "
        f"or make it smaller{', or give `run` a higher order' if order == 1 else ''}."
    )


def carried_over(errors: Errors, t: float) -> Iterator[str]:
    """Complain of errors of the mesh and of fixed steps that date from before a resume at `t`."""
    for error, cause, cure in (
        (errors.mesh, "the mesh is too coarse", "Refine the mesh"),
        (errors.steps, "the fixed dt is too long", "Leave dt out, or make it smaller"),
    ):
        if error:
            yield (
                f"{cause}: the error may be up to about {percent(error)}. Most of that was stored "
                f"with the checkpoint at t = {t:.6g}, and a resumed run cannot tell whether it has "
                f"healed since. {cure}, or check by a run from t = 0."
            )


def unchecked(first: Answer, cause: str, when: str) -> str:
    """Say that there is no verdict."""
    flow, state = first.flow, first.state
    shares = share(detail(flow.space, state.evolving), state.sizes[:, None]).sum(axis=0)
    return (
        f"the answer is unchecked {when}, since {cause.rstrip('.')}. It is least well resolved in "
        f"{flow.space.worst_cell(shares)}. Compare it with a run on a finer mesh yourself, and "
        "give Simulation(..., check=False) to silence this."
    )


def amplified(clock: Clock[Evolution], rtol: float, when: str) -> Iterator[str]:
    """Complain if the unknowns now change so fast that a delay of rtol × t spoils them.

    A second run at the same `rtol` has the same delay, and so cannot show it.
    """
    if len(clock.past) == 1:  # the first step of rough data says nothing of their pace
        return
    (before, state), flow = clock.past[-2:], clock.dynamics.flow
    change, size = np.abs(state.evolving - before.evolving), state.sizes.copy()
    size[: len(flow.names)] = np.maximum(state.masses, NEWBORN * state.masses.max(initial=0))
    moved, roughest = share(flow.space.integrate(change), size), state.roughest
    if state.stores:
        roughest = float(largest(flow.space.comm, state.stores.roughness.max(initial=roughest)))
    delay = rtol * (state.t - clock.began) / (1 + clock.swings.folds)
    errors = moved * (roughest < ROUGH[0]) * delay / (state.t - before.t)
    if errors[i := errors.argmax()] > max(tuning.WARNED, tuning.AMPLIFIED_RTOL * rtol):
        place = flow.space.worst_cell(
            flow.space.by_cell(change[i] * flow.space.weights).sum(axis=1)
        )
        yield (
            f"the flow amplifies the errors of its steps: {when}, they may leave an error of about "
            f"{percent(errors[i])} in {flow.system.unknowns.evolving[i]!r}, most of all in "
            f"{place}. Lower rtol."
        )


def _named(gaps: Gaps) -> list[Gap]:
    """Return those that are worth a warning, or else the largest."""
    return [gap for gap in gaps.worst if gap.error >= min(tuning.WARNED, gaps.error)]


def _listed(gaps: Gaps) -> str:
    return " and ".join(f"about {percent(gap.error)} in {gap.what}" for gap in _named(gaps))
