"""Small GIS files for the tests, and measurements of meshes that share no code with the package."""

import json

import numpy as np
import pyogrio
import pyproj
import rasterio
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

UTM = "EPSG:32633"
EAST, NORTH = 500_000, 5_000_000
NORTH_UP = rasterio.Affine(100, 0, EAST, 0, -100, NORTH)


def plot(west, south, east, north):
    """A box in metres from a point on the zone's central meridian."""
    return shapely.box(EAST + west, NORTH + south, EAST + east, NORTH + north)


def vector(path, shapes, crs=UTM, layer=None, **columns):
    pyogrio.raw.write(
        path,
        shapely.to_wkb(shapes),
        [
            np.array(values, dtype=object if isinstance(values[0], str) else None)
            for values in columns.values()
        ],
        list(columns),
        crs=crs,
        layer=layer,
        geometry_type="Unknown" if path.suffix != ".shp" else shapes[0].geom_type.removeprefix("Multi"),
    )
    return path


def geojson(path, *rings, encoding="utf-8", **members):
    """One polygon for each ring, written exactly as given."""
    shape = {"type": "MultiPolygon", "coordinates": [[np.asarray(ring, float).tolist()] for ring in rings]}
    feature = {"type": "Feature", "properties": {"name": "Forêt"}, "geometry": shape}
    document = {"type": "FeatureCollection", "features": [feature], **members}
    path.write_text(json.dumps(document, ensure_ascii=False), encoding=encoding)
    return path


def geotiff(path, values, transform=NORTH_UP, crs=UTM, **options):
    values = np.array(values, ndmin=3)
    count, height, width = values.shape
    with rasterio.open(
        path, "w", "GTiff", width, height, count, crs, transform, values.dtype, **options
    ) as file:
        file.write(values)
    return path


def areas(mesh):
    corners = mesh.points[mesh.cells]
    return np.linalg.det(corners[:, 1:] - corners[:, :1]) / 2


def bounds(mesh):
    return np.array([mesh.points.min(axis=0), mesh.points.max(axis=0)])


def _edges(mesh):
    pairs = np.sort(mesh.cells[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2))
    return np.unique(pairs, axis=0, return_counts=True)


def pieces(mesh):
    edges, _ = _edges(mesh)
    return connected_components(coo_array((np.ones(len(edges)), edges.T), (len(mesh.points),) * 2))[0]


def shore(mesh):
    """The length of the edges that only one triangle has. A crack adds to it."""
    edges, uses = _edges(mesh)
    return np.linalg.norm(np.diff(mesh.points[edges[uses == 1]], axis=1), axis=2).sum()


def smallest_angle(mesh):
    corners = mesh.points[mesh.cells] @ [1, 1j]
    turns = (np.roll(corners, 1, axis=1) - corners) / (np.roll(corners, -1, axis=1) - corners)
    return np.abs(np.angle(turns, deg=True)).min()


def zone_area(degrees, south, north):
    """The km² between two parallels of WGS 84, over some degrees of longitude, in closed form."""
    earth = pyproj.Geod(ellps="WGS84")
    e, sine = np.sqrt(earth.es), np.sin(np.radians([south, north]))
    from_equator = earth.b**2 / 2 * (sine / (1 - (e * sine) ** 2) + np.arctanh(e * sine) / e)
    return np.radians(degrees) * np.diff(from_equator)[0] / 1e6


def ascii_grid(path, values, west=0, south=0, cellsize=10, nodata=None):
    height, width = np.shape(values)
    header = f"ncols {width}\nnrows {height}\nxllcorner {west}\nyllcorner {south}\ncellsize {cellsize}"
    if nodata is not None:
        header += f"\nNODATA_value {nodata}"
    np.savetxt(path, values, "%.10g", header=header, comments="")
    return path
