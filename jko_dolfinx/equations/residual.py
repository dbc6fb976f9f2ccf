"""From terms to the residual of a step and its Jacobian, as expression graphs at one point.

The unknowns are the densities ρ with their multipliers ψ = −Φ/Δt, the free rows' v with their θ,
and the elliptic rows' φ:

    ρ − old + Δt div(flux) = Δt ν·rate     weakly in Q^k, or at each point for a row at rest,
    div(current) = gain + ν·rate           likewise,
    relation(ρ, ψ) = relation(v, θ) = 0    at each point, such as μ = ψ, and
    div(displacement) = source             weakly in Q^k.
"""

from collections.abc import Sequence

import numpy as np

from ..symbolic.expressions import Node
from ..symbolic.sparse import Graphs, absolute, derivatives, graphs, is_zero
from .point import Part, Point
from .problem import old
from .system import System
from .term import Term


class Equations:
    """The residual of a step at one point, and its derivatives.

    The unknowns are, in order: every density; the ψ of each row whose ψ lives at the points; every
    v; and the jets (ψ, ∇ψ), (θ, ∇θ) and (φ, ∇φ). The residual has the same order: the relation; the
    balance ρ − old − Δt source; the relation of v, or −gain if it has no θ; and for the jets the
    balance and −Δt flux, −gain and −current, and −source and −displacement. Jets are tested with a
    function of Q^k and its gradient.

    Attributes:
        point: What the terms were given. It knows which data they need.
        unknowns, residual: As above.
        owners: The row that each unknown belongs to.
        balances: The place of each evolving row's balance in the residual.
        convexity: For each density, the derivative of the parts of its relation that depend on it
            alone, or come from a shared energy. Together those are convex.
        joint: The latter's derivatives in the other densities.
        jacobian: The rest of ∂residual/∂unknowns. `ZERO` marks the entries that always vanish.
        magnitude: For each density, the size of the parts that cancel in its relation.
        turnover: Likewise, that of the rates in its balance.
    """

    def __init__(self, system: System, terms: Sequence[Term]) -> None:
        symbols, table, count = system.symbols, system.unknowns, len(system.unknowns.names)
        jets, free = graphs((table.count, 1 + symbols.axes)), range(count, len(table.evolving))
        pointwise = [i for i in range(count) if i not in table.continuous]
        # Each unknown past the densities, as its row and its place in that row's jet. A last column
        # is for the values of the free rows.
        places = [(i, 0) for i in pointwise] + [(i, -1) for i in free]
        places += [(i, k) for i in table.smooth for k in range(len(jets.T))]
        jets = np.column_stack([jets, graphs(len(jets))])
        for row, place in enumerate(places, count):
            jets[place] = Node("unknown", value=f"y[{row}]")
        self.point = at = Point(symbols, table, jets[:, :-1], jets[free, -1])
        at.name(system.gradients(at))

        potentials = [at.resolved(graphs(count) + term.mu(at)) for term in terms]
        at.force = at.resolved(sum((term.force(at) for term in terms), at.force))
        at.mu = np.where(table.barrier, at.psi, sum(potentials))
        parts = [_extended(system, at, term.part(at)) for term in terms]
        rates = sum((part.rate for part in parts), graphs(len(symbols.changes)))
        whole = graphs(jets.shape)
        tested, gains, others = np.split(whole[:, :-1], [count, free.stop])
        for part in parts:
            tested[:, 1:] -= at.dt * part.flux
            whole[free, -1] += part.relation
            gains[:, 0] -= part.gain
            gains[:, 1:] -= part.current
            others[:, 0] -= part.source
            others[:, 1:] -= part.displacement
        resting = [i for i in free if i not in table.smooth]
        if not is_zero(whole[pointwise + resting, 1:-1]):
            raise ValueError("a term gives a flux to a row whose balance holds point by point")
        tested[:, 0] = at.density - at.array(old) - at.dt * symbols.source(rates)
        gains[:, 0] -= symbols.source(rates, symbols.free_changes)
        whole[resting, -1] = whole[resting, 0]
        cancelling = absolute(rates * symbols.signed.astype(int))
        self.turnover = (graphs(count) + np.abs(symbols.changes.T) @ cancelling) * at.dt

        mu = np.array([*potentials, *(graphs(count) + part.mu for part in parts)])
        own, joint, mixed, self.magnitude = graphs((4, count))
        for closure in system.closures:
            for i in np.flatnonzero(closure.rows).tolist():
                for addend in closure.relation(at, i, [*mu[:, i]]):
                    shared = table.shared[i] and any(addend is part[i] for part in potentials)
                    alone = addend.variables <= at.density[i].variables
                    (own if alone else joint if shared else mixed)[i] += addend
                    self.magnitude[i] += absolute(addend)

        self.owners = [*range(count), *(i for i, _ in places)]
        ends = [(i, -1 if i in resting else 0) for i in range(free.stop)]
        self.balances = [count + places.index(place) for place in ends]
        self.unknowns = np.array([*at.density, *(jets[place] for place in places)])
        self.residual: Graphs = np.array(
            [*(own + joint + mixed), *(whole[place] for place in places)]
        )
        self.convexity = derivatives(own + joint, at.density)
        self.joint = derivatives(joint[:, None], at.density) * (1 - np.eye(count, dtype=int))
        rest = np.concatenate([mixed, self.residual[count:]])
        self.jacobian = derivatives(rest[:, None], self.unknowns)
        self.jacobian[:count, count:] += derivatives(joint[:, None], self.unknowns[count:])


def _extended(system: System, at: Point, part: Part) -> Part:
    part = part.map(at.resolved)
    for closure in system.closures:
        part = closure.extended(at, part)
    return part
