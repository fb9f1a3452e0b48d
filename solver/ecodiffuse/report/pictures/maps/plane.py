"""Pictures of habitats in the plane: regions, lattices and branching lines."""

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.discrete.view import View
from ecodiffuse.report.pictures.maps.charts import (
    FINE,
    PIXELS,
    Picture,
    Stencil,
    Views,
    axis_labels,
    bounds,
    simplices,
)
from ecodiffuse.report.pictures.maps.grid import Grid, fill, framed, rim, trace

SHORE = 0.4
"""How dark the shore is. It is drawn because the habitat is almost white where u - K is near zero."""
LATTICE_LIMIT = (720, 540)
"""A saved map has room for this many rows and columns, so it drops none of them, and no islet."""
CHUNK = 100_000
"""A lattice's cells are placed this many at a time, so that they take little memory."""
THINNEST, THICKEST = 1.0, 4.3
"""The range of a line's half width, in pixels."""
COVER = 0.08
"""Lines are made thinner until they cover this share of the picture, so that tributaries stay apart."""


def region(views: Views, view: View) -> Picture:
    """Here and below, `view` is any one of the parts, and gives the unit."""
    grid = Grid(_tight(bounds(views)), view.frame.unit)
    stencils = [fill(grid.locate(part.points), simplices(part), grid.shape)[0] for part in views()]
    return _picture(grid, stencils, axis_labels(view, "xy"), SHORE)


def lattice(views: Views, view: View) -> Picture:
    """Each pixel shows the value of one cell, and so values are never blended.

    That is the cell under the pixel's centre. Where cells are smaller than pixels it is the nearest of those
    whose centres are in the pixel, so that an islet shows however small it is.
    """
    grid = Grid(_tight(bounds(views)), view.frame.unit, limit=LATTICE_LIMIT)
    distances, stencils = np.full(np.prod(grid.shape), np.inf), []
    for part in views():
        owners = np.full(len(distances), -1)
        for first in range(0, len(part.cells), CHUNK):
            pixels, cells, distance = _candidates(grid, part, slice(first, first + CHUNK))
            np.minimum.at(distances, pixels, distance)
            nearest = distance == distances[pixels]
            owners[pixels[nearest]] = first + cells[nearest]
        pixels = np.flatnonzero(owners >= 0)
        stencils.append(Stencil.copying(pixels, owners[pixels]))
    picture = _picture(grid, stencils, axis_labels(view, "xy"), SHORE)
    picture.crisp = picture.detailed = True
    return picture


def branches(views: Views, view: View) -> Picture:
    """Lines in space are seen along the axis in which they extend least."""
    box = bounds(views)
    seen = np.sort(np.argsort(box[0] - box[1], kind="stable")[:2])
    box = framed(box[:, seen])
    length = sum(np.hypot(*np.diff(part.points[:, seen][part.cells], axis=1).T).sum() for part in views())
    # The half width of the lines in a picture of one pixel. It grows as the root of the number of pixels.
    half_width = COVER * np.sqrt(np.prod(box[1] - box[0])) / (2 * length)
    detailed = bool(half_width * np.sqrt(PIXELS) < THINNEST)
    count = FINE if detailed else PIXELS
    radius = float(np.clip(half_width * np.sqrt(count), THINNEST, THICKEST))
    grid, stencils = Grid(box, view.frame.unit, pixels=count), []
    for part in views():
        cell, along, centres = trace(grid.locate(part.points[:, seen]), part.cells)
        pixels, nearest = grid.stamp(centres, radius)
        weights = np.column_stack([1 - along[nearest], along[nearest]])
        stencils.append(Stencil(pixels, part.cells[cell[nearest]], weights))
    labels = axis_labels(view, ("xyz"[k] for k in seen))
    picture = _picture(grid, stencils, labels, SHORE / 2)  # a thin line has more shore than inside
    picture.detailed, picture.seen = detailed, tuple(seen.tolist())
    return picture


def _tight(box: Floats) -> Floats:
    """The box with just room for the shore."""
    return box + 0.008 * (box - box[::-1])


def _picture(grid: Grid, stencils: list[Stencil], labels: tuple[str, ...], shore: float) -> Picture:
    outside = np.ones(grid.shape, bool)
    for stencil in stencils:
        outside.ravel()[stencil.places] = False
    shadow = shore * rim(outside)
    return Picture(
        shape=grid.shape, stencils=stencils, box=grid.box, labels=labels, legend=grid.legend, shadow=shadow
    )


def _candidates(grid: Grid, view: View, chunk: slice) -> tuple[Ints, Ints, Floats]:
    """The pixels that some cells may colour, with the cell and its squared distance, or 0 if it is under."""
    corners = grid.locate(view.points[view.cells[chunk].T.ravel()]).reshape(4, -1, 2)
    centres = corners.mean(axis=0)
    whole = centres.round()
    pixels, cells = whole.astype(int) @ [grid.shape[1], 1], np.arange(len(centres))
    distances = np.einsum("ck,ck->c", centres - whole, centres - whole)
    diagonals = corners[:2] - corners[:1:-1]
    if np.einsum("dck,dck->dc", diagonals, diagonals).max() <= 1:  # then every pixel holds a cell's centre
        return pixels, cells, distances
    points = corners.reshape(-1, 2)
    loose = View(points, np.arange(len(points)).reshape(4, -1).T, view.shape, view.capacity[chunk])
    covered, triangles = fill(points, simplices(loose), grid.shape)
    return (
        np.r_[pixels, covered.places],
        np.r_[cells, triangles % len(cells)],
        np.r_[distances, np.zeros(len(triangles))],
    )
