"""The [habitat] table of a raster."""

from collections.abc import Mapping

from pydantic import Field

from ecodiffuse.api.types import Habitat
from ecodiffuse.case.habitats.table import GeographicTable, Locate
from ecodiffuse.case.schema import Entry
from ecodiffuse.errors import concerning
from ecodiffuse.habitat.landscape import RasterHabitat


class RasterTable(GeographicTable):
    raster: str
    band: int = Field(1, ge=1)
    variable: str | None = None
    lattice: bool | None = None
    clip: str | None = None
    layer: str | None = None
    select: dict[str, object] | None = None
    keep: str | None = None

    def build(self, locate: Locate, parameters: Mapping[str, Entry]) -> Habitat:
        path, clip = locate(self.raster), None if self.clip is None else locate(self.clip)
        with concerning("habitat"):
            return RasterHabitat(
                path, clip=clip, **self.model_dump(exclude={"raster", "clip"}, exclude_none=True)
            )
