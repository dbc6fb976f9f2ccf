"""Integrals of a function over each point's sub-cell, by adaptive bisection."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..parallel import largest, total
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
        inverse = space.by_cell(np.moveaxis(space.inverse_jacobian, 0, 2))
        varies = np.ptp(inverse, axis=3).max(initial=0)
        self._affine = varies <= tuning.STRAIGHT * abs(inverse).max(initial=0)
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
        step, table = (
            tuning.EVALUATED_AT_ONCE // len(self._nodes),
            np.empty((_HIGHEST + 1, len(boxes.point))),
        )
        for start in range(0, int(largest(space.comm, len(boxes.point))), step):
            batch = boxes[start : start + step]
            cube = batch.low[:, None] + self._nodes * batch.width[:, None]
            reference, stretch = rule.collapse(cube), rule.stretch(cube)
            x, volume = self._mapped(batch.point // len(rule.weights), reference)
            values = self._function(np.ascontiguousarray(x.reshape(-1, 3).T)).reshape(x.shape[:2])
            measure = stretch * volume * batch.width.prod(axis=1, keepdims=True)
            measure = measure * space.symmetry.area(x[..., 0])
            density = values * measure
            masses = density[:, : self._gauss] / self._gauss
            arms = x[:, : self._gauss] - space.points.T[batch.point, None]
            mass = masses.sum(axis=1)
            table[:, start : start + step] = [
                mass,
                np.abs(density[:, self._gauss :] @ self._simpson - mass),
                *(masses[:, None] @ arms)[:, 0].T,
                *(measure[:, None, : self._gauss] @ arms)[:, 0].T / self._gauss,
                values.min(axis=1),
                values.max(axis=1),
            ]
        return table

    def _mapped(self, cells: np.ndarray, reference: Array) -> tuple[Array, Array]:
        """Return each box's nodes in space, and the ratio of volumes there."""
        count, shape = reference.shape[1], reference.shape[:2]
        if self._affine:  # one tabulation then serves a whole box
            origin, jacobian = self._space.map_each(cells, reference[:, 0])
            x, shape = origin[:, None] + (reference - reference[:, :1]) @ jacobian, (len(cells), 1)
        else:
            flat = reference.reshape(-1, reference.shape[2])
            x, jacobian = self._space.map_each(cells.repeat(count), flat)
        volume = np.sqrt(np.linalg.det(jacobian @ jacobian.swapaxes(1, 2)))
        return x.reshape(len(cells), count, 3), volume.reshape(shape)
