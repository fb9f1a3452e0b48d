"""The size of the part of each boundary group that lies on the outside of the habitat."""

from collections.abc import Iterator

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.habitat.files.facets import ExteriorFacets, distinct, marked_points
from ecodiffuse.habitat.files.geometry import measures
from ecodiffuse.habitat.files.layouts import ROUND, lagrange_places, sides
from ecodiffuse.habitat.mesh import CellShape, Mesh

_FACET_SHAPES: dict[CellShape, CellShape] = {
    "triangle": "interval", "quadrilateral": "interval",
    "tetrahedron": "triangle", "hexahedron": "quadrilateral",
}  # fmt: skip


def exterior_measures(mesh: Mesh) -> Iterator[Floats]:
    """Yield the length or area of each exterior facet, group by group. The end of a line measures 1."""
    marked = marked_points(len(mesh.points), *(group.facets for group in mesh.boundaries))
    exterior = ExteriorFacets(mesh.shape, mesh.cells, marked)
    sizes: Floats = np.ones(len(exterior.cells))
    if mesh.dimension > 1 and len(sizes):
        sizes = _measures(mesh, exterior.cells, exterior.local)
    for group in mesh.boundaries:
        yield sizes[distinct(exterior.find(group.facets))]


def _measures(mesh: Mesh, cells: Ints, local: Ints) -> Floats:
    """Measure one side of each cell as a cell of its own, with all the nodes that curve it."""
    shape = _FACET_SHAPES[mesh.shape]
    in_cell, in_facet = lagrange_places(mesh.shape, mesh.order), lagrange_places(shape, mesh.order)
    columns = []
    for side in sides(mesh.shape):
        corners = ROUND[mesh.shape][side]
        edges = corners[[1, -1][: mesh.dimension - 1]] - corners[0]
        places = corners[0] + in_facet @ edges
        columns.append(np.abs(places[:, None] - in_cell).sum(axis=2).argmin(axis=1))
    return measures(
        Mesh(mesh.points, mesh.cells[cells[:, None], np.array(columns)[local]], shape, mesh.order)
    )
