"""What `solve` was given, ready to be set on any refinement of its mesh."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..data.readings import Reader
from ..mesh.coarse_mesh import CoarseMesh, gathered
from ..mesh.meshers import Box, Mesher, mesher_for
from ..mesh.space import Space
from ..model.coefficients import varies_in_time
from ..model.energies import Interaction, terms_of
from ..model.observables import traced
from ..model.system import Model, check_model, densities_of
from ..simulation import Simulation, runner_of
from ..verification.borrowed import loans_of
from ..verification.narrow import NarrowData
from ..verification.route import Leg
from . import tuning
from .features import with_faces_on_jumps
from .markers import Markers
from .marking import refined_within
from .sources import sources_of, tables_of


class Problem:
    """A model on the user's mesh, until the time `end`. Everything is collective.

    Args:
        options: Those of `Simulation`.

    Attributes:
        space: The user's mesh.
    """

    def __init__(self, model: Model, mesh: Any, end: float, options: Mapping[str, Any]) -> None:
        check_model(model)
        call = inspect.signature(Simulation).bind(model, mesh, **options)
        call.apply_defaults()
        given, self._model, self._end = call.kwargs, model, end
        self._options: dict[str, Any] = {**options, "boundaries": None}  # meshes bring those
        self.space = Space(mesh, given["degree"], given["periodic"], given["symmetry"])
        self._coarse, observe = CoarseMesh(self.space), given["observe"]
        self._boundaries = {} if given["boundaries"] is None else given["boundaries"]
        self._markers = Markers(self._coarse, self._boundaries)
        self._sources = sources_of(model, traced(model, {} if observe is None else observe))
        self._tables = tables_of(self.space, self._sources)

    def first_mesh(self, tolerance: float, most: int) -> Mesher:
        """Return the user's, with faces on jumps and on the ends of parts, up to `most` cells."""
        terms = (term for species in densities_of(self._model) for term in terms_of(species.energy))
        uniform = any(isinstance(term, Interaction) for term in terms)
        mesher = mesher_for(self._coarse, uniform=uniform)
        if isinstance(mesher, Box):
            reader, moments = Reader(self.space), np.unique(np.multiply(tuning.MOMENTS, self._end))
            functions = [
                reader.function(source, t)
                for _, source in self._sources
                for t in moments[: None if varies_in_time(source) else 1]
            ]
            box = with_faces_on_jumps(mesher, self.space, [*self._boundaries.values(), *functions])
            mesher = box if len(box.leaves) <= most else mesher
        while (misfit := self._markers.misfit(mesher.leaves))[0] > tuning.RTOL * tolerance:
            marks = misfit[1][:, None, None] * np.ones(mesher.leaves.reference.shape)
            pieces = np.where(mesher.pooled(marks) > 0, 2.0, 1.0)
            finer = mesher.refined(pieces)
            if not len(mesher.leaves) < len(finer.leaves) <= most:
                break
            mesher = finer
        return mesher

    def misfit(self, mesher: Mesher) -> float:
        """Return the largest relative error in the area of a part that `boundaries` names."""
        return self._markers.misfit(mesher.leaves)[0]

    def simulation(self, mesher: Mesher) -> Simulation:
        """Return one on that mesh."""
        mesh = self._coarse.mesh(mesher.leaves, self._markers.parts(mesher.leaves), self._tables)
        return Simulation(self._model, mesh, **self._options)

    def round_narrow_data(self, mesher: Mesher, sim: Simulation, most: int) -> Mesher | None:
        """Return the mesh of `sim` with smaller cells round narrow data, if there is one."""
        clock = runner_of(sim).clock
        flow, state = clock.dynamics.flow, clock.state
        narrow = NarrowData(flow, loans_of(flow), flow.space)
        narrow.search(0.0, state)
        if flow.mixture.data.unsteady:
            for t in Leg(None, 0.0, times=[self._end] * bool(self._end)).spaced():
                narrow.search(t, state, varying=True)
        marks: Array = mesher.pooled(gathered(flow.space, narrow.corners()))
        pieces = np.where(marks > 0, tuning.DATA_SHRINK, 1.0)
        finer = refined_within(mesher, pieces, marks, usual=most, most=most)
        return finer if len(finer.leaves) > len(mesher.leaves) else None
