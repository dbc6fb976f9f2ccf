"""The XML that joins the ranks' HDF5 files into one time series."""

import html
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from . import files
from .names import Names

_TOPOLOGY = {2: "Polyline", 4: "Quadrilateral", 8: "Hexahedron"}


class Piece(NamedTuple):
    """The sizes of one rank's part of the mesh."""

    rank: int
    vertices: int
    subcells: int
    corners: int


class Frame(NamedTuple):
    """One saved time. Its mesh files have the number of the first frame that used them."""

    t: float
    mesh: int
    pieces: tuple[Piece, ...]


def data_files(frames: Sequence[Frame]) -> set[str]:
    """Name the HDF5 files that the frames refer to."""
    return {
        files.piece(kind, number, piece.rank)
        for index, frame in enumerate(frames)
        for kind, number in (("frame", index), ("mesh", frame.mesh))
        for piece in frame.pieces
    }


def document(frames: Sequence[Frame], names: Names) -> bytes:
    """Return the content of solution.xdmf."""
    # Readers fix their type of output once, so if one frame has several pieces, all are blocks.
    blocks = any(len(frame.pieces) > 1 for frame in frames)
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<Xdmf Version="3.0">\n<Domain>\n'
        '<Grid Name="solution" GridType="Collection" CollectionType="Temporal">\n'
        + "".join(_frame(index, frame, names, blocks) for index, frame in enumerate(frames))
        + "</Grid>\n</Domain>\n</Xdmf>\n"
    ).encode()


def read(folder: Path) -> tuple[Names, list[tuple[float, list[str], list[str]]]]:
    """Return the names, and each frame's time, mesh files and data files.

    Raises:
        OSError, ValueError: if the file is missing, or is not what `document` writes.
    """

    def sources(grid: ElementTree.Element, path: str) -> list[str]:
        return [(item.text or "").partition(":")[0] for item in grid.findall(path)]

    try:
        grids = ElementTree.parse(folder / files.XDMF).findall("Domain/Grid/Grid")
        sets = {array.attrib["Name"]: array[0].text or "" for array in grids[0].iter("Attribute")}
        fields = tuple(name for name, source in sets.items() if ":/field" in source)
        return Names(tuple(name for name in sets if name not in fields), fields), [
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


@lru_cache(maxsize=4096)  # the whole document is written again after every frame
def _frame(index: int, frame: Frame, names: Names, blocks: bool) -> str:
    time = f'<Time Value="{frame.t!r}"/>\n'
    if not blocks:
        content = _piece(index, frame.mesh, frame.pieces[0], names)
        return f'<Grid Name="mesh" GridType="Uniform">\n{time}{content}</Grid>\n'
    content = "".join(
        f'<Grid Name="part{block}" GridType="Uniform">\n'
        f"{_piece(index, frame.mesh, piece, names)}</Grid>\n"
        for block, piece in enumerate(frame.pieces)
    )
    kind = 'GridType="Collection" CollectionType="Spatial"'
    return f'<Grid Name="mesh" {kind}>\n{time}{content}</Grid>\n'


def _piece(index: int, mesh: int, piece: Piece, names: Names) -> str:
    def item(source: str, shape: str, kind: str = "Float", size: int = 8) -> str:
        number = f'NumberType="{kind}" Precision="{size}"'
        return f'<DataItem Format="HDF" {number} Dimensions="{shape}">{source}</DataItem>'

    rank, vertices, subcells, corners = piece
    geometry, values = files.piece("mesh", mesh, rank), files.piece("frame", index, rank)
    size = 4 if vertices < 2**31 else 8
    lines = [
        f'<Topology TopologyType="{_TOPOLOGY[corners]}" NumberOfElements="{subcells}" '
        f'NodesPerElement="{corners}">'
        f"{item(f'{geometry}:/corners', f'{subcells} {corners}', 'Int', size)}</Topology>",
        f'<Geometry GeometryType="XYZ">{item(f"{geometry}:/vertices", f"{vertices} 3")}</Geometry>',
    ]
    lines += [
        f'<Attribute Name="{html.escape(name)}" AttributeType="Scalar" Center="Cell">'
        f"{item(f'{values}:/{dataset}', str(subcells))}</Attribute>"
        for name, dataset in zip(names.all, names.datasets, strict=True)
    ]
    return "".join(f"  {line}\n" for line in lines)
