"""A model's laws as compiled code, evaluated on a rank's arrays of points."""

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..equations.symbols import POINT, Symbols
from ..model.axes import for_axes
from ..model.system import Model, names_of, signed_of, stoichiometry
from ..symbolic.expressions import DATA, Node, in_order, is_proportional
from ..symbolic.library import source_file
from ..symbolic.sparse import Graphs, assignments, graphs, with_derivatives
from . import tuning
from .energies import Energies, EnergyGraphs, SharedEnergy
from .fluxes import Fluxes, coefficients_of
from .mobilities import Mobilities, MobilityGraphs
from .reactions import Reactions
from .traits import Traits
from .variables import VariableGraphs, VariableLaws


class Laws:
    """All of them, in one compilation. Collective.

    Attributes:
        names, fields: Those of the model's densities, and of its fields.
        signed: Those of its variables and then its fields: the rows of `State.fields`.
        of_fields: The fields' place among these.
        variables: The laws of the variables, if there are any.
        charges: Their z, of shape (fields, species).
        forces: What each field adds to each μ, for φ = 1.
        variables_charges, variables_forces: The same. Only a variable with an energy feels a force.
        projected: The evolving rows whose projection onto Q^k is a further unknown.
        temperature: ρU″, where that is constant and V1 is in proportion to ρ, and else 0.
        ideal: Which species have one.
    """

    def __init__(self, comm: MPI.Comm, model: Model, axes: int) -> None:
        self.names, self.fields = names_of(model), [field.name for field in model.fields]
        energies = EnergyGraphs(model)
        self.traits, self.signed = Traits(model, energies), signed_of(model)
        traits, variables = self.traits, VariableGraphs(model, axes)
        chis = coefficients_of(model, axes)
        self.of_fields = slice(len(variables.names), None)
        rho = np.array([Node("density", value=name) for name in self.names], dtype=object)
        mobility = MobilityGraphs(model, rho, axes, traits.advected & ~traits.open)
        reactions = np.array([for_axes(law, axes)[()] for law in model._laws], dtype=object)
        laws = [*mobility.alone.flat, *reactions, *(chi for _, chi in chis.values())]
        laws += [*variables.all, *mobility.paired.values(), energies.shared]
        others = [Node("field", value=name) for name in self.signed]
        laws += others if variables.names else []
        self.symbols = symbols = Symbols(
            comm=comm,
            density=rho,
            others=others,
            leaves=[node for node in in_order(laws) if node.op in DATA],
            axes=axes,
            changes=stoichiometry(model, self.names),
            free_changes=stoichiometry(model, variables.names),
            signed=np.array([r.rate is not None for r in model.reactions], dtype=bool),
        )

        writer = symbols.writer()
        for name, parameters, outputs in (
            (
                "energy",
                [*POINT[:2], "real (*u)[3]"],
                assignments("u", with_derivatives(energies.own, rho)),
            ),
            ("tensor", [*POINT, "real (*v)[DIM][DIM]"], assignments("v", mobility.alone)),
            ("reaction", [*POINT, "real *w"], assignments("w", reactions)),
        ):
            writer.function(f"{name}_law", parameters, outputs)
        library = symbols.compile(writer, source_file(__file__, "laws.c"), wide=True)
        constants = writer.constants
        self.energies = Energies(energies.own, library, constants)
        self.shared = SharedEnergy(energies, symbols)
        self.mobilities = Mobilities(mobility, library, constants, symbols)
        self.reactions = Reactions(symbols, reactions, library["reactions"].bind(p=constants))
        self.temperature = self._temperatures()
        self.ideal = self.temperature > 0
        direct = self.ideal & traits.moves & ~(traits.forced | traits.held)
        self.fluxes = Fluxes(chis, symbols, direct)
        self.projected = _projected(model, self)
        self.variables = (
            VariableLaws(variables, symbols, self.reactions.rate) if variables.names else None
        )

        names = [*self.names, *variables.names]
        charges = [[field.charges.get(name, 0.0) for name in names] for field in model.fields]
        rows = np.reshape(charges, (-1, len(names)))
        self.charges, self.variables_charges = np.split(rows, [len(rho)], axis=1)
        signs = np.array([1 - 2.0 * field.attractive for field in model.fields])
        self.forces = self.charges * signs[:, None]
        driven = energies.driven[len(rho) :]
        self.variables_forces = self.variables_charges * signs[:, None] * driven

    def coupling(self, fields: Array) -> Array:
        """Return the fields' part of μ, given the rows of `State.fields`."""
        return self.forces.T @ fields[self.of_fields]

    def felt(self, rows: Graphs) -> Graphs:
        """Return Σ ±z × the fields' `rows`, for each species."""
        return graphs((len(self.names), *rows.shape[1:])) + self.forces.T @ rows[: len(self.forces)]

    def _temperatures(self) -> Array:
        trial = np.tile(np.logspace(*tuning.ANY_UNITS), (len(self.names), 1))
        with np.errstate(all="ignore"):
            pressure = trial * self.energies(trial)[2]
        constant = np.isclose(pressure, pressure[:, :1], rtol=tuning.CONSTANT, atol=0).all(axis=1)
        constant &= np.isfinite(pressure[:, 0])
        for i, rho in enumerate(self.symbols.density):
            nodes, tensor = in_order([self.energies.graphs[i]]), self.mobilities.graphs.tensor[i]
            constant[i] &= not any(node.op in ("where", "interp") for node in nodes)
            constant[i] &= all(is_proportional(node, rho) for node in tensor.flat)
        return np.where(constant, pressure[:, 0], 0)


def _projected(model: Model, laws: Laws) -> list[int]:
    """Their gradient, or their value on a wall, is needed and is not known from ψ or θ."""
    traits, energies, count = laws.traits, laws.shared.graphs, len(laws.names)
    read = {leaf.value[0] for leaf in laws.symbols.leaves if leaf.op == "gradient"}
    read |= {followed for _, followed in model._taxis}
    needed = np.array([leaf.value in read for leaf in energies.leaves])
    needed[:count] &= ~laws.fluxes.direct
    needed[:count] |= traits.walled & traits.moves & ~traits.open
    needed[count:] = energies.driven[count:]
    return np.flatnonzero(needed | (energies.kappa > 0)).tolist()
