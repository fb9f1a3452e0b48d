"""A copy of a GeoDataFrame, a GeoSeries or Shapely geometries, which stands in for a vector file."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import NDArray

from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.foreign import GeoObjects, crs_text, is_a, is_geo_object
from ecodiffuse.habitat.landscape.access import library

if TYPE_CHECKING:
    from pandas import Series


@dataclass(frozen=True, eq=False)
class GeoTable:
    """It holds only text and arrays of numbers, so that MPI ranks can compare their copies."""

    name: str
    """What messages call it."""
    shapes: tuple[str | None, ...] = field(repr=False)
    """In hexadecimal well-known binary, or None for a feature that has no geometry."""
    columns: Mapping[str, NDArray[np.generic] | tuple[str | None, ...]] = field(repr=False)
    crs: str | None = field(repr=False)

    def __str__(self) -> str:
        return self.name

    @property
    def arrays(self) -> dict[str, NDArray[np.generic]]:
        """The columns, as the reader of files gives them."""
        return {
            name: np.array(column, dtype=object) if isinstance(column, tuple) else column
            for name, column in self.columns.items()
        }


type VectorSource = str | Path | GeoTable
type VectorLike = VectorSource | GeoObjects
"""A vector file, a GeoDataFrame, a GeoSeries, a Shapely geometry, or a list of such objects."""


def vector_source(value: object, layer: str | None = None) -> VectorSource:
    """A path as it is, or a copy of the user's features."""
    if isinstance(value, str | os.PathLike):
        return value if isinstance(value, str | Path) else Path(value)
    table = value if isinstance(value, GeoTable) else _table(value)
    if layer is not None:
        raise InputError(f"{table} has no layers. Leave out layer; to choose among its features, use select.")
    return table


def _table(value: object) -> GeoTable:
    several = isinstance(value, list | tuple | np.ndarray) or is_a(value, "geopandas.array", "GeometryArray")
    items = list(cast("Iterable[Series]", value if several else [value]))
    name = "the list of geometries" if several else f"the {type(value).__name__}"
    for item in items:
        if not (is_geo_object(item) or (several and item is None)):
            raise InputError(
                f"{'an item of the list' if several else 'this'} is of type {type(item).__name__}. Give the "
                "path of a GIS file, or a GeoDataFrame, a GeoSeries, a Shapely geometry or a list of them."
            )
    shapes: list[object] = []
    columns: dict[str, list[object]] = {}
    systems = []
    with concerning(name):
        for item in items:
            if item is None or is_a(item, "shapely", "Geometry"):
                shapes.append(item)
                continue
            try:
                geometry = item.geometry
            except AttributeError:
                raise InputError(
                    "it has no active column of geometry. Choose one with set_geometry."
                ) from None
            for heading, column in _attributes(item).items():
                entries = columns.setdefault(heading, [])
                entries += [None] * (len(shapes) - len(entries)) + _entries(column)
            shapes += list(geometry)
            if geometry.crs is not None and geometry.crs not in systems:
                systems.append(geometry.crs)
        if len(systems) > 1:
            raise InputError("they are in different coordinate systems. Bring them into one with to_crs.")
    shapely = library("shapely")
    return GeoTable(
        name,
        tuple(shapely.to_wkb(shapely.force_2d(np.array(shapes, dtype=object)), hex=True)),
        {key: _column(entries + [None] * (len(shapes) - len(entries))) for key, entries in columns.items()},
        crs_text(systems[0]) if systems else None,
    )


def _attributes(features: "Series") -> dict[str, "Series"]:
    """The columns, and the named levels of the index, which a file would have as columns too."""
    index = features.index
    levels = {name: index.get_level_values(k).to_series() for k, name in enumerate(index.names) if name}
    columns = levels | (dict(features.items()) if features.ndim == 2 else {})
    return {str(name): column for name, column in columns.items() if column.dtype.name != "geometry"}


def _entries(column: "Series") -> list[object]:
    """The values, with None for those that are missing. NumPy's own numbers keep their precision."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return list(column.to_numpy())
    return [None if missing else value for value, missing in zip(column, column.isna(), strict=True)]


def _column(entries: list[object]) -> NDArray[np.generic] | tuple[str | None, ...]:
    """Numbers with NaN for a gap, or else text, as the reader of files gives them."""
    if all(entry is None or isinstance(entry, Real | np.bool_) for entry in entries):
        numbers = np.array([np.nan if entry is None else entry for entry in entries])
        return numbers.astype(float) if numbers.dtype == object else numbers
    return tuple(
        None if entry is None else entry.isoformat() if hasattr(entry, "isoformat") else str(entry)
        for entry in entries
    )
