"""A model's conditions on the walls, as a list."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..model.boundaries import Condition, Fixed, describe_condition
from ..model.coefficients import holds_time, varies_in_time
from ..model.fields import Field
from ..model.species import Species
from ..model.system import Model
from ..model.variables import Variable
from ..symbolic.expressions import ZERO, Node


@dataclass(frozen=True)
class Opening:
    """One condition of one unknown. `law` is that of an Influx, and else `ZERO`."""

    owner: int
    part: str
    condition: Condition
    law: Node
    label: str

    @property
    def unsteady(self) -> bool:
        """Whether its data depend on the time."""
        if isinstance(self.condition, Fixed):
            return varies_in_time(self.condition.value)
        return holds_time([self.law])


def openings_of(model: Model, owners: Sequence[Species | Variable | Field]) -> list[Opening]:
    """List the conditions of some of the model's unknowns, in order."""
    return [
        Opening(
            i,
            part,
            condition,
            model._influxes.get((owner.name, part), ZERO),
            describe_condition(owner.name, part, condition),
        )
        for i, owner in enumerate(owners)
        for part, condition in owner.boundary.items()
    ]
