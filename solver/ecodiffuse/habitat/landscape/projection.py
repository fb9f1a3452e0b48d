"""Coordinate reference systems, and the choice of a projection in which a habitat has its true area."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import InputError, suggest
from ecodiffuse.habitat.landscape.access import library
from ecodiffuse.habitat.mesh import Frame, Mesh

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

METRES = {"m": 1.0, "km": 1000.0}
DEGREES = "EPSG:4326"
# National grids and UTM zones are within these, and keep the coordinates that their users know.
AREA_ERROR, LENGTH_ERROR = 0.005, 0.03
_DISTORTION_POINTS = 500
"""Distortion varies slowly, so it is measured at no more points than this."""
_DISTORTION_STEP = 10
"""In metres: far above the rounding of a transformation, and far below the scale on which it varies."""
_MAX_LONGITUDE, _MAX_LATITUDE = 720, 90 + 1e-9
"""Longitudes may run on past the antimeridian by a turn, and a pole may be overshot by rounding."""
_MIN_COSINE = -0.1
"""Of the angle between a point and the habitat's centre. It allows 96°, a little over a hemisphere."""
_POLAR_LATITUDE = 89
"""Beyond this the projection is centred on the pole, where PROJ's oblique formulas lose digits."""


@dataclass(frozen=True)
class EqualAreaFrame(Frame):
    """The frame of a habitat that was projected out of the system `source`."""

    source: str | None = None


def source_crs(frame: Frame) -> str | None:
    """The system of the file that the habitat came from."""
    return frame.source if isinstance(frame, EqualAreaFrame) else frame.crs


@lru_cache
def horizontal_crs(crs: str) -> "CRS":
    """The horizontal part of a coordinate system, as a pyproj CRS."""
    pyproj = library("pyproj")
    try:
        return pyproj.CRS(crs).to_2d()
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"'{crs[:80]}' is not a known coordinate system. Give crs as a code such as "
            '"EPSG:4326" (longitude and latitude), as WKT or as a PROJ string.'
        ) from None


def georeferenced_crs(crs: str | int | None) -> str | None:
    """`crs` if it can be transformed, or None if it is absent, "none", or a local engineering system."""
    if crs is None or str(crs).strip().lower() in ("", "none"):
        return None
    found = horizontal_crs(str(crs))
    # GeoPackage writes this name where the layer has no system.
    known = (found.is_geographic or found.is_projected) and not found.name.startswith("Undefined")
    return str(crs) if known else None


def full_turn(crs: str | None) -> float | None:
    """360 degrees in the unit of a geographic system, or None if it is not one."""
    if crs is None or not horizontal_crs(crs).is_geographic:
        return None
    return round(2 * np.pi / horizontal_crs(crs).axis_info[0].unit_conversion_factor, 6)


@lru_cache
def _transformer(source: str, target: str) -> "Transformer":
    pyproj = library("pyproj")
    # Conda lets PROJ download grids. On a node with no network, every point then comes out infinite.
    pyproj.network.set_network_enabled(False)
    try:
        return pyproj.Transformer.from_crs(horizontal_crs(source), horizontal_crs(target), always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"there is no way from the coordinate system '{horizontal_crs(source).name}' to "
            f"'{horizontal_crs(target).name}'. Save the file in another system."
        ) from None


def transform(points: Floats, source: str | None, target: str | None) -> Floats:
    """Points in another system, east first. Where either system is unknown they stay as they are."""
    if source is None or target is None or source == target:
        return points
    return np.column_stack(_transformer(source, target).transform(points[:, 0], points[:, 1]))


def to_habitat(points: Floats, crs: str | None, frame: Frame) -> Floats:
    return transform(points, crs, frame.crs) / frame.scale


def to_map(points: Floats, frame: Frame, crs: str | None) -> Floats:
    return transform(points * frame.scale, frame.crs, crs)


def choose_frame(points: Floats, crs: str | None, unit: str | None) -> Frame:
    """The frame for a habitat that has these points in `crs`."""
    if unit is not None and unit not in METRES:
        raise InputError(f"'{unit}' is not a unit. {suggest(str(unit), METRES)}")
    if crs is None:
        if unit == "km" and (np.abs(points) <= (360, 90)).all():
            raise InputError(
                'there is no coordinate system, so unit = "km" would take the numbers for metres, and they '
                'look too small for that. If they are degrees, set crs = "EPSG:4326"; '
                "to keep them as they are, leave out unit."
            )
        return Frame(None, METRES[unit or "m"], unit)
    unit = unit or "m"
    if horizontal_crs(crs).is_projected:
        _degrees(points[[*points.argmin(axis=0), *points.argmax(axis=0)]], crs)  # are they on Earth?
        metres = horizontal_crs(crs).axis_info[0].unit_conversion_factor
        if _is_undistorted(points[:: len(points) // _DISTORTION_POINTS + 1], crs, metres):
            return Frame(crs, METRES[unit] / metres, unit)
    return EqualAreaFrame(_equal_area(_degrees(points, crs)), METRES[unit], unit, crs)


def _degrees(points: Floats, crs: str) -> Floats:
    degrees = transform(points, crs, DEGREES)
    if (outside := ~(np.abs(degrees) <= (_MAX_LONGITUDE, _MAX_LATITUDE)).all(axis=1)).any():
        x, y = points[outside.argmax()]
        name = horizontal_crs(crs).name
        raise InputError(
            f"({x:.8g}, {y:.8g}) is not a place on Earth in the coordinate system '{name}'. "
            "Set crs to the system that the numbers are in, and check that longitude or easting comes first."
        )
    return degrees


def _is_undistorted(points: Floats, crs: str, metres: float) -> bool:
    """Whether the projection keeps areas and lengths at these points, judged by Tissot's indicatrix."""
    ellipsoid = library("pyproj").Geod(ellps="WGS84")
    start = transform(points, crs, DEGREES).T
    jacobian = []  # the distance east and north on the ground, for a unit step along each axis of the map
    for step in np.eye(2) * _DISTORTION_STEP / metres:
        azimuth, _, length = ellipsoid.inv(*start, *transform(points + step, crs, DEGREES).T)
        direction = np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))])
        jacobian.append(length / _DISTORTION_STEP * direction)
    if not np.isfinite(jacobian).all():
        return False
    scale_factors = np.linalg.svdvals(np.transpose(jacobian))
    area_error = np.abs(scale_factors.prod(axis=1) - 1).max()
    length_error = np.abs(scale_factors - 1).max()
    return area_error < AREA_ERROR and length_error < LENGTH_ERROR


def _equal_area(degrees: Floats) -> str:
    """Lambert's azimuthal equal-area projection about the centre of these points, as a PROJ string.

    The centre is found from unit vectors in space, so the antimeridian and the poles need no special care.
    """
    lon, lat = np.radians(degrees).T
    directions = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    x, y, z = centre = directions.min(axis=0) + directions.max(axis=0)
    if (directions @ centre).min() <= _MIN_COSINE * np.linalg.norm(centre):
        raise InputError(
            "the habitat spans more than a hemisphere, and no flat map keeps its distances. "
            "Take a part of it (select picks features), or use a mesh of the sphere's surface."
        )
    lon, lat = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    if abs(lat) > _POLAR_LATITUDE:
        lon, lat = 0, np.copysign(90, lat)
    return f"+proj=laea +lat_0={lat:.6f} +lon_0={lon:.6f} +datum=WGS84 +units=m +type=crs"


def project(mesh: Mesh, crs: str | None, unit: str | None) -> Mesh:
    """A mesh whose points are in `crs`, in true lengths of `unit`. Without a crs they are metres."""
    if crs is None and unit is None:
        return mesh
    crs = georeferenced_crs(crs)
    if crs is not None and mesh.points.shape[1] != 2:
        raise InputError(
            f"crs needs a mesh with two coordinates, and this one has {mesh.points.shape[1]}. "
            "If z is a depth or a height, set flatten = true."
        )
    frame = choose_frame(mesh.points[:, :2], crs, unit)
    return replace(mesh, points=to_habitat(mesh.points, crs, frame), frame=frame)
