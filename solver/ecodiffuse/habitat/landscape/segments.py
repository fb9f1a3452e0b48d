"""Lines as a graph of straight segments, which can be cut, contracted and rid of repeats."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ecodiffuse.arrays import TINY, Floats, Ints, Mask
from ecodiffuse.habitat.landscape.access import Geometries, library

_ROUNDING = 1e-11
"""Points that differ by this fraction of the largest coordinate differ only by rounding."""


@dataclass(frozen=True, eq=False)
class Segments:
    """Every operation keeps the direction in which each segment was drawn, and the numbers of the points."""

    points: Floats
    pairs: Ints
    """The point at which each segment starts, and the one at which it stops."""
    lines: csr_array
    """How many times each line of the file (a column) runs along each segment (a row)."""
    is_end: Mask
    """Whether a line starts or stops at each point."""

    @classmethod
    def of(cls, lines: Geometries) -> "Segments":
        """The segments of shapely lines, which as yet share no points."""
        points, line_of = library("shapely").get_coordinates(lines, return_index=True)
        starts = np.flatnonzero(np.diff(line_of) == 0)
        pairs, count = np.column_stack([starts, starts + 1]), len(starts)
        owners = csr_array((np.ones(count, int), (np.arange(count), line_of[starts])), (count, len(lines)))
        return cls(points, pairs, owners, np.bincount(pairs.ravel()) == 1)

    @cached_property
    def vectors(self) -> Floats:
        return self.points[self.pairs[:, 1]] - self.points[self.pairs[:, 0]]

    @cached_property
    def lengths(self) -> Floats:
        return np.hypot(*self.vectors.T)

    @cached_property
    def degrees(self) -> Ints:
        """How many segments meet at each point."""
        return np.bincount(self.pairs.ravel(), minlength=len(self.points))

    @cached_property
    def shapes(self) -> Geometries:
        return library("shapely").linestrings(self.points[self.pairs])

    @property
    def rounding(self) -> float:
        """The distance below which two points are the same."""
        return _ROUNDING * float(np.abs(self.points).max())

    def at(self, segments: Ints, fractions: Floats) -> Floats:
        """The points at these fractions of the way along these segments."""
        return self.points[self.pairs[segments, 0]] + fractions[:, None] * self.vectors[segments]

    def project(self, points: Floats, segments: Ints) -> Floats:
        """How far along each segment the perpendicular from each point falls. It may be beyond 0 or 1."""
        offsets = points - self.points[self.pairs[segments, 0]]
        return np.vecdot(offsets, self.vectors[segments]) / np.maximum(self.lengths[segments] ** 2, TINY)

    def cut(self, segments: Ints, fractions: Floats, points: Floats | None = None) -> "Segments":
        """Cut at these fractions. The new points, on the segments unless given, come last, in order."""
        points = self.at(segments, fractions) if points is None else points
        count = len(self.pairs)
        parents = np.append(np.arange(count), segments)
        order = np.lexsort((np.append(np.full(count, -1.0), fractions), parents))
        parents = parents[order]
        starts = np.append(self.pairs[:, 0], len(self.points) + np.arange(len(segments)))[order]
        is_last = np.diff(parents, append=count) > 0
        stops = np.where(is_last, self.pairs[parents, 1], np.roll(starts, -1))
        return Segments(
            np.vstack([self.points, points]),
            np.column_stack([starts, stops]),
            self.lines[parents],
            np.append(self.is_end, np.zeros(len(segments), bool)),
        )

    def merge(self, links: Ints) -> "Segments":
        """Make each linked pair of points one, and drop the segments that this leaves with a single point.

        Of the points that merge, one in the middle of a line stays where it is, or else the busiest.
        """
        group = components(len(self.points), links)
        order = np.lexsort((-self.degrees, self.is_end, group))
        survivor = order[np.unique(group[order], return_index=True)[1]][group]
        pairs, is_end = survivor[self.pairs], np.zeros(len(self.points), bool)
        kept = np.flatnonzero(pairs[:, 0] != pairs[:, 1])
        is_end[survivor[self.is_end]] = True
        return Segments(self.points, pairs[kept], self.lines[kept], is_end)

    def coincident(self) -> Ints:
        """The pairs of points in use that differ only by rounding."""
        used = np.flatnonzero(self.degrees)
        return used[KDTree(self.points[used]).query_pairs(self.rounding, output_type="ndarray")]

    def distinct(self) -> "Segments":
        """One segment for all that join the same two points, in the direction of the first."""
        keys = self.pairs.min(axis=1) * len(self.points) + self.pairs.max(axis=1)
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        kept = np.sort(first)
        rows = np.searchsorted(kept, first[which])
        pooling = csr_array((np.ones(len(keys), int), (rows, np.arange(len(keys)))), (len(kept), len(keys)))
        return replace(self, pairs=self.pairs[kept], lines=pooling @ self.lines)


def components(count: int, links: Ints) -> Ints:
    """The connected component of each of `count` points, of which these pairs are linked."""
    graph = csr_array((np.ones(len(links), bool), tuple(links.T)), (count, count))
    return connected_components(graph, directed=False)[1]


def equal_parts(counts: Ints) -> tuple[Ints, Floats]:
    """The segments and the fractions at which to cut, so that each segment has this many equal parts."""
    segments = np.repeat(np.arange(len(counts)), counts - 1)
    steps = np.arange(len(segments)) - np.searchsorted(segments, segments) + 1
    return segments, steps / counts[segments]
