"""Notes on a network of lines: how it was joined, what still parts it, and what may be wrong with it."""

from decimal import ROUND_UP, Context

import numpy as np
from scipy.spatial import KDTree

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.habitat.landscape.access import Geometries, library
from ecodiffuse.habitat.landscape.attributes import place_in_file
from ecodiffuse.habitat.landscape.features import Layer
from ecodiffuse.habitat.landscape.linework import LENGTH_ERROR, distortion
from ecodiffuse.habitat.landscape.projection import source_crs, to_habitat
from ecodiffuse.habitat.landscape.segments import Segments, components
from ecodiffuse.habitat.mesh import Frame

_SNAP_DIGITS = Context(prec=2, rounding=ROUND_UP)
"""The snap that a note offers is rounded up, so that it is sure to close the gap."""
_MIN_COPY_LENGTH = 4
"""In multiples of snap. Shorter lines may lie within snap of each other all along without being copies."""


def on_joins(segments: Segments, links: Ints, snap: float, frame: Frame) -> str:
    """`segments` are as they were drawn, and `links` are the pairs of an end and the point that it joins."""
    joined = len(np.unique(links[:, 0]))
    note = (
        f"{joined:,} line {'end was' if joined == 1 else 'ends were'} joined to a line within "
        f"snap = {snap:g}{_unit(frame)}, besides any that share a vertex."
    )
    piece_of = components(len(segments.points), np.vstack([segments.pairs, links]))
    pieces, piece = np.unique(piece_of[segments.pairs[:, 0]], return_inverse=True)
    if len(pieces) == 1:
        return f"{note} The network is in 1 piece."
    gap, end = _smallest_gap(segments, piece)
    note += (
        f" The network is in {len(pieces):,} pieces. The smallest gap from an end to another piece is "
        f"{gap:.3g}{_unit(frame)}, at {place_in_file(end, frame)} in the file, and "
        f"snap = {float(_SNAP_DIGITS.create_decimal(gap)):g} would close it."
    )
    if len(crossings := _crossings(segments, piece)):
        note += (
            f" Pieces also cross without a shared vertex, as at {place_in_file(crossings[0], frame)}. "
            "That is taken for a bridge; to make it a junction, give both lines a vertex there."
        )
    return note


def on_length(drawn: Segments, joined: Segments) -> list[str]:
    if abs(change := joined.lengths.sum() / drawn.lengths.sum() - 1) <= LENGTH_ERROR:
        return []
    return [
        f"Joining the ends changed the total length by {100 * change:+.3g}%. If that matters, lower snap."
    ]


def on_repeats(segments: Segments, layer: Layer, frame: Frame) -> list[str]:
    repeated = np.flatnonzero(segments.lines.sum(axis=1) > 1)
    if not len(repeated):
        return []
    features = np.unique(layer.numbers[segments.lines[repeated[:1]].indices])
    which = f"feature{'s' * (len(features) > 1)} {' and '.join(map(str, features[:2]))}"
    return [
        f"A length of {segments.lengths[repeated].sum():.6g}{_unit(frame)} is drawn more than once, as by "
        f"{which}. It counts once, in the direction of the first."
    ]


def on_near_copies(layer: Layer, snap: float, frame: Frame) -> list[str]:
    if not len(pairs := layer.numbers[_near_copies(layer.shapes, frame, snap)]):
        return []
    others = f", as do {len(pairs) - 1:,} more pairs" * (len(pairs) > 1)
    return [
        f"Features {pairs[0, 0]} and {pairs[0, 1]} run within snap of each other from end to end{others}. "
        "Both count wherever they do not coincide. If one is a copy, remove it in a GIS."
    ]


def on_distortion(segments: Segments, frame: Frame) -> list[str]:
    if (error := distortion(segments, frame)) <= LENGTH_ERROR:
        return []
    return [
        f"The network is so wide that a flat map changes its lengths by {100 * error:.2g}% on average. "
        "For truer lengths, take a part of it with select."
    ]


def _unit(frame: Frame) -> str:
    return f" {frame.unit}" if frame.unit else ""


def _smallest_gap(segments: Segments, piece: Ints) -> tuple[float, Floats]:
    """The least distance from an end to a segment of another piece, and that end.

    The numbers of two pieces differ in some bit, so two searches for each bit cover all pairs of pieces.
    """
    shapely = library("shapely")
    piece_at = np.zeros(len(segments.points), int)
    piece_at[segments.pairs] = piece[:, None]
    ends = np.flatnonzero(segments.is_end & (segments.degrees > 0))
    tips = shapely.points(segments.points[ends])
    least, nearest = None, ends[0]
    for bit in range(int(piece.max()).bit_length()):
        for side in (0, 1):
            asking = np.flatnonzero(piece_at[ends] >> bit & 1 == side)
            tree = shapely.STRtree(segments.shapes[piece >> bit & 1 != side])
            (found, _), gaps = tree.query_nearest(
                tips[asking], least, return_distance=True, all_matches=False
            )
            if len(gaps) and (least is None or gaps.min() < least):
                least, nearest = float(gaps.min()), ends[asking[found[gaps.argmin()]]]
    assert least is not None
    return least, segments.points[nearest]


def _crossings(segments: Segments, piece: Ints) -> Floats:
    """The points at which segments of different pieces cross."""
    shapely = library("shapely")
    pairs = shapely.STRtree(segments.shapes).query(segments.shapes)
    one, other = segments.shapes[pairs[:, piece[pairs[0]] < piece[pairs[1]]]]
    return shapely.get_coordinates(shapely.intersection(one, other))


def _near_copies(lines: Geometries, frame: Frame, snap: float) -> Ints:
    """Pairs of lines that run within snap of each other, as judged at five points, but do not coincide."""
    shapely = library("shapely")
    marks = shapely.line_interpolate_point(lines[:, None], np.linspace(0, 1, 5), normalized=True)
    marks = to_habitat(shapely.get_coordinates(marks), source_crs(frame), frame).reshape(len(lines), -1, 2)
    long = np.flatnonzero(np.ptp(marks, axis=1).max(axis=1) > _MIN_COPY_LENGTH * snap)
    either_way = np.vstack([marks[long], marks[long, ::-1]]).reshape(-1, marks[0].size)
    found = KDTree(either_way).query_pairs(snap, p=np.inf, output_type="ndarray")
    pairs = np.unique(np.sort(np.tile(long, 2)[found]), axis=0)
    return pairs[~shapely.equals(*lines[pairs.T])]
