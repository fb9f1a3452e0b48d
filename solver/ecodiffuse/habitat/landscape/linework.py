"""Clean a file's lines into segments of true length, in which no stretch appears twice."""

from dataclasses import replace

import numpy as np

from ecodiffuse.arrays import Ints
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.landscape.access import library
from ecodiffuse.habitat.landscape.projection import (
    AREA_ERROR,
    DEGREES,
    METRES,
    EqualAreaFrame,
    choose_frame,
    full_turn,
    source_crs,
    to_habitat,
    transform,
)
from ecodiffuse.habitat.landscape.segments import Segments, equal_parts
from ecodiffuse.habitat.mesh import Frame
from ecodiffuse.machine import require_memory

LENGTH_ERROR = AREA_ERROR / 2
"""What a conformal projection does to lengths if it is just good enough for an outline."""
SHORT = 1e-3
"""In cells. A shorter segment is removed where that costs next to no length."""
_NEGLIGIBLE = 1e-6
"""The share of the whole length that may be removed with the shortest segments."""
_LONGEST_CHORD = 10_000
"""In metres. A chord this long is as long as its arc of a parallel, to about 1e-7 in middle latitudes."""
_WHOLE = 1e-9
"""A segment that exceeds a whole number of cells by only this fraction does so by rounding."""
_BYTES_PER_CELL = 500
"""A rough size for the check on memory."""


def frame_for(drawn: Segments, crs: str | None, unit: str | None) -> Frame:
    """As for an outline, except that a projection which keeps areas but not lengths is replaced too."""
    if not np.isfinite(drawn.points).all():
        raise InputError("a vertex is not a finite number. Mend the file in a GIS.")
    if not drawn.lengths.any():
        raise InputError("its lines have no length. Check that their vertices were exported in full.")
    frame = choose_frame(drawn.points, crs, unit)
    if crs is None or isinstance(frame, EqualAreaFrame):
        return frame
    if distortion(replace(drawn, points=drawn.points / frame.scale), frame) <= LENGTH_ERROR:
        return frame
    local = choose_frame(transform(drawn.points, crs, DEGREES), DEGREES, unit)
    return EqualAreaFrame(local.crs, local.scale, local.unit, crs)


def distortion(segments: Segments, frame: Frame) -> float:
    """The mean relative error of the segments' lengths, against geodesics on the ellipsoid."""
    if frame.crs is None:
        return 0.0
    starts, stops = transform(segments.points * frame.scale, frame.crs, DEGREES)[segments.pairs.T]
    true = library("pyproj").Geod(ellps="WGS84").inv(*starts.T, *stops.T)[2] / METRES[frame.unit or "m"]
    return float(np.abs(segments.lengths - true).sum() / true.sum())


def project_lines(drawn: Segments, frame: Frame, cell_size: float) -> Segments:
    """The segments in habitat coordinates, joined at the vertices that they share, and each only once."""
    crs = source_crs(frame)
    drawn = _cut_at_overlaps(drawn, full_turn(crs))
    segments = replace(drawn, points=to_habitat(drawn.points, crs, frame))
    segments = segments.merge(segments.coincident()).distinct()
    count = float(segments.lengths.sum()) / cell_size
    require_memory(
        count * _BYTES_PER_CELL,
        f"a cell_size of {cell_size:g} {frame.unit or 'map units'} gives {count:.2g} cells, which",
        "Raise cell_size, or check its unit.",
    )
    if not isinstance(frame, EqualAreaFrame):
        return segments

    # A segment that is straight on the file's map is curved in the habitat's projection.
    chosen, fractions = equal_parts(_counts(segments, min(cell_size, _LONGEST_CHORD / frame.scale)))
    starts, stops = drawn.points[segments.pairs[chosen].T]
    steps = stops - starts
    if turn := full_turn(crs):  # it goes the short way round the globe
        steps[:, 0] -= turn * np.round(steps[:, 0] / turn)
    return segments.cut(chosen, fractions, to_habitat(starts + fractions[:, None] * steps, crs, frame))


def _cut_at_overlaps(drawn: Segments, turn: float | None) -> Segments:
    """Give segments that run along each other the same vertices, so that the overlap is a plain repeat."""
    is_straight = np.abs(drawn.vectors[:, 0]) <= (turn or np.inf) / 2  # unless it crosses the antimeridian
    usable = np.flatnonzero(is_straight & (drawn.lengths > drawn.rounding))
    shapes = drawn.shapes[usable]
    own, other = usable[library("shapely").STRtree(shapes).query(shapes)]
    vertices, own = drawn.points[drawn.pairs[other].ravel()], np.repeat(own, 2)
    fractions = drawn.project(vertices, own)
    is_in_line = np.hypot(*(vertices - drawn.at(own, fractions)).T) <= drawn.rounding
    is_inside = np.minimum(fractions, 1 - fractions) * drawn.lengths[own] > drawn.rounding
    chosen = is_inside & np.repeat(is_in_line.reshape(-1, 2).all(axis=1), 2)
    return drawn.cut(own[chosen], fractions[chosen], vertices[chosen])


def without_specks(segments: Segments, cell_size: float) -> Segments:
    """Contract the segments between vertices that nearly repeat, but not those of a densely drawn line."""
    lengths, order = segments.lengths, np.argsort(segments.lengths, kind="stable")
    longest_at = np.zeros(len(segments.points))
    np.maximum.at(longest_at, segments.pairs, lengths[:, None])
    is_dwarfed = lengths < SHORT * longest_at[segments.pairs].max(axis=1)
    is_negligible = np.empty(len(lengths), bool)
    is_negligible[order] = lengths[order].cumsum() <= _NEGLIGIBLE * lengths.sum()
    return segments.merge(segments.pairs[(lengths < SHORT * cell_size) & (is_dwarfed | is_negligible)])


def cut_into_cells(segments: Segments, cell_size: float) -> Segments:
    """Cut each segment into equal cells of at most `cell_size`."""
    counts = _counts(segments, cell_size)
    chosen, fractions = equal_parts(counts)
    cells = segments.cut(chosen, fractions)
    # Two points in one place at a bridge would look like a fault in the mesh. One more cell parts them.
    new_points = cells.coincident().max(axis=1) - len(segments.points)
    if not (new_points >= 0).any():
        return cells
    counts[chosen[new_points[new_points >= 0]]] += 1
    return segments.cut(*equal_parts(counts))


def _counts(segments: Segments, longest: float) -> Ints:
    return np.ceil(segments.lengths / longest * (1 - _WHOLE)).astype(int).clip(min=1)
