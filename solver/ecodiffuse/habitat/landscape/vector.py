"""What the habitats from vector files share, whether they are drawn as polygons or as lines."""

import re
from collections.abc import Collection, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from math import inf
from pathlib import Path
from typing import Self

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.foreign import crs_text
from ecodiffuse.habitat.landscape.access import with_sidecars
from ecodiffuse.habitat.landscape.geo_table import VectorLike, vector_source
from ecodiffuse.habitat.mesh import Frame, Region


@dataclass(frozen=True)
class VectorHabitat:
    """Features of a file or an object, to be meshed. `Outline` and `Lines` explain the arguments."""

    path: VectorLike
    cell_size: float
    unit: str | None = None
    _: KW_ONLY
    crs: str | None = None
    layer: str | None = None
    select: Mapping[str, object] | None = None
    region_by: str | None = None
    refine: int = 0
    _fields: tuple[str, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        if not 0 < self.cell_size < inf:
            raise InputError(f"cell_size must be a positive number, and it is {self.cell_size}.")
        vars(self).update(path=vector_source(self.path, self.layer), crs=crs_text(self.crs))

    @property
    def files(self) -> tuple[Path, ...]:
        """The file, and those beside it that belong to it, such as a shapefile's ``.dbf`` and ``.prj``."""
        return with_sidecars(self.path)

    def with_fields(self, names: Collection[str]) -> Self:
        """Return this habitat, told which columns the model uses. The studies call this for you.

        Args:
            names: The columns that must have one number in every cell. Each becomes cell data under the
                name given here. Letter case matters only between columns that differ in nothing else.

        Example:
            >>> import json
            >>> from pathlib import Path
            >>> import ecodiffuse as ed
            >>> line = {"type": "LineString", "coordinates": [[0, 0], [2, 0]]}
            >>> hedge = {"type": "Feature", "properties": {"HEIGHT": 3}, "geometry": line}
            >>> _ = Path("hedge.geojson").write_text(json.dumps(hedge))
            >>> habitat = ed.Lines("hedge.geojson", cell_size=1, crs="none").with_fields(["height"])
            >>> habitat.share(0, 1).cell_data["height"]
            array([3., 3.])
        """
        return replace(self, _fields=tuple(sorted(set(names))))

    def _check_for_degrees(self, points: Floats, frame: Frame) -> None:
        """Refuse longitudes and latitudes that are taken for lengths because the file names no system."""
        numbers = points * frame.scale
        like_degrees = frame.crs is None and (np.abs(numbers) <= (360, 90)).all()
        if like_degrees and self.cell_size > np.ptp(numbers, axis=0).max():
            raise InputError(
                "it names no coordinate system, and cell_size is larger than the whole habitat. "
                'If its numbers are degrees, set crs = "EPSG:4326"; otherwise lower cell_size.'
            )


def named_region(name: str, cells: Ints) -> Region:
    """A region that also has a number, if its name is one."""
    return Region(name, int(name) if re.fullmatch(r"0|-?[1-9][0-9]*", name) else None, cells)
