"""The model, which joins species, variables, reactions and fields, and traces their laws."""

import difflib
import numbers
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field
from itertools import accumulate
from typing import Any, NoReturn, TypeAlias

import numpy as np

from ..arrays import Array
from ..errors import ModelError, finite_number
from ..symbolic.expressions import ZERO, Node, number, substituted
from ..symbolic.sparse import markowitz
from .axes import packed
from .boundaries import Influx, describe_condition
from .energies import (
    Energy,
    Interaction,
    JointEnergy,
    terms_of,
)
from .fields import Field
from .laws import Law, Symbol, trace
from .reactions import Reaction
from .species import Species
from .variables import Variable

MOST_SPECIES = 512
MOST_REACTIONS = 4000
MOST_DENSE = 64  # species that all react with each other: more would take many minutes to compile

JOINT = "", "energy"  # its key in `Model._owned`

_RANKS = {"flux": 1, "diffusivity": 2}
_ByPair: TypeAlias = Mapping[tuple[Any, str], Node]


@dataclass(frozen=True)
class Model:
    """The system ∂ρ_i/∂t = div(V1_i ∇μ_i) + Σ_r ν_ir rate_r, and the fields that are in μ.

    A model knows no mesh, and cannot be changed.

    Args:
        species: The unknown densities, and any variables.
        reactions: Their sources and sinks.
        fields: The potentials that they make, and feel.
        energy: A `JointEnergy`, which is added to the species' own.
        mobilities: Maps pairs of species (a, b) to the entries off the diagonal of the symmetric
            matrix of mobilities: numbers, or laws of the mapping of unknowns. The flux of a gains
            −law·∇μ_b, and that of b gains −law·∇μ_a. The matrix must be positive semidefinite.
    """

    species: Sequence[Species | Variable]
    reactions: Sequence[Reaction] = ()
    fields: Sequence[Field] = ()
    _: KW_ONLY
    energy: Energy | None = None
    mobilities: Mapping[tuple[str, str], Law | float] = field(default_factory=dict, hash=False)
    _laws: tuple[Node, ...] = field(init=False, repr=False, compare=False)
    _influxes: _ByPair = field(init=False, repr=False, compare=False)
    _taxis: _ByPair = field(init=False, repr=False, compare=False)
    # All further laws, by their owner and their kind. A pair of species can be an owner.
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
            for term in terms_of(species.energy):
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
        _check_joint(self.energy)
        object.__setattr__(self, "mobilities", _checked_pairs(self.mobilities, self))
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
        given: dict[Any, Any] = {
            (s.name, "flux"): s.flux for s in self.species if s.flux is not None
        }
        given |= {(v.name, k): law for v in variables_of(self) for k, law in v._laws().items()}
        given |= {(pair, "mobility"): law for pair, law in self.mobilities.items()}
        owned = {
            key: graph_of(law, self, describe_owned(*key), _RANKS.get(key[1], 0))
            for key, law in given.items()
        }
        if joint := [term.f for term in terms_of(self.energy) if isinstance(term, JointEnergy)]:
            owned[JOINT] = sum((_joint(law, self) for law in joint), ZERO)
        return laws, influxes, taxis, owned


def check_model(model: object) -> None:
    """Raise ModelError unless that is a Model."""
    if not isinstance(model, Model):
        raise ModelError(f"the model is a {type(model).__name__}. Give Model([Species(...)]).")


def describe_taxis(name: str, other: str) -> str:
    """Name a χ, as error messages do."""
    return f"the taxis of {name!r} towards {other!r}"


def describe_owned(owner: str | tuple[str, str], kind: str) -> str:
    """Name a law of that kind, likewise."""
    return f"the {kind} of {owner!r}" if owner else "the JointEnergy"


def _check_joint(energy: object) -> None:
    terms = terms_of(energy) if isinstance(energy, Energy | None) else [energy]
    if not all(isinstance(term, JointEnergy) for term in terms):
        raise ModelError(
            f"the energy of the model is {energy!r}. Give JointEnergy(f), for a law of the mapping "
            "of densities. All other energies belong to a Species."
        )


def _joint(law: Law, model: Model) -> Node:
    graph = graph_of(law, model, describe_owned(*JOINT))
    if any(op == "gradient" for op, _ in graph.variables):
        raise ModelError(
            "the JointEnergy holds grad, and may read only values. Give the species a "
            "GradientEnergy instead."
        )
    driven = [own.name for own in model.species if isinstance(own, Species) or own.energy]
    if graph.variables and not any(name in driven for _, name in graph.variables):
        raise ModelError(
            "the JointEnergy holds no species, and no variable that has an energy, so it would "
            "drive nothing. Give each such Variable an energy, if only GradientEnergy(0)."
        )
    return graph


def _checked_pairs(mobilities: Any, model: Model) -> dict[tuple[str, str], Any]:
    pairs = mobilities if isinstance(mobilities, Mapping) else [None]
    for pair in pairs:
        if not (isinstance(pair, tuple) and len(pair) == 2):
            raise ModelError(
                f"the mobilities of the model are {mobilities!r}. Map pairs of names to laws, as "
                "in {('u', 'v'): lambda c: -c['u'] * c['v']}."
            )
        for name in pair:
            if name in signed_of(model):
                raise ModelError(
                    f"the mobility of {pair!r} names {name!r}, which is no Species. Give that a "
                    "`flux` with grad instead."
                )
            check_known(name, names_of(model), f"the mobility of {pair!r}")
        if pair[0] == pair[1]:
            raise ModelError(
                f"the mobility of {pair!r} lies on the diagonal. Give it to that Species, as "
                "`mobility`, and read the other densities there with density_of."
            )
        if pair[::-1] in pairs:
            raise ModelError(
                f"the mobility of {pair!r} is given twice, also as {pair[::-1]!r}. The matrix is "
                "symmetric, so give each pair once."
            )
    return dict(mobilities)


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
    """The graphs of all laws in the cells but the species' own energies, as messages name them."""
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
