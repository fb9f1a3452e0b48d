"""A habitat that is drawn as polygons."""

import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from math import inf
from pathlib import Path

import numpy as np

from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.landscape.access import Polygons, library, with_sidecars
from ecodiffuse.habitat.mesh import Frame, Mesh, Region
from ecodiffuse.machine import require_memory

BYTES_A_TRIANGLE = 1200


@dataclass(frozen=True)
class Outline:
    """The polygons of a GeoJSON file, a GeoPackage or a shapefile, meshed with sides of `cell_size`.

    `unit` is "m" or "km", for `cell_size` and for every result. `crs` overrides the file's coordinate
    system. `select` maps columns to the value, or values, of the features to keep. The values of the
    column `region_by` become regions.
    """

    path: str | Path
    cell_size: float
    unit: str | None = None
    _: KW_ONLY
    crs: str | None = None
    layer: str | None = None
    select: Mapping[str, object] | None = None
    region_by: str | None = None
    refine: int = 0

    def __post_init__(self) -> None:
        if not 0 < self.cell_size < inf:
            raise InputError(f"cell_size must be a positive number, and it is {self.cell_size}.")

    @property
    def files(self) -> tuple[Path, ...]:
        return with_sidecars(self.path)

    def share(self, rank: int, ranks: int) -> Mesh | None:
        if rank != 0:
            return None
        from ecodiffuse.habitat.landscape.faces import flatten, partition
        from ecodiffuse.habitat.landscape.features import read_features
        from ecodiffuse.habitat.landscape.projection import on_earth
        from ecodiffuse.habitat.landscape.triangles import triangulate

        with concerning(self.path):
            features = read_features(self.path, self.layer, self.select, self.region_by)
            shapes, frame = flatten(features.polygons, on_earth(self.crs or features.crs), self.unit)
            self._check_cell_size(shapes, frame)
            faces, members = partition(shapes, features.regions, self.cell_size)
            points, triangles, face_of = triangulate(faces, self.cell_size)
        regions = tuple(
            Region(name, _number(name), np.flatnonzero(np.isin(face_of, found)))
            for name, found in members.items()
        )
        return Mesh(points, triangles, "triangle", regions=regions, frame=frame, refine=self.refine)

    def _check_cell_size(self, shapes: Polygons, frame: Frame) -> None:
        shapely = library("shapely")
        bounds = shapely.total_bounds(shapes).reshape(2, 2) * frame.scale
        like_degrees = frame.crs is None and (np.abs(bounds) <= (360, 90)).all()
        if like_degrees and self.cell_size > np.ptp(bounds, axis=0).max():
            raise InputError(
                "it names no coordinate system, and cell_size is larger than the whole outline. "
                'If its numbers are degrees, set crs = "EPSG:4326"; otherwise lower cell_size.'
            )
        count = float(shapely.area(shapes).sum()) / self.cell_size / self.cell_size / (3**0.5 / 4)
        require_memory(
            count * BYTES_A_TRIANGLE,
            f"a cell_size of {self.cell_size:g} {frame.unit or 'map units'} "
            f"gives {count:.2g} triangles, which",
            "Raise cell_size, or check its unit.",
        )


def _number(name: str) -> int | None:
    return int(name) if re.fullmatch(r"0|-?[1-9][0-9]*", name) else None
