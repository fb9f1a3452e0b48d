"""An xarray grid, read as the NetCDF file that it would be saved as.

The classes here give it as much of netCDF4's interface as the NetCDF reader uses.
"""

from collections.abc import Hashable, Mapping
from types import SimpleNamespace
from typing import TYPE_CHECKING, cast

import numpy as np

from ecodiffuse.errors import InputError
from ecodiffuse.habitat.landscape import cf, netcdf
from ecodiffuse.habitat.landscape.grid_array import GridArray, room_for

if TYPE_CHECKING:
    import netCDF4
    import xarray


class _Variable:
    """Its attributes are those of the NetCDF variable. Values load only when they are indexed."""

    def __init__(self, name: Hashable, variable: "xarray.Variable", group: "_Dataset") -> None:
        self._variable, self._group, self._attributes = variable, group, _attributes(variable)
        self.name, self.dimensions = str(name), tuple(map(str, variable.dims))
        self.shape, self.ndim, self.size = variable.shape, variable.ndim, variable.size
        stored_as: dict[str, np.dtype] = {"bool": np.dtype(np.uint8), "float16": np.dtype(np.float32)}
        self.dtype = self.datatype = stored_as.get(variable.dtype.name, variable.dtype)

    def __getattr__(self, attribute: str) -> object:
        if attribute not in self._attributes:
            raise AttributeError(attribute)
        return self._attributes[attribute]

    def __getitem__(self, index: slice | tuple[int | slice, ...]) -> np.ndarray:
        return np.asarray(self._variable[index].values, self.dtype)

    def ncattrs(self) -> list[str]:
        return list(self._attributes)

    def getncattr(self, attribute: str) -> object:
        return self._attributes[attribute]

    def get_dims(self) -> list[SimpleNamespace]:
        return [SimpleNamespace(name=name) for name in self.dimensions]

    def group(self) -> "_Dataset":
        return self._group


class _Dataset:
    path, parent = "/", None

    def __init__(self, variables: Mapping[Hashable, "xarray.Variable"]) -> None:
        self.groups: dict[str, _Dataset] = {}
        self.variables = {str(name): _Variable(name, variable, self) for name, variable in variables.items()}


def has_coordinates(grid: object) -> bool:
    """Whether some variable says where its pixels lie. A curvilinear grid is refused."""
    variables = _as_netcdf(grid).variables.values()
    if any(cf.horizontal_axes(variable) for variable in variables):
        return True
    for variable in variables:
        cf.refuse_curvilinear(variable)
    return False


def labelled_grid(name: str, grid: object, band: int, variable: str | None) -> GridArray:
    dataset = _as_netcdf(grid)
    chosen, x, y = netcdf.chosen_grid(dataset, variable)
    place, stored = netcdf.placement(chosen, x, y), netcdf.stored_band(chosen, x, y, band)
    numbers = room_for(place.height, place.width, chosen.dtype)
    stored.read(slice(0, place.height), slice(0, place.width), cast("np.ndarray", numbers))
    return GridArray(
        name, numbers, place, (band, variable, None), stored.may_be_bytes, stored.scale, stored.offset
    )


def require_grid_mapping(grid: object) -> None:
    """Refuse a DataArray that has left its coordinate system behind in the Dataset that it came from."""
    variables = _as_netcdf(grid).variables
    for variable in variables.values():
        mapping = cf.mapping_name(variable)
        if mapping and mapping not in variables:
            raise InputError(
                f"its coordinate system is in the variable '{mapping}', which it does not carry. "
                'Give the whole Dataset and variable, open the file with decode_coords="all", or give crs.'
            )


def _as_netcdf(grid: object) -> "netCDF4.Dataset":
    labelled = cast("xarray.DataArray", grid)
    if hasattr(type(grid), "data_vars"):
        variables = dict(labelled.variables)
    else:
        name = "values" if labelled.name is None or labelled.name in labelled.coords else labelled.name
        variables = {**labelled.coords.variables, name: labelled.variable}
    return cast("netCDF4.Dataset", _Dataset(variables))


def _attributes(variable: "xarray.Variable") -> dict[str, object]:
    """Those that still describe the values, once xarray has decoded them."""
    encoding = variable.encoding
    attributes = {key: encoding[key] for key in ("grid_mapping", "bounds") if key in encoding}
    attributes |= {str(key): value for key, value in variable.attrs.items() if value is not None}
    scale, offset = (
        float(np.ravel(encoding.get(*pair))[0]) for pair in (("scale_factor", 1), ("add_offset", 0))
    )
    if (scale, offset) == (1, 0):
        return attributes
    # xarray unpacks the values, but leaves their limits packed. Half a step allows for its rounding.
    given = attributes.get("valid_range", [attributes.get("valid_min"), attributes.get("valid_max")])
    if any(isinstance(limit, int | np.integer) for limit in given):
        low, high = np.array(given, dtype=float)  # None becomes NaN, which excludes nothing
        limits = np.array([low - 0.5, high + 0.5]) * scale + offset
        attributes["valid_range"] = limits if scale > 0 else limits[::-1]
    return attributes
