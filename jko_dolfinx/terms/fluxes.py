"""A species' further flux: Σ_j χ_j ∇ρ_j, where j runs over all unknowns, and the user's own."""

from collections.abc import Iterable

import numpy as np

from ..arrays import Array, place_and_time, share
from ..data.mixture import Mixture
from ..equations.point import Part, Point
from ..equations.problem import Problem
from ..equations.state import State
from ..equations.term import Term
from ..equations.tuning import LEAST_DENSITY, NOISE
from ..errors import ModelError
from ..laws.laws import Laws
from ..runtime.parallel import largest, together
from ..stabilization.diffusion import artificial_rows
from ..stabilization.tuning import LEAST_LEVEL, OCCUPIED, RIPPLED, ROUGH
from ..symbolic.expressions import ONE, Node, order_at_zero
from ..symbolic.sparse import Graphs, graphs, is_zero
from . import tuning


def followed(at: Point, laws: Laws) -> Graphs:
    """Return the gradient of each density, variable and field, and then of each coordinate."""
    count, slopes = len(laws.fields), [at.curve(i, v, 1) for i, v in enumerate(at.value)]
    variables = at.gradient_of_theta / np.array(slopes, dtype=object)[:, None]
    axes = graphs((laws.symbols.axes,) * 2) + np.eye(laws.symbols.axes)
    result = np.vstack([graphs(at.gradient.shape), variables, at.gradient_of_phi[:count], axes])
    for j in np.flatnonzero(laws.fluxes.direct):
        # ψ is ρ for an open species, and else T log ρ.
        factor = ONE if laws.traits.open[j] else at.density[j] / float(laws.temperature[j])
        result[j] = at.gradient[j] * factor
    result[laws.projected] = at.gradient_of_phi[count:][: len(laws.projected)]
    return result


def gradients(laws: Laws, at: Point) -> dict[Node, Node]:
    """Return what each `grad` in the laws stands for."""
    if not (leaves := [leaf for leaf in laws.symbols.leaves if leaf.op == "gradient"]):
        return {}
    rows = dict(zip([*laws.names, *laws.signed], followed(at, laws), strict=False))
    return {leaf: rows[leaf.value[0]][leaf.value[1]] for leaf in leaves}


class FurtherFlux(Term):
    """It is upwinded as a velocity is, and taxis also as diffusion is."""

    conservative, foreign = False, "fields, taxis or a flux"

    def __init__(self, mixture: Mixture) -> None:
        self._mixture, self._chi, rho = mixture, mixture.laws.fluxes, mixture.laws.symbols.density
        self._first_axis = len(rho) + len(mixture.laws.signed)
        pairs = [(i, j) for i, j in self._chi.pairs if i != j]
        # The species whose χ is not seen to vanish with their density.
        self._exhaustible = {
            i for i, j in pairs if not order_at_zero(self._chi.graphs[i, j], rho[i])
        }

    def part(self, at: Point) -> Part:
        slopes, own = followed(at, self._mixture.laws), slice(self._first_axis)
        taxis = graphs(at.gradient.shape) + self._chi.graphs[:, own] @ slopes[own]
        given = self._chi.graphs[:, self._first_axis :]
        return Part(flux=given if is_zero(taxis) else given + at.array(self._gain, axes=1) * taxis)

    def velocity(self, state: State) -> Array:
        """Return each species' flux over its density, or the speed of a user's flux's waves."""
        slopes, own = self._gradients(state), self._mixture.floored(state, LEAST_LEVEL)
        result = np.zeros((len(own), *slopes.shape[1:]))
        for i in np.flatnonzero(self._mixture.laws.traits.has_flux).tolist():
            flux = self._flux(state, i, own[i], slopes)
            result[i] = flux / own[i]
            if not is_zero(self._chi.graphs[i, self._first_axis :]):
                less = LEAST_LEVEL * own[i]
                waves = (flux - self._flux(state, i, own[i] - less, slopes)) / less
                result[i] = np.where(np.abs(waves) > np.abs(result[i]), waves, result[i])
        return np.nan_to_num(result, posinf=0, neginf=0)

    def sampled(self, t: float, density: Array, fields: Array) -> Iterable[Array]:
        return self._chi(density, self._mixture.data.places(t, density, fields))

    def check(self, state: State) -> None:
        """A χ must be finite, and take no species from where it has run out."""
        mixture, low = self._mixture, OCCUPIED * self._mixture.peaks(state)
        chi = self._chi(mixture.floored(state, NOISE), state.places)
        with together(mixture.space.comm):
            for k, q in np.argwhere(~np.isfinite(chi)):
                raise ModelError(
                    f"{self._chi.labels[k]} is {chi[k, q]} at {self._where(state, q)}. It cannot "
                    "be NaN or infinite: clip its law."
                )
        for i in sorted(self._exhaustible):
            if state.lowest[i] <= low[i]:
                self._check_supply(state, i, empty=state.density[i] <= low[i])

    def beyond(self, state: State) -> State:
        return state

    def _gain(self, problem: Problem) -> Array:
        """What upwinding makes of the old V1, as far as that is a species' own and not artificial.

        Taxis gets the same factor, or the balance between the two would flicker with it.
        """
        mixture, state = self._mixture, problem.state
        if not state.roughest > ROUGH[0]:
            return problem.factor
        still = problem.places.copy()
        still[list(artificial_rows(mixture.laws).values())] = 0
        whole, own = (mixture.mobility(state.density, where) for where in (problem.places, still))
        gain = problem.factor + tuning.TAXIS_GAIN * share(problem.floor, tuning.TAXIS_GAIN * whole)
        return 1 + (gain - 1) * share(own, whole)

    def _check_supply(self, state: State, i: int, *, empty: np.ndarray) -> None:
        mixture, slopes, grid = self._mixture, self._gradients(state), self._mixture.grid
        loss, usual = (
            np.einsum("aan->n", grid.fits.gradient(self._flux(state, i, own, slopes)))
            for own in (0 * state.density[i] + LEAST_DENSITY, state.density[i] + LEAST_DENSITY)
        )
        size = largest(grid.space.comm, np.abs([loss, usual]).max(initial=0))
        if mixture.kinetics:
            density = mixture.unknowns.inside(state.density)
            loss -= mixture.kinetics.sources(density, state.places, state.outer)[i]
        # The ripples of a rough neighbour take mass too, but not by any fault of the model.
        sources = [j for own, j in self._chi.pairs if own == i and i != j < len(state.density)]
        rough = grid.skeleton.nearby_max(state.roughness[sources].max(axis=0, initial=0))
        smooth = (rough < RIPPLED[0]).repeat(len(grid.space.rule.weights))
        with together(grid.space.comm):
            wrong = np.flatnonzero(empty & smooth & (loss > tuning.TAKEN * size))
            for q in wrong[np.argsort(-loss[wrong])]:
                name = mixture.laws.names[i]
                given = not is_zero(self._chi.graphs[i, self._first_axis :])
                kind, law = ("flux", "it") if given else ("taxis", "χ")
                raise ModelError(
                    f"{name!r} has run out at {self._where(state, q)}, but its {kind} still takes "
                    f"{loss[q]:.4g} from there. Densities cannot be negative: let {law} vanish "
                    f"with the density, as by a factor c[{name!r}]."
                )

    def _flux(self, state: State, i: int, own: Array, slopes: Array) -> Array:
        density = self._mixture.floored(state, NOISE)
        density[i] = own
        pairs = zip(self._chi.pairs, self._chi(density, state.places), strict=True)
        parts = (row * slopes[j] for (mover, j), row in pairs if mover == i != j)
        return sum(parts, np.zeros_like(slopes[0]))

    def _gradients(self, state: State) -> Array:
        """Return those that `followed` lists. In a tail, log ρ is what is smooth."""
        density = self._mixture.floored(state, NOISE)
        logarithmic = (self._chi.direct & self._mixture.unknowns.barrier)[:, None]
        rows = np.vstack([np.where(logarithmic, np.log(density), density), state.fields])
        slopes = self._mixture.grid.fits.gradient(rows).swapaxes(0, 1)
        slopes[: len(density)] *= np.where(logarithmic, density, 1)[:, None]
        axes = np.eye(slopes.shape[1])[..., None].repeat(slopes.shape[2], axis=2)
        return np.concatenate([slopes, axes])

    def _where(self, state: State, q: np.integer) -> str:
        space = self._mixture.space
        return place_and_time(space.points[:, q], space.dimension, state.t)
