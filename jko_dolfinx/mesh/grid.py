"""A space, with the links between its cells."""

from functools import cached_property

from .fits import Fits
from .neighbours import Neighbours
from .numbering import Skeleton
from .space import Space


class Grid:
    """What work across cells needs. Collective."""

    def __init__(self, space: Space) -> None:
        self.space, self.skeleton = space, Skeleton(space)
        self.fits = Fits(space, self.skeleton)

    @cached_property
    def neighbours(self) -> Neighbours:
        """The points' neighbours, which only rough densities need. Collective at first."""
        return Neighbours(self.space)
