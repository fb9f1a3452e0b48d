"""Hanging nodes: corners that lie on the side of a cell, but are not its corners.

Such a side belongs to one cell only, as those on the boundary do, so only these free sides are searched.
"""

from itertools import combinations

import numpy as np

from ecodiffuse.arrays import Floats, Ints, Mask
from ecodiffuse.habitat.files.keys import cell_keys
from ecodiffuse.habitat.mesh import Mesh

_SIDES = {
    "triangle": list(combinations(range(3), 2)),
    "tetrahedron": list(combinations(range(4), 3)),
    "quadrilateral": [(0, 1), (2, 3), (0, 2), (1, 3)],
    "hexahedron": [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 4, 5), (2, 3, 6, 7), (0, 2, 4, 6), (1, 3, 5, 7)],
}
_TOUCHING = 1e-4
"""A point within this fraction of a cell from a side is on it. It allows for single precision."""
_CORNER_CLEARANCE = 10 * _TOUCHING
"""A point within this fraction of a side from a corner is a copy of the corner, which is another fault."""
_CHUNK = 1024
"""Sides are searched this many at a time, which bounds the memory for their lists of neighbours."""


def hanging_nodes(mesh: Mesh) -> Ints:
    """The numbers of the points that hang. Sides are taken to be straight."""
    from scipy.spatial import KDTree

    if mesh.dimension == 1:
        return np.empty(0, int)
    sides, cells = _boundary_facets(mesh)
    nodes, hanging = np.unique(sides), np.zeros(len(mesh.points), bool)
    tree = KDTree(mesh.points[nodes])
    for start in range(0, len(sides), _CHUNK):
        corners = mesh.points[sides[start : start + _CHUNK]]
        inside = mesh.points[mesh.corners[cells[start : start + _CHUNK]]].mean(axis=1)
        middles = corners.mean(axis=1)
        radii = np.linalg.norm(corners - middles[:, None], axis=2).max(axis=1)
        near = tree.query_ball_point(middles, radii)
        side = np.repeat(np.arange(len(near)), list(map(len, near)))
        node = nodes[np.concatenate(near).astype(int)]
        hanging[node[_lie_on(corners, inside, side, mesh.points[node])]] = True
    return np.flatnonzero(hanging)


def _boundary_facets(mesh: Mesh) -> tuple[Ints, Ints]:
    """The sides that no two cells share, as segments or triangles, and the cell of each."""
    table = np.array(_SIDES[mesh.shape])
    sides = mesh.corners[:, table].reshape(-1, table.shape[1])
    _, first, counts = np.unique(cell_keys(sides), return_index=True, return_counts=True)
    free = first[counts == 1]
    sides, cells = sides[free], free // len(table)
    if mesh.shape == "hexahedron":
        return np.concatenate([sides[:, :3], sides[:, 1:]]), np.tile(cells, 2)
    return sides, cells


def _lie_on(corners: Floats, inside: Floats, side: Ints, points: Floats) -> Mask:
    """Whether each point is on its side, clear of the corners. `inside` is the centre of a side's cell."""
    edges = corners[:, 1:] - corners[:, :1]
    inverse = np.linalg.pinv(edges)

    def projected(places: Floats, chosen: Ints | slice) -> tuple[Floats, Floats]:
        """Barycentric coordinates in the side, and the distance from its line or plane."""
        arms = places[:, None] - corners[chosen, :1]
        along = arms @ inverse[chosen]
        away = np.linalg.norm(arms - along @ edges[chosen], axis=2)
        return np.column_stack([1 - along.sum(axis=2), along[:, 0]]), away[:, 0]

    _, depth = projected(inside, slice(None))
    weights, distance = projected(points, side)
    within = (weights.min(axis=1) > -_TOUCHING) & (weights.max(axis=1) < 1 - _CORNER_CLEARANCE)
    return within & (distance < _TOUCHING * depth[side])
