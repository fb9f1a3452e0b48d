"""VTK's cell types, which XDMF borrows."""

from functools import cache

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.habitat.files.draft import Block, fitted, unreadable
from ecodiffuse.habitat.files.layouts import Layout, full_lattice
from ecodiffuse.habitat.files.splitting import polygons, strips

VERTEX, POLY_VERTEX, POLY_LINE, STRIP, POLYGON = 1, 2, 4, 6, 7
_SHAPES = {
    "interval": (3, 21, 68), "triangle": (5, 22, 69), "quadrilateral": (8, 9, 23, 28, 70),
    "tetrahedron": (10, 24, 71), "hexahedron": (11, 12, 25, 29, 72), "wedge": (13, 26, 32, 73), "pyramid": (14, 27),
}  # fmt: skip
_PIXEL, _VOXEL, _FIRST_LAGRANGE = 8, 11, 68
_LAGRANGE = {
    "interval": "Curve", "triangle": "Triangle", "quadrilateral": "Quadrilateral",
    "tetrahedron": "Tetra", "hexahedron": "Hexahedron", "wedge": "Wedge",
}  # fmt: skip


def vtk_blocks(kind: int, points: Floats, nodes: Ints, rows: Ints) -> list[Block]:
    if kind <= POLY_VERTEX:
        return []
    if kind in (POLY_LINE, STRIP):
        return [strips("interval" if kind == POLY_LINE else "triangle", nodes, rows)]
    if kind == POLYGON:
        return [polygons(points, nodes, rows)]
    shape = next((shape for shape, kinds in _SHAPES.items() if kind in kinds), None)
    if shape is None:
        raise unreadable({42: "'polyhedron'"}.get(kind, kind))
    if kind in (_PIXEL, _VOXEL):
        nodes = nodes[:, [0, 1, 3, 2, 4, 5, 7, 6][: nodes.shape[1]]]
    return [
        Block((lagrange_layout if kind >= _FIRST_LAGRANGE else fitted)(shape, nodes.shape[1]), nodes, rows)
    ]


@cache
def lagrange_layout(shape: str, count: int) -> Layout:
    """VTK itself says where the nodes of its cells of any order lie."""
    from vtkmodules import vtkCommonDataModel

    order = next((order for order in range(1, 11) if len(full_lattice(shape, order)) == count), None)
    if order is None:
        raise unreadable(f"'Lagrange {shape} with {count} nodes'")
    cell = getattr(vtkCommonDataModel, f"vtkLagrange{_LAGRANGE[shape]}")()
    cell.GetPointIds().SetNumberOfIds(count)
    cell.GetPoints().SetNumberOfPoints(count)
    if hasattr(cell, "SetUniformOrderFromNumPoints"):
        cell.SetUniformOrderFromNumPoints(count)
    cell.Initialize()
    places = np.reshape(cell.GetParametricCoords(), (count, 3))[:, : cell.GetCellDimension()]
    return Layout(shape, order, np.rint(order * places).astype(int))
