"""Wasserstein gradient flows and reaction-diffusion systems on FEniCSx."""

from .runtime import startup  # noqa: F401  (first: it starts MPI and finds DOLFINx)

# isort: split
from .errors import AccuracyWarning, ConvergenceError, ModelError
from .mesh.meshes import box, read_mesh
from .model.boundaries import Fixed, Influx, Outflow
from .model.coefficients import Coefficient
from .model.energies import (
    Entropy,
    GradientEnergy,
    Interaction,
    JointEnergy,
    LocalEnergy,
    Potential,
    PowerLaw,
    radial,
)
from .model.fields import Field
from .model.initial_data import gridded, point_masses
from .model.laws import density_of, grad, log_mean
from .model.networks import reaction_diffusion
from .model.observables import Flux, Probe, Total
from .model.reactions import Reaction
from .model.species import Species
from .model.system import Model
from .model.variables import Variable
from .nonlinear.alg2.solver import ALG2
from .nonlinear.newton.solver import Newton
from .output.result import load
from .pictures import plot
from .refinement.solve import solve
from .simulation import Simulation

__all__ = [
    "ALG2",
    "AccuracyWarning",
    "Coefficient",
    "ConvergenceError",
    "Entropy",
    "Field",
    "Fixed",
    "Flux",
    "GradientEnergy",
    "JointEnergy",
    "Influx",
    "Interaction",
    "LocalEnergy",
    "Model",
    "ModelError",
    "Newton",
    "Outflow",
    "Potential",
    "PowerLaw",
    "Probe",
    "Reaction",
    "Simulation",
    "Species",
    "Total",
    "Variable",
    "box",
    "density_of",
    "grad",
    "gridded",
    "load",
    "log_mean",
    "plot",
    "point_masses",
    "radial",
    "reaction_diffusion",
    "read_mesh",
    "solve",
]
