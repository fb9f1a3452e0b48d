"""A grid of pixels over a habitat, and the rasterisation of triangles, lines and discs on it."""

import numpy as np

from ecodiffuse.arrays import Floats, Ints, Mask
from ecodiffuse.report.pictures.maps.charts import PIXELS, Stencil
from ecodiffuse.report.pictures.maps.legend import Sizes, legend_below

LONGEST = 4
"""A habitat that is more than this many times as long as it is wide is stretched across."""


def framed(box: Floats) -> Floats:
    """The box with room for round marks. They must stay round, so a narrow box is widened."""
    size = box[1] - box[0]
    longest = size.max() or 1.0
    room = 0.03 * longest + np.maximum(size.max() / LONGEST - size, 0) / 2
    return np.array([box[0] - room, box[1] + room])


class Grid:
    """About `pixels` pixels, in at most `limit` rows and columns, over a box and the legend below it."""

    def __init__(
        self,
        box: Floats,
        unit: str | None,
        sizes: Sizes | None = None,
        pixels: int = PIXELS,
        limit: tuple[float, float] = (np.inf, np.inf),
    ) -> None:
        aspect = float(np.divide(*(box[1] - box[0])))
        stretch = aspect / float(np.clip(aspect, 1 / LONGEST, LONGEST))
        self.legend = legend_below(box, unit, sizes, stretch)
        self.box = self.legend.box
        width, height = self.box[1] - self.box[0]
        sides = np.array([height * stretch, width])
        rows, columns = sides * min(np.sqrt(pixels / sides.prod()), *(limit / sides))
        self.shape: tuple[int, int] = round(rows), round(columns)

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


def rim(depth: Floats | Mask) -> Mask:
    """The pixels beside one of less depth. They outline whatever lies on top."""
    near = np.pad(depth, 1, mode="edge")
    return np.minimum.reduce([near[2:, 1:-1], near[:-2, 1:-1], near[1:-1, 2:], near[1:-1, :-2]]) < depth


def fill(points: Floats, triangles: Ints, shape: tuple[int, int]) -> tuple[Stencil, Ints]:
    """Rasterise triangles by scan lines: a pixel is inside where no barycentric weight is negative.

    The triangle of each pixel is returned too.
    """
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
    return Stencil(row[run] * shape[1] + column, corners.T[run], weights.T.copy()), triangle[run]


def trace(points: Floats, segments: Ints) -> tuple[Ints, Floats, Floats]:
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
