"""What a user may give as a raster: a file, an xarray grid, or a NumPy array with its transform."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.foreign import is_a, is_xarray
from ecodiffuse.habitat.landscape.band import require_band
from ecodiffuse.habitat.landscape.grid_array import GridArray, GridSource, room_for
from ecodiffuse.habitat.landscape.netcdf import Placement
from ecodiffuse.habitat.landscape.xarray_grid import has_coordinates, labelled_grid, require_grid_mapping
from ecodiffuse.model.coefficient import SupportsArray

type RasterLike = GridSource | SupportsArray | Sequence[Sequence[float]]
"""A raster file, an xarray DataArray or Dataset, or an array."""
type TransformLike = Iterable[float]
"""An `Affine`, or its six numbers a, b, c, d, e, f."""

_TRANSFORM = "transform=(width, 0, west, 0, -height, north), with the width and the height of a pixel"


def affine_numbers(transform: TransformLike | None) -> tuple[float, ...] | None:
    """All nine numbers of a transform, by which x = a column + b row + c, and y = d column + e row + f."""
    if transform is None:
        return None
    try:
        numbers = tuple(map(float, transform))
    except (TypeError, ValueError):
        numbers = ()
    if len(numbers) < 6 or numbers[6:] not in ((), (0, 0, 1)) or not np.isfinite(numbers).all():
        raise InputError(f"transform must be an Affine or six finite numbers. Give {_TRANSFORM}.")
    a, b, c, d, e, f = numbers[:6]
    # GDAL's order has the zeros of a north-up grid here. An Affine has nine numbers, and is not in doubt.
    if len(numbers) == 6 and c == e == 0 and b and f:
        raise InputError(
            "transform seems to be in GDAL's order. Give Affine.from_gdal(*numbers), or "
            f"transform=({b:.15g}, 0, {a:.15g}, 0, {f:.15g}, {d:.15g})."
        )
    if a * e == b * d:
        raise InputError(f"transform gives the pixels no area. Give {_TRANSFORM}.")
    return a, b, c, d, e, f, 0.0, 0.0, 1.0


def raster_source(
    value: object, band: int, variable: str | None, transform: TransformLike | None, crs: str | None
) -> GridSource:
    """A path as it is, or a copy of one band of the user's grid."""
    numbers = affine_numbers(transform)
    if isinstance(value, str | os.PathLike):
        if numbers:
            raise InputError(f"{value}: a file says where its pixels lie. Leave out transform.")
        return value if isinstance(value, str | Path) else Path(value)
    if isinstance(value, GridArray):
        if value.choice != (band, variable, numbers):
            raise InputError(f"{value}: only one band of it was copied. Start again from the grid itself.")
        return value
    name = f"the {type(value).__name__}" if is_xarray(value) else "the array"
    if is_a(value, "xarray", "DataArray") and (label := getattr(value, "name", None)) is not None:
        name += f" '{label!s:.40}'"
    with concerning(name):
        if is_xarray(value) and has_coordinates(value):
            if numbers:
                raise InputError("its coordinates say where its pixels lie. Leave out transform.")
            copy = labelled_grid(name, value, band, variable)
            if not (crs or copy.placement.crs):
                require_grid_mapping(value)
            return copy
        if is_xarray(value) and not (numbers and hasattr(value, "ndim")):
            raise InputError(
                "it has no coordinates that run east and north. Give it coordinates called x and y, or lon "
                f"and lat, with assign_coords or rename. Or give its values, and {_TRANSFORM}."
            )
        if variable is not None:
            raise InputError(f"it has no variable '{variable}'. Leave out variable.")
        return _plain_grid(name, value, band, numbers)


def _plain_grid(name: str, value: object, band: int, transform: tuple[float, ...] | None) -> GridArray:
    try:
        array = np.ma.asarray(value)
    except ValueError:  # rows of unequal length
        array = np.ma.empty(())
    if array.ndim not in (2, 3) or not array.size:
        found = f"the shape {array.shape}" if array.ndim else f"no shape (its type is {type(value).__name__})"
        raise InputError(
            f"it has {found}. Give an array of (rows, columns) or (bands, rows, columns), "
            "an xarray DataArray or the path of a file."
        )
    if transform is None:
        raise InputError(f"nothing says where its pixels lie. Add {_TRANSFORM}.")
    bands = array if array.ndim == 3 else array[None]
    require_band(band, len(bands))
    _, height, width = bands.shape
    chosen, numbers = bands[int(band) - 1], room_for(height, width, array.dtype)
    numbers[:] = chosen.data
    numbers[np.ma.getmaskarray(chosen)] = np.nan
    a, b, x, d, e, y = transform[:6]
    placement = Placement(np.array([x, y]), np.array([[a, d], [b, e]]), width, height, None)
    return GridArray(name, numbers, placement, (band, None, transform), array.dtype.itemsize == 1)
