"""Species, reactions, and the model that joins them with any variables and fields."""

import difflib
import numbers
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from itertools import accumulate
from types import MappingProxyType
from typing import Any, NoReturn, TypeAlias

import numpy as np

from ..arrays import Array
from ..errors import ModelError, finite_number
from ..symbolic.expressions import ZERO, Node, number, substituted
from ..symbolic.sparse import markowitz
from .axes import packed
from .boundaries import Condition, Influx, checked_boundary, describe_condition
from .energies import Energy, Entropy, Interaction, Local
from .fields import Field
from .laws import Law, Symbol, density_of, trace
from .variables import Variable

MOST_SPECIES = 512
MOST_REACTIONS = 4000
MOST_DENSE = 64  # species that all react with each other: more would take many minutes to compile

_RANKS = {"storage": 0, "flux": 1, "diffusivity": 2}
_ByPair: TypeAlias = Mapping[tuple[str, str], Node]


def _proportional(rho: Any) -> Any:
    return rho


@dataclass(frozen=True)
class Species:
    """A density that follows ∂ρ/∂t = div(V1(ρ) ∇μ), with μ = δE/δρ.

    Args:
        name: Its name in reactions and in the output.
        initial: A number, a function of position, or a `dolfinx.fem.Function`.
        energy: Its part of E.
        mobility: V1: a law of ρ, (ρ, x) or (ρ, x, t), which may return a d × d array; a tuple of
            laws with one per axis; or None for a species that does not diffuse or drift.
        velocity: The u in a further flux uρ: one number per axis, a function of position that
            returns one row per axis, or a vector `dolfinx.fem.Function`.
        boundary: Maps the names of parts to `Fixed`, `Influx` or `Outflow`. The rest is closed.
        taxis: Maps any unknown j to the χ in a further flux χ∇ρ_j: a number, or a law of the
            mapping of unknowns, such as `lambda c: 4 * c["cells"]`.
        flux: Any further flux: such a law that returns one entry per axis.
    """

    name: str
    initial: Any
    energy: Energy = Entropy()
    mobility: Law | tuple[Law, ...] | None = _proportional
    _: KW_ONLY
    boundary: Mapping[str, Condition] = field(default_factory=dict, hash=False)
    velocity: Any = None
    taxis: Mapping[str, Law | float] = field(default_factory=dict, hash=False)
    flux: Law | None = None
    _local_energy: Node = field(init=False, repr=False, compare=False)
    _mobility: np.ndarray = field(init=False, repr=False, compare=False)
    # Those two as a later trace is compared with them: by then a loop over species has ended.
    _in_first_model: Any = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise ModelError(f"the name of a species is {self.name!r}. Give a string, like 'rho'.")
        if not isinstance(self.energy, Energy):
            raise ModelError(
                f"the energy of {self.name!r} is {self.energy!r}. Give a sum of Entropy(), "
                "PowerLaw(m), LocalEnergy(f), Potential(V) and Interaction(W)."
            )
        if not isinstance(self.taxis, Mapping):
            raise ModelError(
                f"the taxis of {self.name!r} is {self.taxis!r}. Map the names of species or fields "
                f"to laws, as in {{'signal': lambda c: 4 * c[{self.name!r}]}}."
            )
        object.__setattr__(self, "taxis", dict(self.taxis))
        moves = any(own is not None for own in (self.mobility, self.velocity, self.flux))
        moves |= bool(self.taxis)
        object.__setattr__(
            self, "boundary", checked_boundary(self.boundary, self.name, moves=moves)
        )
        if isinstance(self.mobility, list):
            object.__setattr__(self, "mobility", tuple(self.mobility))
        mobility, energy = self._traced()
        object.__setattr__(self, "_mobility", mobility)
        object.__setattr__(self, "_local_energy", energy)

    def _traced(self) -> tuple[np.ndarray, Node]:
        rho, what = density_of(self.name), f"the mobility of {self.name!r}"
        mobility: Any
        if isinstance(self.mobility, tuple):
            mobility = [trace(law, rho, what) for law in self.mobility]
        else:
            mobility = ZERO if self.mobility is None else trace(self.mobility, rho, what, rank=2)
        local = [term for term in self.energy.terms if isinstance(term, Local)]
        what = f"the energy of {self.name!r}"
        energy = trace(lambda r: sum(term._integrand(r) for term in local), rho, what)
        return np.array(mobility, dtype=object), energy


@dataclass(frozen=True)
class Reaction:
    """The source ν_i·rate for each species i. Give a `rate` or a `mobility`.

    Args:
        change: Maps the names of species to their ν.
        mobility: V2, for the rate −V2 Σ_j ν_j μ_j, which lowers the energy. So a change to the
            energy also changes the kinetics.
        rate: A number, or a law of any sign. Laws take a mapping from names to densities, and may
            take x and t after it.
    """

    change: Mapping[str, float]
    mobility: Law | None = None
    _: KW_ONLY
    rate: Law | float | None = None

    def __post_init__(self) -> None:
        given = self.change.items() if isinstance(self.change, Mapping) else ()
        change = {name: finite_number(nu, f"the change of {name!r}") for name, nu in given}
        if not any(change.values()):
            raise ModelError(
                f"the change of a reaction is {self.change!r}, so it changes no species. Map "
                "names to how much of each is made, such as {'A': -1, 'B': 1}."
            )
        object.__setattr__(self, "change", MappingProxyType(change))
        if (self.mobility is None) == (self.rate is None):
            raise ModelError(
                f"the reaction {change} has {'neither' if self.rate is None else 'both'} of `rate` "
                "and `mobility`. Give exactly one, such as rate=lambda c: 2 * c['A']."
            )
        if isinstance(self.rate, numbers.Number):
            finite_number(self.rate, f"the rate of the reaction {change}")

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), rate=self.rate), (dict(self.change), self.mobility)


@dataclass(frozen=True)
class Model:
    """The system ∂ρ_i/∂t = div(V1_i ∇μ_i) + Σ_r ν_ir rate_r, and the fields that are in μ.

    A model knows no mesh, and cannot be changed.

    Args:
        species: The unknown densities, and any variables.
        reactions: Their sources and sinks.
        fields: The potentials that they make, and feel.
    """

    species: Sequence[Species | Variable]
    reactions: Sequence[Reaction] = ()
    fields: Sequence[Field] = ()
    _laws: tuple[Node, ...] = field(init=False, repr=False, compare=False)
    _influxes: _ByPair = field(init=False, repr=False, compare=False)
    _taxis: _ByPair = field(init=False, repr=False, compare=False)
    # The fluxes, and the variables' diffusivities and storages, by their owner and their kind.
    _owned: _ByPair = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "species", _listed(self.species, Species, Variable))
        object.__setattr__(self, "reactions", _listed(self.reactions, Reaction))
        object.__setattr__(self, "fields", _listed(self.fields, Field))
        names, fields = [s.name for s in self.species], [f.name for f in self.fields]
        if not names:
            raise ModelError("the model has no species. Give at least one: Model([Species(...)]).")
        check_size(len(names), len(self.reactions))
        coupled: set[tuple[str, str]] = set()
        for name in [*names, *fields]:
            if [*names, *fields].count(name) > 1:
                raise ModelError(f"the name {name!r} is repeated. Give each its own name.")
        for own in self.fields:
            for name in own.charges:
                check_known(name, names, f"the field {own.name!r}")
        for species in densities_of(self):
            for name in species.taxis:
                check_known(name, names, f"the taxis of {species.name!r}", fields)
            for _, name in sorted({v for law in species._mobility.flat for v in law.variables}):
                check_known(name, names, f"the mobility of {species.name!r}", fields)
            for term in species.energy.terms:
                if isinstance(term, Interaction) and term.other is not None:
                    check_known(term.other, names_of(self), f"an interaction of {species.name!r}")
                    if (term.other, species.name) in coupled:
                        warnings.warn(
                            f"{species.name!r} and {term.other!r} each name the other in an "
                            "Interaction. One such term acts on both species, so the two add up.",
                            stacklevel=3,
                        )
                    coupled.add((species.name, term.other))
                    if term.other == species.name:
                        raise ModelError(
                            f"an interaction of {species.name!r} names that species as `other`. "
                            "Leave `other` out for an interaction with itself."
                        )
        members = ("_laws", "_influxes", "_taxis", "_owned")
        for name, graphs in zip(members, self._traced(), strict=True):
            object.__setattr__(self, name, graphs)
        _check_steered(self)
        _check_sparse(self)
        for species in densities_of(self):
            if not species._in_first_model:
                with suppress(ModelError):
                    object.__setattr__(species, "_in_first_model", species._traced())

    def _traced(self) -> tuple[tuple[Node, ...], _ByPair, _ByPair, _ByPair]:
        laws = tuple(_law_of(reaction, self) for reaction in self.reactions)
        influxes = {
            (s.name, part): _influx(condition, self, describe_condition(s.name, part, condition))
            for s in owners_of(self)
            for part, condition in s.boundary.items()
            if isinstance(condition, Influx)
        }
        taxis = {
            (s.name, other): graph_of(chi, self, describe_taxis(s.name, other))
            for s in densities_of(self)
            for other, chi in s.taxis.items()
        }
        given = {(s.name, "flux"): s.flux for s in self.species if s.flux is not None}
        given |= {(v.name, k): law for v in variables_of(self) for k, law in v._laws().items()}
        owned = {
            key: graph_of(law, self, describe_owned(*key), _RANKS[key[1]])
            for key, law in given.items()
        }
        return laws, influxes, taxis, owned


def check_model(model: object) -> None:
    """Raise ModelError unless that is a Model."""
    if not isinstance(model, Model):
        raise ModelError(f"the model is a {type(model).__name__}. Give Model([Species(...)]).")


def describe_taxis(name: str, other: str) -> str:
    """Name a χ, as error messages do."""
    return f"the taxis of {name!r} towards {other!r}"


def describe_owned(name: str, kind: str) -> str:
    """Name a flux, a diffusivity or a storage, likewise."""
    return f"the {kind} of {name!r}"


def describe(reaction: Reaction) -> str:
    """Name a reaction's law, as error messages do."""
    law = reaction.mobility if reaction.rate is None else reaction.rate
    name = law.text if isinstance(law, Step) else dict(reaction.change)
    return f"the {'mobility' if reaction.rate is None else 'rate'} of the reaction {name!r}"


@dataclass(frozen=True)
class Step:
    """The law of a reaction that was written as the equation `text`."""

    text: str
    law: Law

    def __call__(self, densities: Mapping[str, Any]) -> Any:
        """Return the symbol of the law's value."""
        return Symbol(trace(self.law, densities, f"the rate of the reaction {self.text!r}"))


def _law_of(reaction: Reaction, model: Model) -> Node:
    names = [own.name for own in model.species]
    for name in reaction.change:
        check_known(name, names, f"the reaction {dict(reaction.change)}")
    if reaction.rate is None:
        return _traced(reaction.mobility, model, describe(reaction))
    return graph_of(reaction.rate, model, describe(reaction))


def _influx(condition: Influx, model: Model, what: str) -> Node:
    graph = graph_of(condition.rate, model, what)
    if any(op == "gradient" for op, _ in graph.variables):
        raise ModelError(
            f"{what} holds grad, and may read only values. An Influx is the whole flux there: for "
            "a flux that leaves with the flow, give Outflow()."
        )
    return graph


def graph_of(law: Any, model: Model, what: str, rank: int = 0) -> Node:
    """Return that of a number, or of a law of the mapping of unknowns."""
    if isinstance(law, numbers.Real):
        return number(finite_number(law, what))
    return _traced(law, model, what, rank)


def _traced(law: Any, model: Model, what: str, rank: int = 0) -> Node:
    graph = packed(trace(law, _Densities(model, what), what, rank=rank))
    names, fields = [own.name for own in model.species], [own.name for own in model.fields]
    for op, name in sorted(graph.variables):
        if op != "field":
            check_known(name, names, what, fields)
    return with_signs(graph, model)


def with_signs(graph: Node, model: Model) -> Node:
    """Mend the leaves of `density_of`, which cannot know that a name is not a species'."""
    signed = [name for name in signed_of(model) if ("density", name) in graph.variables]
    leaves = {Node("density", value=name): Node("field", value=name) for name in signed}
    return substituted(graph, leaves) if leaves else graph


class _Densities(dict[str, Symbol]):
    """What a law of the mapping is called with. Fields can be looked up, and are not listed."""

    def __init__(self, model: Model, what: str) -> None:
        kinds = {s.name: "density" if isinstance(s, Species) else "field" for s in model.species}
        super().__init__((name, Symbol(Node(op, value=name))) for name, op in kinds.items())
        self._fields, self._what = [f.name for f in model.fields], what

    def __missing__(self, name: str) -> Symbol:
        if not isinstance(name, str):
            self._taken_for_x()
        check_known(name, list(self), self._what, self._fields)
        return Symbol(Node("field", value=name))

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"the mapping from names to densities has no .{name}")
        self._taken_for_x()

    def _taken_for_x(self, *_: object, **__: object) -> NoReturn:
        raise ModelError(
            f"{self._what} gets a mapping from names to densities, and uses it as an array. The "
            "position comes second and the time third, as in lambda c, x, t: x[0] * t. Or wrap a "
            "function of position in Coefficient."
        )

    def _misused(self, *_: object, **__: object) -> NoReturn:
        raise ModelError(
            f"{self._what} gets a mapping from names to densities, and uses it as a number. Look "
            f"each density up, as in lambda c: 2 * c[{next(iter(self))!r}]. The position and the "
            "time follow it, as in lambda c, x, t: x[0] * t."
        )

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __neg__ = _misused
    __truediv__ = __rtruediv__ = __pow__ = __array_ufunc__ = _misused
    __lt__ = __le__ = __gt__ = __ge__ = __abs__ = _misused
    __array__ = _taken_for_x


def densities_of(model: Model) -> list[Species]:
    """The species that are no variables, in the model's order."""
    return [own for own in model.species if isinstance(own, Species)]


def variables_of(model: Model) -> list[Variable]:
    """The variables, in the model's order."""
    return [own for own in model.species if isinstance(own, Variable)]


def names_of(model: Model) -> list[str]:
    """The names of the densities."""
    return [species.name for species in densities_of(model)]


def signed_of(model: Model) -> list[str]:
    """The names of the variables, and after them those of the fields."""
    return [own.name for own in owners_of(model) if not isinstance(own, Species)]


def evolving_of(model: Model) -> list[Species | Variable]:
    """The densities, and after them the variables. Each has a mass."""
    return [*densities_of(model), *variables_of(model)]


def owners_of(model: Model) -> list[Species | Variable | Field]:
    """All unknowns, each of which may have conditions, in the order of a state's rows."""
    return [*evolving_of(model), *model.fields]


def named_laws(model: Model) -> list[tuple[str, Node]]:
    """The graphs of all laws that hold in the cells but the energies, as messages name them."""
    laws = [
        (f"the mobility of {s.name!r}", v) for s in densities_of(model) for v in s._mobility.flat
    ]
    laws += zip(map(describe, model.reactions), model._laws, strict=True)
    laws += [(describe_taxis(*pair), chi) for pair, chi in model._taxis.items()]
    return laws + [(describe_owned(*key), law) for key, law in model._owned.items()]


def graphs_of(model: Model) -> list[Node]:
    """Those graphs, and the influxes'."""
    return [*(law for _, law in named_laws(model)), *model._influxes.values()]


def stoichiometry(model: Model, names: Sequence[str]) -> Array:
    """The matrix ν, with a row per reaction and a column for each of the `names`."""
    rows = [[reaction.change.get(name, 0.0) for name in names] for reaction in model.reactions]
    return np.array(rows, dtype=float).reshape(len(rows), len(names))


def check_size(species: int, reactions: int) -> None:
    """Raise ModelError for a network that is too large to compile."""
    if species > MOST_SPECIES or reactions > MOST_REACTIONS:
        raise ModelError(
            f"the model has {species} species and {reactions} reactions, and the limits are "
            f"{MOST_SPECIES} and {MOST_REACTIONS}. Reduce the network first."
        )


def _check_steered(model: Model) -> None:
    """Refuse a species that a rate carries along, and that nothing diffuses or upwinds."""
    for reaction, law in zip(model.reactions, model._laws, strict=True):
        for own in densities_of(model):
            carried = own.name in reaction.change and ("gradient", own.name) in law.variables
            if carried and own.mobility is None:
                raise ModelError(
                    f"{describe(reaction)} reads the gradient of {own.name!r} and changes that "
                    "species, which has no mobility. Give it one, or use a Variable."
                )


def _check_sparse(model: Model) -> None:
    """Refuse a network that takes more work to eliminate than the largest dense one."""
    if len(names := [own.name for own in model.species]) <= MOST_DENSE:
        return
    changed, coupled = stoichiometry(model, names) != 0, np.zeros((len(names),) * 2, dtype=bool)
    for row, law, reaction in zip(changed, model._laws, model.reactions, strict=True):
        read = np.isin(names, [name for _, name in law.variables]) | (row & (reaction.rate is None))
        coupled[np.ix_(row, read)] = True
    products = accumulate(own for _, own in markowitz(coupled, range(len(names))))
    if any(so_far > MOST_DENSE**3 / 3 for so_far in products):
        raise ModelError(
            f"the {len(names)} species are so densely coupled that their Jacobian takes more work "
            f"than a full one of {MOST_DENSE}, which is the limit. Reduce the network first."
        )


def check_known(name: object, names: Sequence[str], where: str, fields: Sequence[str] = ()) -> None:
    """Raise ModelError, suggesting the nearest, unless `name` is among `names` or `fields`."""
    if name not in (*names, *fields):
        folded = {known.casefold(): known for known in (*names, *fields)}
        nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.4)
        hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
        raise ModelError(
            f"{where} names the unknown species {name!r}.{hint} "
            f"The species, each of which needs initial data, are {', '.join(map(repr, names))}."
            + f" The fields are {', '.join(map(repr, fields))}."
            * bool(fields)
        )


def _listed(items: Iterable[Any], *kinds: type) -> tuple[Any, ...]:
    listed = tuple(items) if isinstance(items, Iterable) else (None,)
    if not all(isinstance(item, kinds) for item in listed):
        raise ModelError(
            f"Model got {items!r} where it takes a list of {kinds[0].__name__}. "
            "Write Model([Species(...), Variable(...)], [Reaction(...)], [Field(...)])."
        )
    return listed
