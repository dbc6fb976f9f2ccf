"""Wasserstein gradient flows and reaction-diffusion systems on FEniCSx."""

from . import runtime  # noqa: F401  (first: it starts MPI and finds DOLFINx)
from .discretization.meshes import box
from .errors import AccuracyWarning, ConvergenceError, ModelError
from .model.boundaries import Fixed, Influx, Outflow
from .model.coefficients import Coefficient
from .model.energies import Entropy, Interaction, LocalEnergy, Potential, PowerLaw, radial
from .model.fields import Field
from .model.initial_data import gridded, point_masses
from .model.laws import density_of, log_mean
from .model.networks import reaction_diffusion
from .model.system import Model, Reaction, Species
from .output.result import load
from .pictures import plot
from .simulation import Simulation
from .solvers.alg2.solver import ALG2
from .solvers.newton.solver import Newton

__all__ = [
    "ALG2",
    "AccuracyWarning",
    "Coefficient",
    "ConvergenceError",
    "Entropy",
    "Field",
    "Fixed",
    "Influx",
    "Interaction",
    "LocalEnergy",
    "Model",
    "ModelError",
    "Newton",
    "Outflow",
    "Potential",
    "PowerLaw",
    "Reaction",
    "Simulation",
    "Species",
    "box",
    "density_of",
    "gridded",
    "load",
    "log_mean",
    "plot",
    "point_masses",
    "radial",
    "reaction_diffusion",
]
