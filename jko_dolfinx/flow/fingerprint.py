"""Numbers that tell one model from another, so that a checkpoint is resumed only by its own.

They are integrals of the laws' values, and not their text, so they depend neither on the number
of ranks nor on how a law is spelt. Stored checkpoints hold them: never change how they are made.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..mesh.space import Space
from ..model.observables import identity_of
from ..runtime.parallel import largest, total
from ..symbolic.expressions import ZERO
from .flow import Flow


def fingerprint(flow: Flow) -> dict[str, str | list[float]]:
    """Describe each part of the model, under a phrase that names it.

    Each list is compared on the scale of its largest entry, so parts that may differ greatly in
    size get lists of their own. The first part that differs is the one that the user is told of.
    """
    space, laws, names = flow.space, flow.mixture.laws, flow.names
    moments = moments_on(space)
    parts: dict[str, str | list[float]] = {
        "the setting of stabilize": str(flow.mixture.stabilize),
        "the list of reactions": str(flow.mixture.laws.reactions.changes.astype(float).tolist()),
    }
    if boundary := flow.given.boundary:
        parts["the list of conditions on the walls"] = str([o.label for o in boundary.openings])
    sampled, variables = np.split(flow.given.sampled, [len(names)])
    if laws.variables:
        parts["the list of variables"] = str(laws.variables.graphs.names)
        parts["the list of the variables' changes"] = str(laws.variables.changes.tolist())
        parts["the list of the variables' charges"] = str(laws.variables_charges.tolist())
        for name, initial in zip(laws.variables.graphs.names, variables, strict=True):
            parts[f"the initial value of {name!r}"] = moments(initial)
    if laws.fields:
        parts["the list of fields"] = str(laws.fields)
        for name, charges, field in zip(
            laws.fields, laws.charges, flow.mixture.model.fields, strict=False
        ):
            parts[f"the list of charges of {name!r}"] = charges.tolist()
            parts[f"the setting of attractive for {name!r}"] = str(bool(field.attractive))
    for k, name in enumerate(flow.system.unknowns.evolving):
        if kappa := laws.shared.graphs.kappa[k]:
            parts[f"the gradient energy of {name!r}"] = [float(kappa)]
        if np.isfinite(bounds := laws.shared.graphs.bounds[:, k]).any():
            parts[f"the obstacles of {name!r}"] = str(bounds.tolist())
    # The probes depend on the initial densities, so a change in those must be found first.
    for name, initial, potential in zip(
        names, sampled, flow.mixture.data.potential(0.0), strict=True
    ):
        parts[f"the initial density of {name!r}"] = moments(initial)
        parts[f"the potential of {name!r}"] = moments(potential)
    for i in np.flatnonzero(laws.traits.advected):
        for axis, along in enumerate(flow.mixture.data.velocity(0.0)[i]):
            parts[f"the velocity of {names[i]!r} along axis {axis}"] = moments(along)
    probes, fields = probes_of(flow), probing_fields(flow)
    for label, probe in probes.items():
        places = flow.mixture.data.places(0.0, probe, fields)
        energies, mobilities = laws.energies(probe)[0], laws.mobilities(probe, places)
        for name, energy, mobility in zip(names, energies, mobilities, strict=True):
            parts[f"the energy of {name!r}{label}"] = moments(energy)
            for axis, along in enumerate(mobility):
                parts[f"the mobility of {name!r} along axis {axis}{label}"] = moments(along)
        for r, rate in enumerate(laws.reactions(probe, places)):
            kind = "rate" if laws.reactions.has_rate[r] else "mobility"
            parts[f"the {kind} of reaction {r + 1}{label}"] = moments(rate)
        for i in np.flatnonzero(laws.mobilities.graphs.skewed):
            above = laws.mobilities.tensors(probe, places)[i][np.triu_indices(space.dimension, 1)]
            for k, entry in enumerate(above):
                parts[f"entry {k + 1} off the diagonal for {names[i]!r}{label}"] = moments(entry)
        if boundary:
            rows = boundary.as_sources(probe, fields, 0.0)
            for opening, row in zip(boundary.openings, rows, strict=True):
                parts[opening.label + label] = moments(row)
        for what, row in described(flow, 0.0, probe, fields).items():
            parts[what + label] = moments(row)
    for source, alone in zip(names, np.eye(len(names)), strict=True):
        attraction = np.zeros_like(sampled)
        attraction += flow.given.interactions(alone[:, None] * probes[""])
        for name, felt in zip(names, attraction, strict=True):
            if any(numbers := moments(felt)):
                parts[f"the interaction of {name!r} with {source!r}"] = numbers
    return parts | identity_of(flow.observer.observables)


def described(flow: Flow, t: float, density: Array, fields: Array) -> dict[str, Array]:
    """Return all further laws and data at the points, under phrases that name them."""
    rows = flow.given.fields.described(t, density, fields) if flow.given.fields else {}
    rows |= flow.variables.described(t, density, fields) if flow.variables else {}
    laws, places = flow.mixture.laws, flow.mixture.data.places(t, density, fields)
    chi = laws.fluxes(density, places)
    for (i, j), entry in laws.mobilities.paired(density, places).items():
        rows[f"the mobility of {(laws.names[i], laws.names[j])!r}"] = entry
    if laws.shared.graphs.shared is not ZERO:
        # The probes are halved, since at an end the last bit would count.
        density, places = flow.mixture.in_range(density, places)
        rows["the joint energy, or a variable's own"] = laws.shared(density / 2, places)[0]
    return rows | dict(zip(laws.fluxes.labels, chi, strict=True))


def moments_on(space: Space) -> Callable[[Array], list[float]]:
    """Return the function that reduces values at the points to four numbers. It is collective."""
    tests = space.weights * np.array([np.ones_like(space.weights), *noise(space, 0, 2) - 0.5])

    def moments(values: Array) -> list[float]:
        """∫|f| comes first: it sets the scale of the rounding, however much the others cancel."""
        values = np.where(np.abs(values) < 1e200, values, 0)  # laws may be out of range here
        return total(space.comm, [np.abs(values) @ space.weights, *tests @ values]).tolist()

    return moments


def probes_of(flow: Flow) -> dict[str, Array]:
    """Return densities at which to try the laws, the same to the last bit on any machine.

    A term that is negligible at the initial densities may rule those that the run comes to.
    """
    top = largest(flow.space.comm, flow.given.sampled[: len(flow.names)].max(axis=1, initial=0))
    top = np.where(top > 0, top, top.max(initial=0) or 1)
    # No round number lies near a jump from one power of 2 to the next.
    size = np.ldexp(1.0, np.frexp(top / np.e)[1])[:, None]
    unit = 1 / 32 + noise(flow.space, 2, len(top))
    return {
        "": size * unit,
        " at low density": 2.0**-10 * size * unit,
        " at raised density": 2.0**5 * size * unit,
        " at high density": 2.0**15 * size * unit,
        " at densities near 1": unit,
    }


def probing_fields(flow: Flow) -> Array:
    """Return variables and fields at which to try the laws, likewise.

    A variable's lie round its initial values, since a law such as Arrhenius' is 0 far from them.
    """
    rows = noise(flow.space, 2 + len(flow.names), len(flow.mixture.laws.signed)) - 0.25
    initial = flow.given.sampled[len(flow.names) :]
    size = largest(flow.space.comm, np.abs(initial).max(axis=1, initial=0))
    rows[: len(size)] *= np.ldexp(1.0, np.frexp(np.where(size > 0, size, 1) / np.e)[1])[:, None]
    rows[: len(size)] += initial
    return rows


def noise(space: Space, first: int, count: int) -> Array:
    """Return `count` rows of numbers in [0, 1), a hash (SplitMix64) of each point's own number."""
    per_cell = len(space.rule.weights)
    points = (space.mesh.ids.astype(np.int64)[:, None] * per_cell + np.arange(per_cell)).ravel()
    z = (points + (np.arange(first, first + count)[:, None] << 44) + 1).astype(np.uint64)
    for factor, shift in (
        (0x9E3779B97F4A7C15, 30),
        (0xBF58476D1CE4E5B9, 27),
        (0x94D049BB133111EB, 31),
    ):
        z *= np.uint64(factor)
        z ^= z >> np.uint64(shift)
    return (z >> np.uint64(32)) / 2.0**32
