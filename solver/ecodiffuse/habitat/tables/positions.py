"""Where the patches lie, and the distances between them: straight on a map, or geodesic on the Earth."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.landscape import projection
from ecodiffuse.habitat.landscape.access import library
from ecodiffuse.habitat.mesh import Frame
from ecodiffuse.habitat.patches import BYTES_PER_LINK
from ecodiffuse.habitat.tables.sheet import Sheet
from ecodiffuse.machine import require_memory

LONGITUDE = ("lon", "longitude", "long", "lng", "decimallongitude")
LATITUDE = ("lat", "latitude", "decimallatitude")
SET_CRS = 'For longitude and latitude in degrees, set crs = "EPSG:4326".'
_WORLD = "EPSG:6933"
"""A cylindrical equal-area map, for patches that span more than a hemisphere."""
_GEOCENTRIC = "EPSG:4978"
_MAX_COORDINATE = 1e150
"""The square of a larger distance could overflow."""


@dataclass(frozen=True, eq=False)
class Positions:
    """The x and y of each patch in the frame, or NaN."""

    points: Floats
    frame: Frame = field(default_factory=Frame)
    degrees: Floats | None = None
    """Longitude and latitude, if distances are geodesic."""

    def between(self, sources: Ints, targets: Ints) -> Floats:
        if self.degrees is None:
            x, y = self.points.T.copy()
            return np.hypot(x[sources] - x[targets], y[sources] - y[targets])
        lon, lat = self.degrees.T.copy()
        ends = lon[sources], lat[sources], lon[targets], lat[targets]
        return library("pyproj").Geod(ellps="WGS84").inv(*ends, inplace=True)[2] / self.frame.scale

    def pairs_within(self, patches: Ints, distance: float) -> tuple[Ints, Ints, Floats]:
        """The two ends and the length of each pair of these patches that are at most `distance` apart."""
        left, right = _near(self._in_space(patches), distance)
        if len(patches) < len(self.points):
            left, right = patches[left], patches[right]
        d = self.between(left, right)
        if self.degrees is None or (near := d <= distance).all():
            return left, right, d
        return left[near], right[near], d[near]

    def _in_space(self, patches: Ints) -> Floats:
        """Points whose straight distances are at most the true ones."""
        if self.degrees is None:
            return self.points[patches]
        geocentric = library("pyproj").Transformer.from_crs(projection.DEGREES, _GEOCENTRIC, always_xy=True)
        lon, lat = self.degrees[patches].T
        return np.column_stack(geocentric.transform(lon, lat, 0 * lon)) / self.frame.scale


def coordinate_columns(sheet: Sheet, crs: str | None) -> tuple[int, int] | None:
    """The columns that hold the coordinates in this system, east first."""
    choices: list[tuple[Sequence[str], Sequence[str]]] = [(["x"], ["y"]), (["easting"], ["northing"])]
    if projection.full_turn(crs):
        choices = [(LONGITUDE, LATITUDE), choices[0]]
    for east, north in choices:
        if (x := sheet.find(*east)) is not None and (y := sheet.find(*north)) is not None:
            return x, y
    return None


def refuse_no_coordinates(sheet: Sheet, needer: str) -> NoReturn:
    in_degrees = sheet.find(*LONGITUDE) is not None and sheet.find(*LATITUDE) is not None
    remedy = SET_CRS if in_degrees else "Rename or add them."
    found = ", ".join(filter(None, sheet.header or ()))
    sheet.refuse(f"{needer} needs the columns x and y, and the table has {found}. {remedy}")


def read_positions(sheet: Sheet, columns: tuple[int, int], crs: str | None, unit: str | None) -> Positions:
    points = np.column_stack([sheet.numbers(column) for column in columns])
    rows = np.flatnonzero(np.isfinite(points).all(axis=1))
    if (crs is None and unit is None) or not len(rows):
        return Positions(points)
    degrees, placed = np.full_like(points, np.nan), np.full_like(points, np.nan)
    if crs is not None:
        degrees[rows] = projection.transform(points[rows], crs, projection.DEGREES)
        for row in rows[~(abs(degrees[rows]) <= (360, 90)).all(axis=1)][:1]:
            sheet.refuse(
                f"({points[row, 0]:.8g}, {points[row, 1]:.8g}) is not a place on Earth in {crs:.60}. "
                "Set crs to the system that the numbers are in, and check that the columns are not swapped.",
                row,
            )
    frame = frame_for(points[rows], crs, unit)
    placed[rows] = projection.to_habitat(points[rows], crs, frame)
    return Positions(placed, frame, degrees if isinstance(frame, projection.EqualAreaFrame) else None)


def frame_for(points: Floats, crs: str | None, unit: str | None) -> Frame:
    """The frame that a continuous habitat would get, or else a map of the whole world."""
    with concerning("unit" if unit else "crs"):
        if crs is None:
            return projection.choose_frame(points, crs, unit)
        projection.choose_frame(points[:1], crs, unit)  # refuses all but the extent
    try:
        return projection.choose_frame(points, crs, unit)
    except InputError:
        return projection.EqualAreaFrame(_WORLD, projection.METRES[unit or "m"], unit or "m", crs)


def _near(points: Floats, distance: float) -> tuple[Ints, Ints]:
    """The two ends of every pair of points that are at most `distance` apart."""
    from scipy.spatial import KDTree

    count = len(points)
    if np.abs(points).max(initial=0) > _MAX_COORDINATE:
        raise InputError("kernel: the coordinates are too large to square. Use a larger unit.")
    tree = KDTree(points)
    links = (count**2 if distance == np.inf else tree.count_neighbors(tree, distance)) - count
    require_memory(BYTES_PER_LINK * float(links), f"kernel: {links:,} links", "Set a shorter cutoff.")
    if links == count * (count - 1):
        left, right = np.triu_indices(count, 1)
        return left, right
    pairs = tree.query_pairs(distance, output_type="ndarray")
    return np.divmod(np.sort(pairs[:, 0] * count + pairs[:, 1]), count)
