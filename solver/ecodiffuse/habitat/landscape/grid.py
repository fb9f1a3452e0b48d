"""A raster file: where its pixels lie, and what they hold."""

import errno
import shlex
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir
from typing import TYPE_CHECKING

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.landscape.access import library
from ecodiffuse.habitat.landscape.ascii_grid import ascii_band, copy_header, is_ascii_grid
from ecodiffuse.habitat.landscape.band import StoredBand, require_band
from ecodiffuse.habitat.landscape.grid_array import GridArray, GridSource
from ecodiffuse.habitat.landscape.netcdf import is_netcdf, netcdf_band, read_placement
from ecodiffuse.habitat.landscape.nodata import FLOAT32_LIMIT, warn_of_markers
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
_BYTES_PER_PIXEL = 24.0
"""A rough size for the check on memory: a double, the number as the library holds it, and some masks."""
_MAX_SURVEYED_PIXELS = 4_000_000
"""A raster up to this size takes a moment to read, so all of it is searched for undeclared nodata."""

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
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            # There was no room for the header's copy, which is no fault of the raster.
            raise OSError(error.errno, error.strerror, gettempdir()) from None
        raise InputError(
            f"it cannot be read as a raster ({error.__cause__ or error}). "
            "Export it again as a GeoTIFF, an ESRI ASCII grid or a NetCDF grid."
        ) from None


def _netcdf_file(path: str | Path) -> Path | None:
    file = local_file(path)
    try:
        return file if is_netcdf(file) else None
    except OSError as error:
        raise InputError(f"the file cannot be read: {error.strerror}.") from None


def read_grid(path: object, variable: str | None = None, crs: str | None = None) -> RasterGrid:
    """Where the pixels of a GridSource lie.

    `variable` names one of the grids in a NetCDF file, and `crs` overrides the source's own system.
    """
    assert isinstance(path, str | Path | GridArray)
    grid = RasterGrid(*path.placement) if isinstance(path, GridArray) else _grid_in_file(path, variable)
    return replace(grid, crs=georeferenced_crs(crs or grid.crs))


def _grid_in_file(path: str | Path, variable: str | None) -> RasterGrid:
    if file := _netcdf_file(path):
        return RasterGrid(*read_placement(file, variable), variable)
    with _opened(path) as dataset:
        if variable is not None:
            raise InputError(
                f"it is not a NetCDF file, so it has no variable '{variable}'. "
                "Leave out variable. To choose among the layers of this file, use band."
            )
        a, b, x, d, e, y = tuple(dataset.transform)[:6]
        singular = a * e == b * d
        by_control_points = dataset.transform.is_identity and (dataset.gcps[0] or dataset.rpcs)
        if singular or by_control_points:
            raise InputError("its pixels do not lie on a regular grid. Warp it to one in a GIS.")
        crs = georeferenced_crs(dataset.crs.to_wkt(version="WKT2_2019") if dataset.crs else None)
        return RasterGrid(np.array([x, y]), np.array([[a, d], [b, e]]), dataset.width, dataset.height, crs)


def read_band(path: GridSource, band: int, grid: RasterGrid, window: Window) -> Floats:
    """The values in a window, scaled as the file says, and NaN where there are none.

    It warns, once for each file, of numbers that look like undeclared marks of missing data.
    """
    everything, pixels = (range(grid.height), range(grid.width)), grid.height * grid.width
    with _stored_band(path, band, grid.variable) as stored:
        values = _read_window(stored, grid, window)
        if window == everything or pixels <= _MAX_SURVEYED_PIXELS:
            whole = values if window == everything else _read_window(stored, grid, everything)
            warn_of_markers(path, stored, whole, f"its {pixels} pixels")
        else:
            warn_of_markers(path, stored, values, "its pixels in or near the habitat")
    if (stored.scale, stored.offset) != (1, 0):
        values *= stored.scale
        values += stored.offset
    _blank_extremes(values)
    return values


def _read_window(stored: StoredBand, grid: RasterGrid, window: Window) -> Floats:
    height, width = map(len, window)
    require_memory(
        _BYTES_PER_PIXEL * height * width,
        f"reading {width} × {height} pixels",
        "Resample the raster to larger pixels.",
    )
    values = np.full((height, width), np.nan)
    for block, part in grid.overlaps(window):
        rows, columns = part.toslices()
        stored.read(rows, columns, values[block])
    return values


def _blank_extremes(values: Floats) -> None:
    values[(values > FLOAT32_LIMIT) | (values < -FLOAT32_LIMIT)] = np.nan


@contextmanager
def _stored_band(path: GridSource, band: int, variable: str | None) -> Iterator[StoredBand]:
    if isinstance(path, GridArray):
        yield path.band
    elif file := _netcdf_file(path):
        with netcdf_band(file, variable, band) as stored:
            yield stored
    else:
        with _opened(path) as dataset:
            require_band(band, dataset.count)
            yield ascii_band(Path(path)) if dataset.driver == "AAIGrid" else _gdal_band(path, dataset, band)


def _gdal_band(path: str | Path, dataset: "DatasetReader", band: int) -> StoredBand:
    nodata = np.float64(dataset.nodatavals[band - 1])  # None becomes NaN

    def read(rows: slice, columns: slice, out: Floats) -> None:
        part = (rows.start, rows.stop), (columns.start, columns.stop)
        dataset.read(band, window=part, out=out)
        # Where a file has both a mask and a nodata value, read_masks gives only the mask.
        out[(dataset.read_masks(band, window=part) == 0) | (out == nodata)] = np.nan
        if abs(nodata) > FLOAT32_LIMIT:  # programs round it in different ways
            _blank_extremes(out)

    declaration = f"run `rio edit-info --nodata={{}} {shlex.quote(str(path))}`"
    if not np.isnan(nodata):  # a file has only one
        declaration = f"replace it in a GIS with the file's nodata value, {nodata:.9g}"
    is_bytes = dataset.dtypes[band - 1] in ("uint8", "int8")
    return StoredBand(read, declaration, is_bytes, dataset.scales[band - 1], dataset.offsets[band - 1])
