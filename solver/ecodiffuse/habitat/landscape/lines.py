"""A habitat that is drawn as lines."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from ecodiffuse.arrays import Ints
from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.landscape.geo_table import vector_source
from ecodiffuse.habitat.landscape.vector import VectorHabitat, named_region
from ecodiffuse.habitat.mesh import Mesh, Region

if TYPE_CHECKING:
    from ecodiffuse.habitat.landscape.segments import Segments

_DEFAULT_SNAP = 1 / 100
"""In cells. Closing so small a gap changes the length of a cell too little to matter."""


@dataclass(frozen=True)
class Lines(VectorHabitat):
    """A network of rivers or hedges that is drawn as lines in a GIS file, meshed with intervals.

    The population disperses along the lines, so densities are per unit of length. Lines that share a vertex
    are joined there, and the end of a line joins any line within ``snap`` of it. Lines that merely cross are
    not joined. A stretch that is drawn twice counts once. The notes of a result say how many ends were joined
    and how many pieces remain. The free ends at which lines start are the boundary ``sources``, and those at
    which they stop are ``mouths``.

    A column of numbers in the file can be a coefficient, as ``Field(name)``. Longitude and latitude, and
    projections that distort lengths, are converted to a projection about the network's centre.

    It needs the ``gis`` extra. The file is read when a study starts, and faults in it are reported then.

    Args:
        path: A GeoJSON file, a GeoPackage, or a shapefile, which may be zipped. It may also be a
            GeoDataFrame, a GeoSeries, a Shapely geometry or a list of them, which is copied at once. A
            Shapely geometry has no coordinate system, so give ``crs`` if it lies on a map.
        cell_size: The greatest length of a cell, in ``unit``. Cells are shorter where vertices are closer.
        unit: ``"m"`` or ``"km"``. It is the unit of ``cell_size`` and ``snap``, of ``x`` and ``y``, and of
            the lengths in D and in densities. The default is metres, or the file's own numbers if it has no
            coordinate system.
        crs: A coordinate system that overrides the file's, as a code such as ``"EPSG:4326"``, WKT or a PROJ
            string. With ``"none"`` the coordinates are plain numbers.
        layer: The layer to read, if the file has several with lines.
        select: The features to keep, as a value or a list of values for each of some columns, such as
            ``{"order": [3, 4], "basin": "Wye"}``. Every column must match.
        region_by: A column whose values become regions, for use in ``Regions``.
        snap: The widest gap to close between the end of a line and a line, in ``unit``. The default is a
            hundredth of ``cell_size``.
        refine: How many times to halve every cell afterwards.

    Raises:
        InputError: If ``cell_size`` is not a positive number, or ``snap`` is negative.

    Example:
        A brook of 2 km ends on the middle of a river of 5 km, and both hold 40 fish to the km.

        >>> import json
        >>> from pathlib import Path
        >>> import ecodiffuse as ed
        >>> river, brook = [[400000, 300000], [405000, 300000]], [[402000, 302000], [402000, 300000]]
        >>> drawing = {"type": "MultiLineString", "coordinates": [river, brook]}
        >>> _ = Path("rivers.geojson").write_text(json.dumps(drawing))
        >>> rivers = ed.Lines("rivers.geojson", cell_size=0.25, unit="km", crs="EPSG:27700")
        >>> round(ed.sweep(rivers, ed.PearlVerhulst(r=1, K=40), D=0.1).capacity, 6)
        280.0

        Here the same rivers are Shapely lines.

        >>> import shapely
        >>> lines = [shapely.LineString(river), shapely.LineString(brook)]
        >>> rivers = ed.Lines(lines, cell_size=0.25, unit="km", crs="EPSG:27700")
        >>> round(ed.sweep(rivers, ed.PearlVerhulst(r=1, K=40), D=0.1).capacity, 6)
        280.0
    """

    _: KW_ONLY
    snap: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.snap is not None and not 0 <= self.snap < inf:
            raise InputError(f"snap must be 0 or a positive number, and it is {self.snap}.")

    def share(self, rank: int, ranks: int) -> Mesh | None:
        """Read and mesh the lines for one MPI process. The studies call this for you.

        Args:
            rank: The number of the process, from 0.
            ranks: The number of processes.

        Returns:
            The whole mesh, before any refinement, on process 0. The others get None. Each cell lists its two
            points in the direction in which its line is drawn.

        Raises:
            InputError: If the file cannot be read, or lacks the layer, columns or features asked for.

        Example:
            >>> import json
            >>> from pathlib import Path
            >>> import ecodiffuse as ed
            >>> line = {"type": "LineString", "coordinates": [[0, 0], [4, 3]]}
            >>> _ = Path("hedge.geojson").write_text(json.dumps(line))
            >>> len(ed.Lines("hedge.geojson", cell_size=1, crs="none").share(0, 1).cells)
            5
        """
        if rank != 0:
            return None
        with concerning(self.path):
            return self._mesh()

    def _mesh(self) -> Mesh:
        from ecodiffuse.habitat.landscape import linework, remarks
        from ecodiffuse.habitat.landscape.attributes import Cover, numeric_column, numeric_columns
        from ecodiffuse.habitat.landscape.boundaries import sources_and_mouths
        from ecodiffuse.habitat.landscape.features import LINES, read_layer
        from ecodiffuse.habitat.landscape.junctions import close_gaps, snap_ends
        from ecodiffuse.habitat.landscape.projection import georeferenced_crs
        from ecodiffuse.habitat.landscape.segments import Segments

        layer = read_layer(vector_source(self.path), self.layer, self.select, LINES)
        fields = {name: numeric_column(layer, name) for name in self._fields}
        drawn = Segments.of(layer.shapes)
        frame = linework.frame_for(drawn, georeferenced_crs(self.crs or layer.crs), self.unit)
        self._check_for_degrees(drawn.points / frame.scale, frame)

        snap = _DEFAULT_SNAP * self.cell_size if self.snap is None else self.snap
        projected = linework.project_lines(drawn, frame, self.cell_size)
        apart, links = snap_ends(projected, snap, linework.SHORT * self.cell_size)
        joined = linework.without_specks(close_gaps(apart, links, snap), self.cell_size).distinct()
        cells = linework.cut_into_cells(joined, self.cell_size)
        notes = (
            remarks.on_joins(apart, links, snap, frame),
            *remarks.on_length(projected, joined),
            *remarks.on_repeats(joined, layer, frame),
            *remarks.on_near_copies(layer, snap, frame),
            *remarks.on_distortion(joined, frame),
        )

        used, pairs = np.unique(cells.pairs, return_inverse=True)
        regions = tuple(_regions(cells, layer.regions(self.region_by)))
        mesh = Mesh(
            cells.points[used],
            pairs,
            "interval",
            regions=regions,
            frame=frame,
            refine=self.refine,
            notes=notes,
            boundaries=sources_and_mouths(pairs),
        )
        cover = Cover(mesh, layer, cells.lines)
        data = {name: cover.agreed(values) for name, values in numeric_columns(layer).items()}
        data |= {name: cover.field(name, values) for name, values in fields.items()}
        return replace(mesh, cell_data=data)


def _regions(cells: "Segments", names: Sequence[str | None]) -> Iterator[Region]:
    cells_of = cells.lines.tocsc()
    found: dict[str, list[Ints]] = {}
    for name, own in zip(names, np.split(cells_of.indices, cells_of.indptr[1:-1]), strict=True):
        if name:
            found.setdefault(name, []).append(own)
    for name, parts in found.items():
        yield named_region(name, np.unique(np.concatenate(parts)))
