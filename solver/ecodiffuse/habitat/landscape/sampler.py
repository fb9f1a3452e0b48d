"""The values of a raster at places in the habitat."""

from collections.abc import Mapping
from itertools import product

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.landscape.grid import Window, read_band, read_grid
from ecodiffuse.habitat.landscape.placement import Placement
from ecodiffuse.habitat.landscape.raster import Raster
from ecodiffuse.habitat.mesh import Frame

CHUNK = 65536


class RasterSampler:
    """A raster as a function of habitat coordinates, constant on each pixel."""

    def __init__(self, raster: Raster, frame: Frame, bounds: Floats) -> None:
        if bounds.shape != (2, 2):
            raise InputError("a raster needs a habitat with two coordinates. For a mesh, set flatten = true.")
        if not np.isfinite(bounds).all():  # a rank without cells
            bounds = np.zeros((2, 2))
        self._raster = raster
        self._placement = Placement(read_grid(raster.path), frame, bounds)
        # In another projection a pixel's sides are curved, and the cells that follow them are not.
        self._slack = 1e-2 if self._placement.is_warped else 1e-6
        self._load(self._placement.window())

    @property
    def pixel_size(self) -> float:
        """The smallest side of a pixel, in habitat coordinates."""
        return self._placement.pixel_size

    def locate(self, points: Floats) -> Floats:
        """Continuous (column, row): the first pixel covers 0 to 1 in both."""
        return self._placement(points)

    def __call__(self, points: Floats) -> Floats:
        values = np.empty(len(points))
        with concerning(self._raster.path):
            for start in range(0, len(points), CHUNK):
                part = points[start : start + CHUNK]
                values[start : start + CHUNK] = found = self._look_up(self.locate(part))
                if (missed := np.flatnonzero(np.isnan(found))).size:
                    values[start + missed] = self._look_again(part[missed])
        return values

    def around(self, corners: Floats) -> Floats:
        """The pixels that meet at each (column, row), as (diagonals, 2, corners). NaN where there is none."""
        diagonals = np.array([[(-1, -1), (1, 1)], [(-1, 1), (1, -1)]]) / 2
        return np.array([[self._look_up(corners + offset) for offset in pair] for pair in diagonals])

    def _read(self, window: Window) -> Floats:
        return read_band(self._raster.path, self._raster.band, self._placement.grid, window)

    def _load(self, window: Window) -> None:
        values = self._read(window)
        if self._raster.classes is not None:
            held = ~np.isnan(values)
            values = _classified(values, self._raster.classes)
            if self._raster.default is not None:
                values[held & np.isnan(values)] = self._raster.default
        # Points beyond the window are clipped onto this border.
        self._window, self._values = window, np.pad(values, 1, constant_values=np.nan)

    def _look_up(self, pixels: Floats) -> Floats:
        row, column = (
            np.fmin(np.fmax(position - (span.start - 1), 0), len(span) + 1).astype(np.intp)
            for position, span in zip(pixels.T[::-1], self._window, strict=True)
        )
        return self._values.take(row * self._values.shape[1] + column)

    def _look_again(self, points: Floats) -> Floats:
        """Values for points beyond the bounds, on the edge of the data, or without data."""
        pixels = self.locate(points)
        wanted = self._placement.window(pixels)
        if any(
            new[0] not in old or new[-1] not in old for new, old in zip(wanted, self._window, strict=True)
        ):
            self._load(wanted)
        values = np.full(len(points), np.nan)
        for nudge in [(0, 0), *product((-self._slack, self._slack), repeat=2)]:
            values = np.where(np.isnan(values), self._look_up(pixels + nudge), values)
        missing = np.isnan(values)
        if self._raster.default is not None:
            return np.where(missing, self._raster.default, values)
        if missing.any():
            raise InputError(self._complaint(points[missing.argmax()]))
        return values

    def _complaint(self, point: Floats) -> str:
        grid = self._placement.grid
        east, north = self._placement.on_map(point[None])[0]
        place = f"x = {point[0]:.8g}, y = {point[1]:.8g} in the habitat ({east:.9g}, {north:.9g} on the map)"
        column, row = np.floor(self.locate(point[None])[0])
        if grid.period:
            column %= grid.period
        if not (0 <= column < grid.width and 0 <= row < grid.height):
            corners = grid.to_map(np.array(list(product((0, grid.width), (0, grid.height)))))
            (west, south), (east, north) = corners.min(axis=0), corners.max(axis=0)
            return (
                f"it does not reach {place}. "
                f"It spans {west:.9g} to {east:.9g} by {south:.9g} to {north:.9g}. "
                "Check that both files have the right coordinate system, or give a default."
            )
        held = self._read((range(int(row), int(row) + 1), range(int(column), int(column) + 1))).item()
        if np.isnan(held):
            return f"it has no data at {place}. Fill the gap, or give a default."
        nearby = np.unique(self._read(self._window))
        unlisted = nearby[np.isnan(_classified(nearby, self._raster.classes or {})) & ~np.isnan(nearby)]
        listing = ", ".join(f"{value:.10g}" for value in unlisted[:20]) + (
            ", …" if len(unlisted) > 20 else ""
        )
        return (
            f"classes has no value for class {held:.10g}, found at {place}. "
            f"Add the classes that are missing in or near the habitat ({listing}), or give a default."
        )


def _classified(held: Floats, classes: Mapping[float, float] | Mapping[str, float]) -> Floats:
    """The value of each pixel's class, or NaN."""
    try:
        codes, values = np.array(sorted((float(code), value) for code, value in classes.items())).T
    except ValueError:
        raise InputError(
            "classes must pair the numbers that the pixels hold with values, such as { 41 = 8, 52 = 3 }."
        ) from None
    nearest = np.searchsorted((codes[:-1] + codes[1:]) / 2, held)
    # A code such as 0.1 is not exact in single precision.
    slack = np.where(codes % 1 == 0, 1e-9, 1e-6 * np.abs(codes))
    return np.where(np.abs(held - codes[nearest]) <= slack[nearest], values[nearest], np.nan)
