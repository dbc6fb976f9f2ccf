"""The fields of given densities."""

import numpy as np

from ..arrays import Array
from ..data.field_data import FieldData
from ..data.mixture import Mixture
from ..errors import ConvergenceError, ModelError
from ..linear.levels import Levelled
from ..mesh.condensation import CellMatrices
from ..mesh.operators import Operators
from ..mesh.traces import Traces
from ..model.boundaries import Influx
from ..runtime.parallel import together, total
from . import tuning
from .electrodes import ElectrodeCharge


def fields_of(
    mixture: Mixture, data: FieldData, walls: ElectrodeCharge | None, values: Array, t: float
) -> Array:
    """Return their values at the points, given the other rows', or raise ModelError. Collective."""
    density, variables = np.split(values, [len(mixture.laws.names)])
    try:
        with np.errstate(all="ignore"):
            fields = _Poisson(mixture, data, walls, values, t).solution()
    except ConvergenceError as error:
        raise ModelError(
            f"the fields {mixture.laws.fields} have no solution at t = {t:.6g}: {error}. Check "
            "that the law of each Influx is finite and falls as its field rises, and that each "
            "piece of the mesh has a Fixed wall or some screening."
        ) from None
    if walls:
        fluxes = walls.of_state(t, density, np.vstack([variables, fields]))
        _check_falling(mixture, walls, fluxes.tangent, t)
    return fields


def _check_falling(mixture: Mixture, term: ElectrodeCharge, tangent: Array, t: float) -> None:
    """Raise ModelError where a law rises with its own field, as no capacitor's does."""
    with together(mixture.space.comm):
        for opening, mask in zip(term.walls.openings, term.walls.masks, strict=True):
            own = (mixture.unknowns.kept.start + opening.owner) * (1 + mixture.space.dimension)
            rises = mask & (tangent[:, own, own] < 0) & isinstance(opening.condition, Influx)
            for q in np.flatnonzero(rises):
                raise ModelError(
                    f"{opening.label} rises with that field at {term.walls.where(q, t)}, which is "
                    "a negative capacitance. Check its sign: a Stern layer is C * (V - φ)."
                )


class _Poisson:
    """Newton's method with a line search, since a wall's law may be far from linear."""

    def __init__(
        self,
        mixture: Mixture,
        data: FieldData,
        walls: ElectrodeCharge | None,
        values: Array,
        t: float,
    ) -> None:
        density, variables = np.split(values, [len(mixture.laws.names)])
        space, medium = mixture.space, data.at(t)
        self._comm, self._density, self._place = space.comm, density, mixture.unknowns.kept
        self._operators = operators = Operators(space, mixture.grid.skeleton, len(data.floating))
        floating = np.flatnonzero(data.floating).tolist()
        self._elliptic = Levelled(operators, "auto", symmetric=False, floating=floating)
        self._charge = mixture.laws.charges @ density + medium.background
        self._charge += mixture.laws.variables_charges @ variables
        self._jets = walls.jets(variables) if walls else np.empty(0)
        rows = [medium.screening, *[medium.permittivity] * space.dimension]
        self._diagonal = np.ascontiguousarray(np.transpose(rows))
        self._walls = (
            (walls.at(t), Traces(walls.walls.facets, operators.interior)) if walls else None
        )

    def solution(self) -> Array:
        x = np.zeros(self._operators.shape)
        count, fields, jet = self._diagonal.shape
        tangent = (
            self._diagonal.reshape(count, fields * jet, 1, 1) * np.eye(fields * jet)[..., None]
        )
        load, norms = self._load(x)
        scale, last = norms, np.inf
        rounding = tuning.ROUNDING_OF_CHARGE * total(
            self._comm, np.abs(self._charge) @ self._operators.weights
        )
        for _ in range(tuning.POISSON_ITERATIONS):
            if (norms <= rounding).all():
                break
            self._elliptic.update(tangent, self._on_walls())
            step = self._elliptic.solve(load)
            moved, size = total(self._comm, np.abs([step, x + step]).sum(axis=(1, 2)))
            change = (moved / np.where(size > 0, size, 1)).max()
            # A step that no longer shrinks is rounding.
            if change <= tuning.POISSON_SOLVED or last / 2 < change <= tuning.POISSON_ROUNDING:
                x += step
                break
            last, before = change, norms
            for _ in range(tuning.POISSON_HALVINGS):
                load, norms = self._load(x + step)
                scale = np.where(scale > 0, scale, np.nan_to_num(norms, posinf=0))
                if (norms <= 2 * before + tuning.POISSON_ROUNDING * scale)[before > 0].all():
                    break
                step /= 2
            x += step
        else:
            raise ConvergenceError("Newton's method did not converge")
        return np.ascontiguousarray(self._operators.evaluate(x)[:, :, 0].T)

    def _on_walls(self) -> CellMatrices | None:
        if self._walls is None:
            return None
        fluxes, traces = self._walls
        own = slice(
            *(end * self._diagonal.shape[2] for end in (self._place.start, self._place.stop))
        )
        return traces.cells, traces.matrices(fluxes.tangent[:, own, own])

    def _load(self, x: Array) -> tuple[Array, Array]:
        jets = -self._diagonal * self._operators.evaluate(x)
        jets[:, :, 0] += self._charge.T
        load = self._operators.test(jets)
        if self._walls:
            fluxes, traces = self._walls
            self._jets[:, self._place] = traces.evaluate(x)
            fluxes.evaluate(self._jets, self._density)
            load[traces.cells] -= traces.test(fluxes.residual[:, self._place])
        self._elliptic.balance(load)
        return load, total(self._comm, self._operators.own_norms(load))
