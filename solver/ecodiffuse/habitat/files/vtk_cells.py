"""This module makes a draft of VTK's cells and data, in whichever file they came."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecodiffuse import machine
from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.habitat.files.draft import (
    CellBlock,
    Draft,
    fitted,
    groups,
    named_regions,
    regions_in,
    unreadable,
)
from ecodiffuse.habitat.files.layouts import NodeLayout, full_lattice
from ecodiffuse.habitat.files.splitting import polygons, strips
from ecodiffuse.habitat.files.stream import cut_short
from ecodiffuse.habitat.files.vectors import is_vector

EMPTY, VERTEX, POLY_VERTEX, LINE, POLY_LINE = range(5)
STRIP, POLYGON, PIXEL, VOXEL, PYRAMID = 6, 7, 8, 11, 14
POLY_DATA = {"VERTICES": POLY_VERTEX, "LINES": POLY_LINE, "POLYGONS": POLYGON, "TRIANGLE_STRIPS": STRIP}
# The number of nodes of each type.
_FIXED = {
    "interval": {LINE: 2, 21: 3}, "triangle": {5: 3, 22: 6}, "quadrilateral": {PIXEL: 4, 9: 4, 23: 8, 28: 9},
    "tetrahedron": {10: 4, 24: 10}, "hexahedron": {VOXEL: 8, 12: 8, 25: 20, 29: 27},
    "wedge": {13: 6, 26: 15, 32: 18}, "pyramid": {PYRAMID: 5, 27: 13},
}  # fmt: skip
_NODES = {EMPTY: 0, VERTEX: 1} | {kind: count for kinds in _FIXED.values() for kind, count in kinds.items()}
_FIRST_LAGRANGE = 68
_LAGRANGE = {
    "interval": "Curve", "triangle": "Triangle", "quadrilateral": "Quadrilateral",
    "tetrahedron": "Tetra", "hexahedron": "Hexahedron", "wedge": "Wedge",
}  # fmt: skip
_HIDDEN_CELL = 32
_BYTES_PER_CELL = 300


@dataclass(frozen=True, eq=False)
class CellList:
    """Cell k has `lengths[k]` of the `nodes`, from `starts[k]` on."""

    kinds: Ints | int
    starts: Ints
    lengths: Ints
    nodes: Ints


def require_room(count: int) -> None:
    what = f"the {count:.3g} points or cells that it declares"
    machine.require_memory(_BYTES_PER_CELL * count, what, "Check the counts in the file.")


def structured_cells(counts: list[int]) -> CellList:
    """List the cells of a grid with so many points along x, y and z, of which x runs fastest."""
    index = np.arange(np.prod(counts)).reshape(counts[::-1]).squeeze()
    nodes = sliding_window_view(index, (2,) * index.ndim).ravel()
    starts = np.arange(0, len(nodes), 2**index.ndim)
    return CellList(
        (VERTEX, LINE, PIXEL, VOXEL)[index.ndim], starts, np.full(len(starts), 2**index.ndim), nodes
    )


def vtk_draft(
    points: Floats, lists: list[CellList], point_data: dict[str, np.ndarray], cell_data: dict[str, np.ndarray]
) -> Draft:
    draft, count = Draft(points.astype(float)), sum(len(cells.starts) for cells in lists)
    draft.point_vectors = {name: v for name, v in point_data.items() if is_vector(v, len(points))}
    draft.cell_vectors = {name: v for name, v in cell_data.items() if is_vector(v, count)}
    point_data, cell_data = (
        {n: v for n, v in data.items() if v.ndim == 1} for data in (point_data, cell_data)
    )
    for data, length in ((point_data, len(points)), (cell_data, count)):
        if wrong := [name for name, values in data.items() if len(values) != length]:
            raise cut_short(f"the array '{wrong[0]}'")
    shown = cell_data.get("vtkGhostType", np.zeros(count)).astype(int) & _HIDDEN_CELL == 0
    for cells in lists:
        if (cells.lengths < 0).any() or (cells.starts + cells.lengths > len(cells.nodes)).any():
            raise cut_short("the cells")
        if (odd := np.extract(np.right_shift(cells.kinds, 8), cells.kinds)).size:
            raise unreadable(odd[0])
        for key, rows in groups(256 * cells.lengths + cells.kinds).items():
            if len(rows := rows[shown[draft.count + rows]]):
                nodes = cells.nodes[cells.starts[rows, None] + np.arange(key // 256)]
                draft.blocks += _blocks(key % 256, draft.points, nodes, draft.count + rows)
                if key % 256 in (VERTEX, POLY_VERTEX):
                    draft.vertices.append((nodes.ravel(), np.repeat(draft.count + rows, nodes.shape[1])))
        draft.count += len(cells.starts)
    draft.point_data, draft.cell_data = (
        {name: values for name, values in data.items() if values.dtype.kind != "U" and name[:3] != "vtk"}
        for data in (point_data, cell_data)
    )
    draft.regions = regions_in(draft.cell_data)
    for labels in (values for values in cell_data.values() if values.dtype.kind == "U"):
        names, which = np.unique(labels, return_inverse=True)
        draft.regions += named_regions((str(names[k]), rows) for k, rows in groups(which).items() if names[k])
    return draft


def _blocks(kind: int, points: Floats, nodes: Ints, rows: Ints) -> list[CellBlock]:
    count = nodes.shape[1]
    if count != _NODES.get(kind, count) and kind != PYRAMID:  # Gmsh gives curved pyramids this type too
        raise unreadable(f"'{kind} with {count} nodes'")
    if kind <= POLY_VERTEX:
        return []
    if kind in (POLY_LINE, STRIP):
        return [strips("interval" if kind == POLY_LINE else "triangle", nodes, rows)]
    if kind == POLYGON:
        return [polygons(points, nodes, rows)]
    if 0 <= kind - _FIRST_LAGRANGE < len(_LAGRANGE):
        return [CellBlock(lagrange_layout(list(_LAGRANGE)[kind - _FIRST_LAGRANGE], count), nodes, rows)]
    if kind not in _NODES:
        raise unreadable({42: "'polyhedron'"}.get(kind, kind))
    if kind in (PIXEL, VOXEL):
        nodes = nodes[:, [0, 1, 3, 2, 4, 5, 7, 6][:count]]
    return [
        CellBlock(fitted(next(shape for shape, kinds in _FIXED.items() if kind in kinds), count), nodes, rows)
    ]


@cache
def lagrange_layout(shape: str, count: int) -> NodeLayout:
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
    return NodeLayout(shape, order, np.rint(order * places).astype(int))
