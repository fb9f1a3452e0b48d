"""Where the pixels of a NetCDF variable lie, by the Climate and Forecast (CF) conventions."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.landscape.access import library
from ecodiffuse.habitat.landscape.projection import DEGREES, full_turn, georeferenced_crs, horizontal_crs

if TYPE_CHECKING:
    from netCDF4 import Dataset, Variable

REGRID = "Resample it to a regular grid, for example with gdalwarp or cdo remapnn."
_DEGREE_UNITS = ("degrees?[_ ]?e(ast)?", "degrees?[_ ]?n(orth)?")
_DEGREE_NAMES = (("longitude", "lon", "long"), ("latitude", "lat"))
_PLANE_NAMES = (
    ("x", "easting", "projection_x_coordinate", "grid_longitude"),
    ("y", "northing", "projection_y_coordinate", "grid_latitude"),
)
_METRES = {
    "m|met(er|re)s?": 1.0,
    "km|kilomet(er|re)s?": 1000.0,
    "ft|foot|feet": 0.3048,
    "us[_ ]survey[_ ]f(oo|ee)t": 1200 / 3937,
}
_CRS_ATTRIBUTES = ("crs_wkt", "spatial_ref", "esri_pe_string", "proj4", "proj4text", "epsg_code")
_UNEVENNESS = 0.05
"""In pixels: how far a coordinate may lie from an even spacing, as when it was written with few decimals."""


@dataclass(frozen=True)
class Axis:
    """A horizontal dimension of a variable."""

    position: int
    """Among the variable's dimensions."""
    coordinate: "Variable"

    @property
    def in_degrees(self) -> bool:
        """Whether it is true longitude or latitude."""
        units = _text(self.coordinate, "units")
        name = _text(self.coordinate, "standard_name") or self.coordinate.name.lower()
        named = any(name in names for names in _DEGREE_NAMES) and self.metres is None
        return named or any(re.fullmatch(pattern, units) for pattern in _DEGREE_UNITS)

    @property
    def metres(self) -> float | None:
        """The size of its unit, if that is a length."""
        units = _text(self.coordinate, "units")
        return next((size for pattern, size in _METRES.items() if re.fullmatch(pattern, units)), None)

    def spacing(self) -> tuple[float, float]:
        """The centre of the first pixel and the step to the next, fitted by least squares."""
        name, centres = self.coordinate.name, self._numbers(self.coordinate)
        if len(centres) == 1:
            bounds = _find(self.coordinate, str(getattr(self.coordinate, "bounds", "")))
            if bounds is None or not (width := np.ptp(self._numbers(bounds))) > 0:
                raise InputError(
                    f"{name} has one value and no bounds, so the size of a pixel is unknown. "
                    "Save a larger part of the grid."
                )
            return float(centres[0]), float(width)
        index = np.arange(len(centres)) - (len(centres) - 1) / 2
        middle = centres.mean()
        step = index @ (centres - middle) / (index @ index)
        rounding = np.spacing(np.abs(centres).max().astype(np.result_type(self.coordinate.dtype, np.float32)))
        if (
            not step
            or not np.abs(centres - middle - step * index).max() <= _UNEVENNESS * abs(step) + rounding
        ):
            steps = np.diff(centres)
            raise InputError(
                f"{name} is not evenly spaced: its steps run from {steps.min():.6g} to {steps.max():.6g}. "
                f"{REGRID}"
            )
        return float(middle + step * index[0]), float(step)

    def _numbers(self, variable: "Variable") -> Floats:
        stored = np.ma.getdata(variable[:]).ravel()
        # Through its shortest text, 0.1 in single precision becomes 0.1 in double.
        numbers = (stored.astype(str) if stored.dtype == np.float32 else stored).astype(float)
        # A regional grid may run from 350 through 0 to 10.
        wraps = self.in_degrees and np.abs(numbers).max() <= 360
        return np.unwrap(numbers, period=360) if wraps else numbers


def horizontal_axes(variable: "Variable") -> tuple[Axis, Axis] | None:
    """The axes that run east and north, or None if the variable lacks either."""
    found: dict[int | None, Axis] = {}
    for position, dimension in enumerate(variable.get_dims()):
        along = [other for other in _visible(variable) if other.dimensions == (dimension.name,)]
        for other in sorted(along, key=lambda other: other.name != dimension.name):
            if is_numeric(other) and (direction := _direction(other)) is not None:
                found[direction] = Axis(position, other)
                break
    return (found[0], found[1]) if len(found) == 2 else None


def is_numeric(variable: "Variable") -> bool:
    return isinstance(variable.datatype, np.dtype) and variable.dtype.kind in "iuf" and variable.size > 0


def is_coordinate(variable: "Variable") -> bool:
    """Whether it gives places, as the longitude of every pixel does, and not data."""
    return _direction(variable) is not None and Axis(0, variable).in_degrees


def refuse_curvilinear(variable: "Variable") -> None:
    """Raise if only arrays of longitude and latitude say where the variable's pixels are."""
    for other in _visible(variable):
        if other.ndim > 1 and set(other.dimensions) <= set(variable.dimensions) and is_coordinate(other):
            raise InputError(
                f"its grid is curvilinear: {other.name} varies along both rows and columns, "
                f"and no projection is given in which the grid is regular. {REGRID}"
            )


def georeference(variable: "Variable", x: Axis, y: Axis) -> tuple[Floats, Floats, str | None]:
    """The north-west corner of the grid, the steps east and south, and their coordinate system."""
    first, steps = np.array([x.spacing(), y.spacing()]).T
    spans = steps * (np.array([x.coordinate.size, y.coordinate.size]) - 1)
    low, high = np.sort([first, first + spans], axis=0)
    crs = _mapped_crs(variable, x.metres or 1.0)
    # GDAL calls the axes longitude and latitude whenever it knows no better, whatever their range.
    on_earth = max(-low[1], high[1]) <= 90 + abs(steps[1]) / 2 and max(-low[0], high[0]) <= 720
    if x.in_degrees and y.in_degrees and on_earth and not full_turn(crs):
        crs = DEGREES
    if crs is None and x.metres is None:
        refuse_curvilinear(variable)
    sizes = np.ones(2) if full_turn(crs) else np.array([_unit_size(axis, crs) for axis in (x, y)])
    steps = np.abs(steps) * (1, -1)
    return (np.array([low[0], high[1]]) - steps / 2) * sizes, steps * sizes, crs


def _unit_size(axis: Axis, crs: str | None) -> float:
    """The unit of an axis, in that of a projection. Without a projection, lengths become metres."""
    if axis.metres is not None:
        return axis.metres / (horizontal_crs(crs).axis_info[0].unit_conversion_factor if crs else 1.0)
    units = _text(axis.coordinate, "units")
    if crs and not axis.in_degrees and units not in ("", "1", "unknown"):
        raise InputError(f"{axis.coordinate.name} is in '{units}', and a projection needs m or km. {REGRID}")
    return 1.0


def mapping_name(variable: "Variable") -> str:
    """The attribute grid_mapping is a name, or has the form "name: x y"."""
    return str(getattr(variable, "grid_mapping", "")).partition(":")[0].strip()


def _mapped_crs(variable: "Variable", metres: float) -> str | None:
    """The system that the variable's grid mapping describes. `metres` is the unit of its coordinates."""
    mapping = _find(variable, mapping_name(variable))
    if mapping is None:  # xarray drops the attribute in arithmetic, and keeps the mapping
        marks = {"grid_mapping_name", *_CRS_ATTRIBUTES}
        mappings = [other for other in _visible(variable) if other.size == 1 and marks & {*other.ncattrs()}]
        mapping = mappings[0] if len(mappings) == 1 else variable
    attributes = {key: mapping.getncattr(key) for key in mapping.ncattrs()}
    texts = [text for key in _CRS_ATTRIBUTES if (text := str(attributes.get(key, "")).strip())]
    if not texts and "grid_mapping_name" not in attributes:
        return None
    pyproj = library("pyproj")
    try:
        if texts:
            return georeferenced_crs(pyproj.CRS(texts[0]).to_wkt())
        for key in {"false_easting", "false_northing"} & attributes.keys():
            attributes[key] = float(attributes[key]) * metres  # pyproj takes them for metres
        return georeferenced_crs(pyproj.CRS.from_cf(attributes).to_wkt())
    except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError) as error:
        fault = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:100]
        raise InputError(
            f"the grid mapping '{mapping.name}' gives no coordinate system ({fault}). "
            "Set its attribute crs_wkt to the system's WKT description."
        ) from None


def _direction(coordinate: "Variable") -> int | None:
    """0 if the coordinate runs east, 1 if it runs north. Its attributes count before its name."""
    for direction, pattern in enumerate(_DEGREE_UNITS):
        if re.fullmatch(pattern, _text(coordinate, "units")):
            return direction
    for name in (_text(coordinate, "standard_name"), _text(coordinate, "axis"), coordinate.name.lower()):
        for direction in range(2):
            if name in _DEGREE_NAMES[direction] + _PLANE_NAMES[direction]:
                return direction
    return None


def _text(variable: "Variable", attribute: str) -> str:
    return str(getattr(variable, attribute, "")).strip().lower()


def _visible(variable: "Variable") -> Iterator["Variable"]:
    """The variables of its own group, and then of the groups above it."""
    group: Dataset | None = variable.group()
    while group is not None:
        yield from group.variables.values()
        group = group.parent


def _find(variable: "Variable", name: str) -> "Variable | None":
    return next((other for other in _visible(variable) if other.name == name), None)
