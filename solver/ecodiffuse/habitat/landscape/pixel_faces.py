"""The faces of pixels that have no neighbour, grouped under the names that a boundary condition can select.

Face 4 p + k belongs to pixel p. For k = 0, 1, 2 and 3 it looks toward the previous column, the next column,
the previous row and the next row.
"""

import numpy as np

from ecodiffuse.arrays import Floats, Ints, Mask

FACES_PER_PIXEL = 4
_PREVIOUS_ROW, _NEXT_ROW = 2, 3
_OUTWARD = np.array([[-1, 0], [1, 0], [0, -1], [0, 1]])
"""The step across each face of a pixel, as (column, row)."""
_SIDES = (("left", "right"), ("bottom", "top"))
"""The low and the high side along x, and along y."""


def boundary_faces(mask: Mask, steps: Floats, round_the_earth: bool) -> dict[str, Ints]:
    """The faces of `shore`, `holes` and the four sides, each in rising order. `steps` is a RasterGrid's."""
    around = padded(mask, round_the_earth)
    neighbours = around[1:-1, :-2], around[1:-1, 2:], around[:-2, 1:-1], around[2:, 1:-1]
    faces = np.flatnonzero(np.column_stack([~neighbour[mask] for neighbour in neighbours]))
    pixels, directions = np.divmod(faces, FACES_PER_PIXEL)
    rows, columns = np.divmod(np.flatnonzero(mask)[pixels], mask.shape[1])

    in_hole = _faces_a_hole(around, rows + 1, columns + 1, directions, round_the_earth)
    groups: dict[str, Ints] = {"shore": faces[~in_hole], "holes": faces[in_hole]}
    limits = *_extent(mask.any(axis=0), round_the_earth), *_extent(mask.any(axis=1), periodic=False)
    for direction, (name, limit) in enumerate(zip(_side_names(steps), limits, strict=True)):
        across = columns if direction < _PREVIOUS_ROW else rows
        groups[name] = faces[(directions == direction) & (across == limit)]
    return groups


def padded(mask: Mask, round_the_earth: bool) -> Mask:
    """The mask with a margin of one pixel, which is empty except where the rows go on round the Earth."""
    around = np.pad(mask, 1)
    if round_the_earth:
        around[:, [0, -1]] = around[:, [-2, 1]]
    return around


def _faces_a_hole(around: Mask, rows: Ints, columns: Ints, directions: Ints, round_the_earth: bool) -> Mask:
    """Whether the gap beyond each face is enclosed by the connected component that the face belongs to.

    Pixels of habitat are joined by their sides only, so missing pixels are joined by their corners too. A
    component encloses a gap if it lies both above the gap's first row and below its last. That holds neither
    for an island in the gap, nor for two belts round the Earth that have the gap between them.
    """
    component = _labels(around, round_the_earth, by_corners=False)[rows, columns]
    gaps = _labels(~around, round_the_earth, by_corners=True)
    gap = gaps[rows + _OUTWARD[directions, 1], columns + _OUTWARD[directions, 0]]

    def is_as_first(faces: Ints) -> Mask:
        """Whether each face has the component of the first of these faces that looks into its gap."""
        first = np.full(gaps.max() + 1, -1)
        found, where = np.unique(gap[faces], return_index=True)
        first[found] = component[faces[where]]
        return first[gap] == component

    is_above = is_as_first(np.flatnonzero(directions == _NEXT_ROW))
    is_below = is_as_first(np.flatnonzero(directions == _PREVIOUS_ROW)[::-1])
    is_outside = (gap == gaps[0, 0]) | (gap == gaps[-1, 0])
    return is_above & is_below & ~is_outside


def _labels(around: Mask, round_the_earth: bool, *, by_corners: bool) -> Ints:
    """A number for each connected component of a padded mask, at each of its pixels."""
    from scipy import ndimage

    labels, count = ndimage.label(around, np.ones((3, 3)) if by_corners else None)
    if not round_the_earth:
        return labels
    from ecodiffuse.habitat.landscape.segments import components

    copies = np.column_stack([labels[:, :2].ravel(), labels[:, -2:].ravel()])
    return components(count + 1, copies)[labels]


def _extent(occupied: Mask, periodic: bool) -> tuple[int, int]:
    """The first and last index of the shortest run that holds all those occupied, or -1 if it has no ends."""
    if not occupied.any() or (periodic and occupied.all()):
        return -1, -1
    indices = np.flatnonzero(occupied)
    first = np.diff(indices, prepend=indices[-1] - len(occupied)).argmax() if periodic else 0
    return int(indices[first]), int(indices[first - 1])


def _side_names(steps: Floats) -> list[str]:
    """The side of the map that each face of a pixel looks toward, or most nearly so if the grid is turned."""
    is_transposed = abs(steps[0, 1] * steps[1, 0]) > abs(steps[0, 0] * steps[1, 1])
    names: list[str] = []
    for step, axis in zip(steps, (1, 0) if is_transposed else (0, 1), strict=True):
        names += _SIDES[axis] if step[axis] > 0 else reversed(_SIDES[axis])
    return names
