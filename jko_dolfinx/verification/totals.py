"""The numbers that can be far off while every density and field is nearly right."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, share
from ..equations.tuning import ROUNDING
from ..model.boundaries import Fixed
from ..model.observables import label
from ..runtime.parallel import total
from ..stepping.tuning import DIED_OUT
from ..symbolic.expressions import depends_on_position
from . import tuning
from .jumps import Jump
from .sizes import Answer, Extremes, amount_sizes, field_ranges, variable_sizes


@dataclass(frozen=True)
class Quantity:
    """A number that belongs to a `row` of the state, and the size to set its error against.

    Attributes:
        doubt: A part of its error that is known from its own run.
    """

    what: str
    row: int
    value: float
    size: float
    doubt: float = 0.0


def totals_of(run: Answer, extremes: Extremes, least: Array, jumps: list[Jump]) -> list[Quantity]:
    """Return those of a run, given each species' `least` mass that matters. Collective."""
    flow, state = run.flow, run.state
    masses = np.maximum(state.masses, least)
    inflows = list(_inflows(run, extremes, np.append(masses, amount_sizes(run))))
    found = [*inflows, *_electrodes(run), *_observed(run, masses, inflows[::2])]
    found += _reacting(run) if extremes.duration == np.inf else []
    for jump in jumps:
        i = jump.species
        for side, mass in zip(("low", "high"), jump.masses(flow, state), strict=True):
            what = f"the mass of {flow.names[i]!r} on the {side} side of the jump in its potential"
            found.append(Quantity(what, i, mass, mass + tuning.RESOLVED * masses[i]))
    # A uniform background, such as that of a temperature in kelvin, must not hide a source.
    sources = np.array(
        [depends_on_position(rate) for rate in flow.mixture.laws.reactions.rate], dtype=bool
    )
    for i in np.flatnonzero(flow.mixture.laws.reactions.changes[sources].any(axis=0)).tolist():
        what = f"the mass that {flow.names[i]!r} has gained"
        made = state.masses[i] - run.start[i]
        gross = float(flow.space.integrate(np.abs(state.density[i] - flow.given.initial[i])))
        found.append(
            Quantity(what, i, made, max(gross, extremes.made[i], tuning.TRACE * masses[i]))
        )
    return found


def _inflows(run: Answer, extremes: Extremes, masses: Array) -> Iterator[Quantity]:
    walls, state, names = run.flow.given.boundary, run.state, run.flow.system.unknowns.evolving
    if walls is None:
        return
    assert state.inflow is not None
    rows = state.inflow, np.abs(state.inflow), state.inflow_scale + 0 * state.inflow
    net, gross, scale = map(walls.through, rows)
    t, count = extremes.duration, len(state.masses)
    for k, opening in enumerate(walls.openings):
        i, passed, kin = opening.owner, extremes.passed[k], walls.owners[opening.owner]
        most = (extremes.passed * kin).max()
        arrives = gross[k] > tuning.ARRIVING * passed / t
        least = [
            tuning.TRACE * max((gross * kin).max(), most / t),
            # One that has died away, or that swings through 0, is judged by what it was.
            max(tuning.SLIGHT * passed, passed - abs(state.integrals[k])) / t,
            # A tail that is only just arriving counts for less than a steady leak.
            (tuning.TRACE if arrives else tuning.RESOLVED) * masses[i] / t,
            # At rest, an inflow is the rounding of the terms that cancel in it.
            scale[k]
            * (DIED_OUT * masses[i] / (state.masses[i] or np.inf) if i < count else ROUNDING),
        ]
        name, part = repr(names[i]), repr(opening.part)
        yield Quantity(f"the inflow of {name} on {part}", i, net[k], max(gross[k], *least))
        size = max(passed, tuning.TRACE * max(most, masses[i]), gross[k] * state.t)
        yield Quantity(f"the mass of {name} that has crossed {part}", i, state.integrals[k], size)


def _reacting(run: Answer) -> Iterator[Quantity]:
    """Yield what reactions make of each open species at rest, which its inflows must balance.

    It counts where those are too small beside their own terms to be compared, as a diode's are.
    """
    mixture, state, walls = run.flow.mixture, run.state, run.flow.given.walls
    if walls is None or (kinetics := mixture.kinetics) is None or state.inflow is None:
        return
    rows = np.array([np.abs(state.inflow), state.inflow_scale + 0 * state.inflow])
    inside, (passing, scale) = mixture.unknowns.inside, walls.integrate(rows)
    sources = kinetics.sources(inside(state.density), state.places, state.outer)
    for i in np.flatnonzero(mixture.unknowns.reacts & walls.owners.any(axis=1)).tolist():
        net, gross = mixture.space.integrate(np.array([sources[i], np.abs(sources[i])]))
        size = np.inf
        if passing[i] <= DIED_OUT * scale[i]:
            more = state.density.copy()
            more[i] *= 1 + tuning.TRACE
            change = kinetics.sources(inside(more), state.places, state.outer)[i] - sources[i]
            size = max(passing[i], gross, float(mixture.space.integrate(np.abs(change))))
        yield Quantity(f"the net inflow of {run.flow.names[i]!r}", i, net, size)


def _observed(run: Answer, masses: Array, inflows: list[Quantity]) -> Iterator[Quantity]:
    """Yield the observables. None counts below what a trace of each unknown would add to it."""
    flow, state, observer, walls = run.flow, run.state, run.flow.observer, run.flow.given.boundary
    if not observer.observables:
        return
    traces = (
        np.append(tuning.TRACE * masses, tuning.LAYER * variable_sizes(run)) / flow.space.volume
    )
    traces = np.append(traces, tuning.LAYER * field_ranges(run))
    net, gross = observer(state.t, state.values, state.inflow)
    least = np.abs(observer(state.t, state.values + traces[:, None], state.inflow)[0] - net)
    for k, chosen in observer.fluxes.items():
        assert walls is not None
        # It has its share of the sizes of the conditions that it overlaps.
        own = walls.masks * walls.owners[observer.rows[k], :, None]
        shares = share(walls.integrate(own * chosen), walls.integrate(walls.masks))
        least[k] = shares @ [inflow.size for inflow in inflows]
    doubts = np.abs(total(flow.space.comm, observer.misfits(state).sum(axis=1)))
    for k, column in enumerate(observer.observables):
        size = np.fmax(max(abs(net[k]), tuning.SLIGHT * gross[k], doubts[k]), least[k])
        yield Quantity(label(column), observer.rows[k], net[k], size, doubts[k])


def lost_inflows(run: Answer) -> Iterator[str]:
    """Complain of a steady flow between fixed walls that is all rounding. Collective."""
    walls, mixture, state = run.flow.given.walls, run.flow.mixture, run.state
    if walls is None or state.inflow is None:
        return
    mu = (mixture.local_potential(state) + state.outer)[:, walls.facets.nearest]
    flows = (own[: len(mu)] for own in (state.inflow, state.inflow_scale + 0 * state.inflow))
    rows = *flows, mu, np.ones_like(mu)
    net, scale, levels, areas = map(walls.through, rows)
    fixed = np.array([isinstance(opening.condition, Fixed) for opening in walls.openings])
    for i in np.flatnonzero(~mixture.laws.traits.advected):
        lost = (walls.owners[i] * fixed > 0) & (np.abs(net) < ROUNDING * scale)
        if (
            lost.sum() > 1
            and np.ptp(levels[lost] / areas[lost]) > tuning.WARNED * mixture.pressure(state)[i, 0]
        ):
            parts = " and ".join(repr(o.part) for o in itertools.compress(walls.openings, lost))
            yield (
                f"in the steady state, the inflow of {run.flow.names[i]!r} on {parts} is lost in "
                f"rounding: it is known only to be below {ROUNDING * scale[lost].max():.0e}, "
                "although those walls are out of equilibrium. Find it from the gradient where the "
                "density or the mobility is lowest."
            )


def _electrodes(run: Answer) -> Iterator[Quantity]:
    """Yield the charge and the mean potential of each wall: a thin layer shows in one of them."""
    flow, state = run.flow, run.state
    if flow.fields is None or (term := flow.fields.electrodes) is None:
        return
    walls, ranges = term.walls, field_ranges(run)
    charge = term.of_state(state.t, state.density, state.fields).inflow[0]
    usual = flow.fields.data.at(state.t).permittivity[:, walls.facets.nearest]
    usual = usual * ranges[:, None] / flow.space.extent
    rows = np.array(
        [
            charge,
            np.abs(charge) + usual,
            walls.facets.trace(state.fields[flow.mixture.laws.of_fields]),
            np.ones_like(charge),
        ]
    )
    sums = total(flow.space.comm, (walls.owners.T @ rows * walls.masks) @ walls.facets.weights)
    for opening, (net, gross, level, area) in zip(walls.openings, sums.T, strict=True):
        f, row = opening.owner, len(state.sizes) + opening.owner
        where = f"{flow.mixture.laws.fields[f]!r} on {opening.part!r}"
        yield Quantity(f"the wall's charge for {where}", row, net, gross)
        yield Quantity(f"the value of {where}", row, level / area, ranges[f])
