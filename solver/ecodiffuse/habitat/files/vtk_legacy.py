"""This module reads VTK's legacy format, as text or binary.

When a count in the file is wrong, VTK's own reader may crash, or drop arrays without a word. To prevent
that, every array would have to be parsed beforehand. meshio reads neither POLYDATA nor arrays of names.
"""

import re
from collections import defaultdict
from functools import cached_property
from math import prod
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.files.draft import Draft
from ecodiffuse.habitat.files.stream import Stream, content, cut_short, decoded, numbers, unfinished, whole
from ecodiffuse.habitat.files.vectors import COMPONENTS
from ecodiffuse.habitat.files.vtk_cells import POLY_DATA, CellList, require_room, structured_cells, vtk_draft

_KINDS = {
    "char": "i1", "signed_char": "i1", "unsigned_char": "u1", "short": "i2", "unsigned_short": "u2",
    "int": "i4", "unsigned_int": "u4", "long": "i8", "unsigned_long": "u8", "vtkidtype": "i4",
    "float": "f4", "double": "f8",
} | {
    f"vtktype{kind}{8 * size}": f"{kind[0]}{size}"
    for kind in ("int", "uint", "float") for size in (1, 2, 4, 8)
}  # fmt: skip
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1}


def read(path: Path) -> Draft:
    reader = _LegacyParser(content(path))
    while keyword := reader.word().upper():
        reader.section(keyword)
    draft = reader.draft()
    draft.notes = unfinished(reader.data)
    return draft


class _LegacyParser:
    def __init__(self, data: bytes) -> None:
        if not (header := re.match(rb"\s*.*\n(?:.*\n)??\s*(ASCII|BINARY)\s*\n\s*DATASET", data, re.I)):
            raise cut_short("the header")
        self.data, self.at, self.binary = data, header.end(1), header[1].upper() == b"BINARY"
        self.keyword, self.support, self.length = "the header", "", 0
        self.geometry: dict[str, np.ndarray] = {}
        self.lists: dict[str, tuple[Ints, Ints, Ints]] = {}
        self.fields: dict[str, dict[str, np.ndarray]] = defaultdict(dict)

    def skip(self, pattern: bytes) -> bytes:
        """Pass over the pattern if it comes next, and give what it matched."""
        found = re.compile(pattern, re.I | re.S).match(self.data, self.at)
        self.at = found.end() if found else self.at
        return found[0] if found else b""

    def word(self) -> str:
        return decoded(self.skip(rb"\s*\S{1,1000}").strip())

    def count(self) -> int:
        if not (word := self.word()).isdigit():
            raise cut_short(self.keyword)
        return int(word)

    @cached_property
    def word_ends(self) -> Ints:
        in_word = np.frombuffer(self.data, np.uint8) > ord(" ")
        return np.flatnonzero(np.diff(in_word, prepend=False, append=False))[1::2]

    def array(self, count: int, name: str) -> np.ndarray:
        if count > 8 * len(self.data) or not name:
            raise cut_short(self.keyword)
        self.skip(rb"[ \t\r]*\n?")
        if name.lower() == "string":
            values = np.array([self.string() for _ in range(count)], str)
        elif name.lower() == "bit" and self.binary:
            values = np.unpackbits(self.numbers(-(-count // 8), "u1").astype(np.uint8), count=count)
        elif kind := _KINDS.get("char" if name.lower() == "bit" else name.lower()):
            values = self.numbers(count, kind)
        else:
            raise InputError(
                f"'{name:.30}' in {self.keyword} is not a type of number. Export the mesh again."
            )
        self.skip(rb"\s*METADATA\b(.*?\n\r?\n|.*)")
        return values

    def numbers(self, count: int, kind: str) -> np.ndarray:
        if self.binary:
            stream = Stream(np.frombuffer(self.data, np.uint8), self.keyword, ">", self.at)
            values, self.at = stream.take(count, kind), stream.at
            return values
        ends = self.word_ends[np.searchsorted(self.word_ends, self.at, "right") :][:count]
        if len(ends) < count:
            raise cut_short(self.keyword)
        text, self.at = self.data[self.at : (end := int(ends.max(initial=self.at)))], end
        exact = kind[0] != "f" and b"." not in text
        return numbers(text, self.keyword, int if exact else float)

    def string(self) -> str:
        if not self.binary:
            start, self.at = self.at, self.data.index(b"\n", self.at) + 1
            return unquote(decoded(self.data[start : self.at].strip()))
        start = self.at + (8 >> (self.data[self.at] >> 6))  # the first two bits give the size of the length
        self.at = start + int.from_bytes(self.data[self.at : start]) % 2 ** (8 * (start - self.at) - 2)
        return decoded(self.data[start : self.at])

    def section(self, keyword: str) -> None:
        previous, self.keyword = self.keyword, keyword
        match keyword:
            case "DATASET":
                self.word()
            case "POINTS":
                self.geometry[keyword] = self.array(3 * self.count(), self.word()).reshape(-1, 3)
            case "X_COORDINATES" | "Y_COORDINATES" | "Z_COORDINATES":
                self.geometry[keyword] = self.array(self.count(), self.word())
            case "DIMENSIONS" | "ORIGIN" | "SPACING" | "ASPECT_RATIO":
                values = np.array([float(self.word()) for _ in "xyz"])
                self.geometry[keyword.replace("ASPECT_RATIO", "SPACING")] = values
            case "CELLS" | "VERTICES" | "LINES" | "POLYGONS" | "TRIANGLE_STRIPS":
                self.lists[keyword] = self.cells(self.count(), self.count())
            case "CELL_TYPES":
                self.geometry[keyword] = whole(self.array(self.count(), "int"), keyword)
            case "POINT_DATA" | "CELL_DATA":
                self.support, self.length = keyword, self.count()
            case "SCALARS":
                name, kind = self.word(), self.word()
                components = int(self.skip(rb"[ \t]+\d+") or 1)
                self.skip(rb"\s*LOOKUP_TABLE\s+\S+")
                self.field(name, components, self.length, kind)
            case "FIELD":
                self.word()
                for _ in range(self.count()):
                    if (name := self.word()) != "NULL_ARRAY":
                        self.field(name, self.count(), self.count(), self.word())
            case "TEXTURE_COORDINATES":
                self.field(self.word(), self.count(), self.length, self.word())
            case "COLOR_SCALARS" | "LOOKUP_TABLE":
                name, count = unquote(self.word()), self.count()
                shape = (4, count) if keyword == "LOOKUP_TABLE" else (count, self.length)
                self.field(name, *shape, "unsigned_char" if self.binary else "float")
                if not self.binary and name in (fields := self.fields[self.support]) and shape[0] == 1:
                    fields[name] = np.rint(255 * fields[name]).astype(int)  # VTK writes bytes as colours
            case _ if keyword in _COMPONENTS:
                self.field(self.word(), _COMPONENTS[keyword], self.length, self.word())
            case _:
                raise cut_short(previous)

    def field(self, name: str, components: int, length: int, kind: str) -> None:
        values = self.array(components * length, kind)
        if components == 1:
            self.fields[self.support][unquote(name)] = values
        elif components in COMPONENTS and self.keyword != "COLOR_SCALARS":
            self.fields[self.support].setdefault(unquote(name), values.reshape(length, components))

    def cells(self, count: int, size: int) -> tuple[Ints, Ints, Ints]:
        """Return where each cell's nodes start, how many they are, and all the nodes."""
        if self.skip(rb"\s*OFFSETS"):  # version 5
            offsets = whole(self.array(count, self.word()), self.keyword)
            self.skip(rb"\s*CONNECTIVITY")
            nodes = whole(self.array(size, self.word()), self.keyword)
            return offsets[:-1], np.diff(offsets), nodes
        nodes, lengths = whole(self.array(size, "int"), self.keyword), np.zeros(min(count, size), int)
        stream = Stream(nodes, self.keyword)
        for length, (_, rows) in stream.records(
            count, lambda at: (nodes[at], 1 + int(nodes[at]), [0])
        ).items():
            lengths[rows] = length
        stream.finish()
        return np.cumsum(lengths + 1) - lengths, lengths, nodes

    def draft(self) -> Draft:
        found, points = self.geometry, self.geometry.get("POINTS", np.empty((0, 3)))
        cells = [CellList(kind, *self.lists[name]) for name, kind in POLY_DATA.items() if name in self.lists]
        if "CELLS" in self.lists:
            if len(found.get("CELL_TYPES", ())) != len(self.lists["CELLS"][0]):
                raise cut_short("CELL_TYPES")
            cells = [CellList(found["CELL_TYPES"], *self.lists["CELLS"])]
        elif "DIMENSIONS" in found:
            require_room(prod(counts := [int(n) for n in found["DIMENSIONS"]]))
            points = found["POINTS"] if "POINTS" in found else self.grid(counts)
            cells = [structured_cells(counts)]
            if len(points) != prod(counts):
                raise cut_short("DIMENSIONS")
        return vtk_draft(points, cells, self.fields["POINT_DATA"], self.fields["CELL_DATA"])

    def grid(self, counts: list[int]) -> Floats:
        found = self.geometry
        if "SPACING" in found:
            origin = found.get("ORIGIN", np.zeros(3))
            axes = [origin[k] + found["SPACING"][k] * np.arange(counts[k]) for k in range(3)]
        else:
            axes = [found[f"{axis}_COORDINATES"] for axis in "XYZ"]
        return np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=3).reshape(-1, 3)
