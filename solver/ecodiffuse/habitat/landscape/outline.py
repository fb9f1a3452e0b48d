"""A habitat that is drawn as polygons."""

from dataclasses import KW_ONLY, dataclass, replace
from numbers import Integral

import numpy as np

from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.landscape.access import Polygons, library
from ecodiffuse.habitat.landscape.geo_table import vector_source
from ecodiffuse.habitat.landscape.vector import VectorHabitat, named_region
from ecodiffuse.habitat.mesh import Frame, Mesh
from ecodiffuse.machine import require_memory

_BYTES_PER_TRIANGLE = 1200
"""A rough size for the check on memory, which includes Gmsh's own data."""
_EQUILATERAL_AREA = 3**0.5 / 4


@dataclass(frozen=True)
class Outline(VectorHabitat):
    """A habitat that is drawn as polygons in a GIS file, meshed with triangles.

    The habitat is the union of the polygons, with their holes and islands. Polygons with a common border are
    joined, and those that touch only at a point are not. Longitude and latitude, and projections that
    distort the habitat, are converted to an equal-area projection about its centre. The outer rings of the
    union are the boundary ``shore``, and its inner rings are ``holes``.

    A column of numbers in the file can be a coefficient, as ``Field(name)``. The mesh then follows the
    borders between polygons that differ in it.

    It needs the ``gis`` extra. The file is read when a study starts, and faults in it are reported then.

    Args:
        path: A GeoJSON file, a GeoPackage, or a shapefile, which may be zipped. It may also be a
            GeoDataFrame, a GeoSeries, a Shapely geometry or a list of them, which is copied at once. A
            Shapely geometry has no coordinate system, so give ``crs`` if it lies on a map.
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
        largest: How many connected pieces to keep, starting from the largest in area. The default is all.
        refine: How many times to halve every edge afterwards. Each time makes four triangles of one.

    Raises:
        InputError: If ``cell_size`` is not a positive number, or ``largest`` not a positive whole number.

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

        Here the same wood is a Shapely polygon.

        >>> import shapely
        >>> wood = ed.Outline(shapely.Polygon(ring), cell_size=0.25, unit="km", crs="EPSG:27700")
        >>> round(ed.sweep(wood, ed.PearlVerhulst(r=1, K=40), D=0.1).capacity, 6)
        80.0
    """

    _: KW_ONLY
    largest: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.largest is not None and not (isinstance(self.largest, Integral) and self.largest > 0):
            raise InputError(f"largest must be a whole number from 1 up, and it is {self.largest!r}.")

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
        with concerning(self.path):
            return self._mesh()

    def _mesh(self) -> Mesh:
        from ecodiffuse.habitat.landscape.attributes import Cover, incidence, numeric_column, representatives
        from ecodiffuse.habitat.landscape.boundaries import shore_and_holes
        from ecodiffuse.habitat.landscape.faces import largest_pieces, partition, project_polygons
        from ecodiffuse.habitat.landscape.features import POLYGONS, read_layer
        from ecodiffuse.habitat.landscape.projection import georeferenced_crs
        from ecodiffuse.habitat.landscape.triangles import triangulate

        layer = read_layer(vector_source(self.path), self.layer, self.select, POLYGONS)
        fields = {name: numeric_column(layer, name) for name in self._fields}
        shapes, frame = project_polygons(layer.shapes, georeferenced_crs(self.crs or layer.crs), self.unit)
        self._check_cell_size(shapes, frame)

        # A polygon is labelled with the name of its region, and with the first polygon that has its values.
        labels: list[list[str | int]] = [[name] if name else [] for name in layer.regions(self.region_by)]
        for shape, first in enumerate(representatives(fields.values())):
            labels[shape].append(first)
        faces, members = partition(shapes, labels, self.cell_size)
        kept, notes = largest_pieces(faces, self.largest) if self.largest else (np.ones(len(faces), bool), ())
        points, triangles, face_of = triangulate(faces[kept], self.cell_size)
        face_of = np.flatnonzero(kept)[face_of]

        regions = tuple(
            named_region(name, np.flatnonzero(np.isin(face_of, found)))
            for name, found in members.items()
            if isinstance(name, str)
        )
        mesh = Mesh(
            points,
            triangles,
            "triangle",
            regions=regions,
            frame=frame,
            refine=self.refine,
            notes=notes,
            boundaries=shore_and_holes(points, triangles),
        )
        if not fields:
            return mesh
        faces_of = {shape: found for shape, found in members.items() if isinstance(shape, int)}
        cover = Cover(mesh, layer, incidence(faces_of, len(faces), len(shapes))[face_of])
        return replace(mesh, cell_data={name: cover.field(name, values) for name, values in fields.items()})

    def _check_cell_size(self, shapes: Polygons, frame: Frame) -> None:
        shapely = library("shapely")
        self._check_for_degrees(shapely.total_bounds(shapes).reshape(2, 2), frame)
        count = float(shapely.area(shapes).sum()) / self.cell_size / self.cell_size / _EQUILATERAL_AREA
        require_memory(
            count * _BYTES_PER_TRIANGLE,
            f"a cell_size of {self.cell_size:g} {frame.unit or 'map units'} "
            f"gives {count:.2g} triangles, which",
            "Raise cell_size, or check its unit.",
        )
