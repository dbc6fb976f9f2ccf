"""The equations of a step, term by term. docs/method.md gives them as formulas.

The unknowns are the densities ρ and the multipliers ψ = −Φ/Δt. They satisfy

    ρ − old + Δt div(flux) = Δt ν·rate     weakly in Q^k, and
    μ = ψ                                  at each point.

Each term adds its part to the flux, the rates or μ. A new term is one more function here, and an
entry in TERMS. Its derivatives are generated, and no solver needs to know of it.
"""

import numpy as np

from ..compiled.sparse import Graphs, graphs
from ..model.expressions import ONE, ZERO, apply
from .equations import Part, Point, Term, positive


def local_energy(at: Point) -> Part:
    """U′(ρ)."""
    return Part(mu=at.slopes(at.laws.energy.sum()))


def potential(at: Point) -> Part:
    """V, and W∗ρ where that is known beforehand."""
    return Part(mu=at.field("potential"))


def viscosity(at: Point) -> Part:
    """ερ. The rest of ε(ρ − centre) is known beforehand, and is in the potential."""
    return Part(mu=at.field("stiffness") * at.density)


def transport(at: Point) -> Part:
    """The flux −V1 ∇ψ."""
    return Part(flux=-np.sum(_mobility(at) * at.gradient[:, None], axis=2))


def advection(at: Point) -> Part:
    """The flux uρ. The eddies' part of V1, and with it the floor, only diffuses."""
    laws, flux = at.laws, graphs(at.gradient.shape)
    for i in np.flatnonzero(laws.borne):
        eddies = at.field("factor", axes=1)[i] * laws.eddies[i] + at.field("floor", axes=1)[i]
        flux[i] = at.field("velocity", axes=1)[i] * at.density[i]
        flux[i] += eddies * at.field("slope", axes=1)[i]
    return Part(flux=flux)


def reactions(at: Point) -> Part:
    """The rates −V2_p ν_p·ψ."""
    return Part(rate=-(positive(at.laws.reaction_mobility) * (at.laws.changes @ at.psi)))


def rates(at: Point) -> Part:
    """The reactions' own rates.

    A reaction that would change a species which is absent, and not made, is at rest. One that takes
    a species faster than in proportion to its density fades out below that species' resolution η,
    by the factor ρ/(ρ + η). So every step has a solution in range, and a finite Jacobian.
    """
    laws, result = at.laws, graphs(len(at.laws.rate))
    eta = at.numbers("resolution")
    fading = np.where(eta == ZERO, graphs(len(eta)) + ONE, at.density / (at.density + eta))
    for r in np.flatnonzero(laws.has_rate):
        rate, nu = laws.rate[r], laws.changes[r]
        forward, backward = (
            np.prod(fading[laws.steep[r] & side]) * ONE for side in (nu < 0, nu > 0)
        )
        factor = apply("where", apply("less", rate, 0), backward, forward)
        result[r] = apply("where", np.prod(at.numbers("present")[nu != 0]), rate * factor, 0)
    return Part(rate=result)


def transport_cost(at: Point) -> Part:
    """−(Δt/2) V1′|∇ψ|², the derivative of the cost |m|²/(2Δt V1), times its weight."""
    cost = np.sum(_mobility(at) * (at.gradient[:, None] * at.gradient[..., None]))
    return Part(mu=-0.5 * at.dt * at.field("cost_weight") * at.slopes(cost))


def reaction_cost(at: Point) -> Part:
    """−(Δt/2) Σ_p V2_p′ (ν_p·ψ)², the derivative of the cost s²/(2Δt V2)."""
    affinity = at.laws.changes @ at.psi
    return Part(
        mu=-0.5
        * at.dt
        * at.slopes(np.sum(positive(at.laws.reaction_mobility) * (affinity * affinity)))
    )


def cost_of_running_out(at: Point) -> Part:
    """The reactions' cost, where a backward Euler step keeps it."""
    return Part(mu=at.field("running_out") * reaction_cost(at).mu)


def _mobility(at: Point) -> Graphs:
    """The tensor V1, taken from upstream where the density is rough.

    Each axis is scaled alone, and the floor lies along the tensor, so it stays semidefinite.
    """
    factor, floor = (at.field(name, axes=1) for name in ("factor", "floor"))
    laws, tensor = at.laws, graphs(at.laws.tensor.shape)
    axes = np.arange(factor.shape[1])
    for i in np.flatnonzero(laws.skewed):
        tensor[i] = (
            np.sqrt(np.outer(factor[i], factor[i])) * (laws.tensor[i] + laws.tensor[i].T) / 2
        )
        tensor[i] += np.sqrt(np.outer(floor[i], floor[i])) * at.field("alignment", axes=2)[i]
    tensor[:, axes, axes] = factor * positive(laws.mobility) + floor
    return tensor


TERMS: tuple[Term, ...] = (
    local_energy,
    potential,
    viscosity,
    transport,
    reactions,
    transport_cost,
)
# The optimality conditions of the paper's minimisation. Only their Jacobian is symmetric, and only
# they can be solved by ALG2.
MINIMISATION = frozenset(
    {
        local_energy,
        potential,
        viscosity,
        transport,
        transport_cost,
        reactions,
        reaction_cost,
    }
)


def terms_of_step(
    *, variational: bool, can_run_out: bool = False, with_rates: bool = False, borne: bool = False
) -> tuple[Term, ...]:
    """Return the terms of the paper's step if `variational`, and else of a backward Euler step."""
    costs = [reaction_cost] if variational else [cost_of_running_out] * can_run_out
    return (*TERMS, *[rates] * with_rates, *[advection] * borne, *costs)
