"""Pictures of habitats in the plane: regions, branching lines and crowds of patches."""

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.backends.view import View
from ecodiffuse.habitat.landscape.interpolation import interpolation
from ecodiffuse.report.pictures.maps.charts import Picture, Stencil, Views, axis_labels, bounds, simplices
from ecodiffuse.report.pictures.style import spread

PIXELS = 230_000
LONGEST = 4
"""A habitat that is more than this many times as long as it is wide is stretched across."""
MOST_LINKS = 30_000


class _Grid:
    def __init__(self, box: Floats, margin: float = 0.0) -> None:
        size = box[1] - box[0]
        room = margin * (size.max() or 1.0)
        if margin:  # round marks must stay round, so a narrow picture is widened instead
            room += np.maximum(size.max() / LONGEST - size, 0) / 2
        self.box = np.array([box[0] - room, box[1] + room])
        width, height = self.box[1] - self.box[0]
        aspect = np.clip(width / height, 1 / LONGEST, LONGEST)
        self.shape = round(np.sqrt(PIXELS / aspect)), round(np.sqrt(PIXELS * aspect))

    def locate(self, points: Floats) -> Floats:
        """Row and column, which are whole at the centres of pixels."""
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
    grid, stencils = _Grid(bounds(views)), []
    centres = np.indices(grid.shape, float).reshape(2, -1).T
    for view in views():
        points, triangles = grid.locate(view.points), simplices(view)
        # On a fine mesh most triangles lie between the centres of the pixels.
        for x in points.T:
            a, b, c = x[triangles.T]
            triangles = triangles[np.ceil(np.minimum(a, np.minimum(b, c))) <= np.maximum(a, np.maximum(b, c))]
        pixels, corners, weights = np.zeros(0, int), np.zeros(0, int), np.zeros(0)
        if len(triangles):
            pixels, matrix = interpolation(points, triangles, centres)
            corners, weights = matrix.indices, matrix.data
        stencils.append(Stencil(pixels, corners.reshape(-1, 3), weights.reshape(-1, 3)))
    return Picture(shape=grid.shape, stencils=stencils, box=grid.box, labels=axis_labels(view, "xy"))


def branches(views: Views) -> Picture:
    """Lines in space are seen along the axis in which they extend least."""
    box = bounds(views)
    seen = np.sort(np.argsort(box[0] - box[1], kind="stable")[:2])
    grid, stencils = _Grid(box[:, seen], margin=0.03), []
    for view in views():
        cell, along, centres = _trace(grid.locate(view.points[:, seen]), view.cells)
        pixels, nearest = grid.stamp(centres, 4.3 if len(centres) < 30_000 else 1.5)
        weights = np.column_stack([1 - along[nearest], along[nearest]])
        stencils.append(Stencil(pixels, view.cells[cell[nearest]], weights))
    labels = axis_labels(view, ("xyz"[k] for k in seen))
    return Picture(shape=grid.shape, stencils=stencils, box=grid.box, labels=labels)


def crowd(view: View) -> Picture:
    """A dot for each patch, and the links as a shadow while they can be told apart."""
    grid = _Grid(bounds(lambda: iter([view])), margin=0.03)
    points = grid.locate(view.points)
    radius = np.clip(0.33 * np.sqrt(PIXELS / len(points)), 1.5, 7)
    pixels, patches = grid.stamp(points, radius)
    shadow = np.zeros(grid.shape)
    if radius > 2 and len(view.cells):
        links = view.cells[spread(len(view.cells), MOST_LINKS)]
        shadow.ravel()[grid.stamp(_trace(points, links)[2], 0)[0]] = 0.3
        shadow.ravel()[pixels] = 0
    stencils, labels = [Stencil.copying(pixels, patches)], axis_labels(view, "xy")
    return Picture(shape=grid.shape, stencils=stencils, box=grid.box, labels=labels, shadow=shadow)


def _trace(points: Floats, segments: Ints) -> tuple[Ints, Floats, Floats]:
    """Places about a pixel apart: the segment of each, how far along it lies, and where."""
    start, step = points[segments[:, 0]], points[segments[:, 1]] - points[segments[:, 0]]
    counts = np.hypot(*step.T).astype(int) + 1
    segment = np.repeat(np.arange(len(segments)), counts)
    along = (np.arange(len(segment)) - (counts.cumsum() - counts)[segment] + 0.5) / counts[segment]
    return segment, along, start[segment] + along[:, None] * step[segment]
