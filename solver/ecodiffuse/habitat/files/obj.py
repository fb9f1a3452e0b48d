"""VTK's reader reads Wavefront OBJ. Objects, groups and materials are regions.

VTK drops the names of objects and groups, and cuts a surface along the seams of its textures and normals.
So it is given the bare geometry, and the names are read here.
"""

import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from ecodiffuse.arrays import Ints
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.files import vtk_readers
from ecodiffuse.habitat.files.draft import Draft, named_regions, unreadable
from ecodiffuse.habitat.files.stream import FORTRAN, content, decoded, unfinished


def read(path: Path) -> Draft:
    data = content(path)
    if b"\0" in data[:4096]:
        raise InputError("this is a binary file, and Wavefront OBJ is text. Give the mesh file.")
    text = b"\n" + re.sub(rb"\\\n|#.*", b" ", data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")) + b"\n"
    if re.search(rb"\n[ \t]*(surf|curv)\s", text):
        raise unreadable("'free-form surface or curve'")
    surface = vtk_readers.read_obj(_geometry(text))
    draft = vtk_readers.draft_of(surface)
    # VTK puts the faces after the lines, and lines count only if there is no face.
    key, first = (b"f", surface.GetNumberOfLines()) if surface.GetNumberOfPolys() else (b"l", 0)
    draft.regions, draft.notes = named_regions(_members(text, key, first, draft.count)), unfinished(data)
    return draft


def _geometry(text: bytes) -> bytes:
    """Keep only the vertices, faces and lines, each on its own line of the file so that VTK can name it."""
    text = re.sub(rb"\n[ \t]*+(?![vfl]\s).*", b"\n", text)
    text = re.sub(rb"(\n[ \t]*v(?:[ \t]++\S++){3})[ \t]++\S.*", rb"\1", text)  # a weight or a colour
    text = re.sub(rb"/\S*", b"", text).replace(b"+", b"")
    if odd := re.search(rb"\n[ \t]*([fl](?:[ \t]++-?\d++)*+[ \t]*+\S.*)", text):  # VTK takes 3.4 for 3 and 4
        raise InputError(f"{decoded(odd[1][:60])!r} does not list whole numbers. Export the mesh again.")
    return text[1:].translate(FORTRAN)


def _members(text: bytes, key: bytes, first: int, end: int) -> Iterator[tuple[str, Ints]]:
    """Yield each name with its rows. The cells are the lines that begin with `key`, counted from `first`."""
    pieces = re.split(rb"\n[ \t]*(o|g|usemtl)(?!\S)(.*)", text)
    starts = first + np.cumsum([len(re.findall(rb"\n[ \t]*%s\s" % key, body)) for body in pieces[::3]])
    marks = list(zip(pieces[1::3], pieces[2::3], starts, strict=False))
    for grouping in (b"o", b"g", b"usemtl"):
        changes = [(line.split(), start) for keyword, line, start in marks if keyword == grouping]
        for (words, start), (_, stop) in pairwise([*changes, ([], end)]):
            names = words if grouping == b"g" else [b" ".join(words)]
            yield from ((decoded(name), np.arange(start, stop)) for name in names if name)
