"""Integrals of a function over each point's sub-cell, by adaptive bisection."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..runtime.parallel import largest, total
from . import tuning
from .space import Space

# The rows of a table of boxes. Those before _LOWEST add up.
_MASS, _ERROR, _MOMENT, _LEVER, _LOWEST, _HIGHEST = 0, 1, 2, 2 + 3, 2 + 2 * 3, 3 + 2 * 3


@dataclass
class Integrals:
    """Of a function f that is not negative, over the sub-cell of each point.

    Attributes:
        mass: ∫f.
        moment: ∫f·(x − the point), of shape (3, n).
        lever: The same for f = 1.
        error: An estimate of the error of `mass`.
        lowest, highest: The range of the values that were seen.
    """

    mass: Array
    moment: Array
    lever: Array
    error: Array
    lowest: Array
    highest: Array


@dataclass(frozen=True)
class _Boxes:
    """Boxes in the unit cube that a cell is the image of, each within the sub-cell of a point."""

    point: np.ndarray
    low: Array
    width: Array

    def __getitem__(self, chosen: np.ndarray | slice) -> "_Boxes":
        return _Boxes(self.point[chosen], self.low[chosen], self.width[chosen])

    def split(self, parts: int) -> "_Boxes":
        axes = self.low.shape[1]
        steps, width = np.array(list(np.ndindex((parts,) * axes))), self.width / parts
        low = (self.low[:, None] + steps * width[:, None]).reshape(-1, axes)
        return _Boxes(self.point.repeat(len(steps)), low, width.repeat(len(steps), axis=0))


class Cubature:
    """Gauss's rule with two points along each axis of a box, checked against Simpson's.

    Between them they notice a jump wherever it lies. Everything is collective, and every rank calls
    the function equally often, so it may communicate.

    Args:
        space: The sub-cells.
        function: From x of shape (3, n) to n values.
    """

    def __init__(self, space: Space, function: Callable[[Array], Array]) -> None:
        self._space, self._function, axes = space, function, space.rule.dimension
        gauss = (1 + np.array([-1, 1]) / np.sqrt(3)) / 2
        nodes = [list(itertools.product(line, repeat=axes)) for line in (gauss, (0, 0.5, 1))]
        self._nodes = np.clip(np.vstack(nodes), tuning.INSIDE, 1 - tuning.INSIDE)
        self._gauss = 2**axes
        inverse = space.inverse_by_cell
        varies = np.ptp(inverse, axis=1).max(initial=0)
        self._affine = varies <= tuning.STRAIGHT * abs(inverse).max(initial=0)
        if self._affine:
            cells = np.arange(space.cells)
            origin, jacobian = space.map_each(cells, np.zeros((space.cells, axes)))
            self._maps = origin.T.copy(), jacobian.transpose(1, 2, 0).copy(), _volume(jacobian)
        simpson = np.prod(list(itertools.product((1, 4, 1), repeat=axes)), axis=1)
        self._simpson = simpson / simpson.sum()

    def integrals(self) -> Integrals:
        """Search the mesh, and refine where the function is rough."""
        result = self._refined(tuning.SCANNED)
        return (
            result
            if largest(self._space.comm, result.mass.any())
            else self._refined(tuning.MOST_REFINED)
        )

    def _refined(self, scanned: int) -> Integrals:
        space, comm, axes = self._space, self._space.comm, self._space.rule.dimension
        count, cost = len(space.weights), len(self._nodes)
        low, width = (np.tile(part, (space.cells, 1)) for part in space.rule.boxes())
        parts = max(1, round((scanned / cost / float(total(comm, count))) ** (1 / axes)))
        boxes, left = _Boxes(np.arange(count), low, width).split(parts), tuning.MOST_REFINED
        sums, lowest, highest = np.zeros((_LOWEST, count)), np.full(count, np.inf), np.zeros(count)
        inherited = np.zeros(len(boxes.point))
        for depth in range(tuning.DEEPEST + 1):
            table = self._measured(boxes)
            # A sliver of a jump can pass between a box's nodes, so doubt fades only by degrees.
            mass, error = table[_MASS], np.maximum(table[_ERROR], inherited)
            # Half of what is left at most, so that the worst boxes can always go deeper.
            allowed = left / 2 / (cost * 2**axes) * (depth < tuning.DEEPEST)
            bound = tuning.SMALL_ERROR * float(total(comm, sums[_MASS].sum() + mass.sum()))
            while (chosen := float(total(comm, (error > bound).sum()))) > allowed:
                bound = max(
                    2 * bound, tuning.SMALL_ERROR * float(largest(comm, error.max(initial=0)))
                )
            done = ~(error > bound)
            table[_ERROR] **= 2  # the errors along a jump have either sign
            sums += [np.bincount(boxes.point[done], row[done], count) for row in table[:_LOWEST]]
            np.minimum.at(lowest, boxes.point, table[_LOWEST])
            np.maximum.at(highest, boxes.point, table[_HIGHEST])
            if not chosen:
                break
            inherited = np.repeat(
                tuning.INHERITED * np.sqrt(table[_ERROR, ~done]) / 2**axes, 2**axes
            )
            boxes, left = boxes[~done].split(2), left - int(chosen) * cost * 2**axes
        return Integrals(
            mass=sums[_MASS],
            error=np.sqrt(sums[_ERROR]),
            moment=sums[_MOMENT:_LEVER],
            lever=sums[_LEVER:],
            lowest=lowest,
            highest=highest,
        )

    def _measured(self, boxes: _Boxes) -> Array:
        """Return as rows the boxes' mass, error, moment (3), lever (3), and range of values."""
        space, rule = self._space, self._space.rule
        step = tuning.EVALUATED_AT_ONCE // len(self._nodes)
        table = np.empty((_HIGHEST + 1, len(boxes.point)))
        for start in range(0, int(largest(space.comm, len(boxes.point))), step):
            batch = boxes[start : start + step]
            # The boxes run along the last axis in memory, since NumPy is slow along a short one.
            low, width = (part.T.copy()[:, None] for part in (batch.low, batch.width))
            cube = np.moveaxis(low + self._nodes.T.copy()[..., None] * width, 0, 2)
            x, volume = self._mapped(batch.point // len(rule.weights), rule.collapse(cube))
            values = self._function(x.reshape(3, -1)).reshape(x.shape[1:])
            measure = rule.stretch(cube) * volume * width.prod(axis=0) * space.symmetry.area(x[0])
            density = values * measure
            masses = density[: self._gauss] / self._gauss
            arms = x[:, : self._gauss] - space.points[:, None, batch.point]
            mass = masses.sum(axis=0)
            table[:, start : start + step] = [
                mass,
                np.abs(self._simpson @ density[self._gauss :] - mass),
                *(masses * arms).sum(axis=1),
                *(measure[: self._gauss] * arms).sum(axis=1) / self._gauss,
                values.min(axis=0),
                values.max(axis=0),
            ]
        return table

    def _mapped(self, cells: np.ndarray, reference: Array) -> tuple[Array, Array]:
        """Return the boxes' nodes in space, (3, nodes, boxes), and the ratio of volumes there."""
        shape, axes = reference.shape[:2], reference.shape[2]
        if not self._affine:
            x, jacobian = self._space.map_each(
                np.tile(cells, shape[0]), reference.reshape(-1, axes)
            )
            return x.T.copy().reshape(3, *shape), _volume(jacobian).reshape(shape)
        origin, jacobian, volume = (part.take(cells, axis=-1) for part in self._maps)
        x = np.repeat(origin[:, None], shape[0], axis=1)
        for axis, k in np.argwhere(jacobian.any(axis=2)):
            x[k] += jacobian[axis, k] * reference[..., axis]
        return x, volume


def _volume(jacobian: Array) -> Array:
    return np.sqrt(np.linalg.det(jacobian @ jacobian.swapaxes(1, 2)))
