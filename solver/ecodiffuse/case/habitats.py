"""The kinds of [habitat] table. Each says which files it reads, and builds its habitat."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from ecodiffuse.api.problem import VaryingNetwork
from ecodiffuse.case.schema import Table
from ecodiffuse.errors import InputError, concerning, suggest
from ecodiffuse.habitat import shapes
from ecodiffuse.habitat.files import read_mesh
from ecodiffuse.habitat.landscape import Outline, RasterHabitat
from ecodiffuse.habitat.patches import patches
from ecodiffuse.habitat.tables import read_network
from ecodiffuse.model.formula import Formula

type Locate = Callable[[str], Path]


class Habitat(Table):
    def build(self, locate: Locate, parameters: Mapping[str, Any]) -> Any:
        raise NotImplementedError


class Continuous(Habitat):
    refine: int = Field(0, ge=0)


class Mapped(Continuous):
    crs: str | None = None
    unit: str | None = None


class MeshFile(Mapped):
    mesh: str
    flatten: bool = False

    def build(self, locate: Locate, parameters: Mapping[str, Any]) -> Any:
        return read_mesh(locate(self.mesh), **self.model_dump(exclude={"mesh"}))


class Polygons(Mapped):
    outline: str
    cell_size: float = Field(gt=0)
    layer: str | None = None
    select: dict[str, Any] | None = None
    region_by: str | None = None

    def build(self, locate: Locate, parameters: Mapping[str, Any]) -> Any:
        return Outline(locate(self.outline), **self.model_dump(exclude={"outline"}))


class Pixels(Mapped):
    raster: str
    band: int = Field(1, ge=1)

    def build(self, locate: Locate, parameters: Mapping[str, Any]) -> Any:
        return RasterHabitat(locate(self.raster), **self.model_dump(exclude={"raster"}))


class Shape(Continuous):
    shape: str

    def build(self, locate: Locate, parameters: Mapping[str, Any]) -> Any:
        return getattr(shapes, self.shape.strip().title())(**self.model_dump(exclude={"shape"}))


class Block(Shape):
    size: Any = 1
    cells: Any


class Round(Shape):
    radius: float = 1
    cell_size: float


class Patches(Habitat):
    patches: int
    topology: str = "ring"

    def build(self, locate: Locate, parameters: Mapping[str, Any]) -> Any:
        with concerning("habitat.patches" if self.topology == "ring" else "habitat"):
            return patches(self.patches, self.topology)


class Tables(Habitat):
    nodes: str | None = None
    edges: str | None = None
    directed: bool = False
    kernel: str | float | None = None
    cutoff: float | None = None

    def build(self, locate: Locate, parameters: Mapping[str, Any]) -> Any:
        files = [locate(name) if name is not None else None for name in (self.nodes, self.edges)]
        kernel = None if self.kernel is None else str(self.kernel)
        read = partial(read_network, *files, directed=self.directed, kernel=kernel, cutoff=self.cutoff)
        with concerning("habitat.kernel"):
            named = Formula.parse(kernel).names if kernel else []
        if any(np.ndim(parameters.get(name, 0)) for name in named):
            return VaryingNetwork(lambda member: read(parameters=member))
        return read(parameters={name: value for name, value in parameters.items() if not np.ndim(value)})


_SHAPES: dict[str, type[Habitat]] = {
    "interval": Block,
    "rectangle": Block,
    "box": Block,
    "disc": Round,
    "sphere": Round,
}
_KINDS: dict[str, type[Habitat]] = {
    "mesh": MeshFile, "shape": Shape, "outline": Polygons, "raster": Pixels,
    "patches": Patches, "nodes": Tables, "edges": Tables,
}  # fmt: skip


def read_habitat(table: Any) -> Habitat:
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
    if kind is Shape:
        if (shape := str(given["shape"]).strip().lower()) not in _SHAPES:
            raise InputError(
                f"habitat.shape: there is no shape '{given['shape']}'. {suggest(shape, _SHAPES)}"
            )
        kind = _SHAPES[shape]
    return kind.read(table, "habitat")
