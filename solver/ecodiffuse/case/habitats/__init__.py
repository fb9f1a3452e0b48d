"""The kinds of [habitat] table. Each says which files it reads, and builds its habitat."""

from collections.abc import Mapping

from ecodiffuse.api.types import Habitat
from ecodiffuse.case.habitats.networks import NetworkTable, PatchesTable
from ecodiffuse.case.habitats.rasters import RasterTable
from ecodiffuse.case.habitats.table import ContinuousTable, GeographicTable, HabitatTable, Locate
from ecodiffuse.case.habitats.vectors import LinesTable, OutlineTable
from ecodiffuse.case.schema import Entry, Unchecked
from ecodiffuse.errors import InputError, suggest
from ecodiffuse.habitat import shapes
from ecodiffuse.habitat.files import read_mesh


class MeshTable(GeographicTable):
    mesh: str
    flatten: bool = False

    def build(self, locate: Locate, parameters: Mapping[str, Entry]) -> Habitat:
        return read_mesh(locate(self.mesh), **self.model_dump(exclude={"mesh"}))


class ShapeTable(ContinuousTable):
    shape: str

    def build(self, locate: Locate, parameters: Mapping[str, Entry]) -> Habitat:
        return getattr(shapes, self.shape.strip().title())(**self.model_dump(exclude={"shape"}))


class GridTable(ShapeTable):
    size: Unchecked = 1
    cells: Unchecked


class RoundTable(ShapeTable):
    radius: float = 1
    cell_size: float


_SHAPES: dict[str, type[HabitatTable]] = {
    "interval": GridTable,
    "rectangle": GridTable,
    "box": GridTable,
    "disc": RoundTable,
    "sphere": RoundTable,
}
_KINDS: dict[str, type[HabitatTable]] = {
    "mesh": MeshTable, "shape": ShapeTable, "outline": OutlineTable, "lines": LinesTable,
    "raster": RasterTable, "patches": PatchesTable, "nodes": NetworkTable, "edges": NetworkTable,
    "distances": NetworkTable,
}  # fmt: skip


def read_habitat(table: object) -> HabitatTable:
    given = {key.lower(): value for key, value in table.items()} if isinstance(table, dict) else {}
    kinds = {_KINDS[key]: key for key in given if key in _KINDS}
    if len(kinds) > 1:
        raise InputError(f"habitat: it has both {' and '.join(kinds.values())}. Keep one.")
    if not kinds:
        hint = next(
            (f" There is no key '{k}'. {h}" for k in given if (h := suggest(k, _KINDS)).endswith("?")), ""
        )
        raise InputError(f"habitat: it needs one of {', '.join(_KINDS)}.{hint}")
    (kind,) = kinds
    if kind is ShapeTable:
        if (shape := str(given["shape"]).strip().lower()) not in _SHAPES:
            raise InputError(
                f"habitat.shape: there is no shape '{given['shape']}'. {suggest(shape, _SHAPES)}"
            )
        kind = _SHAPES[shape]
    return kind.read(table, "habitat")
