"""Gmsh numbers an element's corners, then its edges, and then its faces and inside as smaller cells."""

from functools import cache

import numpy as np

from ecodiffuse.arrays import Ints
from ecodiffuse.habitat.files.draft import fitted, unreadable
from ecodiffuse.habitat.files.layouts import ROUND, NodeLayout

POINT = 15
# The types of order 1, 2, 3 and so on. Those of the second table have nodes on edges only.
COMPLETE = {
    "interval": (1, 8, 26, 27, 28, 62, 63, 64, 65, 66),
    "triangle": (2, 9, 21, 23, 25, 42, 43, 44, 45, 46),
    "quadrilateral": (3, 10, 36, 37, 38, 47, 48, 49, 50, 51),
    "tetrahedron": (4, 11, 29, 30, 31, 71, 72, 73, 74, 75),
    "hexahedron": (5, 12, 92, 93, 94, 95),
}
INCOMPLETE = {
    "triangle": (2, 9, 20, 22, 24),
    "quadrilateral": (3, 16, 39, 40, 41),
    "tetrahedron": (4, 11, 137, 32, 33),
    "hexahedron": (5, 17, 99, 100, 101),
}
TRANSITIONS = {
    6: ("wedge", 6), 18: ("wedge", 15), 13: ("wedge", 18),
    7: ("pyramid", 5), 19: ("pyramid", 13), 14: ("pyramid", 14),
}  # fmt: skip
_MIDDLES = {"wedge": "01 02 03 12 14 25 34 35 45 0143 0253 1254", "pyramid": "01 03 04 12 14 23 24 34 0123"}
_EDGES = {
    "interval": "01",
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "01 12 20 30 32 31",
    "hexahedron": "01 03 04 12 15 23 26 37 45 47 56 67",
}
_FACES = {"tetrahedron": "021 013 032 312", "hexahedron": "0321 0154 0473 1265 2376 4567"}
_SHRINK = {"triangle": 3, "quadrilateral": 2, "tetrahedron": 4, "hexahedron": 2}


@cache
def gmsh_layout(kind: int) -> NodeLayout | None:
    """Return the layout of one of Gmsh's element types, or None for a point."""
    if kind == POINT:
        return None
    if kind in TRANSITIONS:
        return fitted(*TRANSITIONS[kind], _MIDDLES)
    for table in (COMPLETE, INCOMPLETE):
        for shape, kinds in table.items():
            if kind in kinds:
                order = kinds.index(kind) + 1
                return NodeLayout(shape, order, _lattice(shape, order, table is COMPLETE))
    raise unreadable(kind)


def _lattice(shape: str, order: int, complete: bool = True) -> Ints:
    corners = ROUND[shape]
    if order <= 0:
        return corners[: int(order == 0)]
    nodes = [order * corners]
    for start, end in (corners[list(map(int, edge))] for edge in _EDGES[shape].split()):
        nodes.append(order * start + np.arange(1, order)[:, None] * (end - start))
    if complete and shape in _SHRINK:
        for face in (corners[list(map(int, face))] for face in _FACES.get(shape, "").split()):
            inner = _inside("triangle" if len(face) == 3 else "quadrilateral", order)
            nodes.append(order * face[0] + inner @ (face[[1, -1]] - face[0]))
        nodes.append(_inside(shape, order))
    return np.vstack(nodes)


def _inside(shape: str, order: int) -> Ints:
    return 1 + _lattice(shape, order - _SHRINK[shape])
