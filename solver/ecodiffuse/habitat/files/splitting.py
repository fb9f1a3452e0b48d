"""This module splits cells of any shape into simplices that still meet face to face."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecodiffuse.arrays import TINY, Floats, Ints
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.files.draft import CellBlock, check_indices, groups
from ecodiffuse.habitat.files.geometry import FLAT, extent, place
from ecodiffuse.habitat.files.layouts import layout, sides


def polygons(points: Floats, nodes: Ints, rows: Ints) -> CellBlock:
    """Make a block of polygons that have the same number of corners. Those with over four are split."""
    count = nodes.shape[1]
    if count < 3:
        raise InputError(f"a face has {count} corners, so the file is cut short or damaged. Export it again.")
    if count <= 4:
        return CellBlock(layout("triangle" if count == 3 else "quadrilateral"), nodes, rows)
    check_indices(nodes, len(points))
    extent(points[nodes.ravel()])
    triangles = nodes[np.arange(len(nodes))[:, None, None], ears(points, nodes)]
    return CellBlock(layout("triangle"), triangles.reshape(-1, 3), np.repeat(rows, count - 2))


def strips(shape: str, nodes: Ints, rows: Ints) -> CellBlock:
    """Split polylines or strips of triangles, in which each further node makes one more cell."""
    cells = sliding_window_view(nodes, len(layout(shape)), axis=1)
    return CellBlock(layout(shape), cells.reshape(-1, cells.shape[2]), np.repeat(rows, cells.shape[1]))


def simplices(points: Floats, block: CellBlock) -> Iterator[tuple[Ints, Ints]]:
    """Yield the corners that make a simplex, and the cells of the block in which they do."""
    corners = block.nodes[:, : block.layout.corners]
    if block.layout.corners == block.layout.dimension + 1:
        yield np.arange(block.layout.corners), np.arange(len(corners))
        return
    cells: Ints
    if block.layout.dimension == 2:
        chosen = ears(points, corners)
        cells, chosen = np.repeat(np.arange(len(chosen)), 2), chosen.reshape(-1, 3)
    else:
        cells, chosen = _cones(block.layout.shape, corners)
    # Some programs write a triangle or a wedge as a larger cell that repeats corners.
    distinct = np.diff(np.sort(corners[cells[:, None], chosen], axis=1), axis=1).all(axis=1)
    cells, chosen = cells[distinct], chosen[distinct]
    for alike in groups(chosen @ 8 ** np.arange(chosen.shape[1])).values():
        yield chosen[alike[0]], cells[alike]


def _cones(shape: str, corners: Ints) -> tuple[Ints, Ints]:
    """Make tetrahedra from each cell's lowest-numbered corner to its far faces.

    Every face is cut from its own lowest-numbered corner, so the two cells that share it agree.
    """
    apex, cells, chosen = corners.argmin(axis=1), [], []
    for face in sides(shape):
        far = np.flatnonzero(~np.isin(apex, face))
        lowest = corners[far][:, face].argmin(axis=1)
        for k in range(1, len(face) - 1):
            cells.append(far)
            chosen.append(
                np.column_stack([apex[far], face[(lowest[:, None] + np.array([0, k, k + 1])) % len(face)]])
            )
    return np.concatenate(cells), np.concatenate(chosen)


def ears(points: Floats, rings: Ints) -> Ints:
    """Fill polygons, convex or not, with triangles, given as (polygons, triangles, positions in the polygon).

    Each step cuts off the best-shaped corner that holds no other.
    """
    x = np.pad(points[rings] - points[rings[:, :1]], [(0, 0), (0, 0), (0, 3 - points.shape[1])])
    normal = np.cross(x, np.roll(x, -1, axis=1)).sum(axis=1, keepdims=True)
    normal /= np.maximum(np.linalg.norm(normal, axis=2, keepdims=True), TINY)
    rows, left, triangles = np.arange(len(x)), np.indices(rings.shape)[1], []
    tolerance = FLAT * (x**2).sum(axis=2).max(axis=1, keepdims=True)

    def turn(a: Floats, b: Floats, c: Floats) -> Floats:
        return (np.cross(b - a, c - a) * normal).sum(axis=2)

    for count in range(rings.shape[1], 2, -1):
        b = x[rows[:, None], left]
        a, c = np.roll(b, 1, axis=1), np.roll(b, -1, axis=1)
        area = turn(a, b, c)
        merit = area / np.maximum(((a - b) ** 2 + (b - c) ** 2 + (c - a) ** 2).sum(axis=2), TINY)
        # Only a corner that does not point outward can be the first to reach into an ear.
        for k in np.flatnonzero((area <= tolerance).any(axis=0)) if count > 3 else ():
            p = b[:, k : k + 1]
            inside = np.minimum.reduce([turn(a, b, p), turn(b, c, p), turn(c, a, p)]) >= -tolerance
            merit[inside & (p != a).any(axis=2) & (p != b).any(axis=2) & (p != c).any(axis=2)] = -1
        best = merit.argmax(axis=1)
        spanned = np.linalg.norm(np.cross(b - a, c - a), axis=2)[rows, best]
        if (crossed := (merit[rows, best] <= 0) & (spanned > tolerance[:, 0])).any():
            raise InputError(
                f"the sides of the cell at {place(points[rings[crossed.argmax()]].mean(axis=0))} cross. "
                "List the corners of each cell in order round it, or save the mesh as triangles."
            )
        triangles.append(left[rows[:, None], (best[:, None] + [-1, 0, 1]) % count])
        left = left[np.arange(count) != best[:, None]].reshape(len(x), count - 1)
    return np.stack(triangles, axis=1)
