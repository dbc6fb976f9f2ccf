"""A model's laws as compiled code, evaluated on a rank's arrays of points."""

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..equations.symbols import POINT, Symbols, evaluated
from ..model.system import Model, names_of, stoichiometry
from ..symbolic.expressions import DATA, Node, in_order, is_proportional
from ..symbolic.library import Library, source_file
from ..symbolic.sparse import Graphs, assignments, graphs, with_derivatives
from . import tuning
from .mobilities import Mobilities, MobilityGraphs
from .reactions import Reactions
from .taxis import Sensitivities
from .traits import Traits


class Energies:
    """The local energies U.

    Attributes:
        measures: That routine of laws.c.
    """

    def __init__(self, given: Graphs, library: Library, constants: Array) -> None:
        self.graphs, self._routine = given, library["energies"].bind(p=constants)
        self.measures = library["measures"].bind(p=constants)

    def __call__(self, density: Array) -> Array:
        """Return U, U′ and U″, of shape (3, species, n)."""
        return evaluated(self._routine, (3, len(self.graphs)), density)


class Laws:
    """All of them, in one compilation. Collective.

    Attributes:
        fields: The names of the model's fields.
        charges: Their z, of shape (fields, species), and under them a row for each projection.
        forces: What each field adds to each μ, for φ = 1.
        temperature: ρU″, where that is constant and V1 is in proportion to ρ, and else 0.
        ideal: Which species have one.
    """

    def __init__(self, comm: MPI.Comm, model: Model, axes: int) -> None:
        self.names, self.fields = names_of(model), [field.name for field in model.fields]
        self.traits = traits = Traits(model)
        rho = np.array([Node("density", value=name) for name in self.names])
        energy = np.array([species._local_energy for species in model.species])
        mobility = MobilityGraphs(model, rho, axes, traits.advected & ~traits.open)
        reactions = np.array(model._laws, dtype=object)
        nodes = in_order([*mobility.alone.flat, *reactions, *model._taxis.values()])
        self.symbols = symbols = Symbols(
            comm=comm,
            density=rho,
            others=[Node("field", value=name) for name in self.fields],
            leaves=[node for node in nodes if node.op in DATA],
            axes=axes,
            changes=stoichiometry(model),
            signed=np.array([r.rate is not None for r in model.reactions], dtype=bool),
        )

        writer = symbols.writer()
        for name, parameters, outputs in (
            (
                "energy",
                [*POINT[:2], "real u[M][3]"],
                assignments("u", with_derivatives(energy, rho)),
            ),
            ("tensor", [*POINT, "real v[M][DIM][DIM]"], assignments("v", mobility.alone)),
            ("reaction", [*POINT, "real *w"], assignments("w", reactions)),
        ):
            writer.function(f"{name}_law", parameters, outputs)
        library = symbols.compile(writer, source_file(__file__, "laws.c"), wide=True)
        constants = writer.constants
        self.energies = Energies(energy, library, constants)
        self.mobilities = Mobilities(mobility, library, constants)
        self.reactions = Reactions(symbols, reactions, library["reactions"].bind(p=constants))
        self.temperature = self._temperatures()
        self.ideal = self.temperature > 0
        self.taxis = Sensitivities(model, symbols, self.ideal & traits.moves & ~traits.forced)

        charges = [[field.charges.get(name, 0.0) for name in self.names] for field in model.fields]
        own = np.array(charges).reshape(-1, len(rho))
        self.forces = own * np.array([1 - 2.0 * f.attractive for f in model.fields])[:, None]
        self.charges = np.vstack([own, np.eye(len(rho))[self.taxis.projected]])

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
