"""Fields on a triangulation, written as the bands of a GeoTIFF."""

import warnings
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.errors import concerning
from ecodiffuse.habitat.landscape.access import library
from ecodiffuse.habitat.landscape.grid import Grid, read_grid
from ecodiffuse.habitat.landscape.interpolation import interpolation
from ecodiffuse.habitat.landscape.placement import Placement
from ecodiffuse.habitat.landscape.triangles import signed_areas
from ecodiffuse.habitat.mesh import Frame
from ecodiffuse.machine import require_memory

# Sparse tiles keep the file small when the habitat is a corner of a large raster.
LAYOUT = {"tiled": True, "sparse_ok": True, "interleave": "band", "bigtiff": "if_safer"}
STORAGE = {"dtype": "float32", "nodata": np.nan, "compress": "deflate", "predictor": 3, "zlevel": 1}
MOST_PIXELS = 25e6


def write_geotiff(
    path: str | Path,
    like: str | Path | None,
    frame: Frame,
    points: Floats,
    triangles: Ints,
    bands: Iterable[tuple[str, Floats]],
    *,
    count: int,
) -> None:
    """Write `count` bands, each a description and values at the points, on the grid of the raster `like`.

    A pixel takes the value at its centre, and has no data if that is outside the habitat. Without `like`
    the grid is north-up in the habitat's own system. The file appears only once it is whole.
    """
    path, bounds = Path(path), np.array([points.min(axis=0), points.max(axis=0)])
    with concerning(like or path):
        rasterio = library("rasterio")
        grid = read_grid(like) if like else _own_grid(frame, bounds, signed_areas(points, triangles))
        placement = Placement(grid, frame, bounds)
        blocks = [
            _block(placement, part, points, triangles)
            for _, part in placement.grid.overlaps(placement.window())
        ]
    (a, d), (b, e), (x, y) = *grid.steps, grid.origin
    place = grid.width, grid.height, count, placement.grid.crs, rasterio.Affine(a, b, x, d, e, y)
    with TemporaryDirectory(prefix=f".{path.name}.", dir=path.absolute().parent) as folder:
        with (
            warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
            rasterio.open(Path(folder, path.name), "w", "GTiff", *place, **LAYOUT, **STORAGE) as file,
        ):
            for band, (description, values) in zip(range(1, count + 1), bands, strict=True):
                file.set_band_description(band, description)
                for part, inside, weights in blocks:
                    image = np.full(part.height * part.width, np.nan, dtype=np.float32)
                    image[inside] = weights @ values
                    file.write(image.reshape(part.height, part.width), band, window=part)
        # This sidecar holds QGIS's statistics of the old file, or a system that GeoTIFF cannot express.
        Path(f"{path}.aux.xml").unlink(missing_ok=True)
        for written in Path(folder).iterdir():
            written.replace(path.with_name(written.name))


def _own_grid(frame: Frame, bounds: Floats, areas: Floats) -> Grid:
    """Pixels of half a cell's side, where the cell is the one that a typical place lies in."""
    typical = (areas**2).sum() / np.abs(areas).sum()
    extent = bounds[1] - bounds[0]
    side = max(np.sqrt(typical / 3**0.5), np.sqrt(extent.prod() / MOST_PIXELS))
    width, height = np.ceil(extent / side).astype(int).tolist()
    origin = np.array([bounds[0, 0], bounds[1, 1]]) * frame.scale
    return Grid(origin, np.diag([side, -side]) * frame.scale, width, height, frame.crs)


def _block(placement: Placement, part: Any, points: Floats, triangles: Ints) -> tuple[Any, Ints, Any]:
    size = part.width * part.height
    require_memory(120.0 * size, f"a GeoTIFF of {size} pixels", "Resample the raster to larger pixels.")
    row, column = np.divmod(np.arange(size), part.width)
    centres = placement.in_habitat(np.column_stack([column + part.col_off, row + part.row_off]) + 0.5)
    return part, *interpolation(points, triangles, centres)
