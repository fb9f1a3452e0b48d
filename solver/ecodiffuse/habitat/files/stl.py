"""This module reads STL, as text or binary. Each named solid of a text file is a region.

VTK rounds the coordinates of a text file to single precision, which merges points that lie decimetres apart
on a map. meshio drops the solids, and takes a text file that is cut after any facet for a whole one.
"""

import re
from pathlib import Path

import numpy as np

from ecodiffuse.errors import InputError
from ecodiffuse.habitat.files.draft import Draft, named_regions
from ecodiffuse.habitat.files.layouts import layout
from ecodiffuse.habitat.files.stream import Stream, content, cut_short, decoded, numbers


def read(path: Path) -> Draft:
    data, solids = content(path), []
    # The header of a binary file may begin with "solid" too, but its count holds a zero byte.
    if b"\0" in data[:4096]:
        stream = Stream(np.frombuffer(data, np.uint8), "the triangles", at=80)
        _, corners, _ = stream.table(stream.one("u4"), ("f4", 3), ("f4", 9), ("u2", 1))
        if len(data) - stream.at >= 50 and data[stream.at :].strip(b"\0"):
            raise cut_short("the header")
    else:
        solids = _solids(data)
        corners = np.concatenate([part for _, part in solids])
    draft = Draft(corners.reshape(-1, 3), loose=True)
    rows = draft.add(layout("triangle"), np.arange(len(draft.points)).reshape(-1, 3))
    parts = np.split(rows, np.cumsum([len(part) for _, part in solids], dtype=int))
    draft.regions = named_regions(
        (name, part) for (name, _), part in zip(solids, parts, strict=False) if name
    )
    return draft


def _solids(data: bytes) -> list[tuple[str, np.ndarray]]:
    lower, solids, at = data.lower(), [], 0
    while start := re.compile(rb"\s*solid\b([^\r\n]*)").match(lower, at):
        if not (end := re.compile(rb"end ?solid[^\r\n]*").search(lower, start.end())):
            raise cut_short("the last solid")
        body, at = lower[start.end() : end.start()], end.end()
        values = numbers(b" ".join(re.findall(rb"vertex([^\r\n]*)", body)), "a vertex")
        if len(values) != 9 * body.count(b"endfacet"):
            raise cut_short("a facet")
        solids.append((decoded(data[start.start(1) : start.end(1)]).strip(), values.reshape(-1, 9)))
    if not solids or data[at:].strip(b" \t\r\n\x1a"):
        raise InputError(
            f"STL would have the word 'solid' where this has {data[at : at + 30]!r}. Export it again."
        )
    return solids
