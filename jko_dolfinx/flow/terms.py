"""The equations of a step, term by term. docs/method.md gives them as formulas.

The unknowns are the densities ρ and the multipliers ψ = −Φ/Δt. They satisfy

    ρ − old + Δt div(flux) = Δt ν·rate     weakly in Q^k, and
    μ = ψ                                  at each point.

Each field φ is an unknown too, and satisfies div(displacement) = charge, weakly in Q^k.

For a species with open walls ψ has another meaning, and Θ(ρ) = wψ takes the place of μ = ψ.

Each term adds its part to the flux, the rates or μ. A new term is one more function here, and an
entry in TERMS. Its derivatives are generated, and no solver needs to know of it.
"""

import numpy as np

from ..compiled.sparse import Graphs, graphs
from ..model.expressions import ONE, ZERO, Node, apply, derivative, maximum, substituted
from ..model.fields import COEFFICIENTS
from .equations import Part, Point, Term, positive
from .kirchhoff import COLUMNS, secant, theta_slope


def local_energy(at: Point) -> Part:
    """U′(ρ)."""
    return Part(mu=at.slopes(at.laws.energy.sum()))


def potential(at: Point) -> Part:
    """V, and W∗ρ where that is known beforehand."""
    return Part(mu=at.array("potential"))


def viscosity(at: Point) -> Part:
    """ερ. The rest of ε(ρ − centre) is known beforehand, and is in the potential."""
    return Part(mu=at.array("stiffness") * at.density)


def transport(at: Point) -> Part:
    """The flux −V1 ∇ψ."""
    return Part(flux=-np.sum(_mobility(at) * at.gradient[:, None], axis=2))


def advection(at: Point) -> Part:
    """The flux uρ. The eddies' part of V1, and with it the floor, only diffuses."""
    laws, flux = at.laws, graphs(at.gradient.shape)
    for i in np.flatnonzero(laws.borne & ~laws.open):
        eddies = at.array("factor", axes=1)[i] * laws.eddies[i] + at.array("floor", axes=1)[i]
        flux[i] = at.array("velocity", axes=1)[i] * at.density[i]
        flux[i] += eddies * at.array("slope", axes=1)[i]
    return Part(flux=flux)


def taxis(at: Point) -> Part:
    """The flux Σ_j χ_j ∇ρ_j, where j runs over species and fields, upwinded as diffusion is."""
    return Part(flux=at.array("taxis_gain", axes=1) * (at.laws.taxis @ followed(at)))


def fields(at: Point) -> Part:
    """±zφ in μ, and the equation −div(permittivity ∇φ) + screening·φ = Σ zρ + background."""
    laws = at.laws
    permittivity, screening, background = (
        at.rows(f"medium.{kind}", len(at.phi)) for kind in COEFFICIENTS
    )
    charge = laws.charges @ np.where(laws.open, at.signed, at.density) + background
    return Part(
        mu=at.felt(at.phi),
        charge=charge - screening * at.phi,
        displacement=-(permittivity[:, None] * at.gradient_of_phi),
    )


def kirchhoff(at: Point) -> Part:
    """Θ(ρ)."""
    return Part(relation=np.array([theta_at(at, i, rho) for i, rho in enumerate(at.signed)]))


def open_boundary(at: Point) -> Part:
    """−wψ, and the flux −(wA + eddies)∇ψ − V1 ∇(V̄ ± zφ) + uρ, of the open species.

    Their ρ may leave its range, and `limit` then makes that good.
    """
    laws, flux, relation = at.laws, graphs(at.gradient.shape), graphs(len(at.density))
    for i in np.flatnonzero(laws.open).tolist():
        rho, held, gradient = at.density[i], at.signed[i], at.gradient_of_psi[i]
        weight = at.array("open.weight")[i] if laws.tilted[i] else ONE
        relation[i] = -(weight * at.own_psi[i])
        if not laws.moves[i]:
            continue
        flux[i] = -(conductance(at, i, rho) @ gradient) * weight
        if laws.tilted[i]:
            mobility = mobility_at(at, i, ONE) * held if laws.ideal[i] else mobility_at(at, i, rho)
            flux[i] -= mobility @ (at.array("open.tilt", axes=1) + at.felt(at.gradient_of_phi))[i]
        if laws.borne[i]:
            flux[i] += at.array("velocity", axes=1)[i] * held
        if laws.upwinded[i]:
            flux[i] -= at.array("open.eddies", axes=2)[i] @ gradient
    return Part(flux=flux, relation=relation)


def reactions(at: Point) -> Part:
    """The rates −V2_p ν_p·ψ. Those that take an open species end where it has run out."""
    laws = at.laws
    rate = -(positive(laws.reaction_mobility) * (laws.changes @ at.psi))
    for r, i in np.argwhere((laws.changes != 0) & (laws.open & ~laws.ideal)):
        fading = at.density[i] / (at.density[i] + at.numbers("resolution")[i])
        takes = apply("less", rate[r] * laws.changes[r, i], 0)
        rate[r] *= apply("where", takes, fading, 1)
    return Part(rate=rate)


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
    return Part(mu=-0.5 * at.dt * at.array("cost_weight") * at.slopes(cost))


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
    return Part(mu=at.array("running_out") * reaction_cost(at).mu)


def followed(at: Point) -> Graphs:
    """Return the gradients that taxis follows: of each density, and then of each field."""
    laws, count = at.laws, len(at.laws.fields)
    result = np.vstack([graphs(at.gradient.shape), at.gradient_of_phi[:count]])
    for j in np.flatnonzero(laws.plain):
        # ψ is ρ for an open species, and else T log ρ.
        factor = ONE if laws.open[j] else at.density[j] / float(laws.temperature[j])
        result[j] = at.gradient_of_psi[j] * factor
    result[laws.projected] = at.gradient_of_phi[count:]
    return result


def theta_at(at: Point, i: int, density: Node) -> Node:
    """Return Θ of an open species."""
    if not at.laws.curved[i]:
        return density
    size = maximum(density, -density) + at.numbers("open.least")[i]
    result: Node = density * secant(at.numbers("open.table", COLUMNS)[i], size)
    return result


def inside(at: Point, i: int, density: Node) -> Node:
    """Return a density of an open species, moved just off the ends of its range."""
    least, inverse = at.numbers("open.least")[i], at.numbers("open.inverse_ceiling")[i]
    result: Node = density + least * (1 - 2 * density * inverse)
    return result


def mobility_at(at: Point, i: int, density: Node) -> Graphs:
    """Return the tensor V1 of a species at another `density` of its own."""
    own = {at.density[i]: density}
    tensor = np.frompyfunc(lambda node: substituted(node, own), 1, 1)(at.laws.tensor[i])
    for axis, node in enumerate(tensor.diagonal()):
        tensor[axis, axis] = node if node is ZERO else positive(node)
    return tensor


def conductance(at: Point, i: int, density: Node) -> Graphs:
    """Return the tensor A = V1·U″/Θ′ of an open species."""
    laws, rho = at.laws, at.density[i]
    if laws.ideal[i]:
        return mobility_at(at, i, ONE) * float(laws.temperature[i])
    density = inside(at, i, density)
    bend = substituted(derivative(derivative(laws.energy[i], rho), rho), {rho: density})
    slope = theta_slope(at.numbers("open.table", COLUMNS)[i], density)
    return mobility_at(at, i, density) * (bend / slope)


def _mobility(at: Point) -> Graphs:
    """The tensor V1, taken from upstream where the density is rough.

    Each axis is scaled alone, and the floor lies along the tensor, so it stays semidefinite.
    """
    factor, floor = (at.array(name, axes=1) for name in ("factor", "floor"))
    laws, tensor = at.laws, graphs(at.laws.tensor.shape)
    axes = np.arange(factor.shape[1])
    for i in np.flatnonzero(laws.skewed):
        tensor[i] = (
            np.sqrt(np.outer(factor[i], factor[i])) * (laws.tensor[i] + laws.tensor[i].T) / 2
        )
        tensor[i] += np.sqrt(np.outer(floor[i], floor[i])) * at.array("alignment", axes=2)[i]
    tensor[:, axes, axes] = factor * positive(laws.mobility) + floor
    return tensor


TERMS: tuple[Term, ...] = (
    local_energy,
    potential,
    viscosity,
    transport,
    reactions,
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
    *,
    variational: bool,
    can_stick: bool = False,
    can_run_out: bool = False,
    with_rates: bool = False,
    borne: bool = False,
    with_walls: bool = False,
    steered: bool = False,
    with_fields: bool = False,
) -> tuple[Term, ...]:
    """Return the terms of the paper's step if `variational`, and else of a backward Euler step."""
    costs = [transport_cost] * (variational or can_stick)
    costs += [reaction_cost] if variational else [cost_of_running_out] * can_run_out
    walls = [kirchhoff, open_boundary] * with_walls
    others = [rates] * with_rates + [advection] * borne + [taxis] * steered + [fields] * with_fields
    return (*TERMS, *others, *walls, *costs)
