"""Doubts about a field, which may be wrong although the densities are not.

A layer that holds next to none of the mass can screen all of it.
"""

import numpy as np

from ..arrays import Array
from ..discretization.space import Space
from ..flow.floors import share
from ..flow.flow import Flow, State
from ..flow.probe import Probe
from ..model.coefficients import Datum
from ..model.fields import COEFFICIENTS
from ..parallel import largest, total
from . import tuning
from .landscape import finer_rule, in_chunks
from .wording import percent, worst_cell


def doubted_field(flow: Flow, state: State, when: str) -> str | None:
    """Say which field is in doubt, if any. Collective."""
    if flow.fields is None or not len(state.fields):
        return None
    swing = flow.fields.swing(state.fields)
    swing += tuning.RESOLVED * flow.fields.scale(state.fields, flow.pressure(state))
    return (
        _at_electrode(flow, state, swing, when)
        or _in_cells(flow, state, swing, when)
        or _between_points(flow, state, when)
    )


def _at_electrode(flow: Flow, state: State, swing: Array, when: str) -> str | None:
    """Where a wall's layer is not resolved, the slope of φ does not carry the wall's charge."""
    assert flow.fields is not None
    if (walls := flow.fields.electrodes) is None:
        return None
    facets, medium, own = walls.facets, flow.fields.at(state.t), slice(len(swing))
    jets, given = walls.jets(state.fields), walls.at(state.t)
    charge = walls.surface(state.t, jets, state.density).charge
    permittivity = medium.permittivity[own, facets.nearest]
    carried = permittivity * (jets[:, :, 1:] * facets.normals.T[:, None]).sum(axis=2).T
    bend = flow.laws.energies(flow.inside(state.density[:, facets.nearest]))[2]
    response = np.divide(flow.moves[:, None], bend, out=np.zeros_like(bend), where=bend > 0)
    screening = flow.laws.forces**2 @ response + medium.screening[own, facets.nearest]
    thickness = (screening / permittivity + facets.depths**-2) ** -0.5
    rows = np.array(
        [
            charge - carried,
            charge,
            charge * thickness / permittivity,
            given.values - jets[:, :, 0].T,
        ]
    )
    rows = np.abs(walls.owners.T @ rows) * walls.masks
    rows[-1] *= walls.owners.T @ (given.penalty > 0)
    area = total(flow.comm, walls.masks @ facets.weights)
    missed, whole, drop, gap = total(flow.comm, rows @ facets.weights) / area
    size = swing @ walls.owners
    wrong = tuning.IN_LAYER * share(missed, whole) ** 2 * drop + gap
    errors = share(wrong, size + wrong)
    if not errors.max() > tuning.WARNED:
        return None
    opening = walls.openings[errors.argmax()]
    return (
        f"the mesh is too coarse: {when}, the field {flow.laws.fields[opening.owner]!r} may be off "
        f"by {percent(errors.max())} or more, since the layer that screens it on {opening.part!r} "
        "is not resolved. Grade the mesh towards that wall."
    )


def _in_cells(flow: Flow, state: State, swing: Array, when: str) -> str | None:
    """Detail is what a cell's highest modes hold, if its slope jumps as much."""
    space, rule = flow.space, flow.space.rule
    modes, cells = rule.modes(max(space.degree - 1, 0)), space.by_cell(state.fields)
    top = np.abs(cells - (cells * rule.weights) @ modes.T @ modes).mean(axis=2)
    detail = np.minimum(top, flow.fits.jumps(state.fields).size.mean(axis=2))
    for name, row, size in zip(flow.laws.fields, detail, swing, strict=True):
        worst, place = worst_cell(space, row)
        if worst > tuning.DOUBTED * size:
            return (
                f"the mesh is too coarse: {when}, the field {name!r} may be off by "
                f"{percent(min(worst / size, 1))} in {place}. Refine the mesh, or grade it towards "
                "that cell."
            )
    return None


def _between_points(flow: Flow, state: State, when: str) -> str | None:
    """The points may miss a narrow charge or sink, or a thin layer of low permittivity."""
    assert flow.fields is not None
    space, medium = flow.space, flow.fields.at(state.t)
    for f, field in enumerate(flow.model.fields):
        for kind in COEFFICIENTS:
            source, own = getattr(field, kind), getattr(medium, kind)[f]
            if Datum(source).needs_mesh or not (callable(source) or hasattr(source, "node")):
                continue
            probe = Probe(space, flow.data.function(source, state.t))
            if not probe.depends_on_position_alone(probe(space.points)):
                continue
            missed, size = _missed(space, probe, own, power=-1 if kind == "permittivity" else 1)
            error = float(share(*total(flow.comm, [missed.sum(), size.sum()])))
            place = worst_cell(space, missed)[1]
            if error > tuning.DOUBTED and not largest(flow.comm, probe.failed):
                return (
                    f"the mesh is too coarse: {when}, its points miss about {percent(error)} of "
                    f"the {kind} of {field.name!r}, most of all in {place}. Refine it there, or "
                    "put the faces of cells on any jump."
                )
    return None


def _missed(space: Space, probe: Probe, own: Array, *, power: int) -> tuple[Array, Array]:
    """Return the error of each cell's integral of that power, by a finer rule, and its size."""
    rule, volumes = finer_rule(space), space.by_cell(space.weights).sum(axis=1)
    parts = []
    for cells, x in in_chunks(space, rule):
        fine = probe(np.ascontiguousarray(x.reshape(-1, 3).T)).reshape(x.shape[:-1])
        with np.errstate(divide="ignore"):
            fine = np.nan_to_num(fine**power, posinf=0)
        found = space.by_cell(own)[cells] ** power @ space.rule.weights / space.rule.weights.sum()
        true, size = np.array([fine, np.abs(fine)]) @ rule.weights / rule.weights.sum()
        parts.append([np.abs(true - found), np.maximum(size, np.abs(found))])
    missed, size = np.hstack(parts) * volumes
    return missed, size
