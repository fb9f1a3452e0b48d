"""The points or polygons of a GIS file, as a node table."""

from collections.abc import Mapping

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import InputError, concerning, suggest
from ecodiffuse.habitat.landscape import projection
from ecodiffuse.habitat.landscape.access import Polygons, library
from ecodiffuse.habitat.landscape.features import polygons_in, read_stored
from ecodiffuse.habitat.tables.cells import keyword
from ecodiffuse.habitat.tables.positions import frame_for
from ecodiffuse.habitat.tables.sheet import Sheet


def map_sheet(path: str, layer: str | None, crs: str | None, unit: str | None) -> tuple[Sheet, str | None]:
    """The table, whose first two columns are the x and y of each feature, and the system that they are in."""
    shapely = library("shapely")
    with concerning(path):
        shapes, attributes, own_crs = _read(path, layer)
        crs = projection.georeferenced_crs(own_crs if crs is None else crs)
        for row in np.flatnonzero(shapely.get_dimensions(shapes) == 1)[:1]:
            raise InputError(
                f"feature {row + 1} is a line. A patch is a point or a polygon: remove or buffer it."
            )
        rows = np.flatnonzero(shapely.get_num_coordinates(shapes))
        if not len(rows):
            raise InputError("it has no points or polygons. Export the patches again.")
        measures = np.full((len(shapes), 3), np.nan)
        measures[rows] = _measure(shapes[rows], crs, unit)
    x, y, area = ([_cell(value) for value in column] for column in measures.T)
    table = {"x": x, "y": y} | {
        name: cells for name, cells in attributes.items() if keyword(name) not in ("x", "y")
    }
    if any(area) and "area" not in map(str.casefold, table):
        table["area"] = area
    return Sheet(path, ",", list(table), range(1, len(shapes) + 1), list(table.values())), crs


def _read(path: str, layer: str | None) -> tuple[Polygons, dict[str, list[str]], str | None]:
    """The geometries, the attributes as text, and the coordinate system."""
    shapes, columns, crs, keys = read_stored(path, lambda types: _layer(types, layer))
    table = columns | {name: values for name, values in keys.items() if name not in columns}
    attributes = {name: [_cell(value) for value in values] for name, values in table.items()}
    return library("shapely").from_wkb(shapes, on_invalid="fix"), attributes, crs


def _layer(kinds: Mapping[str, str | None], wanted: str | None) -> str:
    names = [name for name, kind in kinds.items() if kind and "Line" not in kind]
    if wanted is not None and wanted not in names:
        raise InputError(f"it has no layer '{wanted}' of points or polygons. {suggest(str(wanted), names)}")
    if not names:
        raise InputError("it has no layer of points or polygons. A patch is one or the other.")
    if wanted is None and len(names) > 1:
        raise InputError(f"it has several layers. Set layer to one of: {', '.join(names)}.")
    return wanted or names[0]


def _cell(value: object) -> str:
    if isinstance(value, float | np.floating | np.bool_):
        return "" if np.isnan(value) else str(value * 1).removesuffix(".0")
    return "" if value is None else str(value).strip()


def _measure(shapes: Polygons, crs: str | None, unit: str | None) -> Floats:
    """For each shape, its centroid in `crs` and its area in `unit` squared. A point's area is NaN."""
    shapely = library("shapely")
    vertices, areal = shapely.get_coordinates(shapes), shapely.get_dimensions(shapes) == 2
    if len(vertices) == len(shapes):
        return np.column_stack([vertices, np.full(len(shapes), np.nan)])
    frame = frame_for(vertices, crs, unit)
    if isinstance(frame, projection.EqualAreaFrame):
        shapes = shapely.transform(shapes, lambda xy: projection.transform(xy, crs, projection.DEGREES))
        centres = projection.transform(_centroids_on_sphere(shapes), projection.DEGREES, crs)
        areas = _geodesic_areas(shapes)
    else:
        centres, areas = shapely.get_coordinates(shapely.centroid(shapes)), shapely.area(shapes)
    return np.column_stack([centres, np.where(areal, areas / frame.scale**2, np.nan)])


def _centroids_on_sphere(shapes: Polygons) -> Floats:
    """Each is found in the shape's own tangent plane, so the antimeridian and the poles need no care."""
    shapely = library("shapely")
    degrees, owners = shapely.get_coordinates(shapes, return_index=True)
    lon, lat = np.radians(degrees).T
    directions = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    sums = np.add.reduceat(directions, np.flatnonzero(np.diff(owners, prepend=-1)))
    # The first axis of each basis is the normal of the plane.
    bases = np.linalg.qr(sums[:, :, None], mode="complete").Q
    bases *= np.sign(np.einsum("ki,ki->k", bases[:, :, 0], sums))[:, None, None]
    flat = shapely.set_coordinates(shapes.copy(), np.einsum("ki,kij->kj", directions, bases[owners, :, 1:]))
    centres = shapely.get_coordinates(shapely.centroid(flat))
    heights = np.sqrt(1 - (centres**2).sum(axis=1))
    x, y, z = np.einsum("kij,kj->ik", bases, np.column_stack([heights, centres]))
    return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))


def _geodesic_areas(shapes: Polygons) -> Floats:
    """In square metres, whichever way the rings turn."""
    shapely, ellipsoid = library("shapely"), library("pyproj").Geod(ellps="WGS84")
    polygons, owners = polygons_in(shapes)
    rings, within = shapely.get_rings(polygons, return_index=True)
    sizes = np.array([abs(ellipsoid.polygon_area_perimeter(*shapely.get_coordinates(r).T)[0]) for r in rings])
    is_hole = np.diff(within, prepend=-1) == 0
    return np.bincount(owners[within], np.where(is_hole, -sizes, sizes), len(shapes))
