"""The coordinate transformation from a habitat to the pixels of a raster."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.habitat.landscape.grid import RasterGrid, Window
from ecodiffuse.habitat.landscape.projection import full_turn, source_crs, to_habitat, to_map
from ecodiffuse.habitat.mesh import Frame

FIT_ERROR = 1e-5
"""In pixels: how closely a polynomial must follow PROJ to stand in for it."""
CHUNK = 8192
"""Points are transformed this many at a time, so that their monomials stay in the processor's cache."""
HEADER_ROUNDING = 0.05
"""In pixels: the most by which the rounding of a header is taken to move a grid. It allows for an origin in
whole metres under pixels of 10 m, and is far below the half pixel between a corner and a centre."""
_MAX_SNAP = 0.005
"""As a fraction of the habitat's extent. It keeps a raster of very few pixels from being moved visibly."""
_MAX_FIT_DEGREE = 12
"""A transformation that needs a higher degree is singular nearby, and is left to PROJ."""
_FIT_NODES = 20
"""Chebyshev points along each axis. They outnumber the degree, so that the fit is overdetermined."""
_PROBES = 41
"""Equally spaced points along each axis, at which the fit is checked: twice as dense as its nodes."""
_FIT_REACH = 1.001
"""The polynomial is used up to this multiple of the bounds, which allows for rounding at their edge."""
_MIN_RADIUS = 1e-6
"""As a fraction of the coordinates. It gives bounds that are a point or a line an area to fit over."""
_WARP_TOLERANCE = 1e-7
"""In pixels. A transformation that is this near to the raster's own affine one differs only by rounding."""
_MAX_NARROWING = 10
"""Pixels of longitude narrow to nothing at a pole. They count as at most this much below the median."""
_DIFFERENCE_STEPS = 100
"""The side of a pixel is measured over one part in this many of it, so that curvature plays no part."""
_MARGIN = 2
"""Pixels that are read beyond the probes, since the edge of the bounds may bulge between them."""
_POLAR_MARGIN_DIVISOR = 10
"""Round a pole the probes miss extreme rows and columns, so the window grows by a tenth on each side."""


class PixelTransform:
    """Transforms habitat coordinates to the fractional (column, row) of a raster.

    `bounds` holds the lowest and the highest coordinates, as two rows. Within them a fitted polynomial
    stands in for PROJ, which is much slower. With `snap`, bounds that miss the edges of pixels only by the
    rounding of a header are mapped onto them, so that a habitat made from the same grid shares its pixels.
    """

    def __init__(self, grid: RasterGrid, frame: Frame, bounds: Floats, *, snap: bool = False) -> None:
        # A raster that names no system is in that of the habitat's file.
        self.grid = grid = replace(grid, crs=grid.crs or source_crs(frame))
        self.frame = frame
        self._centre = bounds.mean(axis=0)
        least_radius = _MIN_RADIUS * (np.abs(bounds).max() or 1)
        self._radius = np.maximum(np.ptp(bounds, axis=0) / 2, least_radius)
        self._turn = full_turn(grid.crs) if frame.crs else None
        self._meridian = grid.to_map(np.array([grid.width, grid.height]) / 2)[0]
        if self._turn and grid.period:
            # Columns then run on past the raster's edge, so the seam lies opposite the habitat.
            self._meridian = self.on_map(self._centre[None])[0, 0]

        probes = self._lattice(np.linspace(-1, 1, _PROBES))
        self._probed = self._exact(probes)
        with np.errstate(invalid="ignore"):
            sides = self._pixel_sides()
            self.is_warped = not np.allclose(self._probed, self._affine(probes), rtol=0, atol=_WARP_TOLERANCE)
        self.pixel_size = float(max(sides.min(), np.median(sides) / _MAX_NARROWING)) if len(sides) else np.inf
        self._polynomial = self._fit(probes) if self.is_warped else None
        self._snap = self._snapping(bounds) if snap and not self.is_warped else None

    def __call__(self, points: Floats) -> Floats:
        if self._snap is not None:
            stretch, shift = self._snap
            return self._affine(points) * stretch + shift
        if not self.is_warped:
            return self._affine(points)
        if self._polynomial is None:
            return self._exact(points)
        pixels = np.empty((len(points), 2))
        for start in range(0, len(points), CHUNK):
            part = points[start : start + CHUNK]
            scaled = self._scaled(part)
            pixels[start : start + CHUNK] = self._polynomial(scaled)
            if (beyond := np.flatnonzero(np.abs(scaled).max(axis=0) > _FIT_REACH)).size:
                pixels[start + beyond] = self._exact(part[beyond])
        return pixels

    def on_map(self, points: Floats) -> Floats:
        """Habitat coordinates in the raster's system, with longitudes in the raster's range."""
        mapped = to_map(points, self.frame, self.grid.crs)
        if self._turn:
            with np.errstate(invalid="ignore"):
                mapped[:, 0] -= self._turn * np.round((mapped[:, 0] - self._meridian) / self._turn)
        return mapped

    def in_habitat(self, pixels: Floats) -> Floats:
        """The inverse transformation, from (column, row) to habitat coordinates."""
        return to_habitat(self.grid.to_map(pixels), self.grid.crs, self.frame)

    def window(self, pixels: Floats | None = None) -> Window:
        """The pixels under the bounds, and any others given, with a margin. It ends just off the raster."""
        pixels = self._probed if pixels is None else np.vstack([self._probed, pixels])
        pixels = pixels[np.isfinite(pixels).all(axis=1)]
        if not len(pixels):
            return range(-1, 0), range(-1, 0)
        reach = np.inf if self.grid.period else 0
        limits = (-1 - reach, -1), (self.grid.width + reach, self.grid.height)
        low, high = pixels.min(axis=0) - _MARGIN, pixels.max(axis=0) + _MARGIN
        if self.grid.period and high[0] - low[0] > self.grid.period / 2:  # round a pole
            margin = (high - low) / _POLAR_MARGIN_DIVISOR
            low, high = low - margin, high + margin
        (left, top), (right, bottom) = np.floor(np.clip([low, high], *limits)).astype(int)
        return range(top, bottom + 1), range(left, right + 1)

    def _exact(self, points: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return self.grid.to_pixels(self.on_map(points))

    def _affine(self, points: Floats) -> Floats:
        return self.grid.to_pixels(points * self.frame.scale)

    def _snapping(self, bounds: Floats) -> tuple[Floats, Floats] | None:
        """The stretch and shift of (column, row) that put the bounds on edges of pixels, if slight."""
        if self.grid.steps[0, 1] or self.grid.steps[1, 0]:
            return None
        corners = self._affine(bounds)
        edges = np.rint(corners)
        misfit, extent = np.abs(corners - edges), np.abs(edges[1] - edges[0])
        slight = (misfit < np.minimum(HEADER_ROUNDING, _MAX_SNAP * extent)).all()
        if not slight or misfit.max() < _WARP_TOLERANCE:
            return None
        stretch = (edges[1] - edges[0]) / (corners[1] - corners[0])
        return stretch, edges[0] - stretch * corners[0]

    def _lattice(self, ticks: Floats) -> Floats:
        return self._centre + self._radius * np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)

    def _scaled(self, points: Floats) -> Floats:
        return np.array([(points[:, axis] - self._centre[axis]) / self._radius[axis] for axis in (0, 1)])

    def _pixel_sides(self) -> Floats:
        """The shorter side of the pixel at each probe, in the habitat's unit."""
        here = self.in_habitat(self._probed)
        moved = [self.in_habitat(self._probed + step) for step in np.eye(2) / _DIFFERENCE_STEPS]
        lengths = [np.hypot(*(there - here).T) * _DIFFERENCE_STEPS for there in moved]
        sides = np.minimum(*lengths)
        return sides[np.isfinite(sides)]

    def _fit(self, probes: Floats) -> Callable[[Floats], Floats] | None:
        """The polynomial of lowest degree that matches PROJ, checked at points that it was not fitted to."""
        nodes = self._lattice(np.cos(np.linspace(0, np.pi, _FIT_NODES)))
        pixels = self._exact(nodes)
        if not np.isfinite(pixels).all():
            return None
        for degree in range(1, _MAX_FIT_DEGREE + 1):
            weights = np.linalg.lstsq(_monomials(self._scaled(nodes), degree).T, pixels)[0]
            fitted = _monomials(self._scaled(probes), degree).T @ weights
            if np.abs(fitted - self._probed).max() < FIT_ERROR:
                return lambda scaled: (weights.T @ _monomials(scaled, degree)).T
        return None


def _monomials(points: Floats, degree: int) -> Floats:
    """The rows 1; x, y; x², xy, y²; … for points given as a row of x and a row of y."""
    x, y = points
    terms = np.empty(((degree + 1) * (degree + 2) // 2, len(x)))
    terms[0] = 1
    for power in range(1, degree + 1):
        first = power * (power + 1) // 2
        np.multiply(terms[first - power : first], x, out=terms[first : first + power])
        np.multiply(terms[first - 1], y, out=terms[first + power])
    return terms
