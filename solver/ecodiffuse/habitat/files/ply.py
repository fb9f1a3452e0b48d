"""This module reads PLY, as text or binary. Further properties of vertices and faces are data.

VTK drops those properties, and crashes on a file that is cut short. meshio reads unsigned bytes as signed,
fails on the properties of faces in a binary file, and never returns from a header that is cut short.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecodiffuse.arrays import Ints
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.files.draft import CellBlock, Draft, regions_in, unreadable
from ecodiffuse.habitat.files.layouts import layout
from ecodiffuse.habitat.files.splitting import polygons
from ecodiffuse.habitat.files.stream import Stream, content, cut_short, decoded, numbers, unfinished

_KINDS = {
    "char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4",
    "float": "f4", "double": "f8",
}  # fmt: skip


@dataclass(frozen=True)
class Property:
    name: str
    kind: str
    counter: str | None = None
    """A list has a length, and this is the type of that length."""


def read(path: Path) -> Draft:
    stream, elements = _open(data := content(path))
    tables = {name: _element(stream, name, count, fields) for name, (count, fields) in elements.items()}
    stream.finish()
    if tables.get("tristrips"):
        raise unreadable("'tristrips'")
    vertices = _scalars(tables.get("vertex", []))
    if "x" not in vertices:
        raise InputError("the mesh is empty: it has no vertices. Export it again.")
    draft = Draft(np.column_stack([vertices.pop(axis) for axis in "xyz" if axis in vertices]))
    draft.point_data = vertices
    draft.cell_data = _scalars(tables.get("face") or tables.get("edge", []))
    for rows, columns in tables.get("face", []):
        nodes = columns.get("vertex_indices", columns.get("vertex_index"))
        if nodes is None:
            raise InputError("the faces have no property vertex_indices. Export the mesh again.")
        draft.blocks.append(polygons(draft.points, nodes, rows))
    if not draft.blocks and "vertex1" in draft.cell_data:
        ends = np.column_stack([draft.cell_data.pop(end) for end in ("vertex1", "vertex2")]).astype(int)
        draft.blocks.append(CellBlock(layout("interval"), ends, np.arange(len(ends))))
    draft.count = max((int(block.rows.max()) + 1 for block in draft.blocks), default=0)
    draft.regions = regions_in(draft.cell_data)
    draft.notes = () if stream.binary else unfinished(data)
    return draft


def _open(data: bytes) -> tuple[Stream, dict[str, tuple[int, list[Property]]]]:
    if not (end := re.search(rb"end_header[ \t]*(\r\n|\n|\r)", data)):
        raise cut_short("the header")
    elements: dict[str, tuple[int, list[Property]]] = {}
    fields: list[Property] = []
    encoding = "ascii"
    for line in decoded(data[: end.start()]).splitlines():
        match line.split():
            case ["format", encoding, *_]:
                pass
            case ["element", name, count]:
                elements[name] = int(count), (fields := [])
            case ["property", "list", counter, kind, name]:
                fields.append(Property(name, _kind(kind), _kind(counter)))
            case ["property", kind, *words]:
                fields.append(Property(" ".join(words), _kind(kind)))
    body = data[end.end() :]
    values = numbers(body, "the data") if encoding == "ascii" else np.frombuffer(body, np.uint8)
    return Stream(values, "the data", ">" if "big" in encoding else "<"), elements


def _kind(word: str) -> str:
    if not (word in _KINDS or re.fullmatch(r"(u?int|float)\d+", word)):
        raise InputError(f"'{word}' is not a type of number in PLY. Export the mesh again.")
    return _KINDS.get(word) or np.dtype(word).str[1:]


def _element(
    stream: Stream, name: str, count: int, fields: list[Property]
) -> list[tuple[Ints, dict[str, np.ndarray]]]:
    """Return the rows and the values of each property, for each length that the lists have."""

    def describe(at: int) -> tuple[tuple[tuple[int, int], ...], int, list[int]]:
        spans, deciding, width = [], list[int](), 0
        for field in fields:
            length = 1
            if field.counter:
                length = Stream(stream.values, stream.where, stream.endian, at + width).one(field.counter)
                deciding += range(width, width := width + stream.width(field.counter))
            spans.append((width, width := width + length * stream.width(field.kind)))
        return tuple(spans), width, deciding

    stream.where, parts = f"the element '{name}'", []
    for spans, (raw, rows) in stream.records(count, describe).items():
        values = [
            stream.convert(raw[:, a:b], field.kind) for field, (a, b) in zip(fields, spans, strict=True)
        ]
        parts.append(
            (rows, {f.name: v if f.counter else v[:, 0] for f, v in zip(fields, values, strict=True)})
        )
    return parts


def _scalars(parts: list[tuple[Ints, dict[str, np.ndarray]]]) -> dict[str, np.ndarray]:
    if not parts:
        return {}
    ranked = np.argsort(np.concatenate([rows for rows, _ in parts]))
    names = [name for name, values in parts[0][1].items() if values.ndim == 1]
    return {name: np.concatenate([columns[name] for _, columns in parts])[ranked] for name in names}
