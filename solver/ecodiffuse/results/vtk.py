"""VTK's XML files: a collection of steps, each a grid in one piece for each rank.

VTK itself takes a second to import and would encode the mesh anew at every step, so they are written here.
"""

import json
import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from numpy.typing import ArrayLike

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.discrete.view import MIRROR, View
from ecodiffuse.habitat.landscape.projection import EqualAreaFrame
from ecodiffuse.habitat.mesh import Frame
from ecodiffuse.results.files import replacing, write_text

# VTK's number for each shape, and the order of its corners. Each order is its own inverse.
CELLS = {
    "network": (3, [0, 1]),
    "interval": (3, [0, 1]),
    "triangle": (5, [0, 1, 2]),
    "quadrilateral": (9, [0, 1, 3, 2]),
    "tetrahedron": (10, [0, 1, 2, 3]),
    "hexahedron": (12, [0, 1, 3, 2, 4, 5, 7, 6]),
}
_VERTEX = 1
_AREA = "patch area"
_VECTORS = ("points", "velocity", "flux")
"""The arrays that have three components in the files."""
_OF_THE_HABITAT = ("K", "boundary", "velocity")
_START = b'<AppendedData encoding="raw">_'
_TYPES = {"Float64": "<f8", "Int32": "<i4", "Int64": "<i8", "UInt8": "u1", "String": "S1"}


def _document(kind: str, body: str) -> str:
    return (
        f'<?xml version="1.0"?>\n<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" '
        f'header_type="UInt64" compressor="vtkZLibDataCompressor">\n{body}\n'
    )


def _section(on_cells: bool) -> str:
    return "CellData" if on_cells else "PointData"


def _pack(array: ArrayLike, kind: str, level: int = 1) -> tuple[str, bytes]:
    """Compress an array into one block, after the header of sizes that VTK expects."""
    raw = np.ascontiguousarray(array, _TYPES[kind]).tobytes()
    packed = zlib.compress(raw, level) if raw else b""
    sizes = [1, len(raw), len(raw), len(packed)] if raw else [0, 0, 0]
    return kind, np.array(sizes, "<u8").tobytes() + packed


def _components(name: str) -> int:
    return 3 if name in _VECTORS else 1


def in_space(values: Floats) -> Floats:
    """Vectors with three components, as VTK wants them. Scalars stay as they are."""
    return values if values.ndim == 1 else np.pad(values, [(0, 0), (0, 3 - values.shape[1])])


def grid(view: View) -> tuple[Floats, Ints, Ints, Ints]:
    """The points in 3D, and each cell's corners, number of corners and VTK type. A patch is a vertex."""
    kind, order = CELLS[view.shape]
    points = in_space(view.points)
    cells = view.cells[:, order]
    if view.shape in MIRROR:  # ParaView integrates an inverted cell with a minus sign
        a, b, c = (points[view.cells[:, k]] - points[view.cells[:, 0]] for k in (1, 2, len(order) // 8 + 3))
        mirror = MIRROR[view.shape]
        cells = np.where((np.einsum("ck,ck->c", np.cross(a, b), c) < 0)[:, None], cells[:, mirror], cells)
    counts = [len(points) * (view.shape == "network"), len(cells)]
    return (
        points,
        np.append(np.arange(counts[0]), cells),
        np.repeat([1, len(order)], counts),
        np.repeat([_VERTEX, kind], counts),
    )


class PieceWriter:
    """Writes one rank's .vtu file at each step. What has not changed since the last is not encoded again."""

    def __init__(self, view: View) -> None:
        self._view, (points, corners, sizes, kinds) = view, grid(view)
        whole = "Int32" if len(corners) < 2**31 else "Int64"
        self.counts = f'NumberOfPoints="{len(points)}" NumberOfCells="{len(kinds)}"'
        about = {"shape": view.shape, "axes": view.points.shape[1], "frame": asdict(view.frame)}
        self.about = json.dumps(about | {"directed": view.directed, "degree": view.degree})
        self.section = _section(view.on_cells)
        self.fixed: dict[str, tuple[str, bytes]] = {}
        self._encoded: dict[str, Floats] = {}
        """The fields of the habitat that are among the fixed ones. They change only if a formula uses t."""
        if view.areas is not None:
            self.fixed[_AREA] = _pack(view.areas, "Float64")
        if view.ids:
            self.fixed["id"] = _pack(
                np.frombuffer("".join(f"{i}\0" for i in view.ids).encode(), "S1"), "String"
            )
        self.mesh = {
            "Points": {"points": _pack(points, "Float64")},
            "Cells": {
                "connectivity": _pack(corners, whole),
                "offsets": _pack(np.cumsum(sizes), whole),
                "types": _pack(kinds, "UInt8"),
            },
        }

    def fits(self, view: View) -> bool:
        """Whether it has the same points and cells. Each design numbers them differently."""
        pairs = (view.points, self._view.points), (view.cells, self._view.cells)
        return all(new is old or np.array_equal(new, old) for new, old in pairs)

    def write(self, path: Path, values: Mapping[str, Floats]) -> None:
        for name in (name for name in _OF_THE_HABITAT if name in values):
            if name not in self._encoded or not np.array_equal(values[name], self._encoded[name]):
                self.fixed[name], self._encoded[name] = _pack(in_space(values[name]), "Float64"), values[name]
        # Densities hardly compress, so they are stored at level 0.
        data = {
            name: _pack(in_space(v), "Float64", 0) for name, v in values.items() if name not in self.fixed
        }
        data |= self.fixed
        lines, blocks, offset = [], [], 0
        for section, arrays in {self.section: data, **self.mesh}.items():
            lines.append(f'<{section} Scalars="u">' if section == self.section else f"<{section}>")
            for name, (kind, block) in arrays.items():
                lines.append(
                    f'  <{"Array" if kind == "String" else "DataArray"} type="{kind}" Name="{name}" '
                    f'NumberOfComponents="{_components(name)}" '
                    f'format="appended" offset="{offset}"/>'
                )
                blocks.append(block)
                offset += len(block)
            lines.append(f"</{section}>")
        about = self.about.encode().hex()
        body = "\n".join(
            [
                f'<UnstructuredGrid ecodiffuse="{about}"><Piece {self.counts}>',
                *lines,
                "</Piece></UnstructuredGrid>",
            ]
        )
        with replacing(path) as draft, draft.open("wb") as file:
            file.writelines(
                [
                    _document("UnstructuredGrid", body).encode(),
                    _START,
                    *blocks,
                    b"\n</AppendedData></VTKFile>\n",
                ]
            )


def read_piece(path: Path) -> tuple[View, dict[str, Floats]]:
    content = path.read_bytes()
    start = content.index(_START)
    root, arrays = ElementTree.fromstring(content[:start] + b"</VTKFile>")[0], {}
    for entry in root.iterfind(".//*[@offset]"):
        at = start + len(_START) + int(entry.attrib["offset"])
        blocks, _, _, size = np.frombuffer(content, "<u8", 4, at).tolist()
        raw = zlib.decompress(memoryview(content)[at + 32 : at + 32 + size]) if blocks else b""
        arrays[entry.attrib["Name"]] = np.frombuffer(raw, _TYPES[entry.attrib["type"]])
    about = json.loads(bytes.fromhex(root.attrib["ecodiffuse"]))
    order = CELLS[about["shape"]][1]
    arrays |= {name: arrays[name].reshape(-1, 3)[:, : about["axes"]] for name in _VECTORS if name in arrays}
    points = arrays.pop("points")
    cells = arrays.pop("connectivity")[(arrays.pop("types") == _VERTEX).sum() :].reshape(-1, len(order))[
        :, order
    ]
    ids = arrays.pop("id").tobytes().decode().split("\0")[:-1] if "id" in arrays else []
    del arrays["offsets"]
    frame = (EqualAreaFrame if "source" in about["frame"] else Frame)(**about["frame"])
    areas, on_cells = arrays.pop(_AREA, None), root.find(".//CellData") is not None
    view = View(
        points,
        cells,
        about["shape"],
        arrays["K"],
        ids,
        frame,
        about.get("directed", 0),
        areas,
        on_cells,
        about.get("degree", 1),
    )
    return view, arrays


def write_pieces(path: Path, names: Sequence[str], sources: Sequence[str], *, on_cells: bool) -> None:
    section = _section(on_cells)
    arrays = "".join(
        f'<PDataArray type="Float64" Name="{name}" NumberOfComponents="{_components(name)}"/>'
        for name in names
    )
    lines = [
        '<PUnstructuredGrid GhostLevel="0">',
        f'<P{section} Scalars="u">{arrays}</P{section}>',
        '<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>',
        *(f'<Piece Source="{source}"/>' for source in sources),
        "</PUnstructuredGrid></VTKFile>",
    ]
    write_text(path, _document("PUnstructuredGrid", "\n".join(lines)))


def pieces(path: Path) -> list[Path]:
    if path.suffix == ".vtu":
        return [path]
    return [path.parent / source for source in re.findall(r'Source="([^"]*)"', path.read_text())]


def write_collection(path: Path, steps: Sequence[tuple[float, str]]) -> None:
    lines = (f'<DataSet timestep="{time!r}" file="{name}"/>\n' for time, name in steps)
    write_text(path, _document("Collection", f"<Collection>\n{''.join(lines)}</Collection></VTKFile>"))


def read_collection(path: Path) -> list[tuple[float, str]]:
    return [
        (float(step.attrib["timestep"]), step.attrib["file"])
        for step in ElementTree.parse(path).iter("DataSet")
    ]
