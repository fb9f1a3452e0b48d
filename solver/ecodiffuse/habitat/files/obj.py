"""Wavefront OBJ: faces and polylines. Objects, groups and materials are regions."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from ecodiffuse.errors import InputError
from ecodiffuse.habitat.files.draft import Draft, named_regions, unreadable
from ecodiffuse.habitat.files.splitting import polygons, strips
from ecodiffuse.habitat.files.stream import content, cut_short, decoded, numbers, unfinished

_GROUPINGS = (b"o", b"g", b"usemtl")


def read(path: Path) -> Draft:
    data = content(path)
    if b"\0" in data[:4096]:
        raise InputError("this is a binary file, and Wavefront OBJ is text. Give the mesh file.")
    vertices: list[bytes] = []
    cells: dict[tuple[bytes, int], list[tuple[bytes, int, int]]] = defaultdict(list)
    marks: dict[bytes, list[tuple[int, list[bytes]]]] = {key: [] for key in _GROUPINGS}
    count = 0
    for line in re.sub(rb"\\\r?\n|#[^\r\n]*", b" ", data).splitlines():
        key, *words = line.split() or [b""]
        if key == b"v":
            if len(words) < 3:
                raise cut_short(f"vertex {len(vertices) + 1}")
            vertices.append(b" ".join(words[:3]))
        elif key in (b"f", b"l"):
            cells[key, len(words)].append((b" ".join(words), len(vertices), count))
            count += 1
        elif key in _GROUPINGS:
            marks[key].append((count, words if key == b"g" else [b" ".join(words)]))
        elif key in (b"surf", b"curv"):
            raise unreadable("'free-form surface or curve'")

    draft = Draft(
        numbers(b" ".join(vertices), "a vertex").reshape(-1, 3), count=count, notes=unfinished(data)
    )
    for (key, _), alike in cells.items():
        texts, seen, rows = zip(*alike, strict=True)
        nodes = numbers(re.sub(rb"/\S*", b"", b" ".join(texts)), "a face", int).reshape(len(rows), -1)
        nodes = np.where(nodes < 0, nodes + np.array(seen)[:, None], nodes - 1)  # -1 is the latest vertex
        draft.blocks.append(
            polygons(draft.points, nodes, np.array(rows))
            if key == b"f"
            else strips("interval", nodes, np.array(rows))
        )
    draft.regions = named_regions(
        (decoded(name), np.arange(start, end))
        for changes in marks.values()
        for (start, names), (end, _) in zip(changes, [*changes[1:], (count, [])], strict=False)
        for name in filter(None, names)
    )
    return draft
