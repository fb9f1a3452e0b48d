"""Clean a file's polygons into a coverage: faces that share whole edges and do not overlap."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from ecodiffuse.arrays import Floats, Ints, Mask
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.landscape.access import Polygons, library
from ecodiffuse.habitat.landscape.features import polygons_in
from ecodiffuse.habitat.landscape.projection import (
    EqualAreaFrame,
    choose_frame,
    full_turn,
    to_habitat,
)
from ecodiffuse.habitat.mesh import Frame

SNAP = 1e-3
"""Vertices and edges closer than this many cells are taken to coincide."""
NET_CHANGE, GROSS_CHANGE = 5e-4, 1e-2
"""How far simplifying may change the area of the habitat or of a region: in all, and face by face."""
_DENSIFIED_SEGMENTS = 2000
"""The longest ring is cut into this many segments before it is projected, so that its edges can curve."""
_SIMPLIFY_TOLERANCE = 1 / 8
"""In cells. Smaller bends of the outline would force tiny triangles, and add nothing to the solution."""
_SIMPLIFY_ATTEMPTS = 10
"""The tolerance is halved at each attempt. By the last it is below SNAP, and so changes next to nothing."""


def project_polygons(polygons: Polygons, crs: str | None, unit: str | None) -> tuple[Polygons, Frame]:
    """Each polygon as a valid shape in habitat coordinates."""
    shapely = library("shapely")
    if not np.isfinite(shapely.get_coordinates(polygons)).all():
        raise InputError("a vertex is not a finite number. Mend the file in a GIS.")
    frame = choose_frame(shapely.get_coordinates(polygons), crs, unit)
    rings, owners = shapely.get_rings(polygons, return_index=True)
    if isinstance(frame, EqualAreaFrame):
        if turn := full_turn(crs):
            rings = np.array([_unwrapped(shapely.get_coordinates(ring), turn) for ring in rings])
        # An edge that is straight on the file's map is curved in the equal-area projection.
        lengths = shapely.length(rings)
        longest_segment = lengths.max() / _DENSIFIED_SEGMENTS
        rings[lengths > 0] = shapely.segmentize(rings[lengths > 0], longest_segment)
        frame = choose_frame(shapely.get_coordinates(rings), crs, unit)
    points, ring_of = shapely.get_coordinates(rings, return_index=True)
    rings = shapely.linearrings(to_habitat(points, crs, frame), indices=ring_of)
    shapes = shapely.polygons(rings, indices=owners)
    return shapely.make_valid(shapes, method="structure", keep_collapsed=False), frame


def _unwrapped(ring: Floats, turn: float) -> object:
    """A ring as a line whose edges go the short way round, so that it may cross the antimeridian."""
    shapely = library("shapely")
    steps = np.diff(ring[:, 0], prepend=ring[0, 0])
    turns = np.round(steps / turn)
    # But a cap or a belt that is drawn as a box has edges that do go all the way round.
    whole = np.isclose(np.abs(steps), turn)
    if whole.any() and len(ring) > 3 and shapely.is_valid(shapely.polygons(ring)):
        turns[whole] = 0
    return shapely.linestrings(ring - np.outer(turns.cumsum(), (turn, 0)))


def partition[Label: Hashable](
    shapes: Polygons, marks: Sequence[Sequence[Label]], cell_size: float
) -> tuple[Polygons, dict[Label, Ints]]:
    """Faces that cover the shapes once and share whole edges, and the faces that bear each label.

    `marks` lists the labels of each shape. A border is kept only if the labels on its two sides differ.
    """
    shapely = library("shapely")
    area, perimeter = shapely.area(shapes).sum(), shapely.length(shapes).sum()
    if not area > 0:
        raise InputError("its polygons enclose no area.")
    # A cell that is wider than the habitat must not make the habitat itself count as a detail.
    width = 4 * area / perimeter  # the hydraulic diameter
    detail = min(cell_size, width)

    # Overlay all the boundaries, and find the labels of each of the resulting polygons.
    lines = shapely.union_all(shapely.boundary(polygons_in(shapes)[0]))
    overlay = shapely.get_parts(shapely.polygonize([lines]))
    shape_of, polygon_of = shapely.STRtree(shapely.point_on_surface(overlay)).query(shapes, "intersects")
    labels: dict[int, set[Label]] = {}
    for polygon, shape in zip(polygon_of, shape_of, strict=True):
        labels.setdefault(polygon, set()).update(marks[shape])
    overlay = shapely.coverage_clean(overlay[list(labels)], snapping_distance=SNAP * detail, gap_width=0)

    # Dissolve the borders between polygons that have the same labels.
    alike: dict[frozenset[Label], list[object]] = {}
    for polygon, label in zip(overlay, labels.values(), strict=True):
        alike.setdefault(frozenset(label), []).append(polygon)
    faces, kind_of = polygons_in([shapely.union_all(group) for group in alike.values()])
    kinds = list(alike)
    members: dict[Label, list[int]] = {name: [] for names in marks for name in names}
    for face, kind in enumerate(kind_of):
        for name in kinds[kind]:
            members[name].append(face)
    regions = {name: np.array(found, dtype=int) for name, found in members.items()}
    return _simplified(faces, regions.values(), _SIMPLIFY_TOLERANCE * detail), regions


def largest_pieces(faces: Polygons, count: int) -> tuple[Mask, tuple[str, ...]]:
    """Which faces lie in the `count` largest connected pieces, and a note on any that do not."""
    shapely = library("shapely")
    pieces, _ = polygons_in([shapely.union_all(faces)])
    if len(pieces) <= count:
        return np.ones(len(faces), bool), ()
    areas = shapely.area(pieces)
    order = np.argsort(-areas, kind="stable")
    _, inside = shapely.STRtree(shapely.point_on_surface(faces)).query(pieces[order[:count]], "intersects")
    share = areas[order[count:]].sum() / areas.sum()
    note = (
        f"With largest = {count}, the habitat leaves out {len(pieces) - count:,} of the outline's "
        f"{len(pieces):,} pieces, and {100 * share:.3g}% of its area."
    )
    return np.isin(np.arange(len(faces)), inside), (note,)


def _simplified(faces: Polygons, regions: Iterable[Ints], tolerance: float) -> Polygons:
    """Simplify by Visvalingam and Whyatt's method as far as the areas allow, and keep the topology."""
    shapely = library("shapely")
    areas = shapely.area(faces)
    groups = [np.arange(len(faces)), *regions]
    for halvings in range(_SIMPLIFY_ATTEMPTS):
        simpler = shapely.coverage_simplify(faces, tolerance / 2**halvings)
        change = shapely.area(simpler) - areas
        shares = [change[group] / areas[group].sum() for group in groups]
        if all(abs(share.sum()) <= NET_CHANGE and abs(share).sum() <= GROSS_CHANGE for share in shares):
            break
    return simpler
