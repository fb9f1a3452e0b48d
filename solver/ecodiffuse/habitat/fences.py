"""A mesh cut open along its fences, which are the cells that nothing can cross.

The density may jump at a fence's edge, and two sides that meet only in a point exchange nothing. Continuous
elements can show neither while those cells share their corners.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ecodiffuse.arrays import Ints, Mask
from ecodiffuse.habitat.mesh import Mesh


def cut_open(mesh: Mesh, fenced: Mask) -> tuple[Mesh, Ints]:
    """The mesh, without point data, in which each side of a fence has its own copy of the points on its edge.

    The second result gives the original of each point.
    """
    corners, count = mesh.corners, len(mesh.points)
    in_fence, outside = (np.bincount(corners[own].ravel(), minlength=count) > 0 for own in (fenced, ~fenced))
    on_edge = (in_fence & outside)[corners] & ~fenced[:, None]
    beside = np.flatnonzero(on_edge.any(axis=1))
    sides = _sides(corners[beside], mesh.dimension, count)[on_edge[beside]]
    _, first, copy = np.unique(sides, return_index=True, return_inverse=True)

    originals = np.concatenate([np.arange(count), corners[on_edge][first]])
    cells = mesh.cells.copy()
    cells[:, : corners.shape[1]][on_edge] = count + copy
    return replace(mesh, points=mesh.points[originals], cells=cells, point_data={}, compact=False), originals


def _sides(corners: Ints, dimension: int, points: int) -> Ints:
    """A label for each corner of each cell. It is the same where facets join cells round a point."""
    cells, width = corners.shape
    starts = np.arange(cells + 1) * width
    incidence = sparse.csr_array((np.ones(corners.size), corners.ravel(), starts), (cells, points))
    a, b = (incidence @ incidence.T >= dimension).nonzero()  # so many common corners make a facet
    pair, i, j = np.nonzero(corners[a][:, :, None] == corners[b][:, None, :])
    same = sparse.coo_array(
        (np.ones(len(pair)), (a[pair] * width + i, b[pair] * width + j)), (corners.size,) * 2
    )
    return connected_components(same, directed=False)[1].reshape(cells, width)
