"""The equations of a step, term by term. docs/method.md gives them as formulas.

The unknowns are the densities ρ and the multipliers ψ = −Φ/Δt. They satisfy

    ρ − old + Δt div(flux) = Δt ν·rate     weakly in Q^k, and
    μ = ψ                                  at each point.

Each term adds its part to the flux, the rates or μ. A new term is one more function here, and an
entry in TERMS. Its derivatives are generated, and no solver needs to know of it.
"""

import numpy as np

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
    return Part(flux=-_mobility(at) * at.gradient)


def reactions(at: Point) -> Part:
    """The rates −V2_p ν_p·ψ."""
    return Part(rate=-(positive(at.laws.rate) * (at.laws.changes @ at.psi)))


def transport_cost(at: Point) -> Part:
    """−(Δt/2) V1′|∇ψ|², the derivative of the cost |m|²/(2Δt V1), times its weight."""
    cost = np.sum(_mobility(at) * (at.gradient * at.gradient))
    return Part(mu=-0.5 * at.dt * at.field("cost_weight") * at.slopes(cost))


def reaction_cost(at: Point) -> Part:
    """−(Δt/2) Σ_p V2_p′ (ν_p·ψ)², the derivative of the cost s²/(2Δt V2)."""
    affinity = at.laws.changes @ at.psi
    return Part(mu=-0.5 * at.dt * at.slopes(np.sum(positive(at.laws.rate) * (affinity * affinity))))


def cost_of_running_out(at: Point) -> Part:
    """The reactions' cost, where a backward Euler step keeps it."""
    return Part(mu=at.field("running_out") * reaction_cost(at).mu)


def _mobility(at: Point) -> np.ndarray:
    """V1 along each axis, taken from upstream where the density is rough."""
    factor, floor = (at.field(name, per_axis=True) for name in ("factor", "floor"))
    return factor * positive(at.laws.mobility) + floor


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


def terms_of_step(*, variational: bool, can_run_out: bool = False) -> tuple[Term, ...]:
    """Return the terms of the paper's step if `variational`, and else of a backward Euler step."""
    return (*TERMS, *([reaction_cost] if variational else [cost_of_running_out] * can_run_out))
