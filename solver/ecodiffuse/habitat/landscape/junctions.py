"""Join the ends of lines to the lines that they nearly meet.

About each end, the nearby segments fall into strands, which are the parts that are connected there. The end
lies on one strand, and joins each other strand that comes within the snapping distance. So it does not matter
how densely a line is drawn or how it is split into features, and a line that comes back to itself closes.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial import KDTree

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.habitat.landscape.access import library
from ecodiffuse.habitat.landscape.segments import Segments, components
from ecodiffuse.machine import require_memory

_REACH = 2
"""Strands are traced to this multiple of snap, lest a line that wiggles at that distance count as two."""
_BYTES_PER_NEIGHBOUR = 300
"""A rough size for the check on memory."""


@dataclass(frozen=True, eq=False)
class _Neighbours:
    """One entry for each end and each segment near it."""

    end: Ints
    segment: Ints
    fraction: Floats
    """How far along the segment its nearest point is."""
    gap: Floats
    strand: Ints
    """No two ends have a strand's number in common."""
    own: Ints
    """The entry, with the same end, of a segment that this end belongs to."""


def snap_ends(segments: Segments, snap: float, shortest: float) -> tuple[Segments, Ints]:
    """The segments, cut where ends are to join them, and the pairs of an end and the point that it joins.

    Nothing is moved yet. A cut within `shortest` of a vertex or of another cut is made there instead.
    """
    snap += segments.rounding
    near = _neighbours(segments, _REACH * snap)
    joins = _joins(near, snap)
    joins = joins[np.lexsort((near.fraction[joins], near.segment[joins]))]
    chosen, fractions = near.segment[joins], near.fraction[joins]

    lengths = segments.lengths[chosen]
    targets = segments.pairs[chosen, np.round(fractions).astype(int)]
    inner = np.flatnonzero(np.minimum(fractions, 1 - fractions) * lengths > shortest)
    steps = np.diff(fractions[inner], prepend=0) * lengths[inner]
    is_new = (np.diff(chosen[inner], prepend=-1) > 0) | (steps > shortest)
    targets[inner] = len(segments.points) + is_new.cumsum() - 1
    cuts = inner[is_new]
    return segments.cut(chosen[cuts], fractions[cuts]), np.column_stack([near.end[joins], targets])


def _neighbours(segments: Segments, reach: float) -> _Neighbours:
    shapely = library("shapely")
    ends = np.flatnonzero(segments.is_end & (segments.degrees > 0))
    centres = segments.points[ends]
    count = KDTree(centres).count_neighbors(KDTree(segments.points[segments.pairs[:, 0]]), reach, p=np.inf)
    require_memory(
        float(count) * _BYTES_PER_NEIGHBOUR,
        f"a snap of {reach / _REACH:.3g} reaches so many lines that joining them",
        "Lower snap, or check its unit.",
    )
    boxes = shapely.box(*(centres - reach).T, *(centres + reach).T)
    which, segment = shapely.STRtree(segments.shapes).query(boxes)
    fraction = segments.project(centres[which], segment).clip(0, 1)
    gap = np.hypot(*(centres[which] - segments.at(segment, fraction)).T)
    which, segment, fraction, gap = (values[gap <= reach] for values in (which, segment, fraction, gap))

    # Each end gets its own copy of the points near it, so one search finds the strands of all.
    pairs = segments.pairs[segment]
    copies, numbers = np.unique(which[:, None] * len(segments.points) + pairs, return_inverse=True)
    strand = components(len(copies), numbers)[numbers[:, 0]]
    touching = np.flatnonzero((pairs == ends[which, None]).any(axis=1))
    own = touching[np.unique(which[touching], return_index=True)[1]]
    return _Neighbours(ends[which], segment, fraction, gap, strand, own[which])


def _joins(near: _Neighbours, snap: float) -> Ints:
    """The entries at which ends join other strands.

    As in Kruskal's algorithm, the smallest gaps close first, and a gap is left if its strands have been
    joined meanwhile. So lines that meet in one place make one junction, and not a knot of small loops.
    """
    foreign = np.flatnonzero((near.strand != near.strand[near.own]) & (near.gap <= snap))
    foreign = foreign[np.argsort(near.gap[foreign], kind="stable")]
    candidates = foreign[np.sort(np.unique(near.strand[foreign], return_index=True)[1])]

    involved = np.isin(near.end, near.end[candidates])
    strands_of: dict[int, dict[int, int]] = {}  # of each segment, as each end near it numbers them
    for segment, end, strand in np.column_stack([near.segment, near.end, near.strand])[involved].tolist():
        strands_of.setdefault(segment, {})[end] = strand
    strands, joins = DisjointSet(np.unique(near.strand[involved]).tolist()), []
    for entry in candidates:
        own, other = strands_of[near.segment[near.own[entry]]], strands_of[near.segment[entry]]
        if not strands.connected(own[near.end[entry]], other[near.end[entry]]):
            joins.append(entry)
            for end in own.keys() & other.keys():
                strands.merge(own[end], other[end])
    return np.array(joins, dtype=int)


def close_gaps(segments: Segments, links: Ints, snap: float) -> Segments:
    """Move each end to the point that it joins. A line that overshoots that point is trimmed back to it."""
    links = np.vstack([links, _stubs(segments, links, snap)])
    # At a point with two segments, one neighbour is this sum less the other.
    neighbour_sum = np.zeros(len(segments.points), int)
    np.add.at(neighbour_sum, segments.pairs, segments.pairs[:, ::-1])
    is_plain = (segments.degrees == 2) & ~segments.is_end
    is_plain[links] = False

    merged = [links[:0]]
    tips, targets = links[segments.degrees[links[:, 0]] == 1].T
    behind = neighbour_sum[tips]
    while len(tips):
        tip_gap, gap_behind = np.linalg.norm(
            segments.points[[tips, behind]] - segments.points[targets], axis=2
        )
        overshoots = is_plain[behind] & (gap_behind < tip_gap)
        tips, behind, targets = (
            values[overshoots] for values in (behind, neighbour_sum[behind] - tips, targets)
        )
        merged.append(np.column_stack([tips, targets]))
    trimmed, points = np.vstack(merged), segments.points.copy()
    points[trimmed[:, 0]] = points[trimmed[:, 1]]
    return replace(segments, points=points).merge(np.vstack([links, trimmed]))


def _stubs(segments: Segments, links: Ints, snap: float) -> Ints:
    """Pairs of a free end and a point within snap where a gap closes, as when lines miss at a corner."""
    ends, targets = segments.points[links.T]
    closing = links[np.hypot(*(ends - targets).T) > segments.rounding, 1]
    free = np.setdiff1d(np.flatnonzero(segments.degrees == 1), links)
    gaps, nearest = KDTree(segments.points[closing]).query(segments.points[free])
    return np.column_stack([free[gaps <= snap], closing[nearest[gaps <= snap]]])
