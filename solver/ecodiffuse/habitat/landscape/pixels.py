"""A habitat that is the pixels of a raster."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.foreign import crs_text
from ecodiffuse.habitat.landscape.access import with_sidecars
from ecodiffuse.habitat.landscape.geo_table import VectorLike, vector_source
from ecodiffuse.habitat.landscape.grid_array import GridSource
from ecodiffuse.habitat.landscape.grid_objects import RasterLike, TransformLike, affine_numbers, raster_source
from ecodiffuse.habitat.mesh import Mesh
from ecodiffuse.machine import require_memory

if TYPE_CHECKING:
    from ecodiffuse.habitat.landscape.pixel_set import PixelSet

# Rough sizes in bytes, for the checks on memory.
_A_PIXEL_OF_THE_WINDOW = 12
"""The mask and the table of neighbours cover the pixels without data too."""
_A_PIXEL_TO_CHOOSE_FROM = 80
"""Its corners on the map, and the layers that `keep` reads."""
_A_PIXEL_OF_A_MESH = 300
"""Its two triangles, and the sorting of their corners."""
_A_PIXEL_OF_A_LATTICE = 1000
"""All that a sweep needs."""
_PIXELS_AT_ONCE = 2**22
"""A raster is read in strips of about this size, so that one which is too large is refused early."""


@dataclass(frozen=True)
class RasterHabitat:
    """A habitat that consists of the pixels of a raster that hold data.

    Pixels that share a side are joined, and those that meet only at a corner are not. The values in the
    pixels play no part here; to use them as a coefficient, give the same file to ``Raster``. The boundary
    consists of ``shore`` and ``holes``. Its parts on the pixels' bounding rectangle are also ``left``,
    ``right``, ``bottom`` and ``top``.

    There are two models. By default the population spreads continuously, and each pixel becomes two
    triangles. On a lattice each pixel is a well-mixed patch. That is far quicker and has no error from a
    mesh, but it is another model, and differs where individuals move less than a few pixels in their lives.

    It needs the ``gis`` extra. The file is read when a study starts, and faults in it are reported then.

    Args:
        path: A GeoTIFF, an ESRI ASCII grid or a NetCDF grid.
            It may also be an xarray ``DataArray`` or ``Dataset`` with evenly spaced coordinates, or an array
            of (rows, columns) or (bands, rows, columns) with ``transform``. The band is copied at once, and
            NaN or a mask marks the pixels without data.
        unit: ``"m"`` or ``"km"``. It is the unit of ``x`` and ``y``, and of the lengths in D and in
            densities. The default is metres, or the file's own numbers if it has no coordinate system.
        band: The band whose pixels with data are the habitat, counted from 1.
        crs: A coordinate system that overrides the file's, as a code such as ``"EPSG:4326"``, WKT or a PROJ
            string. With ``"none"`` the coordinates are plain numbers.
        refine: How many times to halve every edge afterwards. Each time makes four triangles of one.
        variable: The variable to read from a NetCDF file or a ``Dataset``. It is needed only if there are
            several.
        lattice: Whether each pixel is a patch. A lattice cannot be refined.
        clip: A file of polygons, in any coordinate system. Only pixels whose centres are inside are habitat.
            It may also be a GeoDataFrame, a GeoSeries, a Shapely geometry or a list of them. Polygons without
            a coordinate system are taken to be in the raster's.
        layer: The layer of ``clip`` to read, if it has several.
        select: The features of ``clip`` to use, as in ``{"name": "Zion"}``. The default is all of them.
        keep: A condition that a pixel must meet, as in ``"cover != 11"``. It may name ``x``, ``y``, and the
            study's layers, parameters and coefficients.
        transform: Where the pixels of a plain array lie, as an ``Affine`` or as its six numbers in rasterio's
            order. If the first row is the northernmost, they are ``(width, 0, west, 0, -height, north)``,
            with the width and the height of a pixel and the outer edges of the grid.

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

        Here the same heath is an array.

        >>> import numpy as np
        >>> K, where = np.array([[5, np.nan], [2, 3]]), (1000, 0, 0, 0, -1000, 2000)
        >>> heath = ed.RasterHabitat(K, unit="km", transform=where)
        >>> growth = ed.PearlVerhulst(r=1, K=ed.Raster(K, transform=where))
        >>> round(ed.sweep(heath, growth, D=0.1, estimate=False).capacity, 6)
        10.0
    """

    path: RasterLike
    unit: str | None = None
    _: KW_ONLY
    band: int = 1
    crs: str | None = None
    refine: int = 0
    variable: str | None = None
    lattice: bool = False
    clip: VectorLike | None = None
    layer: str | None = None
    select: Mapping[str, object] | None = None
    keep: str | None = None
    transform: TransformLike | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.refine, Integral) or self.refine < 0:
            raise InputError(f"refine is {self.refine!r}. Give a whole number, 0 or more.")
        if self.lattice and self.refine:
            raise InputError("refine: a lattice has one patch for each pixel. Remove refine, or lattice.")
        if self.clip is None and (self.layer or self.select):
            raise InputError("layer and select choose the polygons of clip. Add clip, or remove them.")
        crs, transform = crs_text(self.crs), affine_numbers(self.transform)
        path = raster_source(self.path, self.band, self.variable, transform, crs)
        vars(self).update(path=path, crs=crs, transform=transform)
        if self.clip is not None:
            with concerning("clip"):
                vars(self).update(clip=vector_source(self.clip, self.layer))

    @property
    def _source(self) -> GridSource:
        return cast("GridSource", self.path)

    @property
    def files(self) -> tuple[Path, ...]:
        """The raster and the outline, with the files that belong to them, such as a ``.prj``."""
        return with_sidecars(self.path) + (with_sidecars(self.clip) if self.clip else ())

    def share(self, rank: int, ranks: int) -> Mesh | None:
        """Read and mesh the raster for one MPI process. The studies call this for you.

        Args:
            rank: The number of the process, from 0.
            ranks: The number of processes.

        Returns:
            The whole mesh, before ``keep`` and any refinement, on process 0. The others get None.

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
        return self._read(ranks).share(0, 1) if rank == 0 else None

    def _read(self, ranks: int) -> "PixelSet":
        """The pixels that hold data, within the outline."""
        from ecodiffuse.habitat.landscape.clipping import Clip
        from ecodiffuse.habitat.landscape.grid import read_band, read_grid
        from ecodiffuse.habitat.landscape.pixel_set import PixelSet

        with concerning(self.path):
            grid = read_grid(self.path, self.variable, self.crs)
        clip = Clip(vector_source(self.clip), self.layer, self.select, grid) if self.clip else None
        rows, columns = clip.window if clip else (range(grid.height), range(grid.width))
        columns, count = columns[: grid.period], 0
        with concerning(self.path):
            size = f"a raster of {len(columns):,} × {len(rows):,} pixels"
            require_memory(_A_PIXEL_OF_THE_WINDOW * len(rows) * len(columns), size, self._remedy)
            mask, step = np.zeros((len(rows), len(columns)), dtype=bool), _PIXELS_AT_ONCE // len(columns) + 1
            for top in range(0, len(rows), step):
                window, strip = (rows[top : top + step], columns), mask[top : top + step]
                strip[:] = ~np.isnan(read_band(self._source, self.band, grid, window))
                strip &= clip.inside(window) if clip else True
                count += int(np.count_nonzero(strip))
                self._require_memory(count, ranks, final=self.keep is None)
            if not count and clip:
                raise InputError(
                    f"no pixel with data has its centre inside {self.clip}. "
                    "Check that both have the right coordinate system."
                )
            if not count:
                raise InputError(
                    f"no pixel of band {self.band} holds data. Check the band and its nodata value."
                )
            corner = grid.to_map(np.array([columns.start, rows.start], dtype=float))
            window_grid = replace(grid, origin=corner, width=len(columns), height=len(rows))
            return PixelSet.framed(window_grid, mask, self.unit, self.refine)

    def _require_memory(self, count: int, ranks: int, *, final: bool = True) -> None:
        """For so many pixels. Unless they are final, `keep` has yet to choose among them."""
        each = _A_PIXEL_OF_A_LATTICE / ranks if self.lattice else _A_PIXEL_OF_A_MESH
        what = f"a {'lattice' if self.lattice else 'mesh'} of {count:,} pixels or more"
        require_memory(count * (each if final else _A_PIXEL_TO_CHOOSE_FROM), what, self._remedy)

    @property
    def _remedy(self) -> str:
        nodes = ", or run on more nodes" * self.lattice
        return f"Resample the raster to larger pixels, or take a part of it with clip{nodes}."
