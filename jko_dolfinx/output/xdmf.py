"""The XML that joins the ranks' HDF5 files into one time series."""

import html
import os
from pathlib import Path
from xml.etree import ElementTree

from . import files
from .frames import Frames, Group, Piece
from .names import Names

_TOPOLOGY = {2: "Polyline", 4: "Quadrilateral", 8: "Hexahedron"}
_HEAD = (
    b'<?xml version="1.0" encoding="UTF-8"?>\n<Xdmf Version="3.0">\n<Domain>\n'
    b'<Grid Name="solution" GridType="Collection" CollectionType="Temporal">\n'
)
_OPENING, _TAIL = b"<?room  ", b"?>\n</Grid>\n</Domain>\n</Xdmf>\n"
_BLANK = b" " * len(_OPENING)
_MOST_ROOM = 2**23  # bytes: libxml2, by which ParaView reads, refuses ten million


class Document:
    """Keeps solution.xdmf up to date on one rank, at a cost in proportion to its frames.

    The frames are followed by blank room in a processing instruction, which readers skip. A new
    frame is written into that, with a new opening behind it, and then the old opening is blanked.
    So whatever a reader or a crash meets is a whole document. When the room is used up, the file is
    replaced by one twice as large.
    """

    def __init__(self, folder: Path, names: Names) -> None:
        self._folder, self._names, self._path = folder, names, folder / files.XDMF
        self._stamp: files.Stamp = None
        self._count = self._opening = self._end = 0
        self._blocks = False

    def update(self, frames: Frames) -> None:
        """Add those of the `frames` that the file lacks."""
        # Readers fix their type of output once, so if one frame has several pieces, all are blocks.
        blocks = any(len(group.pieces) > 1 for group in frames.groups)
        stamp, self._stamp = self._stamp, None
        intact = stamp is not None and stamp == files.stamp(self._path)
        intact &= blocks == self._blocks and self._count < len(frames.times)
        self._blocks = blocks
        if not (intact and self._appended(self._text(frames, self._count))):
            content = _aligned(_HEAD) + self._text(frames, 0) + _OPENING
            unit = min(1 << (len(content) - 1).bit_length(), _MOST_ROOM)
            size = len(content) + -len(content) % unit
            files.replace(self._folder, files.XDMF, content.ljust(size) + _TAIL)
            self._opening, self._end = len(content) - len(_OPENING), size
        self._count, self._stamp = len(frames.times), files.stamp(self._path)

    def _appended(self, text: bytes) -> bool:
        start, text = self._opening + len(_OPENING), text.removeprefix(_BLANK)
        if start + len(text) + len(_OPENING) > self._end:
            return False
        with open(self._path, "r+b") as file:
            file.seek(start)
            file.write(text + _OPENING)
            file.flush()
            files.sync(file)
            os.pwrite(file.fileno(), _BLANK, self._opening)
            files.sync(file)
        self._opening = start + len(text)
        return True

    def _text(self, frames: Frames, start: int) -> bytes:
        parts = []
        for index, group in frames.since(start):
            pieces = [_piece(index, group, piece, self._names) for piece in group.pieces]
            kind, content = 'GridType="Uniform"', pieces[0]
            if self._blocks:
                content = "".join(
                    f'<Grid Name="part{block}" {kind}>\n{piece}</Grid>\n'
                    for block, piece in enumerate(pieces)
                )
                kind = 'GridType="Collection" CollectionType="Spatial"'
            time = f'<Time Value="{frames.times[index]!r}"/>\n'
            text = f'<Grid Name="mesh" {kind}>\n{time}{content}</Grid>\n'
            parts.append(_BLANK + _aligned(text.encode()))
        return b"".join(parts)


def _aligned(text: bytes) -> bytes:
    """Pad it, so that no block of a disk or of a reader ends inside the opening after it."""
    return text + b" " * (-len(text) % len(_OPENING))


def read(folder: Path) -> tuple[Names, list[tuple[float, list[str], list[str]]]]:
    """Return the names, and each frame's time, mesh files and data files.

    Raises:
        OSError, ValueError: if the file is missing, or is not what `Document` writes.
    """

    def sources(grid: ElementTree.Element, path: str) -> list[str]:
        return [(item.text or "").partition(":")[0] for item in grid.findall(path)]

    try:
        grids = ElementTree.parse(folder / files.XDMF).findall("Domain/Grid/Grid")
        sets = {array.attrib["Name"]: array[0].text or "" for array in grids[0].iter("Attribute")}
        species, fields, variables = (
            tuple(name for name, source in sets.items() if f":/{kind}" in source)
            for kind in ("density", "field", "variable")
        )
        return Names(species, fields, variables), [
            (
                float(grid.findall("Time")[0].attrib["Value"]),
                sources(grid, ".//Geometry/DataItem"),
                sources(grid, ".//Attribute[1]/DataItem"),
            )
            for grid in grids
        ]
    except (ElementTree.ParseError, LookupError) as error:
        raise ValueError(f"{files.XDMF} is damaged: {error}") from None


def count_frames(folder: Path) -> int:
    """Count the frames, also of a damaged file."""
    path = folder / files.XDMF
    return path.read_bytes().count(b"<Time ") if path.exists() else 0


def _piece(index: int, group: Group, piece: Piece, names: Names) -> str:
    def item(source: str, shape: str, kind: str = "Float", size: int = 8) -> str:
        number = f'NumberType="{kind}" Precision="{size}"'
        return f'<DataItem Format="HDF" {number} Dimensions="{shape}">{source}</DataItem>'

    rank, vertices, subcells, corners = piece
    geometry, values = files.piece("mesh", group.mesh, rank), files.piece("frame", index, rank)
    size = 4 if vertices < 2**31 else 8
    lines = [
        f'<Topology TopologyType="{_TOPOLOGY[corners]}" NumberOfElements="{subcells}" '
        f'NodesPerElement="{corners}">'
        f"{item(f'{geometry}:/corners', f'{subcells} {corners}', 'Int', size)}</Topology>",
        f'<Geometry GeometryType="XYZ">{item(f"{geometry}:/vertices", f"{vertices} 3")}</Geometry>',
    ]
    arrays = {
        name: item(f"{values}:/{dataset}", str(subcells))
        for name, dataset in zip(names.all, names.datasets, strict=True)
    }
    if group.regions:
        arrays[names.of_regions] = item(f"{geometry}:/regions", str(subcells), "Int", 4)
    lines += [
        f'<Attribute Name="{html.escape(name)}" AttributeType="Scalar" Center="Cell">'
        f"{source}</Attribute>"
        for name, source in arrays.items()
    ]
    return "".join(f"  {line}\n" for line in lines)
