"""What a checkpoint holds of the check."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np


class Errors(NamedTuple):
    """The relative errors that the mesh and fixed steps have caused."""

    mesh: float = 0.0
    steps: float = 0.0


class Stored(NamedTuple):
    """The last verdict.

    Attributes:
        fixed_order: The lowest order of the fixed steps since t = 0, or 0 if there were none.
        unchecked: Whether any steps since the last verdict, or all of them, were not judged.
    """

    errors: Errors
    fixed_order: int
    unchecked: bool

    def scalars(self) -> dict[str, float]:
        """Return this as numbers by name."""
        return {
            "mesh_error": self.errors.mesh,
            "fixed_error0": self.errors.steps,
            "fixed_order": self.fixed_order,
            "unchecked": float(self.unchecked or math.isnan(self.errors.mesh)),
        }


def read_stored(scalars: Mapping[str, float]) -> Stored:
    """Read what `Stored.scalars` gave, or an older checkpoint, which has one error per species."""
    steps = max((x for key, x in scalars.items() if key.startswith("fixed_error")), default=0)
    errors = Errors(*np.nan_to_num([scalars.get("mesh_error", 0.0), steps]).tolist())
    return Stored(errors, int(scalars.get("fixed_order", 0)), bool(scalars.get("unchecked")))
