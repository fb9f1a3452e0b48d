"""What each of a user's files is, judged by its content."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.files.formats import EXTENSIONS, recognise
from ecodiffuse.habitat.paths import local_file
from ecodiffuse.habitat.tables.cells import is_number
from ecodiffuse.habitat.tables.edges import is_edge_header
from ecodiffuse.habitat.tables.files import kind_of, read_tables
from ecodiffuse.habitat.tables.nodes import is_node_header
from ecodiffuse.habitat.tables.sheet import Sheet
from ecodiffuse.habitat.tables.square import read_square

_RASTERS = {".tif", ".tiff", ".asc", ".nc", ".nc4", ".img", ".bil", ".grd"}
_NOT_TABLES = {".geo", ".h5", *" ".join(EXTENSIONS.values()).split()}


def sort_by_role(paths: Sequence[Path]) -> tuple[dict[str, Path], list[Path]]:
    """The files by the key of [habitat] that takes each, and apart from them the rasters."""
    files: dict[str, Path] = {}
    rasters = []
    for path in dict.fromkeys(paths):
        if (role := _role(path)) == "raster":
            rasters.append(path)
        elif files.setdefault(role, path) != path:
            raise InputError(
                f"{files[role]} and {path} would both be the habitat's {role}. Give one of them."
            )
    return files, rasters


def _role(path: Path) -> str:
    with concerning(path):
        local_file(path)
        if kind_of(path) == "map":
            return _role_of_map(path)
        if path.suffix.lower() in _RASTERS or _is_ascii_grid(path):
            return "raster"
        if path.suffix.lower() in _NOT_TABLES:
            recognise(path)  # if it is no mesh either, this says why
    with suppress(InputError):
        recognise(path)
        return "mesh"
    return _role_of_table(path)


def _is_ascii_grid(path: Path) -> bool:
    from ecodiffuse.habitat.landscape.ascii_grid import is_ascii_grid

    return is_ascii_grid(path)


def _role_of_map(path: Path) -> str:
    from ecodiffuse.habitat.landscape.features import LINES, POINTS, POLYGONS, read_layer

    faults = []
    for kind in (POLYGONS, LINES, POINTS):
        try:
            read_layer(path, first_layer(path, kind.name), None, kind)
        except InputError as fault:
            faults.append(fault)
        else:
            return kind.key
    raise faults[0]


def first_layer(path: Path, geometry: str) -> str | None:
    """Of a GeoPackage that has several layers with this type of geometry."""
    layers = layers_of(path, geometry)
    return layers[0] if len(layers) > 1 else None


def layers_of(path: Path, geometry: str) -> list[str]:
    from ecodiffuse.habitat.landscape.features import layer_types

    return [
        name for name, kind in layer_types(path).items() if kind and (geometry in kind or kind == "Unknown")
    ]


def _role_of_table(path: Path) -> str:
    def is_header(words: set[str]) -> bool:
        return is_edge_header(words) or is_node_header(words, None)

    table = read_tables({"table": (path, is_header)}, None)["table"]
    with suppress(InputError):
        if Sheet.parse(table, is_edge_header).header:
            return "edges"
    with suppress(InputError):
        values = read_square(table, None).values
        if len(values) > 1 and not (values.diagonal() > 0).any():
            return "distances"
    sheet = Sheet.parse(table, is_header)
    bare_links = sheet.header is None and len(sheet.columns) in (2, 3) and is_number(sheet.columns[0][0])
    return "edges" if bare_links else "nodes"
