"""This module reads Medit's format, as Mmg, FreeFEM and TetGen write it: .mesh as text, .meshb as binary.

VTK has no reader of this format. meshio cannot read curved cells, and it rounds the coordinates in a text
file of version 1 to single precision.
"""

import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from ecodiffuse.habitat.files.draft import Draft, NodeSet, fitted, groups, numbered_regions, unreadable
from ecodiffuse.habitat.files.stream import Stream, content, cut_short, numbers

_CELLS = {
    "Edges": ("interval", 2), "EdgesP2": ("interval", 3),
    "Triangles": ("triangle", 3), "TrianglesP2": ("triangle", 6),
    "Quadrilaterals": ("quadrilateral", 4), "QuadrilateralsQ2": ("quadrilateral", 9),
    "Quadrangles": ("quadrilateral", 4),
    "Tetrahedra": ("tetrahedron", 4), "TetrahedraP2": ("tetrahedron", 10),
    "Hexahedra": ("hexahedron", 8), "HexahedraQ2": ("hexahedron", 27), "Hexaedra": ("hexahedron", 8),
    "Prisms": ("wedge", 6), "Pentahedra": ("wedge", 6), "Pyramids": ("pyramid", 5),
}  # fmt: skip
_CODES = {
    3: "Dimension", 4: "Vertices", 5: "Edges", 6: "Triangles", 7: "Quadrilaterals", 8: "Tetrahedra",
    9: "Prisms", 10: "Hexahedra", 24: "TrianglesP2", 25: "EdgesP2", 27: "QuadrilateralsQ2",
    30: "TetrahedraP2", 33: "HexahedraQ2", 49: "Pyramids",
}  # fmt: skip
_END = 54


def read(path: Path) -> Draft:
    data = content(path)
    binary = b"\0" in data[:4]
    version = max(data[4:8]) if binary else 2
    real, integer = "f4" if version == 1 else "f8", "i8" if version == 4 else "i4"
    draft, dimension, marks = Draft(np.empty((0, 3))), 3, [np.empty(0, int)]
    point_marks = np.empty((0, 1), int)
    for keyword, stream in _binary(data, version) if binary else _text(data):
        if keyword == "Dimension":
            dimension = stream.one("i4")
        elif keyword == "Vertices":
            draft.points, point_marks = stream.table(stream.one(integer), (real, dimension), (integer, 1))
        elif keyword in _CELLS:
            layout = fitted(*_CELLS[keyword])
            nodes, mark = stream.table(stream.one(integer), (integer, len(layout)), (integer, 1))
            draft.add(layout, nodes - 1)
            marks.append(mark[:, 0])
        elif re.fullmatch(r"[A-Z][a-z]+[PQ]\d|Poly(gons|hedra)", keyword):
            raise unreadable(keyword)
        else:
            continue
        stream.finish()
    draft.regions = numbered_regions(np.concatenate(marks))
    if draft.dimension == 1:
        draft.node_sets = [NodeSet(None, k, nodes) for k, nodes in groups(point_marks[:, 0]).items() if k]
    return draft


def _text(data: bytes) -> Iterator[tuple[str, Stream]]:
    data = re.sub(rb'#[^\r\n]*|"[^"]*"', b"", data) if b"#" in data or b'"' in data else data
    words = [word for word in re.finditer(rb"[A-Z][a-z]\w+", data) if word[0].lower() not in (b"nan", b"inf")]
    last = words[-1][0].decode()
    # Some programs leave out the word End, but none stops in the middle of a line.
    if last != "End" and not (data[-1:].isspace() and data[words[-1].end() :].strip()):
        raise cut_short(last)
    for word, following in pairwise([*words, None]):
        assert word
        keyword = word[0].decode()
        body = data[word.end() : following.start() if following else None]
        known = keyword in _CODES.values() or keyword in _CELLS
        yield (
            keyword,
            Stream(numbers(body if known else b"", keyword, int if keyword in _CELLS else float), keyword),
        )


def _binary(data: bytes, version: int) -> Iterator[tuple[str, Stream]]:
    stream = Stream(np.frombuffer(data, np.uint8), "the list of sections", "<" if data[0] else ">", at=8)
    while (code := stream.one("i4")) != _END:
        following, keyword = stream.one("i8" if version >= 3 else "i4"), _CODES.get(code, "")
        yield keyword, Stream(stream.values, keyword, stream.endian, stream.at)
        if not following:
            return
        stream.rows(1, following - stream.at)
