"""The polygons or lines of a vector file, with the attributes that pick and group them."""

import json
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecodiffuse.arrays import Ints
from ecodiffuse.errors import InputError, suggest
from ecodiffuse.habitat.landscape.access import Geometries, Polygons, library
from ecodiffuse.habitat.landscape.geo_table import GeoTable, VectorSource
from ecodiffuse.habitat.paths import local_file
from ecodiffuse.text import read_text

SHAPEFILE, GEOPACKAGE, ZIP = b"\0\0\x27\x0a", b"SQLi", b"PK\3\4"
GEOJSON_KEYS = {"features", "geometry", "geometries", "coordinates"}


@dataclass(frozen=True)
class GeometryKind:
    """A kind of geometry, and the key of [habitat] that takes it."""

    noun: str
    name: str
    """As in GeoJSON, where the type with several parts is this with "Multi" before it."""
    dimension: int
    key: str


POLYGONS = GeometryKind("polygon", "Polygon", 2, "outline")
LINES = GeometryKind("line", "LineString", 1, "lines")
POINTS = GeometryKind("point", "Point", 0, "nodes")
_KINDS = (POLYGONS, LINES, POINTS)
_REMEDY_IN_PYTHON = {
    POLYGONS: "give it to Outline",
    LINES: "give it to Lines",
    POINTS: "make areas of them with buffer, or patches with network",
}


@dataclass(frozen=True, eq=False)
class Features:
    """Single shapely polygons in the file's coordinates, each with the name of its region or None."""

    polygons: Polygons
    regions: list[str | None]
    crs: str | None


@dataclass(frozen=True, eq=False)
class Layer:
    """Single shapely geometries of one kind in the file's coordinates, with the attributes of each."""

    shapes: Geometries
    numbers: Ints
    """The feature that each is a part of, counting from 1."""
    columns: Mapping[str, NDArray[np.generic]]
    crs: str | None

    def regions(self, region_by: str | None) -> list[str | None]:
        """The name of each shape's region, or None."""
        return _column(self.columns, region_by, "region_by") if region_by else [None] * len(self.shapes)


def read_features(
    path: VectorSource, layer: str | None, select: Mapping[str, object] | None, region_by: str | None
) -> Features:
    found = read_layer(path, layer, select, POLYGONS)
    return Features(found.shapes, found.regions(region_by), found.crs)


class StoredLayer(NamedTuple):
    """A layer as its file holds it."""

    shapes: NDArray[np.object_]
    """In well-known binary, or None for a feature that has no geometry."""
    columns: dict[str, NDArray[np.generic]]
    crs: str | None
    keys: dict[str, Ints]
    """A GeoPackage keeps its primary key, which may be an id, apart from the other columns."""


def read_stored(
    path: str | Path, choose: Callable[[Mapping[str, str | None]], str], kind: GeometryKind = POLYGONS
) -> StoredLayer:
    """`choose` picks a layer, given each one's type of geometry. GeoJSON of this `kind` is checked first."""
    pyogrio = library("pyogrio")
    with _explained_faults():
        source = _source(local_file(path), kind)
        layer = choose(dict(pyogrio.list_layers(source))) if isinstance(source, str) else None
        about, keys, shapes, columns = pyogrio.raw.read(
            source, layer=layer, force_2d=True, datetime_as_string=True, return_fids=True
        )
        key_name = layer and pyogrio.read_info(source, layer=layer)["fid_column"]
    if Path(path).suffix.lower() == ".shp" and None in shapes:
        _check_shapefile_length(Path(path))
    table = dict(zip(about["fields"], columns, strict=True))
    return StoredLayer(shapes, table, about["crs"], {key_name: keys} if key_name else {})


def layer_types(path: str | Path) -> dict[str, str | None]:
    """The type of geometry in each layer. GeoJSON has no layers."""
    with _explained_faults():
        source = _source(local_file(path))
        return dict(library("pyogrio").list_layers(source)) if isinstance(source, str) else {}


@contextmanager
def _explained_faults() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # of open rings and M values, both dealt with
            yield
    except (RuntimeError, OSError, UnicodeError, zipfile.BadZipFile) as error:
        cause = "a shapefile needs its .shx file beside it" if ".shx" in str(error) else error
        raise InputError(f"it cannot be read ({cause}). Copy or export it again.") from None


def read_layer(
    path: VectorSource, layer: str | None, select: Mapping[str, object] | None, kind: GeometryKind
) -> Layer:
    shapely = library("shapely")
    if isinstance(path, GeoTable):
        shapes, table, crs = np.array(path.shapes, dtype=object), path.arrays, path.crs
    else:
        shapes, table, crs, _ = read_stored(path, lambda types: _layer(types, layer, kind), kind)
    rows = np.arange(len(shapes))
    for column, wanted in (select or {}).items():
        rows = rows[_matching(_column(table, column, "select"), rows, column, wanted)]
    with np.errstate(invalid="ignore"):
        geometries = shapely.from_wkb(shapes[rows], on_invalid="fix")
    for row in rows[shapely.is_missing(geometries)]:
        if shapes[row] is not None:
            raise InputError(f"feature {row + 1} has a geometry that cannot be read. Mend it in a GIS.")
    parts, owners = _parts_in(geometries, kind)
    if not len(parts):
        advice = _advice(geometries, in_file=not isinstance(path, GeoTable))
        raise InputError(f"it has no {kind.noun}s{' among those selected' * bool(select)}. {advice}")
    rows = rows[owners]
    return Layer(parts, rows + 1, {name: values[rows] for name, values in table.items()}, crs)


def polygons_in(shapes: Polygons | Sequence[object]) -> tuple[Polygons, Ints]:
    """The single polygons among some geometries, and the geometry that each came from."""
    return _parts_in(shapes, POLYGONS)


def _parts_in(shapes: Geometries | Sequence[object], kind: GeometryKind) -> tuple[Geometries, Ints]:
    shapely = library("shapely")
    parts, owners = shapely.get_parts(shapes, return_index=True)
    while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
        parts, within = shapely.get_parts(parts, return_index=True)
        owners = owners[within]
    kept = (shapely.get_dimensions(parts) == kind.dimension) & ~shapely.is_empty(parts)
    return parts[kept], owners[kept]


def _advice(geometries: Geometries, *, in_file: bool) -> str:
    """Name the key, or for an object the class, that takes what it does hold."""
    for kind in _KINDS:
        if len(parts := _parts_in(geometries, kind)[0]):
            remedy = f"give it as `{kind.key}` in [habitat]" if in_file else _REMEDY_IN_PYTHON[kind]
            advice = f"It has {kind.noun}s, so {remedy}."
            if kind is LINES and library("shapely").is_closed(parts).any():
                advice += " If you mean the area inside them, turn them into polygons in a GIS."
            return advice
    return f"It holds no geometry at all. {'Export it again' if in_file else 'Check how it was made'}."


def _source(file: Path, kind: GeometryKind = POLYGONS) -> str | bytes:
    """What to hand to GDAL. Some of its other formats refer to servers, so the content must be known."""
    with file.open("rb") as stream:
        start = stream.read(4)
    if start in (SHAPEFILE, GEOPACKAGE):
        return str(file)
    if start != ZIP:
        return _geojson(file, kind)
    with zipfile.ZipFile(file) as archive:
        names = [name for name in archive.namelist() if name.lower().endswith(".shp")]
        names = [name for name in names if archive.read(name).startswith(SHAPEFILE)]
    if len(names) != 1:
        raise InputError(f"the archive holds {len(names)} shapefiles. Unpack it and name one file.")
    return f"/vsizip/{{{file}}}/{names[0]}"


def _geojson(file: Path, kind: GeometryKind = POLYGONS) -> bytes:
    """GeoJSON in any encoding, as the plain ASCII that GDAL is sure to read."""
    try:
        document = json.loads(read_text(file))
    except (ValueError, RecursionError) as error:
        cause = str(error).removeprefix(f"{file}: ").partition(". ")[0]
        raise InputError(
            f"it is not a GeoPackage, a shapefile (.shp) or whole GeoJSON ({cause}). Export it as one."
        ) from None
    if not isinstance(document, dict) or not document.keys() & GEOJSON_KEYS:
        raise InputError("it is JSON, but not GeoJSON. Export it as GeoJSON or as a GeoPackage.")
    _check_geojson(document, kind)
    return json.dumps(document).encode()


def _check_geojson(member: object, kind: GeometryKind) -> None:
    """Refuse a linked crs, which GDAL would fetch, and a malformed shape, which it would silently skip."""
    if not isinstance(member, dict):
        return
    crs = member.get("crs")
    if isinstance(crs, dict) and str(crs.get("type")).lower().startswith(("link", "url")):
        raise InputError("its crs is a link, which is not followed. Remove it and set crs in the case.")
    depths = {kind.name: kind.dimension + 1, f"Multi{kind.name}": kind.dimension + 2}
    shape, depth = member.get("coordinates"), depths.get(str(member.get("type")))
    if depth and not _is_vertex_array(shape, depth):
        form = "rings" if kind is POLYGONS else "made"
        raise InputError(
            f"the {kind.noun} {json.dumps(shape)[:60]}… is not {form} of vertices. Mend or remove it."
        )
    for key in ("features", "geometry", "geometries"):
        for part in parts if isinstance(parts := member.get(key), list) else [parts]:
            _check_geojson(part, kind)


def _is_vertex_array(item: object, depth: int) -> bool:
    """Whether this is lists within lists, `depth` deep, with a vertex in each of the innermost."""
    if not isinstance(item, list):
        return False
    if depth == 1:
        return len(item) >= 2 and all(isinstance(number, int | float) for number in item[:2])
    return all(_is_vertex_array(part, depth - 1) for part in item)


def _check_shapefile_length(shapefile: Path) -> None:
    """Refuse a truncated shapefile, whose missing shapes GDAL would return as empty ones.

    Bytes 24 to 27 of the header hold the length of the file, in 16-bit words.
    """
    with shapefile.open("rb") as stream:
        if 2 * int.from_bytes(stream.read(28)[24:]) > shapefile.stat().st_size:
            raise InputError("it is cut short. Copy or export it again.")


def _layer(types: Mapping[str, str | None], wanted: str | None, kind: GeometryKind = POLYGONS) -> str:
    maps = [name for name, geometry in types.items() if geometry]
    if wanted is not None:
        if wanted not in maps:
            raise InputError(f"it has no layer '{wanted}'. {suggest(str(wanted), maps)}")
        return wanted
    others = [other.name for other in _KINDS if other is not kind]
    fitting = [name for name in maps if not any(other in str(types[name]) for other in others)] or maps
    if not fitting:
        raise InputError(f"it has no layer of {kind.noun}s.")
    if len(fitting) > 1:
        raise InputError(f"it has several layers. Set layer to one of: {', '.join(fitting)}.")
    return fitting[0]


def _text(value: object) -> str | None:
    """One spelling for 3, 3.0 and "3": a column of integers with a gap arrives as floats."""
    if isinstance(value, float | np.floating):
        return None if np.isnan(value) else str(value).removesuffix(".0")
    return None if value is None else str(value).strip() or None


def _column(table: Mapping[str, Iterable[object]], name: str, key: str) -> list[str | None]:
    found = [name] if name in table else [other for other in table if other.lower() == name.lower()]
    if not found:
        raise InputError(f"{key} names the column '{name}', which it does not have. {suggest(name, table)}")
    return [_text(value) for value in table[found[0]]]


def _matching(values: list[str | None], rows: Ints, column: str, wanted: object) -> list[bool]:
    choices = [_text(choice) for choice in (wanted if isinstance(wanted, list | tuple | set) else [wanted])]
    present = sorted({value for row in rows if (value := values[row])})
    for choice in choices or [None]:
        if choice not in present:
            raise InputError(
                f"select finds no feature whose {column} is '{choice}'. {suggest(str(choice), present)}"
            )
    return [values[row] in choices for row in rows]
