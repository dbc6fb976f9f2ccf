"""The checks of what several unknowns share: a convex energy, and semidefinite mobilities."""

from functools import partial

import numpy as np

from ..arrays import Array, place_and_time
from ..errors import ModelError
from ..runtime.parallel import largest, together
from . import tuning
from .mixture import Mixture
from .places import with_unknowns


def checked_stiffness(mixture: Mixture, initial: Array) -> Array:
    """Check what the unknowns share at the start, and return `Mixture.stiffness`. Collective.

    A gradient energy counts at a length between the spacing of the points and the whole domain.
    """
    space, law, places = mixture.space, mixture.laws.shared, mixture.data.places(0.0, initial)
    density = np.maximum(initial, tuning.LOWEST_TRIED * mixture.typical[:, None])
    if mixture.laws.mobilities.graphs.paired:
        check_semidefinite(mixture, density, places, 0.0)
    if not len(law.rows):
        return np.zeros_like(law.graphs.kappa)
    check_convex(mixture, density, places, 0.0)
    # No law is singular halfway to the mean of the data, and for densities halfway to 0 from there.
    mean = space.integrate(density)[:, None] / space.volume
    middle = np.maximum(density + mean, mixture.typical[:, None]) / 4
    if variables := mixture.laws.variables:
        value = places[variables.rows]
        places[variables.rows] = (value + space.integrate(value)[:, None] / space.volume) / 2
    middle, places = mixture.in_range(middle, places)
    own = np.pad(mixture.laws.energies(middle)[2], ((0, len(mixture.unknowns.free)), (0, 0)))
    shared = np.einsum("nii->in", law.hessian(middle, places)) - own[law.rows]
    closeness = space.integrate(space.steepness) / (space.degree + 1)
    stiffness = law.graphs.kappa * closeness / space.extent
    stiffness[law.rows] += space.integrate(np.abs(np.nan_to_num(shared, posinf=0, neginf=0)))
    return stiffness / space.volume


def concavity(mixture: Mixture, initial: Array) -> Array:
    """Return each evolving row's largest −U″, from its initial values to their mean. Collective."""
    space, law, places = mixture.space, mixture.laws.shared, mixture.data.places(0.0, initial)
    rows = mixture.laws.variables.rows if mixture.laws.variables else []
    values, result = np.vstack([initial, places[rows]]), np.zeros(len(law.graphs.kappa))
    mean = space.integrate(values)[:, None] / space.volume
    for share in tuning.TOWARDS_MEAN:
        density, places[rows] = np.split(values + share * (mean - values), [len(initial)])
        bends = np.einsum("nii->in", law.hessian(*mixture.in_range(density, places)))
        own = -np.nan_to_num(bends, neginf=0).min(axis=1, initial=0)
        result[law.rows] = np.maximum(result[law.rows], own)
    return largest(space.comm, result)


def check_convex(mixture: Mixture, density: Array, places: Array, t: float) -> None:
    """Raise ModelError unless the energy is convex in the rows without a κ. Collective."""
    law, names = mixture.laws.shared, mixture.unknowns.evolving
    density, places = mixture.in_range(density, places)
    own = np.flatnonzero(law.graphs.kappa[law.rows] == 0)
    hessian, values = law.hessian(density, places), law(density, places)
    finite = np.isfinite(hessian).all(axis=(1, 2)) & np.isfinite(values).all(axis=0)
    wrong = _indefinite(np.nan_to_num(hessian[:, own][:, :, own]), np.zeros(len(own)))
    where = partial(_where, mixture, density, places, t)
    with together(mixture.space.comm):
        for q in np.flatnonzero(~finite):
            raise ModelError(
                f"the energy of {_listed(names, law.rows)}, or a derivative of it, is NaN or "
                f"infinite {where(q)}. Start within the range in which it is defined."
            )
        for q in np.flatnonzero(wrong):
            raise ModelError(
                f"the energy of {_listed(names, law.rows[own])} is not convex {where(q)}, so "
                "diffusion would run backwards. Give a convex law, or add a GradientEnergy to each "
                "unknown that is to separate."
            )


def check_semidefinite(mixture: Mixture, density: Array, places: Array, t: float) -> None:
    """Raise ModelError unless the species' matrix of mobilities is. Collective."""
    laws, density = mixture.laws, mixture.unknowns.domain.fitted(density)
    places = with_unknowns(places, laws.symbols.leaves, dict(zip(laws.names, density, strict=True)))
    pairs = laws.mobilities.paired(density, places)
    rows = np.unique([*pairs])
    diagonal = laws.mobilities(density, places).min(axis=1)
    matrix = np.einsum("in,ij->nij", diagonal, np.eye(len(diagonal)))
    for (i, j), entry in pairs.items():
        matrix[:, i, j] = matrix[:, j, i] = entry
    matrix = matrix[:, rows][:, :, rows]
    noise = tuning.SKEW * largest(mixture.space.comm, np.abs(diagonal[rows]).max(axis=1, initial=0))
    wrong = ~np.isfinite(matrix).all(axis=(1, 2)) | _indefinite(np.nan_to_num(matrix), noise)
    where = partial(_where, mixture, density, places, t)
    with together(mixture.space.comm):
        for q in np.flatnonzero(wrong):
            entries = " ".join(np.array2string(matrix[q], precision=4).split())
            raise ModelError(
                f"the matrix of mobilities of {_listed(laws.names, rows)} is {entries} "
                f"{where(q)}, which is not positive semidefinite. An entry off the diagonal can be "
                "no larger than the geometric mean of the two species' own."
            )


def _indefinite(matrices: Array, noise: Array) -> np.ndarray:
    """Whether each of some symmetric ones is, in any units, with that `noise` on its diagonal."""
    matrices = matrices + np.diag(noise)
    roots = np.sqrt(np.abs(matrices.diagonal(axis1=1, axis2=2)))
    beside = tuning.SKEW * np.sqrt(np.abs(matrices).max(axis=2, initial=0))
    roots = np.where(roots > 0, roots, beside)
    roots[roots == 0] = 1
    scaled = matrices / roots[:, None] / roots[..., None]
    return np.linalg.eigvalsh(scaled).min(axis=1, initial=0) < -tuning.SKEW


def _listed(names: list[str], rows: np.ndarray) -> str:
    return " and ".join(repr(names[i]) for i in rows)


def _where(mixture: Mixture, density: Array, places: Array, t: float, q: np.integer) -> str:
    variables = places[mixture.laws.variables.rows, q] if mixture.laws.variables else ()
    pairs = zip(mixture.unknowns.evolving, [*density[:, q], *variables], strict=True)
    values = ", ".join(f"{name} = {value:.4g}" for name, value in pairs)
    return f"for {values} at {place_and_time(places[:, q], mixture.space.dimension, t)}"
