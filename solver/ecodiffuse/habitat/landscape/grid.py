"""A raster file: where its pixels lie, and what they hold."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.landscape.access import library
from ecodiffuse.habitat.landscape.ascii_grid import copy_header, is_ascii_grid, read_values
from ecodiffuse.habitat.landscape.projection import full_turn, georeferenced_crs
from ecodiffuse.habitat.paths import local_file
from ecodiffuse.machine import require_memory

if TYPE_CHECKING:
    from rasterio.io import DatasetReader
    from rasterio.windows import Window as RasterioWindow

# Formats that hold their own pixels. Others, such as VRT, can refer to servers.
DRIVERS = ["GTiff", "AAIGrid", "HFA", "EHdr", "RRASTER", "GPKG"]
_PERIOD_TOLERANCE = 1e-3
"""In pixels. Files round the size of a pixel, so a full turn is a whole number of them only this nearly."""
_BYTES_PER_PIXEL = 40.0
"""A rough size for the check on memory: the values are held as doubles several times while they are read."""
_FLOAT32_LIMIT = 3.3e38
"""Values at the ends of single precision mark missing data, even in files that do not declare it."""

type Window = tuple[range, range]
"""Rows and columns. They may reach beyond the raster."""


@dataclass(frozen=True, eq=False)
class RasterGrid:
    """The map coordinates of (column, row) are `origin + (column, row) @ steps`."""

    origin: Floats
    steps: Floats
    width: int
    height: int
    crs: str | None
    variable: str | None = None
    """Of a NetCDF file."""

    def to_map(self, pixels: Floats) -> Floats:
        return self.origin + pixels @ self.steps

    def to_pixels(self, points: Floats) -> Floats:
        return (points - self.origin) @ np.linalg.inv(self.steps)

    @property
    def period(self) -> int | None:
        """The number of columns that go once round the Earth, if it is whole."""
        if not (turn := full_turn(self.crs)) or self.steps[0, 1] or self.steps[1, 0]:
            return None
        columns = turn / abs(self.steps[0, 0])
        return round(columns) if abs(columns - round(columns)) < _PERIOD_TOLERANCE else None

    def overlaps(self, window: Window) -> Iterator[tuple[tuple[slice, slice], "RasterioWindow"]]:
        """Each block of a window that is on the raster: as slices of the window, and for rasterio."""
        rows, columns = window
        top, bottom = max(rows.start, 0), min(rows.stop, self.height)
        period = self.period
        # A window on a global raster may wrap round the Earth. Each lap starts at a multiple of the period.
        laps = range(columns.start // period * period, columns.stop, period) if period else [0]
        for lap in laps:
            first = columns.start - lap
            left, right = max(first, 0), min(columns.stop - lap, self.width, period or self.width)
            if top < bottom and left < right:
                block = slice(top - rows.start, bottom - rows.start), slice(left - first, right - first)
                yield block, library("rasterio.windows").Window(left, top, right - left, bottom - top)


@contextmanager
def _opened(path: str | Path) -> Iterator["DatasetReader"]:
    rasterio, file = library("rasterio"), local_file(path)
    try:
        with ExitStack() as stack:
            if is_ascii_grid(file):
                file = copy_header(file, Path(stack.enter_context(TemporaryDirectory())))
            unplaced = rasterio.errors.NotGeoreferencedWarning
            stack.enter_context(warnings.catch_warnings(action="ignore", category=unplaced))
            stack.enter_context(rasterio.Env())
            dataset = stack.enter_context(rasterio.io.DatasetReader(file, driver=DRIVERS))
            if not dataset.crs and (prj := file.with_suffix(".prj")).is_file() and prj.stat().st_size:
                raise InputError(
                    "the .prj file beside it gives it no coordinate system. Mend or remove that."
                )
            yield dataset
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError, OSError, UnicodeError) as error:
        raise InputError(
            f"it cannot be read as a raster ({error.__cause__ or error}). "
            "Export it again as a GeoTIFF or an ESRI ASCII grid."
        ) from None


def read_grid(path: str | Path, variable: str | None = None) -> RasterGrid:
    with _opened(path) as dataset:
        a, b, x, d, e, y = tuple(dataset.transform)[:6]
        singular = a * e == b * d
        by_control_points = dataset.transform.is_identity and (dataset.gcps[0] or dataset.rpcs)
        if singular or by_control_points:
            raise InputError("its pixels do not lie on a regular grid. Warp it to one in a GIS.")
        crs = georeferenced_crs(dataset.crs.to_wkt(version="WKT2_2019") if dataset.crs else None)
        return RasterGrid(np.array([x, y]), np.array([[a, d], [b, e]]), dataset.width, dataset.height, crs)


def read_band(path: str | Path, band: int, grid: RasterGrid, window: Window) -> Floats:
    """The values in a window, scaled as the file says, and NaN where there are none."""
    height, width = map(len, window)
    require_memory(
        _BYTES_PER_PIXEL * height * width,
        f"reading {width} × {height} pixels",
        "Resample the raster to larger pixels.",
    )
    values = np.full((height, width), np.nan)
    with _opened(path) as dataset:
        if band not in dataset.indexes:
            raise InputError(f"it has no band {band}. Its bands are numbered from 1 to {dataset.count}.")
        whole = read_values(Path(path)) if dataset.driver == "AAIGrid" else None
        for block, part in grid.overlaps(window):
            values[block] = _read_part(dataset, band, part) if whole is None else whole[part.toslices()]
    values[np.abs(values) > _FLOAT32_LIMIT] = np.nan
    return values


def _read_part(dataset: "DatasetReader", band: int, part: "RasterioWindow") -> Floats:
    nodata = np.float64(dataset.nodatavals[band - 1])  # None becomes NaN
    stored = dataset.read(band, window=part, out_dtype=float)
    # Where a file has both a mask and a nodata value, read_masks gives only the mask.
    stored[(dataset.read_masks(band, window=part) == 0) | (stored == nodata)] = np.nan
    return stored * dataset.scales[band - 1] + dataset.offsets[band - 1]
