"""The [habitat] tables of vector files from a GIS."""

from collections.abc import Mapping

from pydantic import Field

from ecodiffuse.api.types import Habitat
from ecodiffuse.case.habitats.table import GeographicTable, Locate
from ecodiffuse.case.schema import Entry
from ecodiffuse.habitat.landscape import Lines, Outline


class VectorTable(GeographicTable):
    cell_size: float = Field(gt=0)
    layer: str | None = None
    select: dict[str, object] | None = None
    region_by: str | None = None


class OutlineTable(VectorTable):
    outline: str
    largest: int | None = Field(None, ge=1)

    def build(self, locate: Locate, parameters: Mapping[str, Entry]) -> Habitat:
        return Outline(locate(self.outline), **self.model_dump(exclude={"outline"}))


class LinesTable(VectorTable):
    lines: str
    snap: float | None = Field(None, ge=0)

    def build(self, locate: Locate, parameters: Mapping[str, Entry]) -> Habitat:
        return Lines(locate(self.lines), **self.model_dump(exclude={"lines"}))
