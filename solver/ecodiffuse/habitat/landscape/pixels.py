"""A habitat that is the pixels of a raster."""

from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path

import numpy as np

from ecodiffuse.arrays import Floats, Ints, Mask
from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.landscape.access import with_sidecars
from ecodiffuse.habitat.mesh import Mesh
from ecodiffuse.machine import require_memory

_BYTES_PER_PIXEL = 300
"""A rough size for the check on memory: a pixel's two triangles, and the sorting of their corners."""
_POLE_TOLERANCE = 1e-3
"""In rows of pixels. Files round the size of a pixel, so the last row ends only this near to the pole."""


@dataclass(frozen=True)
class RasterHabitat:
    """A habitat that consists of the pixels of a raster that hold data.

    Each pixel becomes two triangles. Pixels that share a side are joined, and those that meet only at a
    corner are not. The values in the pixels play no part here; to use them as a coefficient, give the same
    file to ``Raster``. A large raster makes a large mesh, whereas ``Outline`` lets you choose the cell size.

    It needs the ``gis`` extra. The file is read when a study starts, and faults in it are reported then.

    Args:
        path: A GeoTIFF, an ESRI ASCII grid or a NetCDF grid.
        unit: ``"m"`` or ``"km"``. It is the unit of ``x`` and ``y``, and of the lengths in D and in
            densities. The default is metres, or the file's own numbers if it has no coordinate system.
        band: The band whose pixels with data are the habitat, counted from 1.
        crs: A coordinate system that overrides the file's, as a code such as ``"EPSG:4326"``, WKT or a PROJ
            string. With ``"none"`` the coordinates are plain numbers.
        refine: How many times to halve every edge afterwards. Each time makes four triangles of one.
        variable: The variable to read from a NetCDF file. It is needed only if there are several.

    Example:
        Three of these four pixels, each 1 km², are habitat.

        >>> from pathlib import Path
        >>> import ecodiffuse as ed
        >>> header = ["ncols 2", "nrows 2", "xllcorner 0", "yllcorner 0", "cellsize 1000", "nodata_value -1"]
        >>> with Path("heath.asc").open("w") as file:
        ...     print(*header, "5 -1", "2 3", sep="\\n", file=file)
        >>> heath = ed.RasterHabitat("heath.asc", unit="km")
        >>> growth = ed.PearlVerhulst(r=1, K=ed.Raster("heath.asc"))
        >>> round(ed.sweep(heath, growth, D=0.1, estimate=False).capacity, 6)
        10.0
    """

    path: str | Path
    unit: str | None = None
    _: KW_ONLY
    band: int = 1
    crs: str | None = None
    refine: int = 0
    variable: str | None = None

    @property
    def files(self) -> tuple[Path, ...]:
        """The file, and those beside it that belong to it, such as the ``.prj`` of an ASCII grid."""
        return with_sidecars(self.path)

    def share(self, rank: int, ranks: int) -> Mesh | None:
        """Read and mesh the raster for one MPI process. The studies call this for you.

        Args:
            rank: The number of the process, from 0.
            ranks: The number of processes.

        Returns:
            The whole mesh, before any refinement, on process 0. The others get None.

        Raises:
            InputError: If the file cannot be read, or the band is missing or has no data.

        Example:
            >>> from pathlib import Path
            >>> import ecodiffuse as ed
            >>> header = ["ncols 2", "nrows 1", "xllcorner 0", "yllcorner 0", "cellsize 1"]
            >>> with Path("plot.asc").open("w") as file:
            ...     print(*header, "41 52", sep="\\n", file=file)
            >>> len(ed.RasterHabitat("plot.asc").share(0, 1).cells)
            4
        """
        if rank != 0:
            return None
        from ecodiffuse.habitat.landscape.grid import read_band, read_grid
        from ecodiffuse.habitat.landscape.projection import (
            choose_frame,
            full_turn,
            georeferenced_crs,
            to_habitat,
        )
        from ecodiffuse.habitat.landscape.triangles import signed_areas

        with concerning(self.path):
            grid = read_grid(self.path, self.variable)
            grid = replace(grid, crs=georeferenced_crs(self.crs or grid.crs))
            everything = range(grid.height), range(grid.width)
            has_data = ~np.isnan(read_band(self.path, self.band, grid, everything))
            if not (count := int(has_data.sum())):
                raise InputError(
                    f"no pixel of band {self.band} holds data. Check the band and its nodata value."
                )
            require_memory(
                count * _BYTES_PER_PIXEL, f"a mesh of {count} pixels", "Resample to larger pixels."
            )
            round_the_earth = bool(grid.period and grid.width >= grid.period)
            corners, triangles = _triangulate(has_data[:, : grid.period], round_the_earth)
            points = grid.to_map(corners)
            if turn := full_turn(grid.crs):
                points, triangles = _closed_at_pole(points, triangles, turn / 4, abs(grid.steps[1, 1]))
            frame = choose_frame(points, grid.crs, self.unit)
            points = to_habitat(points, grid.crs, frame)
        if signed_areas(points, triangles[:1])[0] < 0:
            triangles = triangles[:, ::-1].copy()
        return Mesh(points, triangles, "triangle", frame=frame, refine=self.refine)


def _triangulate(has_data: Mask, round_the_earth: bool) -> tuple[Floats, Ints]:
    """The (column, row) of the pixels' corners, and two triangles a pixel."""
    width = has_data.shape[1] + (not round_the_earth)
    rows, columns = np.nonzero(has_data)
    around = np.pad(has_data, 1)
    if round_the_earth:
        around[:, [0, -1]] = around[:, [-2, 1]]

    def corner(down: int, right: int) -> Ints:
        """The number of this corner of each pixel. It is even, and the odd number after it is its copy."""
        number = 2 * ((rows + down) * width + (columns + right) % width)
        if not down:
            return number
        # Of two pixels that meet only at a corner, the upper one takes a copy of it.
        below, beside = around[rows + 2, columns + 1], around[rows + 1, columns + 2 * right]
        return number + ~(below | beside)

    squares = np.column_stack([corner(0, 0), corner(1, 0), corner(1, 1), corner(0, 1)])
    used, squares = np.unique(squares, return_inverse=True)
    row, column = np.divmod(used // 2, width)
    triangles = squares.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    return np.column_stack([column, row]).astype(float), triangles


def _closed_at_pole(points: Floats, triangles: Ints, pole: float, row: float) -> tuple[Floats, Ints]:
    """A pixel at a pole is one triangle, since its two corners there are one point."""
    latitude = np.abs(points[:, 1])
    polar = (latitude > pole - _POLE_TOLERANCE * row) & (latitude < pole + row)
    if not polar.any():
        return points, triangles
    points[polar, 1] = np.copysign(pole, points[polar, 1])
    triangles = triangles[polar[triangles].sum(axis=1) < 2]
    used, triangles = np.unique(np.where(polar[triangles], polar.argmax(), triangles), return_inverse=True)
    return points[used], triangles.reshape(-1, 3)
