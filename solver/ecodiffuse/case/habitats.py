"""The kinds of [habitat] table. Each says which files it reads, and builds its habitat."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

import numpy as np
from pydantic import Field

from ecodiffuse.api.problem import VaryingNetwork
from ecodiffuse.api.types import Habitat
from ecodiffuse.case.schema import CaseTable, Entry, Unchecked
from ecodiffuse.errors import InputError, concerning, suggest
from ecodiffuse.habitat import shapes
from ecodiffuse.habitat.files import read_mesh
from ecodiffuse.habitat.landscape import Outline, RasterHabitat
from ecodiffuse.habitat.patches import patches
from ecodiffuse.habitat.tables import read_network
from ecodiffuse.model.formula import Formula

type Locate = Callable[[str], Path]
"""Finds a file that the case names, and notes that the case reads it."""


class HabitatTable(CaseTable):
    def build(self, locate: Locate, parameters: Mapping[str, Entry]) -> Habitat | VaryingNetwork:
        raise NotImplementedError


class ContinuousTable(HabitatTable):
    refine: int = Field(0, ge=0)


class GeographicTable(ContinuousTable):
    crs: str | None = None
    unit: str | None = None


class MeshTable(GeographicTable):
    mesh: str
    flatten: bool = False

    def build(self, locate: Locate, parameters: Mapping[str, Entry]) -> Habitat:
        return read_mesh(locate(self.mesh), **self.model_dump(exclude={"mesh"}))


class OutlineTable(GeographicTable):
    outline: str
    cell_size: float = Field(gt=0)
    layer: str | None = None
    select: dict[str, object] | None = None
    region_by: str | None = None

    def build(self, locate: Locate, parameters: Mapping[str, Entry]) -> Habitat:
        return Outline(locate(self.outline), **self.model_dump(exclude={"outline"}))


class RasterTable(GeographicTable):
    raster: str
    band: int = Field(1, ge=1)

    def build(self, locate: Locate, parameters: Mapping[str, Entry]) -> Habitat:
        return RasterHabitat(locate(self.raster), **self.model_dump(exclude={"raster"}))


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


class PatchesTable(HabitatTable):
    patches: int
    topology: str = "ring"

    def build(self, locate: Locate, parameters: Mapping[str, Entry]) -> Habitat:
        with concerning("habitat.patches" if self.topology == "ring" else "habitat"):
            return patches(self.patches, self.topology)


class NetworkTable(HabitatTable):
    nodes: str | None = None
    edges: str | None = None
    directed: bool = False
    kernel: str | float | None = None
    cutoff: float | None = None

    def build(self, locate: Locate, parameters: Mapping[str, Entry]) -> Habitat | VaryingNetwork:
        files = [locate(name) if name is not None else None for name in (self.nodes, self.edges)]
        kernel = None if self.kernel is None else str(self.kernel)
        read = partial(read_network, *files, directed=self.directed, kernel=kernel, cutoff=self.cutoff)
        with concerning("habitat.kernel"):
            named = Formula.parse(kernel).names if kernel else []
        single = {name: float(v) for name, v in parameters.items() if isinstance(v, int | float | np.number)}
        if any(name in parameters and name not in single for name in named):
            return VaryingNetwork(lambda member: read(parameters=member))
        return read(parameters=single)


_SHAPES: dict[str, type[HabitatTable]] = {
    "interval": GridTable,
    "rectangle": GridTable,
    "box": GridTable,
    "disc": RoundTable,
    "sphere": RoundTable,
}
_KINDS: dict[str, type[HabitatTable]] = {
    "mesh": MeshTable, "shape": ShapeTable, "outline": OutlineTable, "raster": RasterTable,
    "patches": PatchesTable, "nodes": NetworkTable, "edges": NetworkTable,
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
