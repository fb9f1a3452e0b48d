"""The [habitat] table of a raster."""

from collections.abc import Mapping

from pydantic import Field

from ecodiffuse.api.types import Habitat
from ecodiffuse.case.habitats.table import GeographicTable, Locate
from ecodiffuse.case.schema import Entry
from ecodiffuse.habitat.landscape import RasterHabitat


class RasterTable(GeographicTable):
    raster: str
    band: int = Field(1, ge=1)
    variable: str | None = None

    def build(self, locate: Locate, parameters: Mapping[str, Entry]) -> Habitat:
        return RasterHabitat(locate(self.raster), **self.model_dump(exclude={"raster"}))
