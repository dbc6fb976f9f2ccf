"""What a checkpoint must share with the simulation that resumes it."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from ..arrays import Array
from ..mesh.space import Space

Identity: TypeAlias = Mapping[str, str | Sequence[float]]
Description: TypeAlias = dict[str, str | list[str]]
Objection: TypeAlias = Callable[[Mapping[str, float]], str | None]

_TOLERANCE = 1e-10


def describe(space: Space, names: Sequence[str], model: Identity) -> Description:
    """Join the discretization to the model's identity. Numbers become text, as JSON has no inf."""
    whole: Identity = {
        "the degree": str(space.degree),
        "the mesh": f"{space.mesh.count} {space.mesh.cell_name} cells",
        "the list of periodic axes": str(list(space.periodic)),
        "the list of species": str(list(names)),
        **({"the symmetry": space.symmetry.name} if space.symmetry.name else {}),
    }
    return {
        key: value if isinstance(value, str) else [repr(float(number)) for number in value]
        for key, value in [*whole.items(), *model.items()]
    }


def difference(stored: Description, current: Description) -> str | None:
    """Put the first difference into words."""
    for key in {**current, **stored}:
        if key not in stored or key not in current:
            return f"{key} is only in {'the checkpoint' if key in stored else 'this simulation'}"
        old, new = stored[key], current[key]
        if isinstance(old, str) or isinstance(new, str):
            if old != new:
                short = len(f"{old}{new}") < 200
                return f"{key} was {old} and is now {new}" if short else f"{key} has changed"
        elif not _close(np.array(old, dtype=float), np.array(new, dtype=float)):
            return f"{key} has changed"
    return None


def landmarks(space: Space) -> Array:
    """Return one point in each cell, (cells, 3), that moves if a node does or the cell turns."""
    uneven = np.sqrt(np.arange(1, len(space.rule.weights) + 1))
    return (space.by_cell(space.points) @ (uneven / uneven.sum())).T


def same_cells(space: Space, stored: Array) -> bool:
    """Say whether this rank's cells lie where the stored landmarks do, in any units."""
    round_off = 1e-14 * np.abs([space.low, space.high]).max()
    tolerance = _TOLERANCE * (space.high - space.low) + round_off
    return bool(np.all(np.abs(landmarks(space) - stored) <= tolerance))


def _close(old: Array, new: Array) -> bool:
    if old.shape != new.shape:
        return False
    scale = np.abs(old[np.isfinite(old)]).max(initial=0)
    return np.allclose(old, new, rtol=0, atol=_TOLERANCE * scale, equal_nan=True)
