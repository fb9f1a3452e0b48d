"""The pixels of a raster whose centres lie inside an outline."""

from collections.abc import Mapping

import numpy as np

from ecodiffuse.arrays import Mask
from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.landscape.access import library
from ecodiffuse.habitat.landscape.faces import project_polygons
from ecodiffuse.habitat.landscape.features import read_features
from ecodiffuse.habitat.landscape.geo_table import VectorSource
from ecodiffuse.habitat.landscape.grid import RasterGrid, Window
from ecodiffuse.habitat.landscape.pixel_transform import PixelTransform
from ecodiffuse.habitat.landscape.projection import georeferenced_crs

_SEGMENTS = 2000
"""An edge bends in another projection, so edges are divided until so many span the outline."""


class Clip:
    """An outline, in the (column, row) of a raster. `window` holds the pixels that it may cover."""

    def __init__(
        self, path: VectorSource, layer: str | None, select: Mapping[str, object] | None, grid: RasterGrid
    ) -> None:
        shapely = library("shapely")
        with concerning(f"clip: {path}"):
            features = read_features(path, layer, select, None)
            shapes, frame = project_polygons(features.polygons, georeferenced_crs(features.crs), None)
            if not len(shapes := shapes[~shapely.is_empty(shapes)]):
                raise InputError("its polygons have no area.")
        bounds = shapely.total_bounds(shapes).reshape(2, 2)
        transform = PixelTransform(grid, frame, bounds)
        if transform.is_warped:
            shapes = shapely.segmentize(shapes, np.ptp(bounds, axis=0).max() / _SEGMENTS)
        self._shapes, self.window = shapely.transform(shapes, transform), transform.window()

    def inside(self, window: Window) -> Mask:
        rows, columns = window
        corner = library("rasterio").Affine.translation(columns.start, rows.start)
        mask = library("rasterio.features").geometry_mask
        return mask(self._shapes, (len(rows), len(columns)), corner, invert=True)
