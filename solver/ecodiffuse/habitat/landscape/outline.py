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

_BYTES_PER_TRIANGLE = 1200
"""A rough size for the check on memory, which includes Gmsh's own data."""
_EQUILATERAL_AREA = 3**0.5 / 4


@dataclass(frozen=True)
class Outline:
    """A habitat that is drawn as polygons in a GIS file, meshed with triangles.

    The habitat is the union of the polygons, with their holes and islands. Polygons with a common border are
    joined, and those that touch only at a point are not. Longitude and latitude, and projections that
    distort the habitat, are converted to an equal-area projection about its centre.

    It needs the ``gis`` extra. The file is read when a study starts, and faults in it are reported then.

    Args:
        path: A GeoJSON file, a GeoPackage, or a shapefile, which may be zipped.
        cell_size: The side of a triangle, in ``unit``. Triangles are smaller where the outline is detailed.
        unit: ``"m"`` or ``"km"``. It is the unit of ``cell_size``, of ``x`` and ``y``, and of the lengths in
            D and in densities. The default is metres, or the file's own numbers if it has no coordinate
            system.
        crs: A coordinate system that overrides the file's, as a code such as ``"EPSG:4326"``, WKT or a PROJ
            string. With ``"none"`` the coordinates are plain numbers.
        layer: The layer to read, if the file has several with polygons.
        select: The features to keep, as a value or a list of values for each of some columns, such as
            ``{"name": ["Ash", "Elm"], "year": 1990}``. Every column must match.
        region_by: A column whose values become regions, for use in ``Regions``.
        refine: How many times to halve every edge afterwards. Each time makes four triangles of one.

    Raises:
        InputError: If ``cell_size`` is not a positive number.

    Example:
        A wood of 2 km by 1 km, in British National Grid coordinates, holds 40 animals to the km².

        >>> import json
        >>> from pathlib import Path
        >>> import ecodiffuse as ed
        >>> ring = [[400000, 300000], [402000, 300000], [402000, 301000], [400000, 301000], [400000, 300000]]
        >>> _ = Path("wood.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
        >>> wood = ed.Outline("wood.geojson", cell_size=0.25, unit="km", crs="EPSG:27700")
        >>> round(ed.sweep(wood, ed.PearlVerhulst(r=1, K=40), D=0.1).capacity, 6)
        80.0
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
        """The file, and those beside it that belong to it, such as a shapefile's ``.dbf`` and ``.prj``."""
        return with_sidecars(self.path)

    def share(self, rank: int, ranks: int) -> Mesh | None:
        """Read and mesh the outline for one MPI process. The studies call this for you.

        Args:
            rank: The number of the process, from 0.
            ranks: The number of processes.

        Returns:
            The whole mesh, before any refinement, on process 0. The others get None.

        Raises:
            InputError: If the file cannot be read or meshed, or lacks the layer, columns or features asked
                for.

        Example:
            >>> import json
            >>> from pathlib import Path
            >>> import ecodiffuse as ed
            >>> polygon = {"type": "Polygon", "coordinates": [[[0, 0], [4, 0], [0, 3], [0, 0]]]}
            >>> _ = Path("plot.geojson").write_text(json.dumps(polygon))
            >>> ed.Outline("plot.geojson", cell_size=1, crs="none").share(0, 1).shape
            'triangle'
        """
        if rank != 0:
            return None
        from ecodiffuse.habitat.landscape.faces import partition, project_polygons
        from ecodiffuse.habitat.landscape.features import read_features
        from ecodiffuse.habitat.landscape.projection import georeferenced_crs
        from ecodiffuse.habitat.landscape.triangles import triangulate

        with concerning(self.path):
            features = read_features(self.path, self.layer, self.select, self.region_by)
            shapes, frame = project_polygons(
                features.polygons, georeferenced_crs(self.crs or features.crs), self.unit
            )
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
        count = float(shapely.area(shapes).sum()) / self.cell_size / self.cell_size / _EQUILATERAL_AREA
        require_memory(
            count * _BYTES_PER_TRIANGLE,
            f"a cell_size of {self.cell_size:g} {frame.unit or 'map units'} "
            f"gives {count:.2g} triangles, which",
            "Raise cell_size, or check its unit.",
        )


def _number(name: str) -> int | None:
    return int(name) if re.fullmatch(r"0|-?[1-9][0-9]*", name) else None
