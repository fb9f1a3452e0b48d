"""This module knows the names that meshio, VTK and DOLFINx give to cells, and the node order of each."""

import re

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.files.draft import CellBlock, fitted, unreadable
from ecodiffuse.habitat.files.gmsh_cells import COMPLETE, gmsh_layout
from ecodiffuse.habitat.files.layouts import ROUND, NodeLayout, full_lattice, lagrange_places, layout
from ecodiffuse.habitat.files.splitting import polygons
from ecodiffuse.habitat.files.vtk_cells import lagrange_layout

_SHAPES = {shape: shape for shape in ROUND} | {
    "line": "interval", "edge": "interval", "curve": "interval", "quad": "quadrilateral",
    "tetra": "tetrahedron", "prism": "wedge", "pixel": "quadrilateral", "voxel": "hexahedron",
}  # fmt: skip
_NAME = re.compile(r"(?:vtk_)?(lagrange_|(?:bi|tri)?quadratic_)?([a-z]+)(\d*)")
_TENSOR_TO_ROUND = {
    "quadrilateral": [0, 1, 3, 2],
    "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6],
    "pyramid": [0, 1, 3, 2, 4],
}
_MAX_ORDER = 10


def named_block(name: str, points: Floats, nodes: Ints, rows: Ints, *, dolfinx: bool = False) -> CellBlock:
    """Make a block of cells of the type `name`. With `dolfinx`, its names may also mean its node order."""
    count, parts = nodes.shape[1], _NAME.fullmatch(name.lower())
    family, word, stated = parts.groups() if parts else (None, "", "")
    if word == "polygon" and count >= 3:
        return polygons(points, nodes, rows)
    if word not in _SHAPES:
        raise unreadable(f"'{name}'")
    shape = _SHAPES[word]
    corners = len(ROUND[shape])
    if count < corners or int(stated or count) != count:
        raise InputError(
            f"a cell of type '{name}' has {stated or corners} nodes, but these have {count}. "
            "Check the type, and that each cell is a row."
        )
    if family == "lagrange_":
        return CellBlock(lagrange_layout(shape, count), nodes, rows)
    as_dolfinx = dolfinx and name.lower() == shape and not _go_round(shape, points, nodes)
    if as_dolfinx or word in ("pixel", "voxel"):
        columns = [*_TENSOR_TO_ROUND.get(shape, range(corners)), *range(corners, count)]
        return CellBlock(_basix_layout(shape, columns), nodes[:, columns], rows)
    # meshio has VTK's order up to second order, and beyond that it keeps Gmsh's.
    if stated and (order := _order(shape, count)) > 2 and order <= len(COMPLETE.get(shape, ())):
        curved = gmsh_layout(COMPLETE[shape][order - 1])
        assert curved
        return CellBlock(curved, nodes, rows)
    return CellBlock(fitted(shape, count), nodes, rows)


def is_known(name: str) -> bool:
    parts = _NAME.fullmatch(name.lower())
    return bool(parts and parts[2] in (*_SHAPES, "polygon"))


def _order(shape: str, count: int) -> int:
    """Return the order of the complete Lagrange cell with so many nodes, or 0 if there is none."""
    return next((order for order in range(1, _MAX_ORDER + 1) if len(full_lattice(shape, order)) == count), 0)


def _go_round(shape: str, points: Floats, nodes: Ints) -> bool:
    """Say whether the first four corners go round their face, as in VTK, and not in tensor order.

    The libraries share some names, so the places decide. Read in the wrong order, a face crosses itself and
    has less area. The area is half the cross product of the diagonals.
    """
    if shape not in _TENSOR_TO_ROUND:
        return False
    a, b, c, d = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])[nodes[:, :4].T]
    with np.errstate(all="ignore"):  # places that are not finite are reported later
        areas = np.linalg.norm([np.cross(c - a, d - b), np.cross(d - a, c - b)], axis=2).sum(axis=1)
    return bool(areas[0] >= areas[1])


def _basix_layout(shape: str, columns: list[int]) -> NodeLayout:
    """Lay out the nodes of Basix's Lagrange element, once they are rearranged as `columns`."""
    order = _order(shape, len(columns))
    if order == 1:
        return layout(shape)
    if not order or shape not in COMPLETE:
        raise unreadable(f"'{shape} with {len(columns)} nodes'")
    return NodeLayout(shape, order, np.rint(order * lagrange_places(shape, order)[columns]).astype(int))
