"""Wasserstein gradient flows and reaction-diffusion systems on FEniCSx."""

from . import runtime  # noqa: F401  (first: it starts MPI and finds DOLFINx)
from .discretization.meshes import box
from .errors import AccuracyWarning, ConvergenceError, ModelError
from .model.energies import Entropy, Interaction, LocalEnergy, Potential, PowerLaw, radial
from .model.laws import log_mean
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
    "ConvergenceError",
    "Entropy",
    "Interaction",
    "LocalEnergy",
    "Model",
    "ModelError",
    "Newton",
    "Potential",
    "PowerLaw",
    "Reaction",
    "Simulation",
    "Species",
    "box",
    "load",
    "log_mean",
    "plot",
    "radial",
    "reaction_diffusion",
]
