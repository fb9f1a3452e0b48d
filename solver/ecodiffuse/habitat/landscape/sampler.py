"""The values of a raster at places in the habitat."""

from collections.abc import Mapping
from itertools import product

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.landscape.grid import Window, read_band, read_grid
from ecodiffuse.habitat.landscape.grid_array import GridSource
from ecodiffuse.habitat.landscape.nodata import accept_values
from ecodiffuse.habitat.landscape.pixel_transform import HEADER_ROUNDING, PixelTransform
from ecodiffuse.habitat.mesh import Frame

type ClassValues = Mapping[int, float] | Mapping[float, float] | Mapping[str, float]
"""The coefficient's value for each number that the pixels hold."""

CHUNK = 65536
"""Points are looked up this many at a time, which keeps the temporary arrays small."""
_EDGE_SLACK = 1e-6
"""In pixels. A point this near to a pixel with data takes its value, as it is outside only by rounding."""
_WARPED_EDGE_SLACK = 1e-2
"""The same in another projection, where the sides of a pixel are curved and those of the cells are not."""
_DIRECTIONS = np.array([(-1, 0), (1, 0), (0, -1), (0, 1), (-1, -1), (-1, 1), (1, -1), (1, 1)])
"""In which a pixel with data is sought: across a side before across a corner."""
_INTEGER_CLASS_TOLERANCE, _FRACTIONAL_CLASS_TOLERANCE = 1e-9, 1e-6
"""How nearly a pixel must match a class. The second is relative, as 0.1 is inexact in single precision."""
_MAX_CLASSES_NAMED = 20
"""A message names no more classes than this, since a raster of measurements may have millions."""


class RasterSampler:
    """A SampledRaster that reads one band of a raster. See Raster for the meaning of the arguments."""

    def __init__(
        self,
        path: GridSource,
        frame: Frame,
        bounds: Floats,
        band: int,
        classes: ClassValues | None,
        default: float | None,
        variable: str | None = None,
        crs: str | None = None,
    ) -> None:
        if bounds.shape != (2, 2):
            raise InputError("a raster needs a habitat with two coordinates. For a mesh, set flatten = true.")
        if not np.isfinite(bounds).all():  # a rank without cells
            bounds = np.zeros((2, 2))
        self._path, self._band, self._classes, self._default = path, band, classes, default
        self._transform = PixelTransform(read_grid(path, variable, crs), frame, bounds, snap=True)
        self._slacks = [_WARPED_EDGE_SLACK if self._transform.is_warped else _EDGE_SLACK]
        if default is None:  # with one, the user has said what lies beyond the data
            self._slacks.append(HEADER_ROUNDING)
        accept_values(path, classes or ())
        self._load(self._transform.window())

    @property
    def pixel_size(self) -> float:
        """The smallest side of a pixel, in habitat coordinates."""
        return self._transform.pixel_size

    def locate(self, points: Floats) -> Floats:
        """Continuous (column, row): the first pixel covers 0 to 1 in both."""
        return self._transform(points)

    def __call__(self, points: Floats) -> Floats:
        values = np.empty(len(points))
        with concerning(self._path):
            for start in range(0, len(points), CHUNK):
                part = points[start : start + CHUNK]
                values[start : start + CHUNK] = found = self._look_up(self.locate(part))
                if (missed := np.flatnonzero(np.isnan(found))).size:
                    values[start + missed] = self._look_up_missing(part[missed])
        return values

    def around(self, corners: Floats) -> Floats:
        """The pixels that meet at each (column, row), as (diagonals, 2, corners). NaN where there is none."""
        diagonals = np.array([[(-1, -1), (1, 1)], [(-1, 1), (1, -1)]]) / 2
        return np.array([[self._look_up(corners + offset) for offset in pair] for pair in diagonals])

    def _read(self, window: Window) -> Floats:
        return read_band(self._path, self._band, self._transform.grid, window)

    def _load(self, window: Window) -> None:
        rows, columns = (range(span.start - 1, span.stop + 1) for span in window)
        values = self._read((rows, columns))
        # Points beyond the window are clipped onto this border.
        values[[0, -1]] = values[:, [0, -1]] = np.nan
        if self._classes is not None:
            for part in np.array_split(values.reshape(-1), values.size // CHUNK + 1):
                held = ~np.isnan(part)
                part[:] = _classified(part, self._classes)
                if self._default is not None:
                    part[held & np.isnan(part)] = self._default
        self._window, self._values = window, values

    def _look_up(self, pixels: Floats) -> Floats:
        """The loaded value at each (column, row), or NaN."""
        rows, columns = self._window
        row, column = _padded_index(pixels[:, 1], rows), _padded_index(pixels[:, 0], columns)
        return self._values.take(row * self._values.shape[1] + column)

    def _look_up_missing(self, points: Floats) -> Floats:
        """Values for points beyond the bounds, on the edge of the data, or without data."""
        pixels = self.locate(points)
        wanted = self._transform.window(pixels)
        if any(
            new[0] not in old or new[-1] not in old for new, old in zip(wanted, self._window, strict=True)
        ):
            self._load(wanted)
        values = self._look_up(pixels)
        for slack, direction in product(self._slacks, _DIRECTIONS):
            empty = np.isnan(values)
            values[empty] = self._look_up(pixels[empty] + slack * direction)
        missing = np.isnan(values)
        if self._default is not None:
            return np.where(missing, self._default, values)
        if missing.any():
            raise InputError(self._explain_missing(points[missing.argmax()]))
        return values

    def _explain_missing(self, point: Floats) -> str:
        """The message for a point that has no value."""
        grid = self._transform.grid
        east, north = self._transform.on_map(point[None])[0]
        place = f"x = {point[0]:.8g}, y = {point[1]:.8g} in the habitat ({east:.9g}, {north:.9g} on the map)"
        pixel = self.locate(point[None])[0]
        column, row = np.floor(pixel)
        if grid.period:
            column %= grid.period
        if not (0 <= column < grid.width and 0 <= row < grid.height):
            corners = grid.to_map(np.array(list(product((0, grid.width), (0, grid.height)))))
            (west, south), (east, north) = corners.min(axis=0), corners.max(axis=0)
            advice = "Check that it and the habitat have the right coordinate system"
            if ((pixel > -1) & (pixel < (grid.width + 1, grid.height + 1))).all():
                advice += " and that neither takes a pixel's centre for its corner (xllcenter, xllcorner)"
            return (
                f"it does not reach {place}. "
                f"It spans {west:.9g} to {east:.9g} by {south:.9g} to {north:.9g}. "
                f"{advice}, or give a default."
            )
        held = self._read((range(int(row), int(row) + 1), range(int(column), int(column) + 1))).item()
        if np.isnan(held):
            return f"it has no data at {place}. Fill the gap, or give a default."
        nearby = np.unique(self._read(self._window))
        unlisted = nearby[np.isnan(_classified(nearby, self._classes or {})) & ~np.isnan(nearby)]
        listing = ", ".join(f"{value:.10g}" for value in unlisted[:_MAX_CLASSES_NAMED])
        if len(unlisted) > _MAX_CLASSES_NAMED:
            listing += ", …"
        return (
            f"classes has no value for class {held:.10g}, found at {place}. "
            f"Add the classes that are missing in or near the habitat ({listing}), or give a default."
        )


def _padded_index(positions: Floats, span: range) -> Ints:
    """Indices into `span` with a border of one on each side. Positions outside, and NaN, go to the border."""
    return np.fmin(np.fmax(positions - (span.start - 1), 0), len(span) + 1).astype(np.intp)


def _classified(held: Floats, classes: ClassValues) -> Floats:
    """The value of each pixel's class, or NaN."""
    try:
        codes, values = np.array(sorted((float(code), value) for code, value in classes.items())).T
    except ValueError:
        raise InputError(
            "classes must pair the numbers that the pixels hold with values, such as { 41 = 8, 52 = 3 }."
        ) from None
    nearest = np.searchsorted((codes[:-1] + codes[1:]) / 2, held)
    slack = np.where(codes % 1 == 0, _INTEGER_CLASS_TOLERANCE, _FRACTIONAL_CLASS_TOLERANCE * np.abs(codes))
    return np.where(np.abs(held - codes[nearest]) <= slack[nearest], values[nearest], np.nan)
