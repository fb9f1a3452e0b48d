"""VTK's own readers read its XML formats, once the file's end and its counts have been checked."""

import re
from contextlib import suppress
from math import prod
from pathlib import Path

from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.files.draft import Draft
from ecodiffuse.habitat.files.parts import only_a_part
from ecodiffuse.habitat.files.stream import cut_short, decoded
from ecodiffuse.habitat.files.vtk_cells import require_room
from ecodiffuse.habitat.files.vtk_readers import draft_of, read_xml
from ecodiffuse.habitat.paths import local_file

_XML_KINDS = r"P?(UnstructuredGrid|PolyData|StructuredGrid|RectilinearGrid|ImageData)"


def companions(path: Path) -> list[Path]:
    with path.open("rb") as file:
        start = file.read(4096)
        if not re.search(rb"<VTKFile[^>]*type=.P(?!olyData)", start):
            return []
        names = re.findall(rb"<Piece[^>]*Source=[\"']([^\"']*)", start + file.read())
    return [path.parent / decoded(name) for name in names]


def read(path: Path) -> Draft:
    for piece in companions(path):
        with concerning(f"its piece {piece}"):
            _check(local_file(piece).read_bytes())
    _check(data := path.read_bytes())
    found = re.search(rb"<VTKFile[^>]*\stype=[\"'](\w+)", data)
    if not re.fullmatch(_XML_KINDS, kind := decoded(found[1]) if found else ""):
        raise InputError(
            f"this is a VTK file of type '{kind}', not one mesh. Give one of the files that it lists."
        )
    draft = draft_of(read_xml(path, kind))
    draft.loose = data.count(b"<Piece ") > 1  # each piece has its own copy of the points on its border
    draft.notes += _notes_on_piece(path)
    return draft


def _notes_on_piece(path: Path) -> tuple[str, ...]:
    """A piece does not say that it is one, but the file that lists it lies beside it or one folder up."""
    piece = path.resolve()
    for folder in piece.parents[:2]:
        for index in sorted(folder.glob(f"*.p{piece.suffix[1:]}")):
            with suppress(OSError, ValueError):  # a fault in another file is no fault of this one
                pieces = companions(index) if index.is_file() else []
                if len(pieces) > 1 and any(p.name == piece.name and p.resolve() == piece for p in pieces):
                    return (only_a_part(f"one of {len(pieces)} pieces", f"Use {index.name} instead."),)
    return ()


def _check(data: bytes) -> None:
    if b"</VTKFile>" not in data[-4096:]:
        raise cut_short("its XML")
    for count in re.findall(rb"NumberOf\w+=[\"'] *(\d+)", data):
        require_room(int(count))
    for extent in re.findall(rb"Extent=[\"']([-\d ]+)", data):
        ends = list(map(int, extent.split()))
        require_room(prod(high - low + 1 for low, high in zip(ends[::2], ends[1::2], strict=True)))
