"""A model's laws as compiled code, evaluated on a rank's arrays of points."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..errors import ModelError
from ..model.energies import Interaction, Potential
from ..model.expressions import (
    ZERO,
    Node,
    in_order,
    is_never_negative,
    is_proportional,
    order_at_zero,
    substituted,
)
from ..model.system import Model, Species, describe_taxis, names_of, stoichiometry
from .codegen import ONE_POINT, PRELUDE, Writer
from .library import Library, Routine, source_file
from .sparse import Graphs, assignments, derivatives, graphs

POINT = ("const double *p", "const real *rho", "const real *x")
_ANY_UNITS, _ROUNDING = np.logspace(-60, 60, 25), 1e-10


class Laws:
    """U, V1, V2 and the rates. Densities have the shape (species, n).

    *Places* have the shape (3 + data, n): the coordinates, and under them the values of `data`.
    The compiled V1 reads other species' densities from there, so that its own can be varied alone.

    Attributes:
        density, energy: The graphs of ρ and U.
        tensor, mobility: Those of V1, by species and two axes, and of its diagonal.
        reaction_mobility, rate: Those of V2 and of the rate. Each reaction has `ZERO` for one.
        changes: ν, of shape (reactions, species).
        has_rate: Which reactions have a rate.
        steep: Where a rate may take a species faster than in proportion to its density, like ν.
        regrows: Which species may multiply themselves through rates, alone or with others.
        fields: The names of the model's fields.
        charges: Their z, of shape (fields, species), and under them a row for each projection.
        forces: What each adds to each μ, for φ = 1.
        taxis: The graphs of χ, by the species that moves and the species or field that it follows.
        attractions: The places of its entries that the model gives.
        steered: Which species have any.
        relentless: Which have one, towards another, that is not seen to vanish with their density.
        plain: Which species have a ψ that gives ∇ρ by itself.
        projected: The others whose gradient taxis needs.
        borne: Which species have a velocity or taxis. Unless they are open, their V1 gains ρ × the
            places' rows in `eddy_rows`, along each axis.
        moves: Which species have a mobility, or are borne.
        open: Which species have a condition on a wall, or move and stand in the law of an influx,
            or react with one that is open.
        trapped: Whether a wall's flux depends on a species that is at rest, or not open.
        tilted: Which species feel a potential, an interaction or a field.
        upwinded: Which get eddies where they are rough.
        measures: That routine of laws.c.
        temperature: ρU″, where that is constant and V1 is in proportion to ρ, and else 0.
        ideal: Which species have one.
        curved: Which open species move, and are not ideal.
        data: The leaves for the time, the Coefficients, the fields, those other species and eddies.
        uneven, coupled, skewed: Which species' V1 depend on position or data, depend on other
            species, and have entries off the diagonal.
    """

    def __init__(self, comm: MPI.Comm, model: Model, dimension: int) -> None:
        self._comm, self.names, self.changes = comm, names_of(model), stoichiometry(model)
        self.density = rho = np.array([Node("density", value=name) for name in self.names])
        self.energy = np.array([species._local_energy for species in model.species])
        self.tensor = np.array([_tensor(species, dimension) for species in model.species])
        self.fields = [field.name for field in model.fields]
        charges = [[field.charges.get(name, 0.0) for name in self.names] for field in model.fields]
        self.charges = np.array(charges).reshape(-1, len(rho))
        self.forces = (
            self.charges * np.array([1 - 2.0 * f.attractive for f in model.fields])[:, None]
        )
        self._read_taxis(model)
        self.borne = np.array([s.velocity is not None for s in model.species]) | self.steered
        self.moves = np.array([s.mobility is not None for s in model.species]) | self.borne
        self.open, self.trapped = _open(model, self)
        self.tilted = _tilted(model) | self.forces.any(axis=0)
        self.upwinded = self.borne | (self.open & self.moves & self.tilted)
        axes = range(dimension)
        eddies = np.array([[Node("eddy", value=(name, a)) for a in axes] for name in self.names])
        self.eddies = eddies * (rho * (self.borne & ~self.open).astype(int))[:, None]
        self.tensor[:, axes, axes] += self.eddies
        self.mobility = self.tensor.diagonal(axis1=1, axis2=2)
        self.has_rate = np.array([r.rate is not None for r in model.reactions], dtype=bool)
        reactions = np.array(model._laws, dtype=object)
        self.rate = np.where(self.has_rate, reactions, graphs(len(reactions)))
        self.reaction_mobility = np.where(self.has_rate, graphs(len(reactions)), reactions)

        self.steep = np.zeros(self.changes.shape, dtype=bool)
        for r, i in np.argwhere(self.changes * self.has_rate[:, None]):
            only_makes = self.changes[r, i] > 0 and is_never_negative(self.rate[r])
            self.steep[r, i] = not only_makes and order_at_zero(self.rate[r], rho[i]) < 1

        self.regrows = _regrowing(self)

        alone = np.array([_alone(v, own) for v, own in zip(self.tensor, rho, strict=True)])
        nodes = in_order([*alone.flat, *reactions, *model._taxis.values()])
        self.data = [n for n in nodes if n.op in ("time", "datum", "field", "frozen", "eddy")]
        rows = enumerate(self.data, 3)
        self.eddy_rows = {
            (self.names.index(n.value[0]), n.value[1]): row for row, n in rows if n.op == "eddy"
        }
        kinds = [{node.op for node in in_order(v.flat)} for v in alone]
        self.uneven = np.array([bool(ops & {"x", "datum"}) for ops in kinds])
        self.coupled = np.array(["frozen" in ops for ops in kinds])
        off_diagonal = self.tensor[:, ~np.eye(dimension, dtype=bool)]
        self.skewed = np.array([any(node is not ZERO for node in v) for v in off_diagonal])

        self._sizes = {"M": len(rho), "R": len(reactions), "DIM": dimension}
        self._sizes["X"] = 3 + len(self.data)
        writer = self.writer()
        energy = assignments("u", with_derivatives(self.energy, rho))
        writer.function("energy_law", [*POINT[:2], "real u[M][3]"], energy)
        writer.function("tensor_law", [*POINT, "real v[M][DIM][DIM]"], assignments("v", alone))
        writer.function("reaction_law", [*POINT, "real *w"], assignments("w", reactions))
        library = self.compile(writer, source_file(__file__, "laws.c"), wide=True)
        self._energies, self._mobilities, self._tensors, self._reactions = (
            library[name].bind(p=writer.constants)
            for name in ("energies", "mobilities", "tensors", "reactions")
        )
        self.measures = library["measures"].bind(p=writer.constants)
        self.temperature = self._temperatures()
        self.ideal = self.temperature > 0
        self.curved = self.open & self.moves & ~self.ideal
        self.plain = self.ideal & self.moves & ~self.tilted
        followed = {j for _, j in self.attractions if j < len(rho)}
        self.projected = sorted(j for j in followed if not self.plain[j])
        self.charges = np.vstack([self.charges, np.eye(len(rho))[self.projected]])
        chi = np.array(list(model._taxis.values()), dtype=object)
        self._sensitivities = self.evaluator(chi, self.data) if model._taxis else None

    def evaluator(self, laws: Graphs, leaves: Sequence[Node]) -> Callable[[Array, Array], Array]:
        """Compile any laws, for densities and for places that hold those `leaves`."""
        writer = Writer(self.names, leaves)
        writer.function("laws", [*POINT, "double *value"], assignments("value", laws.ravel()))
        sizes = {"X": 3 + len(leaves), "LAWS": laws.size}
        routine = self.compile(writer, source_file(__file__, "values.c"), sizes)["values"]
        return partial(_evaluated, routine.bind(p=writer.constants), laws.shape)

    def writer(self) -> Writer:
        """Return a writer for graphs that hold these laws."""
        return Writer(self.names, self.data)

    def compile(
        self,
        writer: Writer,
        source: str,
        sizes: Mapping[str, int] | None = None,
        *,
        wide: bool = False,
    ) -> Library:
        """Compile `source` after the functions of `writer`, whose constants have the size P.

        Unless it is `wide`, it takes one point at a time, and a `real` is a double.
        """
        whole = {**self._sizes, "P": len(writer.constants), **(sizes or {})}
        return Library(
            self._comm, f"{ONE_POINT * (not wide)}{PRELUDE}{writer.text}\n{source.lstrip()}", whole
        )

    def energies(self, density: Array) -> Array:
        """Return U, U′ and U″, of shape (3, species, n)."""
        return _call(self._energies, (3, len(self.names)), density)

    def mobilities(self, density: Array, places: Array) -> Array:
        """Return the diagonal of V1, of shape (species, axes, n)."""
        return _call(self._mobilities, self.mobility.shape, density, places)

    def tensors(self, density: Array, places: Array) -> Array:
        """Return V1, of shape (species, axes, axes, n)."""
        return _call(self._tensors, self.tensor.shape, density, places)

    def reactions(self, density: Array, places: Array) -> Array:
        """Return each reaction's V2 or rate, of shape (reactions, n)."""
        return _call(self._reactions, self.rate.shape, density, places)

    def sensitivities(self, density: Array, places: Array) -> Array:
        """Return the χ of each of `attractions`."""
        return self._sensitivities(density, places) if self._sensitivities else density[:0]

    def describe_taxis(self, i: int, j: int) -> str:
        """Name one of `attractions`, as error messages do."""
        return describe_taxis(self.names[i], [*self.names, *self.fields][j])

    def _read_taxis(self, model: Model) -> None:
        known = [*self.names, *self.fields]
        self.attractions = [(known.index(own), known.index(other)) for own, other in model._taxis]
        self.taxis = graphs((len(self.names), len(known)))
        self.steered, self.relentless = np.zeros((2, len(self.names)), dtype=bool)
        for (i, j), chi in zip(self.attractions, model._taxis.values(), strict=True):
            self.taxis[i, j], self.steered[i] = chi, True
            self.relentless[i] |= i != j and not order_at_zero(chi, self.density[i])

    def _temperatures(self) -> Array:
        trial = np.tile(_ANY_UNITS, (len(self.names), 1))
        with np.errstate(all="ignore"):
            pressure = trial * self.energies(trial)[2]
        constant = np.isclose(pressure, pressure[:, :1], rtol=_ROUNDING, atol=0).all(axis=1)
        constant &= np.isfinite(pressure[:, 0])
        for i, (energy, rho) in enumerate(zip(self.energy, self.density, strict=True)):
            constant[i] &= not any(node.op in ("where", "interp") for node in in_order([energy]))
            constant[i] &= all(is_proportional(node, rho) for node in self.tensor[i].flat)
        return np.where(constant, pressure[:, 0], 0)


def _call(
    routine: Routine, shape: tuple[int, ...], density: Array, places: Array | None = None
) -> Array:
    count = density.shape[1]
    out = np.empty((*shape, count))
    given = {} if places is None else {"places": np.ascontiguousarray(places)}
    routine(n=count, density=np.ascontiguousarray(density), out=out, **given)
    return out


def _evaluated(routine: Routine, shape: tuple[int, ...], density: Array, places: Array) -> Array:
    return _call(routine, (math.prod(shape),), density, places).reshape(*shape, density.shape[1])


def with_derivatives(laws: Graphs, densities: Graphs) -> Graphs:
    """Return each law and its first two derivatives in its density, along a new last axis."""
    slopes = derivatives(laws, densities)
    return np.stack(np.broadcast_arrays(laws, slopes, derivatives(slopes, densities)), axis=-1)


def _tensor(species: Species, axes: int) -> Graphs:
    given = species._mobility
    if given.shape not in ((), (axes,), (axes, axes)):
        listed = isinstance(species.mobility, tuple)
        kind = f"a tuple of length {len(given)}" if listed else f"an array of shape {given.shape}"
        raise ModelError(
            f"the mobility of {species.name!r} is {kind}, but the mesh has {axes} axes. Give one "
            f"law per axis, or a single law of a number or a {axes} × {axes} array."
        )
    return given.copy() if given.ndim == 2 else np.where(np.eye(axes), given, graphs((axes, axes)))


def _open(model: Model, laws: Laws) -> tuple[np.ndarray, bool]:
    def within(roots: Iterable[Node]) -> np.ndarray:
        names = {name for root in roots for _, name in root.variables}
        return np.array([species.name in names for species in model.species])

    walled = np.array([bool(species.boundary) for species in model.species])
    influxes = (law for (name, _), law in model._influxes.items() if name in laws.names)
    named, changed = within(influxes), laws.changes != 0
    result = walled | (named & laws.moves)
    for _ in range(len(result)):
        result = result | changed[changed @ result].any(axis=0)
    needed = named | within(laws.tensor[walled].flat) | within(laws.taxis[walled].flat)
    for i, j in laws.attractions:
        if walled[i] and j < len(walled):
            needed[j] = True
    return result, bool((needed & ~(result & laws.moves)).any())


def _tilted(model: Model) -> np.ndarray:
    terms = [(s.name, term) for s in model.species for term in s.energy.terms]
    names = {name for name, term in terms if isinstance(term, Potential | Interaction)}
    names |= {term.other or name for name, term in terms if isinstance(term, Interaction)}
    return np.array([species.name in names for species in model.species])


def _alone(tensor: Graphs, own: Node) -> Graphs:
    """Return `tensor` with the other species' densities as data."""
    others = {v for node in tensor.flat for v in node.variables} - own.variables
    frozen = {Node(op, value=name): Node("frozen", value=name) for op, name in others}
    return np.frompyfunc(lambda node: substituted(node, frozen), 1, 1)(tensor)


def _regrowing(laws: Laws) -> np.ndarray:
    """Follow who makes whom. A cycle in which nothing is gained, as in A ⇌ B, counts too."""
    makes = np.zeros((len(laws.names),) * 2, dtype=bool)
    for rate, nu in zip(laws.rate, laws.changes, strict=True):
        needs = [rho.variables <= rate.variables for rho in laws.density]
        makes |= np.outer(needs, nu > 0 if is_never_negative(rate) else nu != 0)
    for k in range(len(makes)):
        makes |= np.outer(makes[:, k], makes[k])
    return makes.diagonal()
