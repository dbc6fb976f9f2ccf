"""What a run's frames hold."""

import itertools
import unicodedata
from dataclasses import dataclass

from ..errors import ModelError


@dataclass(frozen=True)
class Names:
    """The species, the variables and the fields. A frame has a row for each, in that order."""

    species: tuple[str, ...]
    fields: tuple[str, ...] = ()
    variables: tuple[str, ...] = ()

    @property
    def evolving(self) -> tuple[str, ...]:
        """Those of the rows that have a mass."""
        return (*self.species, *self.variables)

    @property
    def all(self) -> tuple[str, ...]:
        """Those of the rows."""
        return (*self.evolving, *self.fields)

    @property
    def datasets(self) -> list[str]:
        """Each row's name in the HDF5 files."""
        kinds = (("density", self.species), ("variable", self.variables), ("field", self.fields))
        return [f"{kind}{i}" for kind, names in kinds for i in range(len(names))]

    @property
    def of_regions(self) -> str:
        """The name of the array of the regions' numbers: "region", unless a row has that."""
        return next(name for n in itertools.count() if (name := "region" + "_" * n) not in self.all)

    def check(self) -> None:
        """Refuse names that the output files could not keep as they are."""
        for name in self.all:
            kind = "variable" if name in self.variables else "species"
            kind = "field" if name in self.fields else kind
            check_name(name, kind)
            if name.startswith(("vtkGhost", "vtkOriginal")):
                raise _refusal(name, kind, "has a meaning of its own in ParaView")


def check_name(name: str, kind: str) -> None:
    """Refuse the name of a `kind` of thing, if XDMF or a line of CSV could not keep it as it is."""
    for character in name:
        if unicodedata.category(character) in ("Cc", "Cs") or character in "\ufffe\uffff":
            raise _refusal(name, kind, f"contains {character!r}, which the output cannot hold")
    if not name.strip():
        raise _refusal(name, kind, "is blank")


def _refusal(name: str, kind: str, reason: str) -> ModelError:
    return ModelError(f"the {kind} name {name!r} {reason}. Choose another name.")
