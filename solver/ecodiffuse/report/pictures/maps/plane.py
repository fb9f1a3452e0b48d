"""Pictures of habitats in the plane: regions, branching lines and crowds of patches."""

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.discrete.view import View
from ecodiffuse.report.pictures.maps.charts import Picture, Stencil, Views, axis_labels, bounds, simplices

PIXELS = 180_000
LONGEST = 4
"""A habitat that is more than this many times as long as it is wide is stretched across."""
MOST_TRACED = 2_000_000
"""Links that cover more pixels than this are not drawn, because they would merge into a blur."""


class _Grid:
    def __init__(self, box: Floats, *, stretch: bool = False) -> None:
        size = box[1] - box[0]
        room = 0.008 * size
        if not stretch:  # round marks must stay round, so a narrow picture is widened instead
            room = 0.03 * (size.max() or 1.0) + np.maximum(size.max() / LONGEST - size, 0) / 2
        self.box = np.array([box[0] - room, box[1] + room])
        width, height = self.box[1] - self.box[0]
        aspect = np.clip(width / height, 1 / LONGEST, LONGEST)
        self.shape = round(np.sqrt(PIXELS / aspect)), round(np.sqrt(PIXELS * aspect))

    def locate(self, points: Floats) -> Floats:
        """The row and column of each point. They are whole numbers at the centres of pixels."""
        x, y = ((points - self.box[0]) / (self.box[1] - self.box[0])).T
        return np.column_stack([1 - y, x]) * self.shape - 0.5

    def stamp(self, centres: Floats, radius: float) -> tuple[Ints, Ints]:
        """The pixels within the radius of a centre, and for each a nearest centre."""
        owners, reach = np.full(self.shape, -1), np.arange(-int(radius), int(radius) + 1)
        offsets = np.stack(np.meshgrid(reach, reach), axis=2).reshape(-1, 2)
        distances, whole = np.hypot(*offsets.T), centres.round().astype(int)
        for k in np.argsort(-distances):
            if distances[k] <= radius:
                rows, columns = np.clip(whole + offsets[k], 0, np.subtract(self.shape, 1)).T
                owners[rows, columns] = np.arange(len(centres))
        pixels = np.flatnonzero(owners >= 0)
        return pixels, owners.ravel()[pixels]


def region(views: Views) -> Picture:
    grid, stencils = _Grid(bounds(views), stretch=True), []
    inside = np.zeros(grid.shape, bool)
    for view in views():
        stencils.append(_fill(grid.locate(view.points), simplices(view), grid.shape))
        inside.ravel()[stencils[-1].places] = True
    # Where u - K is near zero the habitat is almost white, so its shore is drawn.
    near = np.pad(inside, 1)
    shore = (near[2:, 1:-1] | near[:-2, 1:-1] | near[1:-1, 2:] | near[1:-1, :-2]) & ~inside
    labels = axis_labels(view, "xy")
    return Picture(shape=grid.shape, stencils=stencils, box=grid.box, labels=labels, shadow=0.4 * shore)


def branches(views: Views) -> Picture:
    """Lines in space are seen along the axis in which they extend least."""
    box = bounds(views)
    seen = np.sort(np.argsort(box[0] - box[1], kind="stable")[:2])
    grid, stencils = _Grid(box[:, seen]), []
    for view in views():
        cell, along, centres = _trace(grid.locate(view.points[:, seen]), view.cells)
        pixels, nearest = grid.stamp(centres, 4.3 if len(centres) < 30_000 else 1.5)
        weights = np.column_stack([1 - along[nearest], along[nearest]])
        stencils.append(Stencil(pixels, view.cells[cell[nearest]], weights))
    labels = axis_labels(view, ("xyz"[k] for k in seen))
    return Picture(shape=grid.shape, stencils=stencils, box=grid.box, labels=labels)


def crowd(view: View) -> Picture:
    """A dot for each patch, and the links as a shadow while they can be told apart."""
    grid = _Grid(bounds(lambda: iter([view])))
    points = grid.locate(view.points)
    radius = np.clip(0.33 * np.sqrt(PIXELS / len(points)), 1.5, 7)
    pixels, patches = grid.stamp(points, radius)
    shadow = np.zeros(grid.shape)
    if radius > 2 and abs(np.diff(points[view.cells], axis=1)).sum() < MOST_TRACED:
        shadow.ravel()[grid.stamp(_trace(points, view.cells)[2], 0)[0]] = 0.25
        shadow.ravel()[pixels] = 0
    stencils, labels = [Stencil.copying(pixels, patches)], axis_labels(view, "xy")
    return Picture(shape=grid.shape, stencils=stencils, box=grid.box, labels=labels, shadow=shadow)


def _fill(points: Floats, triangles: Ints, shape: tuple[int, int]) -> Stencil:
    """Rasterise triangles by scan lines: a pixel is inside where no barycentric weight is negative."""
    heights = points[triangles.T, 0]
    top = np.ceil(heights.min(axis=0)).astype(int)
    triangle, rank = _enumerate(np.floor(heights.max(axis=0)).astype(int) - top + 1)
    corners, row = triangles[triangle].T, top[triangle] + rank
    y, x = points[corners, 0] - row, points[corners, 1]
    one, other = [1, 2, 0], [2, 0, 1]
    areas = x[one] * y[other] - x[other] * y[one]
    with np.errstate(divide="ignore", invalid="ignore"):  # a degenerate triangle gets no pixel
        start, slope = areas / areas.sum(axis=0), (y[one] - y[other]) / areas.sum(axis=0)
        zero = -start / slope
        left = np.ceil(np.where(slope > 0, zero, 0).max(axis=0) - 1e-6)
        right = np.floor(np.where(slope < 0, zero, shape[1]).min(axis=0) + 1e-6)
        run, rank = _enumerate(
            np.where(np.isfinite(start).all(axis=0), right - left + 1, 0).clip(0).astype(int)
        )
    column = left[run].astype(int) + rank
    weights = start[:, run] + slope[:, run] * column
    return Stencil(row[run] * shape[1] + column, corners.T[run], weights.T.copy())


def _trace(points: Floats, segments: Ints) -> tuple[Ints, Floats, Floats]:
    """Points a pixel apart along the segments: each one's segment, fraction of the way, and position."""
    start, step = points[segments[:, 0]], points[segments[:, 1]] - points[segments[:, 0]]
    counts = np.hypot(*step.T).astype(int) + 1
    segment, rank = _enumerate(counts)
    along = (rank + 0.5) / counts[segment]
    return segment, along, start[segment] + along[:, None] * step[segment]


def _enumerate(counts: Ints) -> tuple[Ints, Ints]:
    """Each index as often as its count, and which of its repeats that is."""
    index = np.repeat(np.arange(len(counts)), counts)
    return index, np.arange(len(index)) - (counts.cumsum() - counts)[index]
