"""Pictures of networks that have too many patches to draw one by one."""

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.discrete.view import View
from ecodiffuse.report.pictures.maps.charts import FINE, PIXELS, Crowd, Stencil, axis_labels, bounds
from ecodiffuse.report.pictures.maps.grid import Grid, framed, rim, trace
from ecodiffuse.report.pictures.maps.legend import Sizes
from ecodiffuse.report.pictures.maps.lines import spacing
from ecodiffuse.report.pictures.style import spread

SMALLEST, LARGEST = 1.5, 12
"""The range of a dot's radius, in pixels."""
CONTRAST = 5
"""The largest patch has this many times the radius that all would have without areas."""
MOST_SPACED = 25_000
"""More patches than this merge into a surface. They get the smallest dots, on the usual number of pixels."""
MOST_LINKS, MOST_TRACED = 200_000, 1_000_000
"""Links are thinned evenly to this number, and to this length in pixels. More would only take longer."""
FAINTEST, DARKEST = 0.05, 0.2
"""The shadow of a lone link among many, and that of the densest bundle."""
OUTLINE = 0.3
"""The shadow round a dot, which parts it from a larger one and shows it where it is almost white."""


def crowd(view: View) -> Crowd:
    """A dot for each patch, with the small on top of the large, and the links as a faint shadow behind."""
    box, count = framed(bounds(lambda: iter([view]))), len(view.points)
    detailed = count <= MOST_SPACED
    resolution = FINE if detailed else PIXELS
    pixel = float(np.sqrt(np.prod(box[1] - box[0]) / resolution))
    gap = spacing(view.points, 0.5) / pixel if detailed else 0
    radius = float(np.clip(0.7 * gap, SMALLEST, LARGEST))
    sizes = Sizes.of(view.areas, SMALLEST * pixel, min(CONTRAST * radius, LARGEST) * pixel)
    grid = Grid(box, view.frame.unit, sizes, resolution)
    points, radii = grid.locate(view.points), np.full(count, radius)
    if sizes and view.areas is not None:
        radii = sizes.radii(view.areas) * grid.shape[1] / np.ptp(grid.box[:, 0])
        radii = (4 * radii).round() / 4  # dots of one size are stamped together

    owners = np.full(grid.shape, -1)
    for size in np.unique(radii)[::-1]:
        patches = np.flatnonzero(radii == size)
        pixels, nearest = grid.stamp(points[patches], size)
        owners.ravel()[pixels] = patches[nearest]
    depth = np.append(radii, np.inf)[owners]
    shadow = np.where(owners < 0, _links(grid, points, view.cells), 0)
    shadow[rim(depth) & (depth > 2 * SMALLEST)] = OUTLINE  # on a small dot it would hide the colour
    return Crowd(
        shape=(count,),
        stencils=[Stencil.copying(np.arange(count), np.arange(count))],
        box=grid.box,
        labels=axis_labels(view, "xy"),
        legend=grid.legend,
        shadow=shadow,
        detailed=detailed,
        owners=owners,
    )


def _links(grid: Grid, points: Floats, links: Ints) -> Floats:
    """The shadow of the links, which deepens with the logarithm of their number in a pixel."""
    if not len(links):
        return np.zeros(grid.shape)
    links = links[spread(len(links), MOST_LINKS)]
    length = np.hypot(*np.diff(points[links], axis=1).T).sum() + len(links)
    links = links[spread(len(links), int(len(links) * MOST_TRACED / length))]
    pixels = trace(points, links)[2].round().astype(int) @ [grid.shape[1], 1]
    counts = np.bincount(pixels, minlength=np.prod(grid.shape)).reshape(grid.shape)
    depth = np.log1p(counts) / np.log1p(np.quantile(counts[counts > 0], 0.95))
    return np.where(counts > 0, np.clip(DARKEST * depth, FAINTEST, DARKEST), 0)
