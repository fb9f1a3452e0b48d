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

_BLANKS = bytes.maketrans(b"\r\t\f\v", b"\n   ")
# VTK would take the index 3.4 for two indices, and the coordinate 1/2 would lose its end with the textures.
_MISREAD = rb"\n *(v .*/.*|[fl](?: ++[-+]?\d++(?:/\S*+)?+)*+ *+\S.*)"


def read(path: Path) -> Draft:
    data = content(path)
    if b"\0" in data[:4096]:
        raise InputError("this is a binary file, and Wavefront OBJ is text. Give the mesh file.")
    text = b"\n%s\n" % re.sub(rb"\\\n|#.*", b" ", data.replace(b"\r\n", b"\n").translate(_BLANKS))
    if re.search(rb"\n *(surf|curv)\s", text):
        raise unreadable("'free-form surface or curve'")
    key = b"f" if re.search(rb"\n *f\s", text) else b"l"  # lines count only if there is no face
    draft = vtk_readers.draft_of(vtk_readers.read_obj(_geometry(text, key)))
    draft.regions, draft.notes = named_regions(_members(text, key)), unfinished(data)
    return draft


def _geometry(text: bytes, key: bytes) -> bytes:
    """Keep only the vertices and cells. Other lines stay as blanks, so that VTK's line numbers are right."""
    text = re.sub(rb"\n *+(?![v%s]\s).*" % key, b"\n", text)
    text = re.sub(rb"(\n *v(?: ++\S++){3}) ++\S.*", rb"\1", text)  # a weight or a colour may follow
    if line := re.search(_MISREAD, text):
        raise InputError(f"{decoded(line[1][:60])!r} is not a vertex or a cell. Export the mesh again.")
    text = re.sub(rb"/\S*", b"", text)
    # VTK refuses a plus sign, a leading zero in an index, and Fortran's exponents.
    return re.sub(rb" (-?)0+(?=\d)", rb" \1", text.replace(b" +", b" "))[1:].translate(FORTRAN)


def _members(text: bytes, key: bytes) -> Iterator[tuple[str, Ints]]:
    """Yield each name with the rows of its cells, which are the lines that begin with `key`."""
    pieces = re.split(rb"\n *(o|g|usemtl)(?!\S)(.*)", text)
    starts = np.cumsum([len(re.findall(rb"\n *%s\s" % key, body + b"\n")) for body in pieces[::3]])
    marks = list(zip(pieces[1::3], pieces[2::3], starts, strict=False))
    for grouping in (b"o", b"g", b"usemtl"):
        changes = [(line.split(), start) for keyword, line, start in marks if keyword == grouping]
        for (words, start), (_, stop) in pairwise([*changes, ([], starts[-1])]):
            names = words if grouping == b"g" else [b" ".join(words)]
            yield from ((decoded(name), np.arange(start, stop)) for name in names if name)
