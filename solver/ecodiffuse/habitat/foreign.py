"""The objects of other libraries, recognised and typed without importing those libraries."""

import sys
from collections.abc import Mapping, Sequence
from typing import Protocol


class MeshioMesh(Protocol):
    """A `meshio.Mesh`."""

    @property
    def cells_dict(self) -> Mapping[str, object]: ...


class VtkDataSet(Protocol):
    """A data set of PyVista or VTK."""

    def GetNumberOfCells(self) -> int: ...


class GeoObject(Protocol):
    """A GeoDataFrame, a GeoSeries or a Shapely geometry."""

    @property
    def __geo_interface__(self) -> Mapping[str, object]: ...


type GeoObjects = GeoObject | Sequence[GeoObject]


def is_a(value: object, module: str, *classes: str) -> bool:
    """Whether the value is of one of these classes. It cannot be, unless their module has been imported."""
    loaded = sys.modules.get(module)
    return isinstance(value, tuple(getattr(loaded, name) for name in classes if hasattr(loaded, name)))


def is_geo_object(value: object) -> bool:
    return is_a(value, "geopandas", "GeoDataFrame", "GeoSeries") or is_a(value, "shapely", "Geometry")


def is_xarray(value: object) -> bool:
    return is_a(value, "xarray", "DataArray", "Dataset")


def crs_text(crs: object) -> str | None:
    """A coordinate system as text, also if it is an EPSG number or an object of pyproj or rasterio."""
    return None if crs is None else crs.to_string() if hasattr(crs, "to_string") else str(crs)
