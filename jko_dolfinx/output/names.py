"""What a run's frames hold."""

import unicodedata
from dataclasses import dataclass

from ..errors import ModelError


@dataclass(frozen=True)
class Names:
    """The species and the fields. A frame has a row for each, in that order."""

    species: tuple[str, ...]
    fields: tuple[str, ...] = ()

    @property
    def all(self) -> tuple[str, ...]:
        """Those of the rows."""
        return (*self.species, *self.fields)

    @property
    def datasets(self) -> list[str]:
        """Each row's name in the HDF5 files."""
        kinds = (("density", self.species), ("field", self.fields))
        return [f"{kind}{i}" for kind, names in kinds for i in range(len(names))]

    def check(self) -> None:
        """Refuse names that the output files could not keep as they are."""
        for name in self.all:
            unfit = [
                c for c in name if unicodedata.category(c) in ("Cc", "Cs") or c in "\ufffe\uffff"
            ]
            if unfit:
                reason = f"contains the character {unfit[0]!r}, which XDMF cannot hold"
            elif not name.strip():
                reason = "is blank"
            elif name.startswith(("vtkGhost", "vtkOriginal")):
                reason = "has a meaning of its own in ParaView"
            else:
                continue
            kind = "field" if name in self.fields else "species"
            raise ModelError(f"the {kind} name {name!r} {reason}. Choose another name.")
