"""The named parts of the boundary of a landscape's mesh."""

from collections.abc import Mapping

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.habitat.mesh import BoundaryGroup


def named_groups(facets: Mapping[str, Ints]) -> tuple[BoundaryGroup, ...]:
    """A group for each name that has any facets."""
    return tuple(BoundaryGroup(name, None, rows) for name, rows in facets.items() if len(rows))


def shore_and_holes(points: Floats, triangles: Ints) -> tuple[BoundaryGroup, ...]:
    """The outer and the inner rings of anticlockwise triangles, among which no two rings share a point.

    The habitat lies to the left of each edge of a ring, so an outer ring runs anticlockwise and has a
    positive area, and an inner ring has a negative one.
    """
    from ecodiffuse.habitat.landscape.segments import components

    edges = triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    keys = edges.min(axis=1) * len(points) + edges.max(axis=1)
    _, first, uses = np.unique(keys, return_index=True, return_counts=True)
    edges = edges[first[uses == 1]]

    labels = components(len(points), edges)[edges[:, 0]]
    _, first, ring = np.unique(labels, return_index=True, return_inverse=True)
    # Areas are taken about a point of the ring, since a small one would be lost in the map's large numbers.
    areas = np.linalg.det(points[edges] - points[edges[first[ring], :1]]) / 2
    is_outer = np.bincount(ring, areas)[ring] > 0
    return named_groups({"shore": edges[is_outer], "holes": edges[~is_outer]})


def sources_and_mouths(intervals: Ints) -> tuple[BoundaryGroup, ...]:
    """The free ends at which an interval starts, and those at which one stops."""
    is_free = np.bincount(intervals.ravel())[intervals] == 1
    return named_groups({"sources": intervals[is_free[:, 0], :1], "mouths": intervals[is_free[:, 1], 1:]})
